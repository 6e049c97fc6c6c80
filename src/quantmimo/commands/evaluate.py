"""`quantmimo evaluate`"""

from quantmimo.commands.job import Job
from quantmimo.commands.policy_job import checked_evaluation, evaluate_and_report, tracked_job
from quantmimo.commands.results import say_where
from quantmimo.commands.stored_config import as_first_run, overlaid
from quantmimo.config.checking import validated
from quantmimo.config.settings import CheckpointSettings, StudySettings
from quantmimo.errors import InputError
from quantmimo.files.run_record import LAST_CHECKPOINT, RunRecord
from quantmimo.files.storage import existing_file
from quantmimo.learning.training.setup import checked_study
from quantmimo.report.tracking import destination
from quantmimo.runtime.packaged import checkpoint_file


def run(job: Job) -> float:
    # The other keys are checked once they lie over the checkpoint's, which they may depend on.
    own_keys = {key: job.record.config[key] for key in CheckpointSettings.model_fields}
    asked = validated(CheckpointSettings, own_keys)
    if asked.checkpoint is None:
        raise InputError(f"checkpoint is missing: add checkpoint=RUN_DIR/{LAST_CHECKPOINT}.")
    if asked.resume is not None:
        raise InputError("evaluate goes on by repeating its command: remove resume.")
    path = existing_file(checkpoint_file(asked.checkpoint), "checkpoint")
    job.prepare(asked)

    from quantmimo.learning.agent import Agent
    from quantmimo.learning.estimators.networks import use_one_thread
    from quantmimo.learning.training.checkpoints import Checkpoint

    use_one_thread()
    saved = Checkpoint.load(path)
    settings = validated(StudySettings, overlaid(saved.settings.model_dump(), job))
    settings = as_first_run(job, settings)
    _require_same_networks(settings, saved.settings)
    place = destination(settings.logger, job.named)
    same_files = not saved.is_general and settings.channel_files == saved.settings.channel_files
    stored = saved.stored if same_files and settings.channel == saved.settings.channel else None
    if stored is not None and settings.interference != saved.settings.interference:
        stored = stored._replace(interferers=None)
    settings, scenario = checked_study(
        settings, job.binding, stored, job.sweep is not None, trains=False
    )
    scenario = saved.fitted(scenario)
    agent = saved.restore(Agent(settings.learning, settings.task(saved.modes, scenario.hardware)))
    evaluation = checked_evaluation(job, settings, agent, scenario)
    job.accept()
    files = settings.channel_files if stored is None else {}
    job.claim(settings, {"checkpoint": str(path), **files})
    job.occupy()
    job.record.history = saved.progress["history"]
    with tracked_job(job, place) as logger:
        rate = evaluate_and_report(job, evaluation, logger)
    say_where(job)
    return rate


def _require_same_networks(settings: StudySettings, trained: StudySettings) -> None:
    wanted, stored = (RunRecord("", each.model_dump(), []).task for each in (settings, trained))
    hardware = ("input.", "receiver.name") if trained.mixture is None else ()
    for key, value in stored.items():
        fixed = key.startswith(
            ("policy.", "mdp.state", "objective", "adaptation.name", *hardware)
        ) or key.endswith(
            (
                "estimator.name",
                "estimator._target_",
                "_widths",
                "spare_points",
                "starts.members",
                "starts.leaders",
            )
        )
        fixed |= key == "mdp.starts" and "learned" in (value, wanted.get(key))
        if fixed and wanted.get(key) != value:
            raise InputError(
                f"The checkpoint was trained with {key}={value}: remove that override."
            )
