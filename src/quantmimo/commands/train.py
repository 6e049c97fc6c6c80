"""`quantmimo train`"""

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path

from quantmimo.commands.job import Job
from quantmimo.commands.policy_job import (
    checked_evaluation,
    evaluate_and_report,
    tracked_job,
)
from quantmimo.commands.results import say_where
from quantmimo.commands.stored_config import as_first_run, overlaid
from quantmimo.config.checking import validated
from quantmimo.config.settings import StudySettings
from quantmimo.errors import InputError
from quantmimo.files.run_record import (
    LAST_CHECKPOINT,
    OPERATIONAL,
    RunRecord,
    is_under,
    override_key,
)
from quantmimo.files.storage import existing_file
from quantmimo.learning.training.setup import checked_study, training_scenario
from quantmimo.records import Config
from quantmimo.report.tracking import destination
from quantmimo.runtime.packaged import checkpoint_file

log = logging.getLogger(__name__)


def run(job: Job) -> float:
    settings = composed = validated(StudySettings, job.record.config)
    job.prepare(settings)
    resuming = settings.resume is not None
    if settings.resume is not None:
        settings = _as_started(job, Path(settings.resume).expanduser())
    else:
        settings = as_first_run(job, settings)
    place = destination(settings.logger, job.named)
    path = job.directory / LAST_CHECKPOINT
    stored = resuming and path.exists()
    scenario, tuned = None, None
    if settings.checkpoint is not None and not stored:
        tuned = str(existing_file(checkpoint_file(settings.checkpoint), "checkpoint"))
    if not stored:
        resolved = partial(_with_size, job) if settings is composed else None
        settings, scenario = checked_study(
            settings, job.binding, in_sweep=job.sweep is not None, resolved=resolved
        )
    # Before the slow imports, so that a job killed during them can already be resumed.
    try:
        job.claim(settings, {} if stored else settings.channel_files | {"checkpoint": tuned})
    except InputError:
        job.accept()  # The directory is at fault, and no other override would mend that.
        raise

    from quantmimo.learning.estimators.networks import use_one_thread
    from quantmimo.learning.training.checkpoints import Checkpoint
    from quantmimo.learning.training.fit import fit
    from quantmimo.learning.training.module import CoTraining

    use_one_thread()
    saved = Checkpoint.load(path) if path.exists() and not job.replacing else None
    scenario = scenario or training_scenario(settings, saved.stored if saved else None)
    scenario = replace(scenario, modes=saved.modes) if saved else scenario
    module = CoTraining(settings, scenario)
    if saved is None:
        module.take_first_weights()
    module.configure_callbacks()  # Refuses a bad one before any result is replaced.
    evaluation = checked_evaluation(job, settings, module.agent, scenario)
    job.accept()
    job.occupy()
    if saved:
        module.resume_from(saved)
        log.info("Resuming from round %d.", module.round)
    job.record.history = module.history
    with tracked_job(job, place, module.round) as logger:
        try:
            fit(module, job.directory, logger)
        finally:
            job.record.seconds["training"] = module.seconds
        rate = evaluate_and_report(job, evaluation, logger)
    say_where(job)
    return rate


def _with_size(job: Job, size: Config) -> StudySettings:
    return validated(StudySettings, job.resolved(size))


def _as_started(job: Job, directory: Path) -> StudySettings:
    if directory.resolve() != job.directory.resolve():
        raise InputError(
            "resume=RUN_DIR goes on in that directory: drop hydra.run.dir and --multirun."
        )
    earlier = RunRecord.load(directory)
    if earlier.command != "train":
        raise InputError(f"{directory} is a run of '{earlier.command}': resume needs one of train.")
    settings = validated(StudySettings, overlaid(earlier.config, job))
    wanted = RunRecord("train", settings.model_dump(), []).task
    started = RunRecord("train", validated(StudySettings, earlier.config).model_dump(), []).task
    if wanted != started or settings.overwrite:
        keys = map(override_key, job.record.overrides)
        named = [key for key in keys if key == "overwrite" or not is_under(key, OPERATIONAL)]
        raise InputError(f"resume keeps the run as it was started: remove {', '.join(named)}.")
    job.record = replace(earlier, status="running", error=None)
    job.binding = set()
    return settings
