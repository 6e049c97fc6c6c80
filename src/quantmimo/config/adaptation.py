"""The `adaptation` group, as Python gives it."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import yaml

from quantmimo.config.checking import validated
from quantmimo.config.settings import PilotSettings
from quantmimo.errors import InputError
from quantmimo.records import Config
from quantmimo.runtime.packaged import config_directory


@cache
def _defaults() -> Config:
    return yaml.safe_load((config_directory() / "adaptation" / "pilots.yaml").read_text())


def pilot_settings(given: str | Mapping[str, Any] | None) -> PilotSettings:
    """From "pilots", or from those of its keys that differ."""
    if given != "pilots" and not isinstance(given, Mapping):
        raise InputError(f"adaptation must be none, pilots or a dict of its keys, not {given!r}.")
    keys = dict(_defaults())
    for key, value in (given if isinstance(given, Mapping) else {}).items():
        is_section = isinstance(keys.get(key), dict) and isinstance(value, Mapping)
        keys[key] = keys[key] | value if is_section else value
    return validated(PilotSettings, keys)
