"""`quantmimo design`"""

import logging
import math
import shlex
import warnings

from quantmimo.commands.job import MEASUREMENTS, Job
from quantmimo.commands.results import evaluated, save_batches, say_error_rates, say_where
from quantmimo.commands.stored_config import as_first_run
from quantmimo.config.checking import validated
from quantmimo.config.idle_keys import design_rules, require_effect, require_true_of_file
from quantmimo.config.options import Asked
from quantmimo.config.scenarios import given_arrays
from quantmimo.config.settings import DesignSettings
from quantmimo.evaluation.designing import Objects, designing, with_usual_hardware
from quantmimo.evaluation.loop import Evaluation
from quantmimo.files import journal, outcomes
from quantmimo.files.designs import numbered_designs, save_designs
from quantmimo.files.storage import existing_file, write_atomically
from quantmimo.records import Config
from quantmimo.report import tables
from quantmimo.runtime.packaged import checkpoint_file

log = logging.getLogger(__name__)
MAX_LINES, MANY_DRAWS = 24, 8
MAX_MATLAB_BYTES = 2**28  # Of designs.jsonl. SciPy builds the whole export in memory.
TRAINING_ONLY = ("baselines", "inference", "trainer")  # A scenario sets these for `train`.


def run(job: Job) -> float:
    settings = as_first_run(job, validated(DesignSettings, without_training_keys(job)))
    job.prepare(settings)
    require_effect(settings, job.binding, design_rules(settings), job.sweep is not None)
    checkpoint = settings.checkpoint
    if checkpoint is not None:
        checkpoint = str(existing_file(checkpoint_file(checkpoint), "checkpoint"))
    is_coupled = settings.impairment_record or settings.csi.error_variance
    if settings.checkpoint or settings.pilots or is_coupled or not settings.hardware.is_free:
        from quantmimo.learning.estimators.networks import use_one_thread

        use_one_thread()
    _check_on_one_draw(job, settings)
    if settings.channel.file is None and not settings.scenario.fading:
        size = settings.scenario.receive_antennas, settings.scenario.transmit_antennas
        log.info("No channel.file given: designing for the %dx%d identity.", *size)
    arrays = given_arrays(settings, settings.scenario.draws)
    settings = with_usual_hardware(settings, job.named, arrays)
    folder = job.directory / MEASUREMENTS
    evaluation = designing(Asked(settings, job.named), arrays, Objects.named_in(settings), folder)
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


def without_training_keys(job: Job) -> Config:
    config = job.record.config
    if "scenario" in job.named:
        config = {k: v for k, v in config.items() if k not in TRAINING_ONLY or k in job.named}
        config.setdefault("baselines", [])
    return config


def _check_on_one_draw(job: Job, settings: DesignSettings) -> None:
    """Drawing a stack can take minutes, and its first channel shows any refusal for size."""
    has_testbed = settings.pilots is not None and settings.pilots.testbed is not None
    if not settings.scenario.fading or settings.scenario.draws < MANY_DRAWS or has_testbed:
        return
    scenario = settings.scenario.model_copy(update={"draws": 1})
    interference = settings.interference.model_copy(update={"file": None})
    first = settings.model_copy(update={"scenario": scenario, "interference": interference})
    with warnings.catch_warnings(action="ignore"):
        designing(Asked(first, job.named), given_arrays(first, 1), Objects.named_in(first))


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
