"""From one array to a stack [channels, n_r, n_t]: by the names of its axes, or by its shape."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from quantmimo.errors import InputError
from quantmimo.files.channel_arrays import Cells
from quantmimo.files.storage import require_size
from quantmimo.files.stored_arrays import StoredArray

Selection = Mapping[str, int | str | slice | Sequence[int]]
PARTS_AXIS = "re_im"
CELL_NAMES = ("cell", "user")
LONG_AXIS, OFFSET = 512, 5.0
STACK_NAMES = ("channel", "time")


def _axis_pattern(anywhere: str, words: str) -> re.Pattern[str]:
    """Short `words` count only whole, as in sc, n_sc or nsc."""
    return re.compile(rf"{anywhere}|(?<![a-z])(n|num)?({words})s?(?![a-z])")


CARRIER_AXIS = _axis_pattern(
    "carrier|freq|fft|dft|subband|subchannel|spectr|resource_?block",
    "f|sc|subc|sub|tone|bin|band|p?rb|omega|[kmg]?hz|ofdm(?!.*sym)",
)
TAP_AXIS = _axis_pattern("delay", "tap|lag|tau|cir")
PATH_AXIS = _axis_pattern("cluster|multipath", "path|ray")


def axis_names(axes: Sequence[str]) -> list[str]:
    joined = axes if isinstance(axes, str) else ",".join(axes)
    return [name.strip().lower() for name in joined.split(",")]


def by_shape(array: np.ndarray, matlab: bool) -> np.ndarray:
    """Only what is plain from the shape is read. A shape with a second reading is refused."""
    shape = list(array.shape)
    squeezed = array.squeeze()
    if array.ndim == 2 or (array.ndim == 3 and len(array) == 1 and not matlab):
        return array.reshape(1, *shape[-2:])
    stack = None
    if squeezed.ndim < 2:
        stack = squeezed.reshape(1, -1, 1)
    elif squeezed.ndim == 2 and (array.ndim > 3 or shape[1] > 1):
        stack = squeezed[None]
    elif squeezed.ndim == 3:  # Only a stack of square matrices in the format's own order is plain.
        stack = np.moveaxis(squeezed, -1, 0) if matlab else squeezed
        stack = stack if stack.shape[1] == stack.shape[2] != len(stack) else None
    usual = _usual_names(array.ndim, matlab)
    if stack is None:
        paired = 2 in shape and not np.iscomplexobj(array)
        raise InputError(
            f"it holds an array of shape {shape}, whose antenna axes are ambiguous. Name each axis "
            f"with channel.axes, for example {_spelt(usual)}."
            + f" Call an axis of real and imaginary parts {PARTS_AXIS}."
            * paired
        )
    taken = _names_taken(shape, len(stack) > 1, matlab)
    if len(stack) == 2 and not np.iscomplexobj(stack):
        other = [PARTS_AXIS if name == "channel" else name for name in taken]
        raise _in_doubt(
            shape, stack, taken, f"If they are real and imaginary parts, set {_spelt(other)}"
        )
    if 0 < squeezed.ndim < array.ndim > 2 and (matlab or shape[-2:] != list(stack.shape[1:])):
        raise _in_doubt(
            shape, stack, taken, f"If an axis of size one is an antenna, set {_spelt(usual)}"
        )
    return stack


def _usual_names(count: int, matlab: bool) -> list[str]:
    stacked = [*STACK_NAMES, *["other"] * count][: count - 2]
    return ["rx", "tx", *stacked] if matlab else [*stacked, "rx", "tx"]


def _names_taken(shape: list[int], is_stack: bool, matlab: bool) -> list[str]:
    unplaced = _usual_names(3, matlab) if is_stack else ["rx", "tx"]
    names = [unplaced.pop(0) if size > 1 else "other" for size in shape]
    return [unplaced.pop(0) if name == "other" and unplaced else name for name in names]


def _spelt(names: list[str]) -> str:
    return f"'channel.axes=[{','.join(names)}]'"


def _in_doubt(shape: list[int], stack: np.ndarray, taken: list[str], otherwise: str) -> InputError:
    count, receive, transmit = stack.shape
    return InputError(
        f"its shape {shape} has two readings. For {count} channel(s) of {receive}x{transmit}, set "
        f"{_spelt(taken)}. {otherwise}."
    )


def require_unflattened(matrix: np.ndarray) -> None:
    """Learning data sets store a sample in each row, often scaled into [0, 1]."""
    rows, columns = matrix.shape
    is_real = not np.iscomplexobj(matrix)
    is_offset = is_real and matrix.size >= LONG_AXIS and matrix.mean() > OFFSET * matrix.std() > 0
    is_long = columns >= LONG_AXIS or rows >= 2 * LONG_AXIS
    if min(rows, columns) > 1 and (is_long or is_offset):
        raise InputError(
            f"its shape {[rows, columns]} may hold flattened samples: if so, reshape it to "
            "[samples, rx, tx] and undo any scaling. For one channel with "
            f"{rows} receive and {columns} transmit antennas, set {_spelt(['rx', 'tx'])}."
        )


def selected(
    cells: list[StoredArray], names: list[str], select: Selection, pads: bool, path: Path
) -> list[np.ndarray]:
    """Arrays with an axis for each name. Only what `select` picks is read from the file.

    If `pads`, the last names may stand for axes of size one, which MATLAB does not store.
    """
    shape, (axis_of, cell_axis) = cells[0].shape, stored_axes(cells, names, pads)
    own = [place for place in range(len(names)) if place != cell_axis]
    sizes = [shape[axis_of[place]] if place in axis_of else 1 for place in range(len(names))]
    if cell_axis is not None:
        sizes[cell_axis] = len(cells)
    kept = dict(_picked(names, sizes, str(name).lower(), each) for name, each in select.items())
    if cell_axis in kept:
        cells = [cells[index] for index in kept[cell_axis]]
    sizes = [len(kept[place]) if place in kept else sizes[place] for place in own]
    require_size(path, len(cells) * math.prod(sizes) * cells[0].itemsize, "use channel.select")
    picks = {axis: kept[place] for place, axis in axis_of.items() if place in kept}
    unpadded = [size if place in axis_of else 1 for place, size in zip(own, sizes, strict=True)]
    arrays = [np.broadcast_to(cell.read(picks).reshape(unpadded), sizes) for cell in cells]
    return arrays if cell_axis is None else [np.stack(arrays, axis=cell_axis)]


def stored_axes(
    cells: list[StoredArray], names: list[str], pads: bool
) -> tuple[dict[int, int], int | None]:
    """The arrays' axis for the place of each name, and the place of the cells' own name."""
    shape = cells[0].shape
    cell_axis = _cell_axis(shape, names) if isinstance(cells, Cells) else None
    own = [place for place in range(len(names)) if place != cell_axis]
    stored = [axis for axis, size in enumerate(shape) if size > 1 or len(shape) <= len(own)]
    is_short = len(stored) < len(own) and not (pads and len(shape) < len(own))
    if len(stored) > len(own) or is_short:
        raise InputError(
            f"channel.axes={names} does not fit the shape {list(shape)}: give one name per axis, "
            "with rx and tx once each."
        )
    return dict(zip(own, stored, strict=False)), cell_axis


def antenna_axes(names: list[str]) -> list[str]:
    """The receiver's, and the transmitter's."""
    return [f"{side}_ant" if f"{side}_ant" in names else side for side in ("rx", "tx")]


def _cell_axis(shape: tuple[int, ...], names: list[str]) -> int | None:
    """If a name is left over for the cells: the first, or else `cell` or `user`."""
    if len(names) <= len(shape):
        return None
    if names[0] not in ("rx", "tx", "rx_ant", "tx_ant", PARTS_AXIS):
        return 0
    return next((place for place, name in enumerate(names) if name in CELL_NAMES), None)


def by_names(array: np.ndarray, names: list[str], within_link: str | None) -> np.ndarray:
    """The axis `within_link`, of taps, subcarriers or paths, stays before the antennas."""
    antennas = antenna_axes(names)
    if any(names.count(name) > 1 for name in antennas) or antennas[0] not in names:
        raise InputError(f"channel.axes={names} must name rx and tx once each.")
    if antennas[1] not in names:  # There is one transmitter.
        array, names = array[..., None], [*names, "tx"]
    if PARTS_AXIS in names:
        array = _joined(array, names)
    # A receiver hears all transmitters at once, so their antennas stand side by side.
    antennas[1:1] = ["tx"] * (antennas[1] == "tx_ant" and "tx" in names)
    kept = [within_link] if within_link else []
    for name, size in zip(names, array.shape, strict=True):
        if size > 1 and name not in kept:
            _require_separate_links(name, size)
    places = [names.index(name) for name in (*kept, *antennas)]
    array = np.moveaxis(array, places, range(-len(places), 0))
    sizes = array.shape[-len(places) :]
    return array.reshape(-1, *sizes[: len(kept) + 1], math.prod(sizes[len(kept) + 1 :]))


def band_axes(names: list[str] | None) -> list[str]:
    """Those that hold subcarriers or taps."""
    return [name for name in names or () if CARRIER_AXIS.search(name) or TAP_AXIS.search(name)]


def band_axis(names: list[str] | None) -> str:
    found = band_axes(names)
    if len(found) != 1:
        raise InputError(
            "a wideband link needs one axis named tap or carrier, as in "
            f"{_spelt(['tap', 'rx', 'tx'])}; or an axis path, with channel.delays."
        )
    return found[0]


def _require_separate_links(name: str, size: int) -> None:
    """Each channel of a stack gets a combiner of its own, and the parts of one link cannot."""
    separately = (
        f"For one entry alone, set 'channel.select={{{name}:0}}'. If they really are separate "
        "links, call the axis draw in channel.axes."
    )
    if band_axes([name]):
        subcarriers = size if CARRIER_AXIS.search(name) else max(64, 4 * size)
        raise InputError(
            f"its axis {name} has {size} entries, which one analog combiner must serve together. "
            f"For that wideband link, set ofdm.subcarriers={subcarriers}. {separately}",
            fix=[f"ofdm.subcarriers={subcarriers}"],
        )
    if PATH_AXIS.search(name):
        raise InputError(
            f"its axis {name} has {size} entries, which a receiver hears together: name the "
            "array of their delays with channel.delays, or "
            f"call the axis tap and set ofdm.subcarriers if they are a sample apart. {separately}"
        )


def _joined(array: np.ndarray, names: list[str]) -> np.ndarray:
    axis = names.index(PARTS_AXIS)
    if names.count(PARTS_AXIS) > 1 or array.shape[axis] != 2 or np.iscomplexobj(array):
        raise InputError(
            f"{PARTS_AXIS} in channel.axes must name one axis of size 2 in a real array, but this "
            f"is {array.dtype} of shape {list(array.shape)}."
        )
    real, imaginary = np.split(array, 2, axis=axis)
    return real + 1j * imaginary


def _picked(names: list[str], sizes: list[int], name: str, choice: object) -> tuple[int, list[int]]:
    """The place of this name, and the indices to keep along its axis."""
    if names.count(name) != 1:
        raise InputError(f"channel.select names '{name}', which must be in channel.axes once.")
    axis = names.index(name)
    text = str(choice).replace(" ", "")
    size = sizes[axis]
    listed = choice if isinstance(choice, list | tuple | range | np.ndarray) else text.split(",")
    if all(re.fullmatch(r"-?\d{1,18}", str(index)) for index in listed):
        kept = [int(index) for index in listed]
        kept = kept if all(-size <= index < size for index in kept) else []
    elif isinstance(choice, slice):
        kept = list(range(size)[choice])
    elif re.fullmatch(r"(-?\d+)?:(-?\d+)?(:(-?[1-9]\d*)?)?", text):
        kept = list(range(size)[slice(*(int(end) if end else None for end in text.split(":")))])
    else:
        raise InputError(
            f'channel.select: {name} must be an index, a list, or a slice such as "0:100".'
        )
    if not kept:
        raise InputError(
            f"channel.select: {name}={choice} picks nothing from, or passes, an axis of size "
            f"{size}. "
            "Indices start at 0."
        )
    return axis, [index % size for index in kept]
