"""From overrides to settings, and from settings to the scenario."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from quantmimo.components import target_modules
from quantmimo.errors import InputError
from quantmimo.files.channels import load_channels
from quantmimo.link.adc import Adcs
from quantmimo.link.channels import checked_channels, require_workable_gain
from quantmimo.link.layout import Layout
from quantmimo.link.links import Links
from quantmimo.link.scenario import Scenario
from quantmimo.packaged import config_directory
from quantmimo.rate.bounds import warn_if_faint
from quantmimo.settings import StudySettings
from quantmimo.training.memory import require_memory
from quantmimo.validation import import_trusted, validated


def composed(overrides: Sequence[str]) -> StudySettings:
    """The config of `quantmimo train` with these overrides, even from within another Hydra app."""
    from hydra import compose, initialize_config_dir
    from hydra.core.global_hydra import GlobalHydra
    from hydra.errors import HydraException
    from omegaconf import OmegaConf
    from omegaconf.errors import OmegaConfBaseException

    callers = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with initialize_config_dir(str(config_directory()), version_base="1.3"):
            config: Any = OmegaConf.to_container(compose("train", list(overrides)), resolve=True)
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(str(error).split("\nConfig search path")[0]) from error
    finally:
        GlobalHydra.instance().hydra = callers
    settings = validated(StudySettings, config)
    import_trusted([*settings.imports, *target_modules(config)], Path.cwd())
    return settings


def build_scenario(
    settings: StudySettings, stored: tuple[np.ndarray, bool] | None = None
) -> Scenario:
    """A checkpoint's `stored` channels, and whether they are complex, stand in for the file."""
    chosen = settings.scenario
    if settings.channel.file is not None and stored is not None:
        pool, is_complex = stored
    else:
        size = (chosen.receive_antennas, chosen.transmit_antennas)
        given = np.eye(*size, dtype=complex if chosen.complex else float)
        if settings.channel.file is not None:
            given = load_channels(**settings.channel.model_dump())
        pool = checked_channels(given)
        is_complex = np.iscomplexobj(given)
    count = settings.constraints.adc_count(None, pool.shape[1]) or settings.adc.count
    adcs = Adcs(count, settings.adc.levels)
    constraints = settings.constraints.on(adcs, pool.shape[2], is_complex)
    variance = settings.csi.error_variance
    scenario = Scenario(
        pool, chosen.fading, is_complex, chosen.drift, variance, chosen.paths, constraints
    )
    modes = Layout.for_adcs(adcs, scenario.modes(adcs), constraints=constraints).modes
    require_workable_gain(pool, max(*settings.snr_db, *settings.mdp.snr_range_db))
    gains = Links.from_channels(pool, max(settings.snr_db), modes).gains
    warn_if_faint(gains[gains.any(axis=1)])
    return scenario


def fitted_to(settings: StudySettings, scenario: Scenario, count_is_typed: bool) -> StudySettings:
    """A digital receiver sets the ADC count. With that known, the sizes can be checked."""
    asked = settings.adc.count if count_is_typed else None
    count = settings.constraints.adc_count(asked, scenario.pool.shape[1]) or settings.adc.count
    settings = settings.model_copy(update={"adc": settings.adc.model_copy(update={"count": count})})
    require_memory(settings, scenario)
    return settings
