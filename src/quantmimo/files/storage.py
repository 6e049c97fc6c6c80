"""Reading a user's file with clear errors, and writing ours without ever leaving half of one."""

import os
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


def require_size(path: Path, size: int) -> None:
    if size > limits.MAX_FILE_BYTES:
        raise InputError(
            f"{path} holds {size / 2**20:,.0f} MiB, and the limit is "
            f"{limits.MAX_FILE_BYTES // 2**20} MiB: save fewer channels or subcarriers."
        )


def require_version(found: Any, supported: int) -> None:
    if type(found) is not int or not 1 <= found <= supported:
        raise InputError(
            f"format_version is {found!r}, and this release reads up to {supported}: "
            "upgrade quantmimo if a later release wrote the file."
        )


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
