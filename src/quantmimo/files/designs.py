"""Designs as JSON Lines, and their export to MATLAB."""

import io
import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from quantmimo.errors import InputError
from quantmimo.files.storage import existing_file, require_version, write_atomically
from quantmimo.link.design import ARRAY_SHAPES, Design

FORMAT_VERSION = 1
REQUIRED = ("snr_db", *ARRAY_SHAPES)
OPTIONAL = ("method", "rate_bits", "rate_error_bits", "impairment")


def to_record(design: Design) -> dict[str, Any]:
    record = {"format_version": FORMAT_VERSION}
    record |= {name: getattr(design, name) for name in ("method", *REQUIRED, *OPTIONAL)}
    return record | design.details


def from_record(record: Any) -> Design:
    if not isinstance(record, dict):
        raise InputError("each line must be one JSON object.")
    require_version(record.get("format_version", 1), FORMAT_VERSION)
    missing = [name for name in REQUIRED if record.get(name) is None]
    if missing:
        raise InputError(f"add the missing key(s) {', '.join(missing)}.")
    number = (int, float)
    kinds = {"snr_db": number, "rate_bits": number, "rate_error_bits": number}
    for name, allowed in (kinds | {"method": (str,), "impairment": (dict,)}).items():
        value = record.get(name)
        if type(value) not in allowed and value is not None:
            raise InputError(f"'{name}' must be of type {allowed[-1].__name__}, not {value!r}.")
    known = {name: record[name] for name in (*REQUIRED, *OPTIONAL) if record.get(name) is not None}
    others = {k: v for k, v in record.items() if k not in ("format_version", *REQUIRED, *OPTIONAL)}
    return Design(**known, details=others)


def numbered_designs(path: str | Path) -> list[tuple[int, Design]]:
    """Each design with its line number."""
    path, designs = existing_file(path, "designs"), []
    content = path.read_bytes()
    try:
        lines = content.decode(json.detect_encoding(content)).split("\n")
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not text: set designs to a .jsonl file.") from error
    for number, line in enumerate(lines, start=1):
        try:
            if line.strip():
                designs.append((number, from_record(json.loads(line))))
        except json.JSONDecodeError as error:
            raise InputError(
                f"{path}, line {number}, column {error.colno}: {error.msg}. "
                "Each design must be one JSON object on one line."
            ) from error
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from error
    if not designs:
        raise InputError(f"{path} holds no designs: it needs one JSON object a line.")
    return designs


def load_designs(path: str | Path) -> list[Design]:
    """Read a `designs.jsonl`."""
    return [design for _, design in numbered_designs(path)]


def save_designs(path: str | Path, designs: Design | Iterable[Design]) -> None:
    """Write JSON Lines; or, if `path` ends in `.mat`, a MATLAB cell array `designs` of structs."""
    path = Path(path)
    records = [
        to_record(design) for design in ([designs] if isinstance(designs, Design) else designs)
    ]
    if path.suffix.lower() == ".mat":
        write_atomically(path, _matlab(records))
    else:
        lines = (json.dumps(record, default=lambda array: array.tolist()) for record in records)
        write_atomically(path, "".join(line + "\n" for line in lines))


def _matlab(records: list[dict[str, Any]]) -> bytes:
    from scipy.io import savemat

    cells = np.empty(len(records), dtype=object)
    for index, record in enumerate(records):
        cells[index] = {
            name: json.dumps(value) if isinstance(value, dict) else value
            for name, value in record.items()
            if value is not None and re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.ASCII)
        }
    stream = io.BytesIO()
    savemat(stream, {"designs": cells}, long_field_names=True, oned_as="column")
    return stream.getvalue()
