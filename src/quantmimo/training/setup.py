"""From overrides to settings, and from settings to the scenario."""

import warnings
from collections.abc import Sequence, Set
from pathlib import Path

import numpy as np

from quantmimo.config.checking import import_trusted, validated
from quantmimo.config.idle_keys import require_effect, require_true_of_file, study_rules
from quantmimo.config.scenarios import (
    StoredChannels,
    channel_model,
    checked_scenario,
    given_channels,
    given_estimates,
    given_interferers,
    interferer_model,
)
from quantmimo.config.settings import StudySettings
from quantmimo.config.sizes import resolved_config
from quantmimo.errors import InputError, QuantmimoWarning
from quantmimo.link.scenario import Scenario
from quantmimo.records import Config
from quantmimo.runtime.components import target_modules
from quantmimo.runtime.packaged import config_directory
from quantmimo.training.memory import require_memory
from quantmimo.training.real_size import Resolver, with_size


def composed(overrides: Sequence[str], size: Config | None = None) -> StudySettings:
    """The config of `quantmimo train` with these overrides, even from within another Hydra app."""
    from hydra import compose, initialize_config_dir
    from hydra.core.global_hydra import GlobalHydra
    from hydra.errors import HydraException
    from omegaconf.errors import OmegaConfBaseException

    callers = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with initialize_config_dir(str(config_directory()), version_base="1.3"):
            config = resolved_config(compose("train", list(overrides)), size)
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(str(error).split("\nConfig search path")[0]) from error
    finally:
        GlobalHydra.instance().hydra = callers
    settings = validated(StudySettings, config)
    import_trusted([*settings.imports, *target_modules(config)], Path.cwd())
    return settings


def build_scenario(
    settings: StudySettings,
    stored: StoredChannels | None = None,
    adc_count: int | None = None,
) -> Scenario:
    """A checkpoint's `stored` channels stand in for the files."""
    interferers = stored.interferers if stored and settings.interference.file else None
    if settings.channel.file is None or stored is None:
        stored = StoredChannels(given_channels(settings), False, given_estimates(settings))
    channels, is_complex, estimates, _ = stored
    if settings.scenario.complex and not is_complex:
        channels = channels.astype(complex)
    draws, receive = len(channels), channels.shape[1] // (1 + is_complex)
    either_complex = is_complex or np.iscomplexobj(channels)
    if interferers is None:
        interferers = given_interferers(settings, draws, receive, either_complex)
    return checked_scenario(
        channels,
        [*settings.snr_db, *settings.mdp.snr_range_db],
        settings.hardware,
        adc_count,
        settings.adc.build(),
        is_complex,
        settings.csi.build(),
        estimates,
        interferers,
        interferer_model=interferer_model(settings, either_complex),
        objective=settings.objective,
        impairment=settings.impairment_record,
        miscalibration=settings.miscalibration,
        band=settings.ofdm.build(),
        drift=settings.scenario.drift,
        model=channel_model(settings.scenario),
    )


def warn_if_untrained(settings: StudySettings, snrs_db: Sequence[float]) -> None:
    lowest, highest = settings.mdp.snr_range_db
    if outside := [f"{snr:g}" for snr in snrs_db if not lowest <= snr <= highest]:
        warnings.warn(
            f"The policy's training covers {lowest:g} to {highest:g} dB, and snr_db is outside "
            f"that at {', '.join(outside[:8])}{', ...' * (len(outside) > 8)} dB. Its rates there "
            "are true, but may be low: train one with a wider mdp.snr_range_db.",
            QuantmimoWarning,
            stacklevel=1,
        )


def checked_study(
    settings: StudySettings,
    typed: Set[str],
    stored: StoredChannels | None = None,
    in_sweep: bool = False,
    resolved: Resolver | None = None,
    trains: bool = True,
) -> tuple[StudySettings, Scenario]:
    """The settings with the ADC count that the combiner sets, once their sizes and keys pass."""
    scenario = build_scenario(
        settings, stored, settings.adc.count if "adc.count" in typed else None
    )
    adc = settings.adc.model_copy(update={"count": scenario.adcs.count})
    settings = with_size(settings, scenario, resolved).model_copy(update={"adc": adc})
    require_memory(settings, scenario)
    warn_if_untrained(settings, settings.snr_db)
    require_true_of_file(settings, typed, scenario)
    require_effect(settings, typed, study_rules(settings, scenario, trains), in_sweep)
    return settings, scenario
