"""Writing a job's designs, tables, figures and page."""

import logging

from quantmimo.commands.job import RESULT_FOLDERS, RESULTS, Job
from quantmimo.files.designs import save_designs
from quantmimo.link.design import Design
from quantmimo.reporting.runs import Run, Setting, grouped

log = logging.getLogger(__name__)


def write_results(job: Job, designs: list[Design]) -> Setting:
    save_designs(job.directory / "designs.jsonl", designs)
    return write_report_of(job, Run.of(job.directory, job.record, designs))


def write_report_of(job: Job, run: Run) -> Setting:
    from quantmimo.reporting.page import write_report  # Matplotlib is slow to import.

    (setting,) = grouped([run])
    write_report(job.directory, f"quantmimo {job.record.command}", [setting])
    return setting


def say_where(job: Job) -> None:
    folders = [f"{name}/" for name in RESULT_FOLDERS]
    written = [name for name in (*RESULTS, *folders) if (job.directory / name).exists()]
    log.info("Files in %s\n  %s", job.directory, "  ".join(written))
