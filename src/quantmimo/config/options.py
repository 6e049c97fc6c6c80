"""Sections of the config as Python gives them, over the defaults in `conf/`."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import yaml

from quantmimo.config.checking import validated
from quantmimo.config.settings import OfdmSettings, PilotSettings
from quantmimo.errors import InputError
from quantmimo.records import Config
from quantmimo.runtime.packaged import config_directory


@cache
def _defaults(file: str) -> Config:
    return yaml.safe_load((config_directory() / file).read_text())


def ofdm_settings(given: Mapping[str, Any]) -> OfdmSettings:
    settings = validated(OfdmSettings, _defaults("_link.yaml")["ofdm"] | given)
    if given and settings.subcarriers is None:
        raise InputError(f"{min(given)} has no effect without subcarriers: remove it.")
    return settings


def pilot_settings(given: str | Mapping[str, Any] | None) -> PilotSettings:
    """From "pilots", or from those of its keys that differ."""
    if given != "pilots" and not isinstance(given, Mapping):
        raise InputError(f"adaptation must be none, pilots or a dict of its keys, not {given!r}.")
    keys = dict(_defaults("adaptation/pilots.yaml"))
    for key, value in (given if isinstance(given, Mapping) else {}).items():
        is_section = isinstance(keys.get(key), dict) and isinstance(value, Mapping)
        keys[key] = keys[key] | value if is_section else value
    return validated(PilotSettings, keys)
