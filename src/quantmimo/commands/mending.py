"""Turning a refusal into all of its reasons, and a command that runs.

The first reason is mended, and the command is checked again, until it passes.
"""

import difflib
import logging
import re
import shlex
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress

from quantmimo.commands.arguments import PATH_KEYS
from quantmimo.errors import InputError
from quantmimo.files.run_record import override_key

MOST_ROUNDS = 8


def explained(
    refusal: InputError, command: list[str], typed: list[str], check: Callable[[list[str]], None]
) -> str:
    """`check` raises the refusal of some overrides, if they have one."""
    reasons = str(refusal).splitlines()
    overrides = typed
    for _ in range(MOST_ROUNDS):
        tried, overrides = overrides, _mended(overrides, refusal)
        if overrides == tried:
            break
        try:
            _quietly(check, overrides)
        except InputError as further:
            refusal = further
            reasons += [line for line in str(further).splitlines() if line not in reasons]
        except Exception:  # The first reason stands, whatever became of the attempt.
            break
        else:
            reasons.append(f"This runs: {shlex.join(['quantmimo', *command, *overrides])}")
            break
    return "\n".join(reasons)


def intended_key(
    unknown: str, known: Iterable[str], typed: list[str], check: Callable[[list[str]], None]
) -> str:
    """A question that names a key like the `unknown` one, if the command would pass with it."""
    keys = sorted({*known} - {unknown})
    alike = [key for key in keys if key.endswith(f".{unknown}")]
    for key in alike or difflib.get_close_matches(unknown, keys, n=1):
        overrides = [
            f"{key}={each.partition('=')[2]}" if override_key(each) == unknown else each
            for each in typed
        ]
        with suppress(Exception):  # Whatever the reason, that key does not mend the command.
            _quietly(check, overrides)
            return f" Did you mean {key}?"
    return ""


def _mended(overrides: list[str], refusal: InputError) -> list[str]:
    """By the refusal's own fix; or else without the first typed key that each reason names."""
    keys = [key for key in map(override_key, overrides) if key not in PATH_KEYS]
    lines = str(refusal).splitlines()
    fix = refusal.fix or [f"~{key}" for line in lines for key in _named(line, keys)[:1]]
    added = {override_key(change): change for change in fix if not change.startswith("~")}
    replaced = set(map(override_key, fix))
    return [each for each in overrides if override_key(each) not in replaced] + [*added.values()]


def _named(reason: str, keys: list[str]) -> list[str]:
    places = {key: re.search(rf"(?<![\w.]){re.escape(key)}(?![\w]|\.\w)", reason) for key in keys}
    return sorted((key for key in keys if places[key]), key=lambda key: reason.find(key))


def _quietly(check: Callable[[list[str]], None], overrides: list[str]) -> None:
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            check(overrides)
    finally:
        logging.disable(logging.NOTSET)
