"""From a command line as people type it to one that Hydra reads as they meant it."""

import json
import os
import re
from pathlib import Path

from quantmimo.errors import InputError

PATH_KEYS = (
    "channel.file",
    "csi.estimate_file",
    "interference.file",
    "checkpoint",
    "designs",
    "runs",
    "resume",
)
DIRECTORY_KEYS = ("hydra.run.dir", "hydra.sweep.dir")
SWEEP_FUNCTION = re.compile(r"(choice|glob|range|sort|shuffle|tag)\(.*\)")


def prepared(command: str, arguments: list[str]) -> list[str]:
    """Quote paths, point a resumed run at its directory, and put the overrides before the flags."""
    flags = []
    overrides = []
    sweeping = any(re.fullmatch(r"-m|--multirun|hydra\.mode=MULTIRUN", each) for each in arguments)
    for argument in arguments:
        key, equals, value = argument.partition("=")
        if argument.startswith("-") or (not equals and not argument.startswith("~")):
            flags.append(argument)
            continue
        typed = value
        if key in PATH_KEYS + DIRECTORY_KEYS and not _is_hydra_syntax(value, sweeping):
            paths = value.split(",") if sweeping and key in PATH_KEYS else [value]
            value = ",".join(map(_quoted, paths))
        overrides.append(key + equals + value)
        if key == "resume" and value != "null" and not sweeping:
            is_quoted = typed.startswith(("'", '"'))
            path = typed[1:-1].replace("\\'", "'") if is_quoted else typed
            if not (Path(path).expanduser() / "run.json").is_file():
                raise InputError(f"resume={value} is no run directory: it has no run.json.")
            overrides.insert(0, f"hydra.run.dir={value}")
    if command in ("design", "explore") and not (sweeping or flags):
        overrides += [
            f"hydra.run.dir={_quoted(str(path))}" for path in _unfinished(command, overrides)[-1:]
        ]
    return overrides + flags


def _is_hydra_syntax(value: str, sweeping: bool) -> bool:
    is_function = sweeping and bool(SWEEP_FUNCTION.fullmatch(value))
    return value in ("", "null") or value.startswith(("'", '"')) or "${" in value or is_function


def _quoted(path: str) -> str:
    """In Hydra's quotes, backslashes count only before a quote, the closing one too."""
    escaped = re.sub(r"(\\+)(?='|$)", r"\1\1", os.path.expanduser(path))  # noqa: PTH111
    escaped = escaped.replace("'", "\\'")
    is_plain = re.fullmatch(r"[A-Za-z_./-][\w./-]*", escaped, re.ASCII)
    return escaped if is_plain else f"'{escaped}'"


def _unfinished(command: str, overrides: list[str]) -> list[Path]:
    """Default directories in which these very overrides stopped partway through a stack."""
    found = []
    saved = "*/progress.json" if command == "design" else "*/explored"
    for progress in sorted(Path("outputs", command).glob(saved)):
        try:
            record = json.loads(progress.with_name("run.json").read_bytes())
            if record["status"] != "finished" and sorted(record["overrides"]) == sorted(overrides):
                found.append(progress.parent)
        except (OSError, ValueError, KeyError, TypeError):
            continue
    return found
