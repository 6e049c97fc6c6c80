"""Text files that are more than one matrix. Read as one, each would give the wrong channel."""

import json
import math
import re
from pathlib import Path

import numpy as np

from quantmimo.errors import InputError
from quantmimo.files.channel_arrays import Variables
from quantmimo.files.stored_arrays import StoredArray
from quantmimo.files.text_cells import COMMENT, DOTTED

TOUCHSTONE_SUFFIX = re.compile(r"\.([syzgh]\d+p|snp)", re.IGNORECASE)
TOUCHSTONE_OPTIONS = re.compile(
    r"^\s*(#\s*([kmg]?hz\s+[syzgh]\s+(ri|ma|db)|[syzgh]\s+(ri|ma|db)\s+r\s+\d)|\[version\]\s+2)",
    re.IGNORECASE | re.MULTILINE,
)
LIST = r"\[\s*[-+(.\d][-+().\deEij]*(?:[,; ]+[-+(.\d][-+().\deEij]*)+[,; ]*\]"
LIST_IN_A_CELL = re.compile(rf'"{LIST}"|^\s*[^\[\]=(\s][^\[\]=(]*[,;\t] *{LIST}')
OCTAVE_NAME = re.compile(r"^[#%] name: (\S+)\s*\n[#%] type: (.*?)\s*$", re.MULTILINE)
OCTAVE_DENSE = re.compile(r"(global )?(float |u?int\d+ )?(complex )?(diagonal )?(matrix|scalar)")


def text_variables(path: Path, text: str) -> Variables | None:
    """None if the text may be a plain matrix."""
    text = text.replace("\r\n", "\n")
    if TOUCHSTONE_SUFFIX.fullmatch(path.suffix) or TOUCHSTONE_OPTIONS.search(text):
        raise InputError(
            "it is a Touchstone file, whose ports are not yet receive and transmit antennas. Cut "
            "the channel out with scikit-rf: np.save('H.npy', Network(FILE).s[:, RX][:, :, TX]), "
            "and set 'channel.axes=[carrier,rx,tx]' with ofdm.subcarriers."
        )
    if re.match(r'\s*(\[\s*)*\{\s*"', text) or path.suffix.lower() == ".json":
        return _json(text)
    if OCTAVE_NAME.search(text):
        return _octave(text)
    for number, line in enumerate(text.split("\n"), start=1):
        if "[" in line and LIST_IN_A_CELL.search(COMMENT.sub("", line)):
            raise InputError(
                f"line {number} holds a list in one cell, as a capture log does. Only you know its "
                "order: unpack the lists into an array [channels, rx, tx], and save it as .npy."
            )
    return None


def _json(text: str) -> Variables:
    advice = "Save the channel as nested lists of numbers, under 'real' and 'imag' if complex."
    try:
        found = _json_arrays("", json.loads(text))
    except (ValueError, RecursionError) as error:
        raise InputError(f"its JSON cannot be read ({str(error)[:100]}). {advice}") from error
    if not any(cells[0].size > 1 for cells in found.values()):
        raise InputError(f"its JSON holds no array of numbers. {advice}")
    return found


def _json_arrays(name: str, value: object) -> Variables:
    if isinstance(value, dict):
        members = (_json_arrays(f"{name}.{key}".lstrip("."), item) for key, item in value.items())
        return {key: cells for member in members for key, cells in member.items()}
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind in "iuf" and array.size:
        return {name or "matrix": [StoredArray.of(array)]}
    if isinstance(value, list) and any(isinstance(item, list) for item in value):
        raise ValueError(f"'{name}' is ragged, or holds more than numbers")
    return {}


def _octave(text: str) -> Variables:
    """Octave's own text format. Strings, sparse matrices and the like are passed over."""
    _, *fields = OCTAVE_NAME.split(text)
    found: Variables = {}
    for name, kind, body in zip(fields[::3], fields[1::3], fields[2::3], strict=True):
        if OCTAVE_DENSE.fullmatch(kind):
            name += "_" * sum(other.rstrip("_") == name for other in found)
            found[name] = [StoredArray.of(_octave_array(name, kind, body))]
    if not found:
        raise InputError("it is Octave text without a full matrix: save full(H) with -v7.")
    return found


def _octave_array(name: str, kind: str, body: str) -> np.ndarray:
    sizes = {key: int(size) for key, size in re.findall(r"^[#%] (\w+): (\d+)", body, re.MULTILINE)}
    body = re.sub(r"^[#%].*", "", body, flags=re.MULTILINE)
    cells = re.sub(rf"\(({DOTTED}),\s*({DOTTED})\)", r"\1 \2", body).split()
    try:
        stated = [int(size) for size in cells[: sizes.get("ndims", 0)]]
        values = np.array(cells[len(stated) :], dtype=float)
        values = values.view(complex) if "complex" in kind else values
        shape = stated or [sizes.get("rows", 1), sizes.get("columns", 1)]
        if "diagonal" in kind and len(values) == min(shape) and math.prod(shape) < 2**24:
            matrix = np.zeros(shape, values.dtype)
            np.fill_diagonal(matrix, values)
            return matrix
        return values.reshape(shape, order="F" if stated else "C")
    except ValueError as error:
        raise InputError(
            f"its Octave variable {name} is damaged ({error}): save it again."
        ) from error
