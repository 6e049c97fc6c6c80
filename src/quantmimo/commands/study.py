"""What `train` and `evaluate` share: the scenario, the stored config, and the results."""

import copy
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from quantmimo.commands.job import Job
from quantmimo.commands.results import write_results
from quantmimo.commands.validation import validated
from quantmimo.errors import InputError
from quantmimo.files import run_record
from quantmimo.files.channels import load_channels
from quantmimo.files.run_record import OPERATIONAL, RunRecord, is_under, override_key
from quantmimo.link.adc import Adcs
from quantmimo.link.channels import checked_channels, require_workable_gain
from quantmimo.link.modes import Layout, Links
from quantmimo.link.scenario import Scenario
from quantmimo.rate.bounds import warn_if_faint
from quantmimo.reporting import tables, tracking
from quantmimo.settings import StudySettings
from quantmimo.training.memory import require_memory

if TYPE_CHECKING:
    from quantmimo.reporting.wandb_logger import GuardedLogger
    from quantmimo.rl.agent import Agent
    from quantmimo.training.checkpoints import Checkpoint

log = logging.getLogger(__name__)
# The keys that choosing a config group sets, where they reach beyond the group's own name.
GROUP_KEYS = {
    "adc.bits": ("adc.bits", "adc.levels"),
    "scenario": (
        "scenario",
        "csi",
        "baselines",
        "search",
        "inference.refine",
        "inference.scoring_samples",
    ),
    "experiment": (
        "snr_db",
        "inference",
        "baselines",
        "search",
        "brute_force",
        "scenario.draws",
        "scenario.steps",
    ),
}


def overlaid(stored: dict[str, Any], job: Job) -> dict[str, Any]:
    """The stored config, changed only where the command line says so."""
    config, named = copy.deepcopy(stored), [override_key(each) for each in job.record.overrides]
    config |= {"overwrite": False, "imports": [], "threads": None, "resume": None}
    for key in (each for name in named for each in GROUP_KEYS.get(name, (name,))):
        *parents, leaf = key.split(".")
        source, target = job.record.config, config
        for parent in parents:
            source, target = source.get(parent, {}), target.setdefault(parent, {})
        if leaf in source:
            target[leaf] = source[leaf]
    return config


def as_first_run(job: Job, settings: StudySettings) -> StudySettings:
    """Repeating a command on an earlier format's run keeps that run's defaults, not today's."""
    if settings.overwrite:
        return settings
    try:
        earlier = RunRecord.load(job.directory)
    except InputError:
        return settings
    started = "commit" in earlier.provenance
    is_older = earlier.provenance["first_format"] < run_record.FORMAT_VERSION
    if not (started and is_older and earlier.is_same_command(job.record)):
        return settings
    operational = list(filter(_is_operational, job.record.overrides))
    record = replace(job.record, overrides=operational)
    return validated(StudySettings, overlaid(earlier.config, replace(job, record=record)))


def _is_operational(override: str) -> bool:
    return is_under(override_key(override), OPERATIONAL)


def build_scenario(settings: StudySettings, saved: "Checkpoint | None" = None) -> Scenario:
    """The `saved` channels stand in for the channel file."""
    chosen, variance = settings.scenario, settings.csi.error_variance
    if settings.channel.file is not None and saved is not None:
        pool, is_complex = saved.channels, saved.is_complex
    else:
        size = (chosen.receive_antennas, chosen.transmit_antennas)
        identity = np.eye(*size, dtype=complex if chosen.complex else float)
        given = (
            load_channels(**settings.channel.model_dump()) if settings.channel.file else identity
        )
        pool, is_complex = checked_channels(given), np.iscomplexobj(given)
    count = settings.constraints.adc_count(None, pool.shape[1]) or settings.adc.count
    adcs = Adcs(count, settings.adc.levels)
    constraints = settings.constraints.on(adcs, pool.shape[2], is_complex)
    scenario = Scenario(
        pool, chosen.fading, is_complex, chosen.drift, variance, chosen.paths, constraints
    )
    modes = Layout.for_adcs(adcs, scenario.modes(adcs), constraints=constraints).modes
    require_workable_gain(pool, max(*settings.snr_db, *settings.mdp.snr_range_db))
    gains = Links.from_channels(pool, max(settings.snr_db), modes).gains
    warn_if_faint(gains[gains.any(axis=1)])
    return scenario


def fitted_to(job: Job, settings: StudySettings, scenario: Scenario) -> StudySettings:
    """A digital receiver sets the ADC count. With that known, the sizes can be checked."""
    asked = settings.adc.count if "adc.count" in job.named else None
    count = settings.constraints.adc_count(asked, scenario.pool.shape[1]) or settings.adc.count
    settings = settings.model_copy(update={"adc": settings.adc.model_copy(update={"count": count})})
    require_memory(settings, scenario)
    return settings


@contextmanager
def tracked_job(
    job: Job, place: dict[str, str | None], done_rounds: int = 0
) -> Iterator["GuardedLogger | None"]:
    job.record.wandb = tracking.run_identity(place, job.record, job.sweep)
    job.record.save(job.directory)
    with tracking.tracked(job.directory, job.record, done_rounds) as logger:
        yield logger


def evaluate_and_report(
    job: Job, agent: "Agent", scenario: Scenario, logger: "GuardedLogger | None"
) -> float:
    from quantmimo.evaluation.study import evaluate

    started = time.perf_counter()
    designs = evaluate(agent, scenario)
    job.record.seconds["evaluation"] = time.perf_counter() - started
    setting = write_results(job, designs)
    if logger is not None:
        logger.log_results(setting.rows, job.directory / "figures")
    table = tables.as_text(tables.rate_grid(setting))
    log.info("\n%s\nMean rate in bits per channel use\n\n%s\n", setting.title, table)
    if caveats := tables.caveats(setting):
        log.info("%s\n", "\n".join(caveats))
    return setting.runs[0].mean_rate
