"""Design records as a MATLAB cell array `designs` of structs."""

import io
import json
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from quantmimo.errors import InputError
from quantmimo.records import Record

MATRICES = (
    "channel",
    "combiner",
    "thresholds",
    "constellation",
    "channel_estimate",
    "interferers",
    "faults_real",
    "faults_imag",
)
WHOLE = ("format_version", "ofdm_subcarriers", "ofdm_used")
JSON_FIELDS = ("impairment", "constraints", "power_model", "detection", "by_pilots", "first_phases")


def as_matlab(records: list[Record]) -> bytes:
    from scipy.io import savemat

    stream = io.BytesIO()
    savemat(stream, {"designs": _cells(records)}, long_field_names=True, oned_as="column")
    return stream.getvalue()


def _cells(records: list[Record]) -> np.ndarray:
    cells = np.empty(len(records), dtype=object)
    for index, record in enumerate(records):
        cells[index] = {
            name: json.dumps(value) if isinstance(value, dict) else value
            for name, value in record.items()
            if value is not None and re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.ASCII)
        }
        if "streams" in record:
            cells[index]["streams"] = _cells(record["streams"])
    return cells


def is_matlab(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(6) == b"MATLAB"


def matlab_records(path: Path) -> Iterator[tuple[int, Record]]:
    """From `designs`, or else from the file's own variables as one design."""
    from scipy.io import loadmat

    try:
        variables = {k: v for k, v in loadmat(path).items() if not k.startswith("__")}
        records = _structs(variables["designs"]) if "designs" in variables else [_plain(variables)]
    except Exception as error:  # SciPy has no one error for a damaged file.
        raise InputError(
            f"{path} cannot be read ({error}): save the structs as `designs`, with -v7."
        ) from error
    return enumerate(records, start=1)


def _structs(array: np.ndarray) -> list[Record]:
    """From a struct array, or a cell array of structs."""
    if array.dtype.names is None:
        return [record for cell in array.ravel() for record in _structs(cell)]
    return [_plain({name: one[name] for name in array.dtype.names}) for one in array.ravel()]


def _plain(fields: dict[str, np.ndarray]) -> Record:
    record: Record = {}
    for name, value in fields.items():
        if name == "streams":
            record[name] = _structs(value)
        elif name == "probabilities":
            record[name] = value.ravel()
        elif name.removeprefix("complex_") in MATRICES:
            record[name] = value
        elif value.size == 1 and value.dtype.kind in "iufU":
            record[name] = json.loads(value.item()) if name in JSON_FIELDS else value.item()
        elif value.size and value.dtype.kind in "iuf":
            record[name] = value.squeeze().tolist()
    for name, kind in (
        ("is_complex", bool),
        ("is_gaussian", bool),
        *[(name, int) for name in WHOLE],
    ):  # MATLAB has only doubles.
        if np.isscalar(record.get(name)) and record[name] == kind(record[name]):
            record[name] = kind(record[name])
    return record
