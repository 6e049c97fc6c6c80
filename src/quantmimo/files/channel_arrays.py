"""The numeric variables in a .npy, .npz or .mat file. Nothing is ever unpickled."""

import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from quantmimo.errors import InputError
from quantmimo.files.storage import require_size

# A variable is one array, or the equally shaped arrays of a MATLAB cell array.
Variables = dict[str, list[np.ndarray]]
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def binary_variables(path: Path) -> Variables | None:
    """None if the file is no binary array file. The content decides, not the suffix."""
    with path.open("rb") as stream:
        head = stream.read(520)
    suffix = path.suffix.lower()
    try:
        if head.startswith((b"\x93NUMPY", b"PK\x03\x04")):
            return _flatten("", _numpy(path, zipped=head.startswith(b"PK")))
        if HDF5_SIGNATURE in (head[:8], head[512:]):
            return _flatten("", _hdf5(path, matlab=head.startswith(b"MATLAB")))
        if (head[126:128] in (b"IM", b"MI") and 0 in head[124:126]) or (
            suffix == ".mat" and 0 in head[:4]
        ):
            return _flatten("", _matlab(path))
    except InputError:
        raise
    except Exception as error:  # Each library has its own zoo of errors for a damaged file.
        if "allow_pickle" in str(error) or "Python objects" in str(error):
            raise InputError(_PICKLE) from error
        raise InputError(f"it is damaged or cut short ({error}): save it again.") from error
    if head.startswith(b"\x80"):
        raise InputError(_PICKLE)
    if suffix in (".npy", ".npz"):
        raise InputError("it does not start like a NumPy file: save it with numpy.save.")
    return None


_PICKLE = "it holds pickled objects, which could run code: save a plain numeric array instead."


def _numpy(path: Path, zipped: bool) -> dict[str, Any]:
    if not zipped:
        return {"array": np.array(np.load(path, mmap_mode="r", allow_pickle=False))}
    with zipfile.ZipFile(path) as archive:
        require_size(path, sum(member.file_size for member in archive.infolist()))
        if not all(name.endswith(".npy") for name in archive.namelist()):
            raise InputError("it is a spreadsheet or an archive: save it as CSV, .npz or .mat.")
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


def _matlab(path: Path) -> dict[str, Any]:
    from scipy import io

    require_size(path, sum(8 * math.prod(shape) for _, shape, _ in io.whosmat(path)))
    return {name: value for name, value in io.loadmat(path).items() if not name.startswith("__")}


def _hdf5(path: Path, matlab: bool) -> dict[str, Any]:
    import h5py

    total = 0

    def read(node: Any) -> Any:
        nonlocal total
        if isinstance(node, h5py.Group):
            local = [n for n in node if isinstance(node.get(n, getlink=True), h5py.HardLink)]
            return {name: read(node[name]) for name in local if not name.startswith("#")}
        if node.attrs.get("MATLAB_class") in (b"char", "char") or node.attrs.get("MATLAB_empty"):
            return None
        total += node.nbytes
        require_size(path, total)
        array = np.asarray(node[()]).T if matlab else np.asarray(node[()])
        if h5py.check_ref_dtype(node.dtype):
            return [read(node.file[reference]) for reference in array.ravel(order="F")]
        if array.dtype.names == ("real", "imag"):
            return array["real"] + 1j * array["imag"]
        return array

    with h5py.File(path, "r") as root:
        return read(root)


def _flatten(name: str, value: Any) -> Variables:
    """Fields are named `struct.field`, and cells that do not stack `cell.1`, `cell.2`, ..."""
    if hasattr(value, "toarray"):
        value = value.toarray()
    if isinstance(value, np.ndarray):
        if value.dtype.names:
            value = {field: value[field] for field in value.dtype.names}
        elif value.dtype == object:
            value = list(value.ravel(order="F"))
        else:
            return {name: [value]} if value.dtype.kind in "iufc" and value.size else {}
    if isinstance(value, list):
        cells = [_flatten(name, cell) for cell in value]
        shapes = [{key: arrays[0].shape for key, arrays in cell.items()} for cell in cells]
        if cells and all(shape == shapes[0] for shape in shapes):
            return {key: [array for cell in cells for array in cell[key]] for key in cells[0]}
        value = dict(enumerate(value, start=1))
    found: Variables = {}
    for key, item in value.items() if isinstance(value, dict) else ():
        found |= _flatten(f"{name}.{key}" if name else str(key), item)
    return found
