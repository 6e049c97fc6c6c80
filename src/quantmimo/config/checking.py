"""Turning a composed config into settings, or into a message that names the key."""

import sys
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from pydantic import BaseModel, ValidationError

from quantmimo.errors import InputError
from quantmimo.records import Config, plain

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

Model = TypeVar("Model", bound=BaseModel)
UNION_TAGS = ("bool", "int", "str", "exact", "networks", "own", "pilot_keys")


def validated(model: type[Model], config: Config) -> Model:
    try:
        return model(**plain(config))
    except ValidationError as error:
        raise InputError("\n".join(_explain(problem) for problem in error.errors())) from error


def _explain(problem: "ErrorDetails") -> str:
    parts = [
        part
        for part in problem["loc"]
        if isinstance(part, str) and part not in UNION_TAGS and "[" not in part
    ]
    key = ".".join(parts)
    message = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "value_error":
        message = message.removesuffix(".")
        return f"{key}: {message}." if key and not message.startswith(key) else f"{message}."
    if problem["type"] == "extra_forbidden":
        return f"There is no key {key}. Remove it."
    if problem["type"] == "missing" or problem["input"] is None:
        return f"{key} is missing: add {key}=... to the command."
    return f"{key}={problem['input']!r:.60} is not allowed: {message.replace('Input', 'it', 1)}."


def import_trusted(modules: list[str], origin: Path) -> None:
    """Modules that the user named. The working directory is searched last."""
    if modules and str(origin) not in sys.path:
        sys.path.append(str(origin))
    for module in modules:
        try:
            import_module(module)
        except (ImportError, ValueError, TypeError) as error:
            raise InputError(
                f"Cannot import '{module}' ({error}): put it in the working directory or on "
                "PYTHONPATH."
            ) from error
