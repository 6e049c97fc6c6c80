"""The numeric variables in a NumPy, MATLAB, HDF5 or torch file. No code in it is ever run."""

import math
import pickle
import re
import warnings
import zipfile
from collections.abc import Container
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from quantmimo.errors import InputError
from quantmimo.files.storage import require_size
from quantmimo.files.stored_arrays import StoredArray

# A variable is one array, or the equally shaped arrays of a MATLAB cell array.
Variables = dict[str, list[StoredArray]]
OCTAVE_MARK = "OCTAVE_NEW_FORMAT"
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


class Cells(list[StoredArray]):
    """The arrays of a cell or struct array, which is an axis of its own, even of length one."""


def binary_variables(path: Path, opened: ExitStack) -> tuple[Variables, bool] | None:
    """With whether MATLAB or Octave wrote them; None if the file is no binary array file.

    The content decides, not the suffix. The arrays of a .npy or HDF5 file stay on disk, and can be
    read until `opened` closes.
    """
    with path.open("rb") as stream:
        head = stream.read(520)
    suffix = path.suffix.lower()
    try:
        if head.startswith(b"\x93NUMPY"):
            return _flatten("array", np.load(path, mmap_mode="r", allow_pickle=False)), False
        if head.startswith(b"PK\x03\x04"):
            return _flatten("", _zipped(path)), False
        if HDF5_SIGNATURE in (head[:8], head[512:]):
            content, is_column_major = _hdf5(path, head.startswith(b"MATLAB"), opened)
            return _flatten("", content), is_column_major or suffix == ".mat"
        if (head[126:128] in (b"IM", b"MI") and 0 in head[124:126]) or (
            suffix == ".mat" and 0 in head[:4]
        ):
            return _flatten("", _matlab(path)), True
    except InputError:
        raise
    except Exception as error:  # Each library has its own zoo of errors for a damaged file.
        if "allow_pickle" in str(error) or "Python objects" in str(error):
            raise InputError(_PICKLE) from error
        raise InputError(f"it is damaged or cut short ({error}): save it again.") from error
    if head.startswith(b"\x80"):
        raise InputError(_TORCH if suffix in (".pt", ".pth") else _PICKLE)
    if suffix in (".npy", ".npz"):
        raise InputError("it does not start like a NumPy file: save it with numpy.save.")
    return None


_PICKLE = "it holds pickled objects, which could run code: save a plain numeric array instead."
_TORCH = (
    "it is a torch file of pickled objects, which could run code: load it yourself, and save the "
    "tensor with numpy.save."
)
MATLAB_OBJECTS = ("MatlabOpaque", "MatlabObject", "MatlabFunction")
MATLAB_DATA = re.compile(r"double|single|u?int\d+|logical|cell|struct")


def _zipped(path: Path) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        require_size(path, sum(member.file_size for member in archive.infolist()))
        names = archive.namelist()
    if any(name.endswith("/data.pkl") for name in names):
        return _torch(path)
    if not all(name.endswith(".npy") for name in names):
        raise InputError("it is a spreadsheet or an archive: save it as CSV, .npz or .mat.")
    if {"format.npy", "shape.npy", "data.npy"} <= set(names):
        from scipy import sparse

        return {"array": _dense(path, sparse.load_npz(path))}
    arrays = {}
    with np.load(path, allow_pickle=False) as stored:
        for name in stored.files:
            try:
                arrays[name] = stored[name]
            except ValueError as error:  # Pickled notes beside the channel are passed over.
                if "allow_pickle" not in str(error):
                    raise
    if not arrays:
        raise InputError(_PICKLE)
    return arrays


def _torch(path: Path) -> dict[str, Any]:
    import torch

    def read(value: object) -> Any:
        if isinstance(value, torch.Tensor):
            require_size(path, value.numel() * value.element_size())
            wide = torch.complex128 if value.is_complex() else torch.float64
            return value.detach().to_dense().to(wide).resolve_conj().resolve_neg().numpy()
        if isinstance(value, dict):
            return {key: read(item) for key, item in value.items()}
        return [read(item) for item in value] if isinstance(value, list | tuple) else None

    try:
        content = read(torch.load(path, map_location="cpu", weights_only=True))
    except pickle.UnpicklingError as error:
        raise InputError(_TORCH) from error
    return content if isinstance(content, dict) else {"tensor": content}


def _dense(path: Path, matrix: Any) -> np.ndarray:
    require_size(path, 8 * math.prod(matrix.shape))
    if hasattr(matrix, "check_format"):  # SciPy trusts the indices.
        matrix.check_format(full_check=True)
    return matrix.toarray()


def _sparse_v73(rows: int, parts: dict[str, StoredArray | None]) -> Any:
    from scipy import sparse

    def whole(name: str) -> np.ndarray:
        if (part := parts.get(name)) is None:
            return np.zeros(0)
        require_size(Path(name), part.size * part.itemsize)
        return part.read({}).ravel()

    starts, indices = (whole(name).astype(np.int64) for name in ("jc", "ir"))
    return sparse.csc_array((whole("data"), indices, starts), (rows, len(starts) - 1))


def _matlab(path: Path) -> dict[str, Any]:
    from scipy import io

    require_size(path, path.stat().st_size)
    size = 0
    for source in _listable(path):
        size += sum(8 * math.prod(shape) for _, shape, _ in io.whosmat(source))
        require_size(path, size)
    with warnings.catch_warnings():  # SciPy gives every object one name, and then complains.
        warnings.filterwarnings("ignore", "Duplicate variable name")
        return {name: v for name, v in io.loadmat(path).items() if not name.startswith("__")}


def _listable(path: Path) -> list[Path | BinaryIO]:
    """The file; or, as SciPy cannot list objects (strings, tables, dates), its other variables."""
    from scipy import io

    try:
        io.whosmat(path)
    except TypeError:
        with path.open("rb") as stream:
            variables = io.matlab.varmats_from_mat(stream)
        return [source for name, source in variables if name not in ("None", "")]
    return [path]


def _hdf5(path: Path, matlab: bool, opened: ExitStack) -> tuple[dict[str, Any], bool]:
    import h5py

    def read(node: Any) -> Any:
        nonlocal matlab
        if OCTAVE_MARK in node.attrs:  # Column-major too, as a group of its type and its value.
            matlab = True
            return _octave_value(np.asarray(node["type"][()]).item().decode(), read(node["value"]))
        if "OCTAVE_EMPTY_MATRIX" in node.attrs:
            return None
        kind = node.attrs.get("MATLAB_class", "double")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        if not MATLAB_DATA.fullmatch(kind) or node.attrs.get("MATLAB_empty"):
            return None
        if "MATLAB_sparse" in node.attrs:
            return _sparse_v73(int(node.attrs["MATLAB_sparse"]), {n: read(node[n]) for n in node})
        if isinstance(node, h5py.Group):
            local = [n for n in node if isinstance(node.get(n, getlink=True), h5py.HardLink)]
            return {name: read(node[name]) for name in local if not name.startswith("#")}
        if node.size and (node.dtype.kind in "iufc" or node.dtype.names == ("real", "imag")):
            return StoredArray.of_dataset(node, matlab)
        is_cell = h5py.check_ref_dtype(node.dtype)
        if not (is_cell or node.dtype.names):
            return None
        require_size(path, node.nbytes)
        array = np.asarray(node[()]).T if matlab else np.asarray(node[()])
        return [read(node.file[each]) for each in array.ravel(order="F")] if is_cell else array

    root = opened.enter_context(h5py.File(path, "r"))
    matlab = matlab or is_quadriga_lib(root)
    return read(root), matlab


def is_quadriga_lib(names: Container[str]) -> bool:
    """Whether a file with these variables is quadriga-lib's, which is column-major."""
    return "ChannelDims" in names and "Order" in names


def _octave_value(kind: str, value: Any) -> Any:
    if "string" in kind or "range" in kind or "function" in kind:
        return None
    if kind == "cell" and value is not None:
        return [value[name] for name in sorted(value.keys() - {"dims"}, key=lambda n: int(n[1:]))]
    if kind.startswith("sparse"):
        parts = {"jc": value["cidx"], "ir": value["ridx"], "data": value["data"]}
        return _sparse_v73(int(value["nr"].read({})), parts)
    return value


def _flatten(name: str, value: object) -> Variables:
    """Fields are named `struct.field`, and cells that do not stack `cell.1`, `cell.2`, ..."""
    if type(value).__name__ in MATLAB_OBJECTS:
        return {}
    if isinstance(value, StoredArray):
        return {name: [value]}
    if hasattr(value, "toarray"):
        value = _dense(Path(name), value)
    if isinstance(value, np.ndarray):
        if value.dtype.names:
            is_single = value.size == 1 and value.dtype.hasobject
            value = {f: value[f].item() if is_single else value[f] for f in value.dtype.names}
        elif value.dtype == object:
            value = list(value.ravel(order="F"))
        else:
            is_numeric = value.dtype.kind in "iufc" and value.size
            return {name: [StoredArray.of(value)]} if is_numeric else {}
    if isinstance(value, list):
        cells = [_flatten(name, cell) for cell in value]
        shapes = [{key: arrays[0].shape for key, arrays in cell.items()} for cell in cells]
        if cells and all(shape == shapes[0] for shape in shapes):
            return {key: Cells(array for cell in cells for array in cell[key]) for key in cells[0]}
        value = dict(enumerate(value, start=1))
    found: Variables = {}
    for key, item in value.items() if isinstance(value, dict) else ():
        found |= _flatten(f"{name}.{key}" if name else str(key), item)
    return found
