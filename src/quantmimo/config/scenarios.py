"""From settings or Python options to a checked `Scenario`, for every command."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import yaml
from numpy.typing import ArrayLike

from quantmimo.config.settings import LinkSettings, ScenarioSettings
from quantmimo.errors import InputError, users_code
from quantmimo.files.channel_files import load_channels
from quantmimo.link.adc import Adcs
from quantmimo.link.cdl import Cdl
from quantmimo.link.channel_models import ChannelModel, FewPaths, Rayleigh
from quantmimo.link.channels import (
    checked_stack,
    power_budget,
    real_form,
    real_singular_values,
    require_snr,
    require_workable_gain,
)
from quantmimo.link.hardware.hardware import Hardware
from quantmimo.link.scenario import Scenario
from quantmimo.rate.bounds import warn_if_faint
from quantmimo.records import Record
from quantmimo.runtime.components import build, target_class
from quantmimo.runtime.packaged import config_directory


def checked_scenario(
    channels: ArrayLike,
    snrs_db: Sequence[float],
    hardware: Hardware,
    adc_count: int | None,
    usual: Adcs,
    is_complex: bool = False,
    **fields: Any,
) -> Scenario:
    """Without `adc_count`, the combiner may set it. `is_complex` marks channels in real form."""
    pool = checked_stack(channels)
    for snr_db in snrs_db:
        require_snr(snr_db)
    require_workable_gain(pool, max(snrs_db))
    is_complex = is_complex or np.iscomplexobj(pool)
    antennas = real_form(pool[0]).shape
    if adc_count is None:
        adc_count = hardware.combiner.adc_count(antennas[0]) or usual.count
    adcs = Adcs(adc_count, usual.levels)
    scenario = Scenario(
        pool, adcs, 1, hardware.on(adcs, antennas, is_complex), is_complex, **fields
    )
    modes = scenario.usable_modes(snrs_db)
    gains = real_singular_values(pool) * np.sqrt(power_budget(max(snrs_db)))
    warn_if_faint(gains[gains.any(axis=1), :modes])
    return replace(scenario, modes=modes)


def given_channels(settings: LinkSettings) -> np.ndarray:
    """The file's stack, or else the identity in the scenario's size."""
    scenario = settings.scenario
    if settings.channel.file is None:
        channels = np.eye(scenario.receive_antennas, scenario.transmit_antennas)[None]
    else:
        channels = load_channels(**settings.channel.model_dump())
    return channels.astype(complex, copy=False) if scenario.complex else channels


def channel_model(scenario: ScenarioSettings) -> ChannelModel | None:
    if scenario.model:
        kind = target_class("scenario.model", scenario.model, ChannelModel)
        with users_code("The channel model"):
            return build("scenario.model", kind, scenario.model)
    if not scenario.fading:
        return None
    if scenario.profile:
        return Cdl(scenario.profile)
    return FewPaths(scenario.paths) if scenario.paths else Rayleigh(scenario.complex)


def impairment_record(name: str) -> Record | None:
    files = {path.stem: path for path in (config_directory() / "impairment").glob("*.yaml")}
    if name not in files:
        raise InputError(f"impairment must be one of {', '.join(sorted(files))}, not {name!r}.")
    return None if name == "none" else yaml.safe_load(files[name].read_text())
