"""`quantmimo design`"""

import logging
import math
import shlex
import warnings
from typing import Any

import numpy as np

from quantmimo.commands.job import MEASUREMENTS, Job
from quantmimo.commands.results import evaluated, save_batches, say_error_rates, say_where
from quantmimo.commands.stored_config import as_first_run
from quantmimo.config.checking import validated
from quantmimo.config.idle_keys import (
    design_rules,
    reads_no_estimate,
    require_effect,
    require_true_of_file,
)
from quantmimo.config.scenarios import (
    channel_model,
    given_channels,
    given_estimates,
    given_interferers,
)
from quantmimo.config.settings import HARDWARE_OPTIONS, DesignSettings
from quantmimo.designers.users import configured_designers
from quantmimo.detection.stage import configured_detection
from quantmimo.evaluation.loop import Evaluation
from quantmimo.evaluation.request import Request
from quantmimo.files import journal, outcomes
from quantmimo.files.designs import numbered_designs, save_designs
from quantmimo.files.run_record import flattened
from quantmimo.files.storage import existing_file, write_atomically
from quantmimo.link.channel_models import drawn_stack
from quantmimo.records import Config
from quantmimo.reporting import tables
from quantmimo.runtime.packaged import PRETRAINED, checkpoint_file

log = logging.getLogger(__name__)
MAX_LINES, MANY_DRAWS = 24, 8
MAX_MATLAB_BYTES = 2**28  # Of designs.jsonl. SciPy builds the whole export in memory.
TRAINING_ONLY = ("baselines", "inference", "trainer")  # A scenario sets these for `train`.


def run(job: Job) -> float:
    config = job.record.config
    if "scenario" in job.named:
        config = {k: v for k, v in config.items() if k not in TRAINING_ONLY or k in job.named}
        config.setdefault("baselines", [])
    settings = as_first_run(job, validated(DesignSettings, config))
    job.prepare(settings)
    require_effect(settings, job.binding, design_rules(settings), job.sweep is not None)
    checkpoint = settings.checkpoint
    if checkpoint is not None:
        checkpoint = str(existing_file(checkpoint_file(checkpoint), "checkpoint"))
    is_coupled = settings.impairment_record or settings.csi.error_variance
    if settings.checkpoint or is_coupled or not settings.hardware.is_free:
        from quantmimo.estimators.networks import use_one_thread

        use_one_thread()
    _check_on_one_draw(job, settings)
    evaluation = _request(job, settings).evaluation(job.directory / MEASUREMENTS)
    require_true_of_file(settings, job.binding, evaluation.draws.scenario)
    job.accept()
    job.claim(settings, settings.channel_files | {"checkpoint": checkpoint})
    if settings.scoring == "none":
        return _without_rates(job, evaluation)
    setting = evaluated(job, evaluation, "Designing", settings.keep_designs)

    found = setting.runs[0].outcomes
    write_atomically(job.directory / "channels.csv", tables.as_csv(outcomes.PerChannel(found)))
    if settings.keep_designs:
        _export(job)
    if len(found) <= MAX_LINES:
        log.info("\nRates in bits per channel use\n\n%s", tables.as_text(tables.listing(found)))
    if evaluation.draws.count > 1 or len(found) > MAX_LINES:
        grid = tables.as_text(tables.rate_grid(setting, intervals=True))
        log.info("\n%s\nMean rate in bits per channel use\n\n%s", setting.title, grid)
        if efficiency := tables.efficiency(setting):
            log.info("\nGbit per joule\n\n%s", tables.as_text(efficiency))
    say_error_rates(setting)
    log.info("\n%s\n", "\n".join(tables.caveats(setting)))
    say_where(job)
    return setting.runs[0].mean_rate


def _check_on_one_draw(job: Job, settings: DesignSettings) -> None:
    """Drawing a stack can take minutes, and its first channel shows any refusal for size."""
    has_testbed = settings.pilots is not None and settings.pilots.testbed is not None
    if not settings.scenario.fading or settings.scenario.draws < MANY_DRAWS or has_testbed:
        return
    scenario = settings.scenario.model_copy(update={"draws": 1})
    interference = settings.interference.model_copy(update={"file": None})
    first = settings.model_copy(update={"scenario": scenario, "interference": interference})
    with warnings.catch_warnings(action="ignore"):
        _request(job, first).evaluation()


def _without_rates(job: Job, evaluation: Evaluation) -> float:
    save_batches(job, evaluation, "Designing")
    _export(job)
    designs = shlex.quote(str(job.directory / journal.DESIGNS))
    log.info("No design is scored. For their rates: quantmimo score designs=%s\n", designs)
    say_where(job)
    return math.nan


def _export(job: Job) -> None:
    stored = job.directory / journal.DESIGNS
    if stored.stat().st_size <= MAX_MATLAB_BYTES:
        save_designs(job.directory / "designs.mat", (d for _, d in numbered_designs(stored)))
    else:
        log.info("The designs are too many for designs.mat: export some with save_designs.")


def _request(job: Job, settings: DesignSettings) -> Request:
    """Unless typed, a trained link sets the ADCs and the hardware, and a combiner their count."""
    searches = settings.checkpoint is None
    is_open = settings.checkpoint in (None, PRETRAINED)
    values = flattened(settings.model_dump()) | {
        "impairment.name": settings.impairment
        if settings.miscalibration
        else settings.impairment_record or "none"
    }
    hardware: Config = {
        option: values.get(key)
        for option, key in HARDWARE_OPTIONS.items()
        if is_open or {key, key.partition(".")[0]} & job.binding
    }
    is_counted = is_open and not settings.hardware.combiner.adc_count(1)
    channels = _channels(settings)
    bits = job.record.config["adc"].get("bits")
    if settings.adc.mixed_levels or isinstance(bits, list):
        hardware["adc_bits"] = bits or [n.bit_length() - 1 for n in settings.adc.mixed_levels or ()]
    band, is_blind = settings.ofdm.build(), reads_no_estimate(settings)
    error_variance = 0.0 if is_blind else settings.csi.error_variance

    def parted(columns: np.ndarray | None) -> Any:
        return columns if columns is None or band is None else band.response(columns)

    return Request(
        parted(channels),
        settings.snr_db,
        adc_count=settings.adc.count if is_counted or "adc.count" in job.named else None,
        adc_levels=settings.adc.levels
        if is_open or {"adc.levels", "adc.bits"} & job.named
        else None,
        power=settings.power.build(),
        error_variance=error_variance,
        relative_error=settings.csi.relative and error_variance > 0,
        estimates=None if is_blind else parted(given_estimates(settings)),
        interferers=parted(
            given_interferers(settings, len(channels), channels.shape[1], np.iscomplexobj(channels))
        ),
        subcarriers=None if band is None else band.subcarriers,
        used=None if band is None else band.stated,
        order="centred" if band is not None and band.is_ascending else None,
        objective=settings.objective if searches or "objective" in job.binding else None,
        drift=settings.scenario.drift,
        steps=settings.scenario.steps if settings.scenario.drift else None,
        checkpoint=settings.checkpoint,
        refine=settings.refine or searches,
        effort=settings.search.effort if searches or "search.effort" in job.binding else 1.0,
        baselines=settings.baselines,
        designers=configured_designers(settings.designers),
        detection=configured_detection(settings.detection.model_dump()),
        scoring=settings.scoring,
        adaptation=None if settings.pilots is None else settings.pilots.model_dump(),
        seed=settings.seed,
        **hardware,
    )


def _channels(settings: DesignSettings) -> np.ndarray:
    scenario = settings.scenario
    size = (scenario.receive_antennas, scenario.transmit_antennas)
    if model := channel_model(scenario):
        return drawn_stack(
            model, (scenario.draws, *size), scenario.complex, settings.seed, settings.ofdm.build()
        )
    if settings.channel.file is None:
        log.info("No channel.file given: designing for the %dx%d identity.", *size)
    return given_channels(settings)
