"""`quantmimo score`"""

import logging
from collections import Counter
from dataclasses import asdict

from quantmimo.commands.job import Job
from quantmimo.commands.results import say_error_rates, say_ranking, say_where, write_report_of
from quantmimo.config.checking import validated
from quantmimo.config.settings import ScoreSettings
from quantmimo.detection.stage import configured_detection
from quantmimo.errors import InputError
from quantmimo.files.designs import load_designs, numbered_designs
from quantmimo.files.journal import DESIGNS, Journal
from quantmimo.files.outcomes import Outcome
from quantmimo.link.design import Design
from quantmimo.rates.scoring import score, score_quickly
from quantmimo.report.runs import Run
from quantmimo.report.tables import ON_ESTIMATE, as_text, caveats, marked, rate_grid
from quantmimo.runtime.compiled import map_items
from quantmimo.runtime.progress import progress_bar

log = logging.getLogger(__name__)
MAX_LINES = 60
BATCH, DETECTED_BATCH = 32, 4


def run(job: Job) -> float:
    settings = validated(ScoreSettings, job.record.config)
    job.prepare(settings)
    is_quick = settings.scoring == "quick"
    if is_quick and "samples" in job.binding:
        raise InputError("samples has no effect: scoring is quick. Remove it.")
    numbered = list(numbered_designs(settings.designs))
    if job.prices_anew:
        constants = asdict(settings.power.build())
        numbered = [(line, each.noted(power_model=constants)) for line, each in numbered]
    detection = configured_detection(settings.detection.model_dump())
    for line, design in numbered if detection else ():
        assert detection is not None
        try:
            detection.require_fit(design)
        except InputError as error:
            raise InputError(f"{settings.designs}, line {line}: {error}") from error
    job.accept()
    job.claim(settings, {"designs": settings.designs})
    saved = Journal(job.directory, keep_designs=True)
    if not job.replacing:
        saved.resume()
    sharing = Counter((design.method, design.snr_db) for _, design in numbered)

    def scored_line(numbered_design: tuple[int, Design]) -> Design:
        line, design = numbered_design
        seed = settings.seed * 2**32 + line
        try:
            found = design if is_quick else score(design, samples=settings.samples, seed=seed)
            if detection is not None:
                found = detection.measured(found, seed, sharing[design.method, design.snr_db])
        except InputError as error:
            raise InputError(f"{settings.designs}, line {line}: {error}") from error
        return found.noted(power_ratio=found.power_ratio, over_budget=found.over_budget)

    def scored_quickly(lines: list[tuple[int, Design]]) -> list[tuple[int, Design]]:
        numbers, designs = zip(*lines, strict=True)
        fewest = min(sharing[design.method, design.snr_db] for design in designs)
        try:
            found = score_quickly(designs, fewest, settings.seed * 2**32 + numbers[0])
        except InputError as error:
            place = f"{settings.designs}, lines {numbers[0]} to {numbers[-1]}"
            raise InputError(f"{place}: {error}") from error
        return list(zip(numbers, found, strict=True))

    size = DETECTED_BATCH if detection else BATCH
    with progress_bar("Scoring", "design", len(numbered), saved.channels) as bar:
        for first in range(saved.channels, len(numbered), size):
            lines = numbered[first : first + size]
            batch = map_items(scored_line, scored_quickly(lines) if is_quick else lines)
            job.occupy()
            saved.append(batch, len(batch))
            bar.update(len(batch))
    job.occupy()
    scored = load_designs(job.directory / DESIGNS)
    grid = [["method", "line", "SNR (dB)", "rate", "error bound", "was", "power / budget"]]
    for (line, design), found in zip(numbered, scored, strict=True):
        now, was = (
            "" if each.rate_bits is None else marked(f"{each.rate_bits:.6f}", each.rate_kind)
            for each in (found, design)
        )
        if (most := found.details.get("rate_upper_bits")) is not None:
            now += f", ≤{most:.3f}"
        now += ON_ESTIMATE * Outcome.of(found).is_on_estimate
        rate = [now, f"{found.rate_error_bits:.1g}", was, f"{found.power_ratio:.4f}"]
        grid.append([found.method[:40], str(line), f"{found.snr_db:g}", *rate])
    setting = write_report_of(
        job, Run.of(job.directory, job.record, scored), settings.explore.budget_w
    )
    log.info("Rates in bits per channel use\n\n%s\n", as_text(grid[: MAX_LINES + 1]))
    if is_quick:
        log.info("Their means\n\n%s\n", as_text(rate_grid(setting, intervals=True, costs=False)))
    say_error_rates(setting)
    say_ranking([setting], settings.explore.budget_w)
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
