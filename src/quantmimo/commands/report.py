"""`quantmimo report`"""

import hashlib
import logging
from functools import partial
from pathlib import Path

from quantmimo.commands.job import Job
from quantmimo.commands.results import say_ranking, say_where
from quantmimo.config.checking import validated
from quantmimo.config.settings import ReportSettings
from quantmimo.errors import InputError
from quantmimo.report.publish import publish, require_login
from quantmimo.report.runs import gather, grouped

log = logging.getLogger(__name__)


def run(job: Job) -> None:
    settings = validated(ReportSettings, job.record.config)
    root = Path(settings.runs).expanduser().resolve()
    if settings.share_link and not settings.publish:
        raise InputError("share_link=true shares a published report: add publish=true.")
    if not settings.figure.curves and any(
        key.startswith("figure.") for key in job.named - {"figure.curves"}
    ):
        raise InputError("figure has no effect without figure.curves: name the methods to draw.")
    if settings.publish:
        require_login(root)
    job.prepare(settings)
    runs, problems = gather(root)
    if any(run.directory == job.directory.resolve() for run in runs):
        raise InputError(
            f"{job.directory} is one of the runs: give the report its own hydra.run.dir."
        )
    if job.prices_anew:
        runs = [run.priced(settings.power) for run in runs]
    contents = repr([[run.record for run in runs], problems])
    job.record.inputs["runs"] = hashlib.sha256(contents.encode()).hexdigest()

    from quantmimo.report.page import write_report  # Matplotlib is slow to import.
    from quantmimo.report.paper_figure import chosen_curves, paper_plate

    groups = grouped(runs)
    curves = chosen_curves(groups, settings.figure) if settings.figure.curves else []
    job.accept()
    job.claim(settings)
    job.occupy()
    title = f"quantmimo report: {root.name}"
    paper = partial(paper_plate, curves, settings.figure) if curves else None
    write_report(job.directory, title, groups, problems, paper, settings.explore.budget_w)
    say_ranking(groups, settings.explore.budget_w)
    log.info("%d finished run(s) on %d link(s).", len(runs), len(groups))
    for problem in problems:
        log.warning("%s: %s. %s", problem.directory, problem.status, problem.error)
    say_where(job)
    if settings.publish:
        publish(title, groups, problems, root, settings.share_link)
