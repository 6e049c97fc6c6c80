"""Python's options are the keys of `quantmimo design` under shorter names, with its defaults."""

import copy
from collections.abc import Mapping, Set
from dataclasses import fields
from functools import cache
from typing import Any, NamedTuple, TypeVar

import numpy as np
import yaml

from quantmimo.config.checking import validated
from quantmimo.config.link_settings import LinkSettings, OfdmSettings
from quantmimo.config.presets import HYBRID_ADC, expand_presets
from quantmimo.config.settings import DesignSettings
from quantmimo.errors import InputError
from quantmimo.files.run_record import flattened
from quantmimo.link.adc import count_of, levels_of
from quantmimo.link.hardware.power import PowerModel
from quantmimo.records import Config
from quantmimo.runtime.packaged import config_directory

Settings = TypeVar("Settings", bound=LinkSettings)
GROUPS = ("receiver", "input", "impairment", "adaptation")
HARDWARE_KEYS = {
    "adc_count": "adc.count",
    "adc_levels": "adc.levels",
    "adc_bits": "adc.bits",
    "adc_thresholds": "adc.thresholds",
    "gain_step_db": "adc.gain_step_db",
    "receiver": "receiver",
    "phase_bits": "receiver.phase_bits",
    "connection": "receiver.connection",
    "input": "input",
    "input_order": "input.order",
    "input_shaping": "input.shaping",
    "input_power_control": "input.power_control",
    "impairment": "impairment",
    "objective": "objective",
}
KEYS = HARDWARE_KEYS | {
    "channels": "channel.file",  # An array takes its file's place, under the option's name.
    "estimates": "csi.estimate_file",
    "interferers": "interference.file",
    "order": "channel.order",
    "error_variance": "csi.error_variance",
    "relative_error": "csi.relative",
    "interference_count": "interference.count",
    "inr_db": "interference.inr_db",
    "interference_known": "interference.known",
    "drift": "scenario.drift",
    "steps": "scenario.steps",
    "subcarriers": "ofdm.subcarriers",
    "used": "ofdm.used",
    "null_dc": "ofdm.null_dc",
    "effort": "search.effort",
    **{key: key for key in ("snr_db", "checkpoint", "refine", "baselines", "scoring")},
    **{key: key for key in ("adaptation", "seed")},
}


class Asked(NamedTuple):
    settings: DesignSettings
    typed: Set[str]  # The keys that must take effect.


@cache
def _file(name: str) -> Config:
    return yaml.safe_load((config_directory() / f"{name}.yaml").read_text())


@cache
def _choices(group: str) -> list[str]:
    return sorted(path.stem for path in (config_directory() / group).glob("*.yaml"))


def chosen(group: str, name: object) -> Config:
    """The keys of one of a config group's options."""
    if name not in _choices(group):
        raise InputError(f"{group} must be one of {', '.join(_choices(group))}, not {name!r}.")
    return copy.deepcopy(_file(f"{group}/{name}"))


def power_sets() -> dict[str, PowerModel]:
    """The sets of constants that ship, by name."""
    found = {name: chosen("power", "default") | chosen("power", name) for name in _choices("power")}
    keys = [each.name for each in fields(PowerModel)]
    return {name: PowerModel(**{key: own[key] for key in keys}) for name, own in found.items()}


def defaults() -> Config:
    """What Hydra composes for a bare `quantmimo design`. Importing Hydra would take longer."""
    config = copy.deepcopy(_file("_command") | _file("_link") | _file("design"))
    groups = (each for each in config.pop("defaults") if isinstance(each, dict))
    del config["hydra"]
    return config | {g: chosen(g, name) for each in groups for g, name in each.items() if name}


def asked(users: int | None = None, /, **options: Any) -> Asked:
    """An option that is None is not given. Nor is any but the hardware's, if at its default.

    `users` sets the number of ADCs of a hybrid receiver.
    """
    config, typed = defaults(), set()
    given = {KEYS[name]: _plain(value) for name, value in options.items() if value is not None}
    if given.get("refine") in (0, 1):
        given["refine"] = bool(given["refine"])
    usual = flattened(config)
    for key in sorted(given, key=lambda key: key not in GROUPS):
        value, (*parents, leaf) = given[key], key.split(".")
        section = config[parents[0]] if parents else config
        section[leaf] = _group(key, value) if key in GROUPS else value
        if key in HARDWARE_KEYS.values() or value != usual.get(key):
            typed |= set(flattened({key: value}))
    levels_of(given.get("adc.levels"), given.get("adc.bits"))  # Each refuses two that disagree.
    count_of(given.get("adc.count"), given.get("adc.bits"))
    typed |= expand_presets(config, typed | given.keys() & {"interference.count"}, lambda: users)
    return Asked(validated(DesignSettings, config), typed)


def _plain(value: Any) -> Any:
    return (
        np.asarray(value, object).tolist()
        if isinstance(value, tuple | range | np.ndarray)
        else value
    )


def _group(group: str, value: object) -> Config:
    """By its name. An impairment may be a whole config, and adaptation the keys that differ."""
    if not isinstance(value, Mapping) or group not in ("impairment", "adaptation"):
        return chosen(group, value)
    if group == "impairment":
        return dict(value)
    keys = chosen(group, "pilots")
    for key, own in value.items():
        is_section = isinstance(keys.get(key), dict) and isinstance(own, Mapping)
        keys[key] = keys[key] | own if is_section else _plain(own)
    return keys


def ofdm_settings(given: Mapping[str, Any]) -> OfdmSettings:
    settings = validated(
        OfdmSettings, defaults()["ofdm"] | {k: _plain(v) for k, v in given.items()}
    )
    if given and settings.subcarriers is None:
        raise InputError(f"{min(given)} has no effect without subcarriers: remove it.")
    return settings


def hybrid(users: int) -> Config:
    """The hardware of a closed loop or the pretrained policy, where no key says otherwise."""
    adc = {"count": 2 * users} | HYBRID_ADC
    groups = {"receiver": "phase_shifters", "input": "qam"}
    return {"adc": adc} | {group: chosen(group, name) for group, name in groups.items()}


def over(usual: Config, settings: Settings, typed: Set[str]) -> Settings:
    """With the `usual` sections in place of the defaults. What the user has typed stays."""
    config = settings.model_dump()
    typed = {*typed, *(f"{key}.name" for key in typed)}
    if "adc.bits" in typed:
        typed |= {"adc.levels", "adc.mixed_levels"}
        typed |= {"adc.count"} if settings.adc.is_listed else set()
    for section, base in usual.items():
        own = config[section]
        if not isinstance(base, dict):
            config[section] = own if section in typed else base
        elif f"{section}.name" not in typed or own["name"] == base["name"]:
            config[section] = base | {k: v for k, v in own.items() if f"{section}.{k}" in typed}
    return validated(type(settings), config)
