"""What `train` and `evaluate` share: checking the keys, the W&B run, and the results."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from quantmimo.commands.job import MEASUREMENTS, Job
from quantmimo.commands.results import evaluated, say_error_rates
from quantmimo.config.idle_keys import Idle, require_effect
from quantmimo.config.settings import StudySettings
from quantmimo.evaluation.loop import Evaluation
from quantmimo.evaluation.methods import comparing, study_baselines
from quantmimo.link.scenario import Scenario
from quantmimo.report import error_rates, tables, tracking

if TYPE_CHECKING:
    from quantmimo.learning.agent import Agent
    from quantmimo.report.wandb_logger import GuardedLogger

log = logging.getLogger(__name__)


def checked_evaluation(
    job: Job, settings: StudySettings, agent: "Agent", scenario: Scenario
) -> Evaluation:
    """Made before any training, so that a bad baseline or designer is refused at once."""
    baselines = study_baselines(settings, scenario)
    rules = [
        Idle(not baselines.methods, ("baselines",), baselines.refusal),
        Idle(True, agent.unread_keys(), "its class does not take it"),
    ]
    require_effect(settings, job.binding, rules, job.sweep is not None)
    return comparing(settings, agent, scenario, job.directory / MEASUREMENTS)


@contextmanager
def tracked_job(
    job: Job, place: dict[str, str | None], done_rounds: int = 0
) -> Iterator["GuardedLogger | None"]:
    job.record.wandb = tracking.run_identity(place, job.record, job.sweep)
    job.record.save(job.directory)
    with tracking.tracked(job.directory, job.record, done_rounds) as logger:
        yield logger


def evaluate_and_report(job: Job, evaluation: Evaluation, logger: "GuardedLogger | None") -> float:
    shown = job.record.config["trainer"]["progress_bar"]
    setting = evaluated(job, evaluation, "Evaluating", shows_progress=shown)
    if logger is not None:
        logger.log_results(setting.rows, job.directory / "figures")
        logger.log_error_rates(error_rates.rows(setting))
    table = tables.as_text(tables.rate_grid(setting))
    log.info("\n%s\nMean rate in bits per channel use\n\n%s\n", setting.title, table)
    say_error_rates(setting)
    if caveats := tables.caveats(setting):
        log.info("%s\n", "\n".join(caveats))
    return setting.runs[0].mean_rate
