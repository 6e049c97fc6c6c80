"""Which of a file's variables is the channel."""

import re

from quantmimo.errors import InputError
from quantmimo.files.channel_arrays import Variables
from quantmimo.files.stored_arrays import StoredArray

PART_SPELLINGS = (("real", "imaginary"), ("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))
LIKELY_NAME = re.compile(r"(^|\.)h([^a-z]|$)|(^|\.)(?-i:H)|chan|csi|cfr|cir", re.IGNORECASE)
MAX_LISTED = 30


def describe(name: str, cells: list[StoredArray]) -> str:
    count = f"{len(cells)} cells of " if len(cells) > 1 else ""
    return f"{name} ({count}shape {list(cells[0].shape)})"


def choose(
    variables: Variables, key: str | None, usual_names: tuple[str, ...]
) -> tuple[str, list[StoredArray]]:
    """The wanted arrays, after words that say where they are from.

    Without a `key`, a matrix with one of the `usual_names` wins over any vectors beside it.
    """
    if not variables:
        raise InputError("it holds no numeric array: save the channel as a matrix.")
    if key in variables:
        return describe(str(key), variables[str(key)]), variables[str(key)]
    pairs = _pairs(variables)
    paired = {name for pair in pairs.values() for name in pair[:2]}
    whole = {name: cells for name, cells in variables.items() if name not in paired}
    for name, (real, imaginary, _) in pairs.items():
        parts = zip(variables[real], variables[imaginary], strict=True)
        whole[name] = type(variables[real])(a.plus_imaginary(b) for a, b in parts)
    name = str(key) if key in whole else _plain_choice(whole, key, usual_names)
    if name not in pairs:
        return describe(name, whole[name]), whole[name]
    real, imaginary, by_one_letter = pairs[name]
    if by_one_letter and key is None:
        raise InputError(
            f"{real} and {imaginary} may be real and imaginary parts, or two channels: set "
            f"channel.key={name} to join them, or channel.key={real} for the first alone."
        )
    return describe(f"{real} + j {imaginary}", whole[name]), whole[name]


def _pairs(variables: Variables) -> dict[str, tuple[str, str, bool]]:
    """By their common stem: the real part, the imaginary part, and whether one letter says so."""
    spelt = {name.lower(): name for name in variables}
    pairs = {}
    for name, cells in variables.items():
        for real, imaginary in PART_SPELLINGS:
            for at in re.finditer(f"(?=({real}))", name.lower()):
                before = name[: at.start()]
                after = name[at.end(1) :]
                partner = spelt.get(f"{before}{imaginary}{after}".lower())
                inside_a_word = before[-1:].isalpha() and after[:1].islower()
                if partner is None or inside_a_word or not _alike(cells, variables[partner]):
                    continue
                stem = "_".join(filter(None, (before.rstrip("._"), after.lstrip("._")))) or "H"
                stem += "_complex" * (stem in variables)
                pairs[stem] = name, partner, len(real) == 1
    return pairs


def _alike(first: list[StoredArray], second: list[StoredArray]) -> bool:
    real = not (first[0].is_complex or second[0].is_complex)
    return real and len(first) == len(second) and first[0].shape == second[0].shape


def _plain_choice(variables: Variables, key: str | None, usual_names: tuple[str, ...]) -> str:
    candidates = [name for name, cells in variables.items() if cells[0].size > 1] or list(variables)
    matrices = [
        name
        for name in candidates
        if max(variables[name][0].shape, default=1) < variables[name][0].size
    ]
    named = [name for name in variables if name.lower() in usual_names]
    if key is None and len(candidates) == 1 and named in ([], candidates):
        return candidates[0]
    if key is None and len(named) == 1 and matrices == named:
        return named[0]

    def likelihood(name: str) -> tuple[bool, bool, bool]:
        first = variables[name][0]
        is_named = bool(LIKELY_NAME.search(name))
        return is_named and first.size > 1, first.is_complex, name in matrices

    likeliest = sorted(variables, key=likelihood, reverse=True)[:MAX_LISTED]
    listing = ", ".join(describe(name, variables[name]) for name in likeliest)
    if len(variables) > MAX_LISTED:
        listing += f", and {len(variables) - MAX_LISTED} more"
    problem = "it holds several arrays" if key is None else f"it holds no numeric array '{key}'"
    raise InputError(f"{problem}. Set channel.key to one of: {listing}.")
