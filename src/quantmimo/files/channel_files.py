"""Reading a channel file, whatever its format."""

import logging
import re
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from quantmimo.errors import InputError
from quantmimo.files.channel_arrays import Variables, binary_variables, is_quadriga_lib
from quantmimo.files.channel_axes import (
    CARRIER_AXIS,
    PARTS_AXIS,
    Selection,
    axis_names,
    band_axes,
    band_axis,
    by_names,
    by_shape,
    require_unflattened,
    selected,
)
from quantmimo.files.channel_dialects import OCTAVE_NAME, text_variables
from quantmimo.files.channel_paths import delays_like, path_axis, summed_paths
from quantmimo.files.channel_text import parse_matrix
from quantmimo.files.channel_variables import MAX_LISTED, choose
from quantmimo.files.storage import existing_file, require_size
from quantmimo.files.stored_arrays import StoredArray
from quantmimo.files.text_cells import decode
from quantmimo.link.band import Band, Used, band_of
from quantmimo.link.carrier_order import Order
from quantmimo.link.channels import checked_stack, normalized

log = logging.getLogger(__name__)
CHANNEL_NAMES = ("h", "channel", "channels")
INTERFERER_NAMES = ("j", "interferer", "interferers", "jammer", "jammers")


class Reading(NamedTuple):
    """The keys that say which array of a file to read, and how."""

    key: str | None
    axes: Sequence[str] | None
    select: Selection | None
    header: bool | None
    order: Order | None
    delays: str | None


def load_channels(
    file: str | Path,
    *,
    key: str | None = None,
    axes: Sequence[str] | None = None,
    header: bool | None = None,
    normalize: bool | Literal["stack"] = False,
    select: Selection | None = None,
    missing: Literal["refuse", "skip"] = "refuse",
    may_be_zero: bool = False,
    subcarriers: int | None = None,
    used: Used | None = None,
    null_dc: bool = False,
    order: Order | None = None,
    delays: str | None = None,
    spacing_khz: float | None = None,
) -> np.ndarray:
    """The file's channels as a real or complex stack [channels, n_r, n_t].

    Args:
        file: NumPy, MATLAB, Octave, HDF5, torch, JSON or text.
        key: The variable to read, if the file holds several.
        axes: A name for each axis. All but "rx" and "tx" are stacked; "re_im" joins complex parts.
        header: Whether the first row of a text file holds labels. None works it out.
        normalize: Scale each matrix to a mean |h|^2 of one; or with "stack", all by one factor.
        select: An index, a list of them or a slice, along named axes.
        missing: What becomes of matrices that hold NaN.
        may_be_zero: Whether to accept a file that is all zero, as interferers may be.
        subcarriers, used, null_dc: For a wideband link, from the axis "tap", "carrier" or "path".
            The stack is then the response [channels, used, n_r, n_t], normalised over the band.
        order: Of the axis "carrier". None is "centred", unless the file looks like "fft".
        delays: The variable with each path's delay in seconds. The axis "path" then adds up.
        spacing_khz: Of the subcarriers, for `delays`. None is 120.

    Returns:
        The stack, as a NumPy array.

    Example:
        >>> np.save("H.npy", np.ones((4, 2), complex))
        >>> quantmimo.load_channels("H.npy").shape
        (1, 4, 2)
    """
    path = existing_file(file, "channel.file")
    if normalize not in (True, False, None, "stack"):
        raise InputError(f"channel.normalize must be true, false or stack, not {normalize!r}.")
    if missing not in ("refuse", "skip"):
        raise InputError(f"channel.missing must be refuse or skip, not {missing!r}.")
    if spacing_khz is not None and (delays is None or not 0 < spacing_khz < np.inf):
        raise InputError("spacing_khz must be positive, and has no effect without delays.")
    spacing = {} if spacing_khz is None else {"spacing_hz": 1e3 * spacing_khz}
    band = band_of(subcarriers, used, null_dc, **spacing)
    try:
        stack, notes = _read(path, Reading(key, axes, select, header, order, delays), band)
        stack, absent = _present(stack, missing)
        if axes is None and len(stack) == 1:
            require_unflattened(stack[0])
        stack = checked_stack(stack, may_be_zero, 1 if band is None else band.used)
    except InputError as error:
        raise InputError(f"{path}: {error}", error.fix) from error
    count, receive, transmit = stack.shape
    transmit //= 1 if band is None else band.used
    kind = "complex" if np.iscomplexobj(stack) else "real"
    summary = f"Read {path}: {count} {kind} channel(s) of {receive}x{transmit} (receive x transmit)"
    if band is not None:
        notes.append(f"each on {band.used} of {band.subcarriers} subcarriers")
    if absent:
        listed = ", ".join(map(str, absent[:MAX_LISTED])) + ", ..." * (len(absent) > MAX_LISTED)
        notes.append(f"skipped {len(absent)} with NaN, numbered from 1: {listed}")
    if silent := count - np.count_nonzero(stack.any(axis=(1, 2))):
        notes.append(f"{silent} of them are all zero, and get rate 0")
    log.info("%s.", "; ".join([summary, *notes]))
    stack = normalized(stack, together=normalize == "stack") if normalize else stack
    return stack if band is None else band.response(stack)


def load_interferers(file: str, reading: Reading, band: Band | None) -> np.ndarray:
    """J as a stack [matrices, n_r, count], in the band's columns. Without such an axis it is flat.

    The file is read as a channel's is, under the keys of `interference`.
    """
    path = existing_file(file, "interference.file")
    has_axis = reading.axes is not None and band_axes(axis_names(reading.axes))
    is_flat = band is None or not (has_axis or reading.delays)
    try:
        stack, notes = _read(path, reading, None if is_flat else band, True)
        stack = checked_stack(stack, True, 1 if band is None or is_flat else band.used)
    except InputError as error:
        message = re.sub(
            r"channel\.(key|axes|select|header|order|delays)", r"interference.\1", str(error)
        )
        raise InputError(f"interference.file: {path}: {message}", error.fix) from error
    stack = np.tile(stack, band.used) if band is not None and is_flat else stack
    count = stack.shape[2] // (1 if band is None else band.used)
    summary = f"Read {path}: {len(stack)} set(s) of {count} interferer(s)"
    log.info("%s.", "; ".join([summary, *notes]))
    return stack


def _read(
    path: Path, reading: Reading, band: Band | None, holds_interferers: bool = False
) -> tuple[np.ndarray, list[str]]:
    """The stack, in the band's columns, and notes on how it was read."""
    key, axes, select, header, order, delays = reading
    if select and axes is None:
        raise InputError("channel.select picks along named axes: name them with channel.axes.")
    names = None if axes is None else axis_names(axes)
    kept = path_axis(names) if delays else None if band is None else band_axis(names)
    has_carriers = not delays and kept is not None and CARRIER_AXIS.search(kept)
    if order is not None and not has_carriers:
        raise InputError("channel.order is for the axis carrier of a wideband link: remove it.")
    with ExitStack() as opened:
        variables, notes, matlab = _variables(path, header, names, opened)
        # A text file's only matrix goes by this name.
        key = None if (key, len(variables)) == ("matrix", 1) else key
        usual = INTERFERER_NAMES if holds_interferers else CHANNEL_NAMES
        source, cells = choose({k: v for k, v in variables.items() if k != delays}, key, usual)
        # quadriga-lib's coefficients are [rx, tx, path], and h5py shows them reversed.
        has_paths = is_quadriga_lib(variables) and len(cells[0].shape) == 3
        try:
            if names is None:
                size = len(cells) * cells[0].size * cells[0].itemsize
                require_size(path, size, "use channel.axes and channel.select")
                arrays = [
                    cell.read({}).sum(axis=2) if has_paths else cell.read({}) for cell in cells
                ]
                stacks = [by_shape(array, matlab) for array in arrays]
                source += ", summed over its paths" * has_paths
            else:
                names = names[::-1] if has_paths and names[1:] == ["tx", "rx"] else names
                pads = matlab or (holds_interferers and names[len(cells[0].shape) :] == ["tx"])
                arrays = selected(cells, names, select or {}, pads, path)
                stacks = [by_names(array, names, kept) for array in arrays]
                if delays:
                    timing = delays_like(cells, variables, delays, names, pads)
                    arrays = selected(timing, names, select or {}, pads, path)
                    delays_s = np.concatenate([by_names(each, names, kept).real for each in arrays])
        except OSError as error:
            raise InputError(f"it is damaged or cut short ({error}): save it again.") from error
    stack = np.concatenate(stacks)
    if band is not None:
        require_size(path, 16 * stack.size // stack.shape[1] * band.used)
    if delays:
        stack = summed_paths(stack, delays_s, band)
    elif band is not None:
        stack = band.columns(
            band.of_carriers(stack, order) if has_carriers else band.of_taps(stack)
        )
    return stack, [f"from {source}"] if notes is None else notes


def _present(stack: np.ndarray, missing: str) -> tuple[np.ndarray, list[int]]:
    """Without the matrices that hold NaN, and their numbers."""
    is_absent = np.isnan(stack).any(axis=(1, 2))
    if is_absent.all():  # Nothing would be left, so the usual check names the entry.
        return stack, []
    if is_absent.any() and missing == "refuse":
        index, row, column = np.argwhere(np.isnan(stack))[0] + 1
        raise InputError(
            f"Channel {index}, row {row}, column {column} is nan: every entry must be finite. To "
            f"leave out the {is_absent.sum()} of {len(stack)} channels that hold NaN, set "
            "channel.missing=skip.",
            fix=["channel.missing=skip"],
        )
    return stack[~is_absent] if is_absent.any() else stack, (np.flatnonzero(is_absent) + 1).tolist()


def _variables(
    path: Path, header: bool | None, names: list[str] | None, opened: ExitStack
) -> tuple[Variables, list[str] | None, bool]:
    """With a plain text matrix's notes, and whether the axes follow MATLAB's habits."""
    if (binary := binary_variables(path, opened)) is not None:
        if header:
            raise InputError("channel.header is for text, and this file is binary: remove it.")
        return binary[0], None, binary[1]
    require_size(path, path.stat().st_size)
    text = decode(path.read_bytes())
    if (variables := text_variables(path, text)) is not None:
        return variables, None, bool(OCTAVE_NAME.search(text))
    matrix, notes = parse_matrix(text, header, has_axes=names is not None)
    if names and len(names) == 3 and PARTS_AXIS in names:
        matrix = _with_parts_axis(matrix, names.index(PARTS_AXIS))
    return {"matrix": [StoredArray.of(matrix)]}, notes, False


def _with_parts_axis(matrix: np.ndarray, axis: int) -> np.ndarray:
    """Last, it alternates columns. In the middle it halves the columns; first, the rows."""
    rows, columns = matrix.shape
    if (columns if axis else rows) % 2:
        raise InputError(
            f"{PARTS_AXIS} needs an even number of {'columns' if axis else 'rows'}, and the matrix "
            f"is {rows}x{columns}."
        )
    return matrix.reshape([(2, -1, columns), (rows, 2, -1), (rows, -1, 2)][axis])
