"""Designs as JSON Lines."""

import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import get_args

import numpy as np

from quantmimo.errors import InputError
from quantmimo.files.design_matlab import as_matlab, is_matlab, matlab_records
from quantmimo.files.formats.upgrades import upgraded_details
from quantmimo.files.storage import existing_file, json_lines, require_version, write_atomically
from quantmimo.link.band import Band
from quantmimo.link.design import INPUT_SHAPES, RECEIVER_SHAPES, Design, RateKind
from quantmimo.rates.scored import CLOSED_FORM_ERROR_BITS
from quantmimo.records import Record

LISTED_VERSION = 1
STREAMS_VERSION = 2
LINK_PARTS_VERSION = 4  # An earlier release would miss its interferers, its faults or its band.
GRID_VERSION = 5  # Its `ofdm_used` is a list.
GAUSSIAN_VERSION = 5  # An earlier release would take its points for the input.
COMPLEX_ARRAYS = (
    "complex_channel",
    "complex_combiner",
    "complex_constellation",
    "complex_interferers",
)
NUMBER = (int, float)
FIELD_TYPES: dict[str, tuple[type, ...]] = {
    "method": (str,),
    "snr_db": NUMBER,
    "rate_bits": NUMBER,
    "rate_error_bits": NUMBER,
    "rate_kind": (str,),
    "impairment": (dict,),
    "is_complex": (bool,),
    "is_gaussian": (bool,),
}
ARRAYS = (*RECEIVER_SHAPES, *INPUT_SHAPES, "streams", "interferers")
BAND = ("ofdm_subcarriers", "ofdm_used")
FAULTS = ("faults_real", "faults_imag")
FIELDS = (
    "format_version",
    *FIELD_TYPES,
    *ARRAYS,
    *FAULTS,
    *BAND,
    *COMPLEX_ARRAYS,
)  # No detail replaces these.


def to_record(design: Design) -> Record:
    listed = design.streams is None
    record: Record = {"format_version": LISTED_VERSION if listed else STREAMS_VERSION}
    record |= {name: getattr(design, name) for name in (*FIELD_TYPES, *RECEIVER_SHAPES)}
    if design.interferers is not None:
        record |= {"format_version": LINK_PARTS_VERSION, "interferers": design.interferers}
    if design.band is not None:
        record |= dict(zip(BAND, (design.band.subcarriers, design.band.stated), strict=True))
        record["format_version"] = LINK_PARTS_VERSION
    if design.faults is not None:
        record |= dict(zip(FAULTS, (design.faults.real, design.faults.imag), strict=True))
        record["format_version"] = LINK_PARTS_VERSION
    if design.band is not None and design.band.listed:
        record["format_version"] = GRID_VERSION
    if record.pop("is_gaussian"):
        record |= {"format_version": GAUSSIAN_VERSION, "is_gaussian": True}
        if design.band is not None:
            record[BAND[1]] = design.band.bins.tolist()
    notes = {key: value for key, value in design.details.items() if key not in FIELDS}
    inputs = [stream._asdict() for stream in design.inputs]
    return record | (inputs[0] if listed else {"streams": inputs}) | notes


def from_record(record: object) -> Design:
    """In real form; or, without a `channel`, in complex form."""
    if not isinstance(record, Mapping):
        raise InputError("each line must be one JSON object.")
    require_version(record.get("format_version", 1), GRID_VERSION)
    given = {name: value for name, value in record.items() if value is not None}
    in_complex = "channel" not in given and "complex_channel" in given
    needed = ["snr_db", *RECEIVER_SHAPES, *(() if "streams" in given else INPUT_SHAPES)]
    if in_complex:
        needed = [f"complex_{n}" if f"complex_{n}" in COMPLEX_ARRAYS else n for n in needed]
    if missing := [name for name in needed if name not in given]:
        raise InputError(f"add the missing key(s) {', '.join(missing)}.")
    for name, allowed in FIELD_TYPES.items():
        if name in given and type(given[name]) not in allowed:
            problem = f"'{name}' must be of type {allowed[-1].__name__}, not {given[name]!r:.40}."
            raise InputError(problem)
    if given.get("rate_kind", "exact") not in get_args(RateKind):
        raise InputError(f"'rate_kind' must be one of {', '.join(get_args(RateKind))}.")
    if "rate_error_bits" in given:  # Early records do not say.
        closed_form = given["rate_error_bits"] <= CLOSED_FORM_ERROR_BITS
        given.setdefault("rate_kind", "exact" if closed_form else "sampled")
    fields = {name: given[name] for name in (*FIELD_TYPES, *ARRAYS) if name in given}
    if not given.keys().isdisjoint(BAND):
        used = given.get(BAND[1])
        if given.get("format_version") == GRID_VERSION:  # MATLAB makes a list of one a number.
            used = np.ravel(given.get(BAND[1], [])).tolist()
        fields["band"] = Band.of(given.get(BAND[0], 0), used)
    if not given.keys().isdisjoint(FAULTS):
        try:
            real, imaginary = (np.asarray(given[name], dtype=float) for name in FAULTS)
            fields["faults"] = real + 1j * imaginary
        except (KeyError, ValueError, TypeError) as error:
            raise InputError(
                "'faults_real' and 'faults_imag' must be matrices of one shape."
            ) from error
    fields["details"] = upgraded_details({k: v for k, v in record.items() if k not in FIELDS})
    return _from_complex(given, fields) if in_complex else Design(**fields)


def _from_complex(given: Record, fields: Record) -> Design:
    fields = {name: v for name, v in fields.items() if name not in ("combiner", "constellation")}
    if isinstance(fields.get("streams"), list):
        fields["streams"] = [
            stream | _complex_arrays(stream) if isinstance(stream, dict) else stream
            for stream in fields["streams"]
        ]
    return Design.from_complex(**fields, **_complex_arrays(given))


def _complex_arrays(record: Record) -> Record:
    """JSON has no complex numbers: they come as {real, imag}, as [re, im] pairs, or as text."""
    arrays = {}
    for name in filter(record.__contains__, COMPLEX_ARRAYS):
        value = record[name]
        try:
            if isinstance(value, dict):
                value = np.stack([value["real"], value["imag"]], axis=-1)
            array = np.asarray(value)
            if array.dtype.kind == "U":
                array = np.char.replace(np.char.replace(array, " ", ""), "i", "j")
            array = array.astype(complex)
        except (KeyError, ValueError, TypeError) as error:
            raise InputError(f"'{name}' must hold 'real' and 'imag', two matrices.") from error
        arrays[name] = array @ [1, 1j] if array.shape[2:] == (2,) else array
    return arrays


def numbered_designs(path: str | Path) -> Iterator[tuple[int, Design]]:
    """Each design with its line number, one at a time."""
    path = existing_file(path, "designs")
    number = 0
    for number, record in matlab_records(path) if is_matlab(path) else json_lines(path):
        try:
            design = from_record(record)
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from error
        yield number, design
    if not number:
        raise InputError(f"{path} holds no designs: it needs one JSON object a line.")


def load_designs(path: str | Path) -> list[Design]:
    """Read a `designs.jsonl` or a `designs.mat`.

    Args:
        path: Of the file.

    Returns:
        The designs, in the file's order.

    Example:
        >>> quantmimo.save_designs("d.jsonl", quantmimo.design_many([[1.0]], [0, 10], adc_count=1))
        >>> [each.snr_db for each in quantmimo.load_designs("d.jsonl")]
        [0.0, 10.0]
    """
    return [design for _, design in numbered_designs(path)]


def as_line(record: Record) -> str:
    return json.dumps(record, default=lambda array: array.tolist()) + "\n"


def save_designs(path: str | Path, designs: Design | Iterable[Design]) -> None:
    """Write JSON Lines; or, if `path` ends in `.mat`, a MATLAB cell array `designs` of structs.

    Args:
        path: Of the file, which is replaced.
        designs: One or several.

    Returns:
        Nothing.

    Example:
        >>> quantmimo.save_designs("best.mat", quantmimo.design([[1.0]], 10, adc_count=1))
        >>> len(quantmimo.load_designs("best.mat"))
        1
    """
    path = Path(path)
    each = [designs] if isinstance(designs, Design) else designs
    if path.suffix.lower() == ".mat":
        write_atomically(path, as_matlab([_with_complex_arrays(design) for design in each]))
    else:
        write_atomically(path, "".join(as_line(to_record(design)) for design in each))


def _with_complex_arrays(design: Design) -> Record:
    record = to_record(design) | {name: getattr(design, name) for name in COMPLEX_ARRAYS}
    if design.is_complex and design.streams is not None:
        for stored, stream in zip(record["streams"], design.streams, strict=True):
            stored["complex_constellation"] = stream.complex_constellation
    return record
