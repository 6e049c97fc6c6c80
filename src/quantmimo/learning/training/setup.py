"""From overrides to settings, and from settings to the scenario."""

import warnings
from collections.abc import Sequence, Set
from pathlib import Path

from quantmimo.config.checking import import_trusted, validated
from quantmimo.config.idle_keys import require_effect, require_true_of_file, study_rules
from quantmimo.config.presets import expand_presets
from quantmimo.config.scenarios import Arrays, build_scenario, given_arrays, user_count
from quantmimo.config.settings import StudySettings
from quantmimo.config.sizes import resolved_config
from quantmimo.errors import InputError, QuantmimoWarning
from quantmimo.files.run_record import override_key
from quantmimo.learning.training.memory import require_memory
from quantmimo.learning.training.real_size import Resolver, with_size
from quantmimo.link.scenario import Scenario
from quantmimo.records import Config
from quantmimo.runtime.components import target_modules
from quantmimo.runtime.packaged import config_directory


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
    expand_presets(config, set(map(override_key, overrides)), lambda: user_count(config))
    settings = validated(StudySettings, config)
    import_trusted([*settings.imports, *target_modules(config)], Path.cwd())
    return settings


def training_scenario(
    settings: StudySettings, stored: Arrays | None = None, adc_count: int | None = None
) -> Scenario:
    """A checkpoint's `stored` arrays stand in for the files."""
    arrays = given_arrays(settings) if settings.channel.file is None or stored is None else stored
    interferers = stored.interferers if stored and settings.interference.file else None
    snrs_db = [*settings.snr_db, *settings.mdp.snr_range_db]
    arrays = arrays._replace(interferers=interferers)
    return build_scenario(settings, snrs_db, arrays, adc_count, draws_more=True)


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
    stored: Arrays | None = None,
    in_sweep: bool = False,
    resolved: Resolver | None = None,
    trains: bool = True,
) -> tuple[StudySettings, Scenario]:
    """The settings with the ADC count that the combiner sets, once their sizes and keys pass."""
    scenario = training_scenario(
        settings, stored, settings.adc.count if "adc.count" in typed else None
    )
    adc = settings.adc.model_copy(update={"count": scenario.adcs.count})
    settings = with_size(settings, scenario, resolved).model_copy(update={"adc": adc})
    require_memory(settings, scenario)
    warn_if_untrained(settings, settings.snr_db)
    require_true_of_file(settings, typed, scenario)
    require_effect(settings, typed, study_rules(settings, scenario, trains), in_sweep)
    return settings, scenario
