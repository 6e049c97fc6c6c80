"""Writing a job's designs, tables, figures and page."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from quantmimo.commands.job import RESULT_FOLDERS, RESULTS, Job
from quantmimo.errors import InputError
from quantmimo.evaluation.loop import Batch, Evaluation
from quantmimo.files.designs import numbered_designs
from quantmimo.files.journal import DESIGNS, Journal
from quantmimo.files.storage import write_atomically
from quantmimo.link.design import Design
from quantmimo.report import error_rates
from quantmimo.report.comparisons import compared_receivers
from quantmimo.report.runs import Run, Setting, first_at_each_snr, grouped
from quantmimo.report.settings_table import setting_rows
from quantmimo.report.tables import as_csv, as_text
from quantmimo.runtime.progress import progress_bar

log = logging.getLogger(__name__)
MOST_RANKED = 16


def evaluated(
    job: Job,
    evaluation: Evaluation,
    title: str,
    keep_designs: bool = True,
    shows_progress: bool = True,
) -> Setting:
    """Run what is left of the evaluation, saving each batch, and write the report."""
    started = time.perf_counter()
    examples: list[Design] = []

    def report() -> Setting:
        job.record.seconds["evaluation"] = time.perf_counter() - started
        run = Run.load(job.directory, job.record)
        return write_report_of(job, run._replace(examples=run.examples or examples))

    save_batches(job, evaluation, title, keep_designs, shows_progress, examples, report)
    return report()


def save_batches(
    job: Job,
    evaluation: Evaluation,
    title: str,
    keep_designs: bool = True,
    shows_progress: bool = True,
    examples: list[Design] | None = None,
    on_refusal: Callable[[], object] = int,
) -> None:
    """`examples` gets the first design at each SNR. A refusal partway keeps the work so far."""
    saved = Journal(job.directory, keep_designs, evaluation.scoring != "none")
    if not (job.replacing or job.redrawing):
        saved.resume()
    if saved.channels:
        log.info("Resuming after %d of %d channels.", saved.channels, len(evaluation))
    try:
        detects = shows_progress and evaluation.detection is not None
        with (
            progress_bar(title, "channel", len(evaluation), saved.channels, shows_progress) as bar,
            progress_bar("Detecting", " uses", None, 0, detects) as uses,
        ):
            evaluation = replace(evaluation, on_uses=uses.update)
            if evaluation.testbed is not None:  # Its measurements are saved as they are made.
                job.occupy()
            for scored in _remaining(evaluation, saved):
                job.occupy()
                if evaluation.detection is not None:  # A detector that fails then costs no design.
                    saved.hold(*scored)
                batch = evaluation.detected(scored)
                saved.append(*batch)
                if examples == []:
                    examples += first_at_each_snr(batch.designs, evaluation.snrs_db)
                bar.update(batch.channels)
    except InputError as error:
        has_designs = saved.channels or saved.held["channels"]
        if not has_designs and evaluation.testbed is None:
            raise
        if has_designs:
            on_refusal()
        kept = (
            f"The work so far is in {job.directory}. Once that is mended, the job can go on there."
        )
        raise InputError(f"{error}\n{kept}") from error
    job.occupy()
    if keep_designs and evaluation.draws.scenario.hardware.is_stepped:
        designs = (design for _, design in numbered_designs(job.directory / DESIGNS))
        write_atomically(job.directory / "settings.csv", as_csv(list(setting_rows(designs))))


def _remaining(evaluation: Evaluation, saved: Journal) -> Iterator[Batch]:
    if held := saved.held_designs():
        yield Batch(held, saved.held["channels"])
    yield from evaluation.scored_batches(saved.channels)


def write_report_of(job: Job, run: Run, budget_w: float | None = None) -> Setting:
    from quantmimo.report.page import write_report  # Matplotlib is slow to import.

    (setting,) = grouped([run])
    write_report(job.directory, f"quantmimo {job.record.command}", [setting], budget_w=budget_w)
    return setting


def say_error_rates(setting: Setting) -> None:
    for title, grid in error_rates.grids(setting).items():
        log.info("\n%s\n\n%s", title, as_text(grid))


def say_ranking(settings: Sequence[Setting], budget_w: float | None) -> None:
    for receivers in compared_receivers(settings, budget_w):
        ranking = receivers.ranking
        table = as_text(ranking.grid(ranking.shortlist(MOST_RANKED)))
        log.info("%s\n\n%s\n\n%s\n", receivers.title, table, ranking.note)
        log.info("%s\n", "\n".join(receivers.verdict()))


def say_where(job: Job) -> None:
    folders = [f"{name}/" for name in RESULT_FOLDERS]
    written = [name for name in (*RESULTS, *folders) if (job.directory / name).exists()]
    log.info("Files in %s\n  %s", job.directory, "  ".join(written))
