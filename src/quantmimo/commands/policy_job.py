"""What `train` and `evaluate` share: the scenario, the stored config, and the results."""

import copy
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

from quantmimo.commands.job import Job
from quantmimo.commands.results import write_results
from quantmimo.errors import InputError
from quantmimo.files import run_record
from quantmimo.files.run_record import OPERATIONAL, RunRecord, is_under, override_key
from quantmimo.link.scenario import Scenario
from quantmimo.records import Config
from quantmimo.reporting import tables, tracking
from quantmimo.settings import StudySettings
from quantmimo.validation import validated

if TYPE_CHECKING:
    from quantmimo.reporting.wandb_logger import GuardedLogger
    from quantmimo.rl.agent import Agent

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


def overlaid(stored: Config, job: Job) -> Config:
    """The stored config, changed only where the command line says so."""
    config = copy.deepcopy(stored)
    named = [override_key(each) for each in job.record.overrides]
    config |= {"overwrite": False, "imports": [], "threads": None, "resume": None}
    for key in (each for name in named for each in GROUP_KEYS.get(name, (name,))):
        *parents, leaf = key.split(".")
        source = job.record.config
        target = config
        for parent in parents:
            source = source.get(parent, {})
            target = target.setdefault(parent, {})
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
    from quantmimo.evaluation.comparison import evaluate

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
