"""Reading a channel file, whatever its format."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from quantmimo.errors import InputError
from quantmimo.files.channel_arrays import Variables, binary_variables
from quantmimo.files.channel_axes import PARTS_AXIS, Selection, axis_names, by_names, by_shape
from quantmimo.files.channel_dialects import OCTAVE_NAME, text_variables
from quantmimo.files.channel_text import parse_matrix
from quantmimo.files.channel_variables import choose
from quantmimo.files.storage import existing_file, require_size
from quantmimo.files.text_cells import decode
from quantmimo.link.channels import checked_stack, normalized

log = logging.getLogger(__name__)


def load_channels(
    file: str | Path,
    *,
    key: str | None = None,
    axes: Sequence[str] | None = None,
    header: bool | None = None,
    normalize: bool | Literal["stack"] = False,
    select: Selection | None = None,
) -> np.ndarray:
    """The file's channels as a real or complex stack [channels, n_r, n_t]."""
    path = existing_file(file, "channel.file")
    require_size(path, path.stat().st_size)
    if normalize not in (True, False, None, "stack"):
        raise InputError(f"channel.normalize must be true, false or stack, not {normalize!r}.")
    if select and axes is None:
        raise InputError("channel.select picks along named axes: name them with channel.axes.")
    names = None if axes is None else axis_names(axes)
    try:
        variables, notes, matlab = _variables(path, header, names)
        # A text file's only matrix has always gone by this name.
        source, cells = choose(variables, None if (key, len(variables)) == ("matrix", 1) else key)
        stacks = [
            by_shape(cell, matlab) if names is None else by_names(cell, names, select or {}, matlab)
            for cell in cells
        ]
        stack = checked_stack(np.concatenate(stacks))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    count, receive, transmit = stack.shape
    kind = "complex" if np.iscomplexobj(stack) else "real"
    summary = f"Read {path}: {count} {kind} channel(s) of {receive}x{transmit} (receive x transmit)"
    notes = [f"from {source}"] if notes is None else notes
    if silent := count - np.count_nonzero(stack.any(axis=(1, 2))):
        notes.append(f"{silent} of them are all zero, and get rate 0")
    log.info("%s.", "; ".join([summary, *notes]))
    return normalized(stack, together=normalize == "stack") if normalize else stack


def _variables(
    path: Path, header: bool | None, names: list[str] | None
) -> tuple[Variables, list[str] | None, bool]:
    """With a plain text matrix's notes, and whether the axes follow MATLAB's habits."""
    if (variables := binary_variables(path)) is not None:
        if header:
            raise InputError("channel.header is for text, and this file is binary: remove it.")
        return variables, None, path.suffix.lower() == ".mat"
    text = decode(path.read_bytes())
    if (variables := text_variables(path, text)) is not None:
        return variables, None, bool(OCTAVE_NAME.search(text))
    matrix, notes = parse_matrix(text, header)
    if names and len(names) == 3 and PARTS_AXIS in names:
        matrix = _with_parts_axis(matrix, names.index(PARTS_AXIS))
    return {"matrix": [matrix]}, notes, False


def _with_parts_axis(matrix: np.ndarray, axis: int) -> np.ndarray:
    """Last, it alternates columns. In the middle it halves the columns; first, the rows."""
    rows, columns = matrix.shape
    if (columns if axis else rows) % 2:
        raise InputError(
            f"{PARTS_AXIS} needs an even number of {'columns' if axis else 'rows'}, and the matrix "
            f"is {rows}x{columns}."
        )
    return matrix.reshape([(2, -1, columns), (rows, 2, -1), (rows, -1, 2)][axis])
