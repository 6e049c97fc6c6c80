"""Channel files: choosing the variable, and its receive and transmit axes."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from quantmimo.errors import InputError
from quantmimo.files.channel_arrays import Variables, binary_variables
from quantmimo.files.channel_text import parse_matrix
from quantmimo.files.storage import existing_file, require_size
from quantmimo.link.channels import checked_channels, normalized

log = logging.getLogger(__name__)


def load_channels(
    file: str | Path,
    *,
    key: str | None = None,
    axes: Sequence[str] | None = None,
    header: bool | None = None,
    normalize: bool = False,
) -> np.ndarray:
    """The file's channels as a real or complex stack [channels, n_r, n_t]."""
    path = existing_file(file, "channel.file")
    require_size(path, path.stat().st_size)
    try:
        variables = binary_variables(path)
        if variables is None:
            matrix, notes = parse_matrix(path.read_bytes(), header)
            variables = {"matrix": [matrix]}
            name = _choose(variables, key)
        else:
            name = _choose(variables, key)
            notes = [f"from {_describe(name, variables[name])}"]
        matlab = path.suffix.lower() == ".mat"
        stack = np.concatenate([_as_stack(cell, axes, matlab) for cell in variables[name]])
        checked_channels(stack)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    count, receive, transmit = stack.shape
    kind = "complex" if np.iscomplexobj(stack) else "real"
    summary = f"Read {path}: {count} {kind} channel(s) of {receive}x{transmit} (receive x transmit)"
    log.info("%s.", "; ".join([summary, *notes]))
    stack = stack.astype(complex if np.iscomplexobj(stack) else float)
    return normalized(stack) if normalize else stack


def _describe(name: str, cells: list[np.ndarray]) -> str:
    count = f"{len(cells)} cells of " if len(cells) > 1 else ""
    return f"{name} ({count}shape {list(cells[0].shape)})"


def _choose(variables: Variables, key: str | None) -> str:
    if not variables:
        raise InputError("it holds no numeric array: save the channel as a matrix.")
    if key in variables:
        return str(key)
    candidates = [name for name, cells in variables.items() if cells[0].size > 1] or list(variables)
    matrices = [name for name in candidates if variables[name][0].squeeze().ndim > 1]
    named = [name for name in variables if name.lower() in ("h", "channel", "channels")]
    if key is None and len(candidates) == 1 and named in ([], candidates):
        return candidates[0]
    if key is None and len(named) == 1 and matrices == named:
        return named[0]
    listing = ", ".join(_describe(name, cells) for name, cells in list(variables.items())[:30])
    problem = "it holds several arrays" if key is None else f"it holds no numeric array '{key}'"
    raise InputError(f"{problem}. Set channel.key to one of: {listing}.")


def _as_stack(array: np.ndarray, axes: Sequence[str] | None, matlab: bool) -> np.ndarray:
    if axes is not None:
        return _by_names(array, [name.strip().lower() for name in ",".join(axes).split(",")])
    if array.ndim == 2:
        return array[None]
    squeezed = array.squeeze()
    if squeezed.ndim < 2:  # Either way round, a vector has the same capacity.
        return squeezed.reshape(1, -1, 1)
    if squeezed.ndim == 2 and (array.ndim > 3 or array.shape[1] > 1):
        return squeezed[None]
    if squeezed.ndim == 3:  # Only a stack of square matrices in the format's own order is plain.
        stack = np.moveaxis(squeezed, -1, 0) if matlab else squeezed
        if stack.shape[1] == stack.shape[2] != len(stack):
            return stack
    extra = ["channel", "carrier", "time"] + ["other"] * array.ndim
    example = ",".join([*extra[: array.ndim - 2], "rx", "tx"])
    raise InputError(
        f"it holds an array of shape {list(array.shape)}, whose antenna axes are ambiguous. Name "
        f"each axis with channel.axes, for example 'channel.axes=[{example}]'."
    )


def _by_names(array: np.ndarray, names: list[str]) -> np.ndarray:
    shape = list(array.shape)
    if len(names) < array.ndim:
        array = array.squeeze()
    elif len(names) > array.ndim:  # MATLAB drops trailing axes of size one.
        array = array.reshape(shape + [1] * (len(names) - array.ndim))
    wanted = [f"{side}_ant" if f"{side}_ant" in names else side for side in ("rx", "tx")]
    if len(names) != array.ndim or any(names.count(name) != 1 for name in wanted):
        raise InputError(
            f"channel.axes={names} does not fit the shape {shape}: give one name per axis, with "
            "rx and tx once each."
        )
    array = np.moveaxis(array, [names.index(name) for name in wanted], (-2, -1))
    return array.reshape(-1, *array.shape[-2:])
