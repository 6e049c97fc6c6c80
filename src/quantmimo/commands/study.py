"""What `train` and `evaluate` share: the scenario, the stored config, and the results."""

import copy
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from quantmimo.commands.job import Job
from quantmimo.commands.results import write_results
from quantmimo.commands.validation import validated
from quantmimo.designer import warn_if_faint
from quantmimo.errors import InputError
from quantmimo.files import run_record
from quantmimo.files.channels import load_channels
from quantmimo.files.run_record import OPERATIONAL, RunRecord, is_under, override_key
from quantmimo.link.channels import checked_channels, require_workable_gain
from quantmimo.link.modes import Links
from quantmimo.link.scenario import Scenario
from quantmimo.reporting import tables, tracking
from quantmimo.settings import StudySettings

log = logging.getLogger(__name__)
# The keys that choosing a config group sets, where they reach beyond the group's own name.
GROUP_KEYS = {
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


def build_scenario(settings: StudySettings, stored_pool: np.ndarray | None = None) -> Scenario:
    """`stored_pool` stands in for the channel file."""
    chosen, variance = settings.scenario, settings.csi.error_variance
    if settings.channel.file is None:
        size = (chosen.receive_antennas, chosen.transmit_antennas)
        pool = checked_channels(np.eye(*size, dtype=complex if chosen.complex else float))
    elif chosen.fading:
        raise InputError(f"scenario={chosen.name} draws its own channels: remove channel.file.")
    elif stored_pool is None:
        pool = checked_channels(load_channels(**settings.channel.model_dump()))
    else:
        pool = stored_pool
    scenario = Scenario(pool, chosen.fading, chosen.complex, chosen.drift, variance)
    adcs = settings.adc.build()
    adcs.require_within_limits(scenario.modes(adcs))
    require_workable_gain(pool, max(*settings.snr_db, *settings.mdp.snr_range_db))
    warn_if_faint(Links.from_channels(pool, max(settings.snr_db), scenario.modes(adcs)).gains)
    tracking.require_login_if_online(settings.logger)
    return scenario


@contextmanager
def tracked_job(job: Job, settings: StudySettings) -> Iterator[Any]:
    job.record.wandb = tracking.run_identity(settings.logger, job.record, job.sweep)
    job.record.save(job.directory)
    with tracking.tracked(job.directory, job.record) as logger:
        yield logger


def evaluate_and_report(job: Job, agent: Any, scenario: Scenario, logger: Any) -> None:
    from quantmimo.evaluation.study import evaluate

    started = time.perf_counter()
    designs = evaluate(agent, scenario)
    job.record.seconds["evaluation"] = time.perf_counter() - started
    setting = write_results(job, designs)
    if logger is not None:
        tracking.log_results(logger, setting.rows, job.directory / "figures")
    table = tables.as_text(tables.rate_grid(setting))
    log.info("\n%s\nMean rate in bits per channel use\n\n%s\n", setting.title, table)
