"""`quantmimo score`"""

import logging
from dataclasses import replace

from quantmimo.commands.job import Job
from quantmimo.commands.results import say_where, write_report_of
from quantmimo.config.checking import validated
from quantmimo.config.settings import ScoreSettings
from quantmimo.errors import InputError
from quantmimo.files.designs import numbered_designs, save_designs
from quantmimo.rate.scoring import score
from quantmimo.reporting.runs import Run
from quantmimo.reporting.tables import as_text, caveats, marked

log = logging.getLogger(__name__)
MAX_LINES = 60


def run(job: Job) -> float:
    settings = validated(ScoreSettings, job.record.config)
    job.prepare(settings)
    numbered = list(numbered_designs(settings.designs))
    job.claim(settings, {"designs": settings.designs})
    scored = []
    grid = [["method", "line", "SNR (dB)", "rate", "error bound", "was", "power / budget"]]
    for line, design in numbered:
        try:
            found = score(design, samples=settings.samples, seed=settings.seed * 2**32 + line)
        except InputError as error:
            raise InputError(f"{settings.designs}, line {line}: {error}") from error
        power = {"power_ratio": found.power_ratio, "over_budget": found.over_budget}
        scored.append(replace(found, details=found.details | power))
        was = (
            "" if design.rate_bits is None else marked(f"{design.rate_bits:.6f}", design.rate_kind)
        )
        rate = [
            marked(f"{found.rate_bits:.6f}", found.rate_kind),
            f"{found.rate_error_bits:.1g}",
            was,
        ]
        grid.append(
            [found.method[:40], str(line), f"{found.snr_db:g}", *rate, f"{found.power_ratio:.4f}"]
        )
    job.occupy()
    save_designs(job.directory / "designs.jsonl", scored)
    setting = write_report_of(job, Run.of(job.directory, job.record, scored))
    log.info("Rates in bits per channel use\n\n%s\n", as_text(grid[: MAX_LINES + 1]))
    for caveat in caveats(setting):
        log.info(caveat)
    if len(scored) > MAX_LINES:
        log.info("... and %d more in designs.jsonl.", len(scored) - MAX_LINES)
    for (line, _), design in zip(numbered, scored, strict=True):
        if design.over_budget:
            log.warning(
                "Warning: line %d is over its power budget (%.7g times), so its rate is not "
                "achievable at %g dB.",
                *(line, design.power_ratio, design.snr_db),
            )
        if design.details.get("breaks_hardware"):
            log.warning("Warning: line %d breaks the hardware named in its constraints.", line)
    say_where(job)
    return setting.runs[0].mean_rate
