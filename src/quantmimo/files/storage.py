"""Reading a user's file with clear errors, and writing ours without ever leaving half of one."""

import itertools
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from quantmimo import limits
from quantmimo.errors import InputError


def existing_file(name: str | Path, key: str) -> Path:
    path = Path(name).expanduser()
    if not path.is_file():
        problem = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {problem}: set {key} to the path of a file.")
    if path.stat().st_size == 0:
        raise InputError(f"{path} is empty, with nothing on line 1: save it again or change {key}.")
    return path


def require_size(path: Path, size: int, otherwise: str = "") -> None:
    if size > limits.MAX_FILE_BYTES:
        raise InputError(
            f"{path} holds {size / 2**20:,.0f} MiB, and the limit is "
            f"{limits.MAX_FILE_BYTES // 2**20} MiB: save fewer channels or subcarriers"
            + (f", or {otherwise}." if otherwise else ".")
        )


def require_version(found: object, supported: int) -> None:
    if type(found) is not int or found < 1:
        raise InputError(
            f"format_version must be a whole number such as 1, with no quotes or decimal point, "
            f"not {found!r:.40}."
        )
    if found > supported:
        raise InputError(
            f"format_version is {found}, and this release reads up to {supported}: "
            "upgrade quantmimo if a later release wrote the file."
        )


def json_lines(path: Path) -> Iterator[tuple[int, Any]]:
    """Each non-blank line's number and value, one at a time."""
    with path.open("rb") as stream:
        encoding = json.detect_encoding(stream.read(4))
    with path.open(encoding=encoding, newline="\n") as stream:
        try:
            for number, line in enumerate(stream, start=1):
                if line.strip():
                    yield number, _json_value(line, f"{path}, line {number}")
        except UnicodeDecodeError as error:
            raise InputError(f"{path} is not text: give a .jsonl file.") from error


def _json_value(line: str, place: str) -> Any:
    advice = "Each design must be one JSON object on one line."
    try:
        value = json.loads(line)
        too_deep = is_nested_beyond(value, limits.MAX_NESTING)
    except json.JSONDecodeError as error:
        raise InputError(f"{place}, column {error.colno}: {error.msg}. {advice}") from error
    except ValueError as error:
        raise InputError(f"{place}: {error}") from error
    except RecursionError:
        too_deep = True
    if too_deep:
        raise InputError(f"{place} is nested more than {limits.MAX_NESTING} deep. {advice}")
    return value


def is_nested_beyond(value: object, depth: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    members = value.values() if isinstance(value, dict) else value
    if {dict, list}.isdisjoint(map(type, members)):
        return depth < 1
    return depth < 1 or any(is_nested_beyond(member, depth - 1) for member in members)


def set_aside(path: Path) -> Path:
    """Renames a file that cannot be continued, to a name that no other file has."""
    names = (path.with_name(f"{path.name}.earlier-{number}") for number in itertools.count(1))
    return path.rename(next(name for name in names if not name.exists()))


def write_atomically(path: Path, content: bytes | str) -> None:
    """A crash or a full disk leaves the earlier file as it was."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as stream:
            stream.write(content.encode() if isinstance(content, str) else content)
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        partial.unlink(missing_ok=True)
