"""From one array to a stack [channels, n_r, n_t]: by the names of its axes, or by its shape."""

import math
import re
import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from quantmimo.errors import AmbiguityWarning, InputError, QuantmimoWarning

Selection = Mapping[str, int | str | slice | Sequence[int]]
PARTS_AXIS = "re_im"
BAND_AXES = ("tap", "carrier", "subcarrier", "fft")
CELL_NAMES = ("cell", "user")
LONG_AXIS, OFFSET = 512, 5.0
STACK_NAMES = ("channel", "carrier", "time")


def axis_names(axes: Sequence[str]) -> list[str]:
    joined = axes if isinstance(axes, str) else ",".join(axes)
    return [name.strip().lower() for name in joined.split(",")]


def by_shape(array: np.ndarray, matlab: bool) -> np.ndarray:
    """Only what is plain from the shape is read. A second plausible reading gets a warning."""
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
        _warn(shape, stack, taken, f"If they are real and imaginary parts, set {_spelt(other)}")
    elif 0 < squeezed.ndim < array.ndim > 2 and (matlab or shape[-2:] != list(stack.shape[1:])):
        _warn(shape, stack, taken, f"If an axis of size one is an antenna, set {_spelt(usual)}")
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


def _warn(shape: list[int], stack: np.ndarray, taken: list[str], otherwise: str) -> None:
    count, receive, transmit = stack.shape
    warnings.warn(
        f"The shape {shape} was read as {count} channel(s) of {receive}x{transmit}. {otherwise}; "
        f"to confirm this reading, set {_spelt(taken)}.",
        AmbiguityWarning,
        stacklevel=4,
    )


def with_cell_axis(cells: list[np.ndarray], names: list[str]) -> list[np.ndarray]:
    """As one array, if a name is left over for the cells: the first, or else `cell` or `user`.

    MATLAB drops trailing axes of size one, so after the antennas any other name stands for those.
    """
    shape = cells[0].shape
    named = [place for place, name in enumerate(names) if name in CELL_NAMES]
    is_leading = names[0] not in ("rx", "tx", "rx_ant", "tx_ant", PARTS_AXIS)
    if len(names) <= len(shape) or not (named or is_leading):
        return cells
    padded = [cell.reshape(shape + (1,) * (len(names) - 1 - len(shape))) for cell in cells]
    return [np.stack(padded, axis=0 if is_leading else named[0])]


def warn_if_flattened(matrix: np.ndarray) -> None:
    """Learning data sets store a sample in each row, often scaled into [0, 1]."""
    rows, columns = matrix.shape
    is_real = not np.iscomplexobj(matrix)
    is_offset = is_real and matrix.size >= LONG_AXIS and matrix.mean() > OFFSET * matrix.std() > 0
    is_long = columns >= LONG_AXIS or rows >= 2 * LONG_AXIS
    if min(rows, columns) > 1 and (is_long or is_offset):
        warnings.warn(
            f"The shape {[rows, columns]} was read as one channel with {rows} receive and "
            f"{columns} transmit antennas. If its rows or columns are flattened samples, reshape "
            "it to [samples, rx, tx] and undo any scaling; to confirm this reading, set "
            f"{_spelt(['rx', 'tx'])}.",
            AmbiguityWarning,
            stacklevel=3,
        )


def by_names(
    array: np.ndarray, names: list[str], select: Selection, matlab: bool, is_wide: bool = False
) -> np.ndarray:
    """If `is_wide`, the axis of taps or subcarriers stays, before the antennas."""
    shape = list(array.shape)
    missing = len(names) - array.ndim
    # MATLAB drops trailing axes of size one.
    array = array.squeeze() if missing < 0 else array.reshape(shape + [1] * missing)
    antennas = [f"{side}_ant" if f"{side}_ant" in names else side for side in ("rx", "tx")]
    if len(names) != array.ndim or any(names.count(name) != 1 for name in antennas):
        raise InputError(
            f"channel.axes={names} does not fit the shape {shape}: give one name per axis, with "
            "rx and tx once each."
        )
    if missing > 0 and not matlab:
        present = names[: len(shape)]
        confirming = f"set {_spelt(present)}"
        if not all(name in present for name in antennas):
            confirming = f"save the array in the shape {list(array.shape)}"
        warnings.warn(
            f"The shape {shape} has fewer axes than channel.axes has names, so it was read as "
            f"{list(array.shape)}. If another axis is the missing one, leave its name out; to "
            f"confirm this reading, {confirming}.",
            AmbiguityWarning,
            stacklevel=3,
        )
    for name, choice in select.items():
        array = _selected(array, names, str(name).lower(), choice)
    if PARTS_AXIS in names:
        array = _joined(array, names)
    # A receiver hears all transmitters at once, so their antennas stand side by side.
    antennas[1:1] = ["tx"] * (antennas[1] == "tx_ant" and "tx" in names)
    kept = [band_axis(names)] if is_wide else []
    if not is_wide:
        _warn_if_wide(array.shape, names)
    places = [names.index(name) for name in (*kept, *antennas)]
    array = np.moveaxis(array, places, range(-len(places), 0))
    sizes = array.shape[-len(places) :]
    return array.reshape(-1, *sizes[: len(kept) + 1], math.prod(sizes[len(kept) + 1 :]))


def band_axis(names: list[str] | None) -> str:
    found = [name for name in names or () if name in BAND_AXES]
    if len(found) != 1:
        raise InputError(
            "a wideband link needs one axis named tap or carrier, as in "
            f"{_spelt(['tap', 'rx', 'tx'])}."
        )
    return found[0]


def _warn_if_wide(shape: tuple[int, ...], names: list[str]) -> None:
    for name, size in zip(names, shape, strict=True):
        if name in BAND_AXES and size > 1:
            warnings.warn(
                f"Each of the {size} entries along axis {name} is read as a narrowband channel. "
                "That assumes an analog combiner and thresholds for each, which no receiver has. "
                "For one that serves the whole band, set ofdm.subcarriers.",
                QuantmimoWarning,
                stacklevel=4,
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


def _selected(array: np.ndarray, names: list[str], name: str, choice: object) -> np.ndarray:
    """The axis stays, so that the names still fit."""
    if names.count(name) != 1:
        raise InputError(f"channel.select names '{name}', which must be in channel.axes once.")
    axis = names.index(name)
    text = str(choice).replace(" ", "")
    size = array.shape[axis]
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
    return array.take(kept, axis=axis)
