"""`quantmimo design`"""

import logging
from collections.abc import Iterator
from itertools import islice

import numpy as np

from quantmimo.commands.job import Job
from quantmimo.commands.results import say_where, write_report_of
from quantmimo.errors import InputError
from quantmimo.evaluation.task import Task
from quantmimo.files import journal, outcomes
from quantmimo.files.channels import load_channels
from quantmimo.files.designs import numbered_designs, save_designs
from quantmimo.files.outcomes import Outcome, load_outcomes
from quantmimo.files.storage import existing_file, write_atomically
from quantmimo.link.design import Design
from quantmimo.link.scenario import drawn_stack
from quantmimo.progress import progress_bar
from quantmimo.reporting import tables
from quantmimo.reporting.runs import Run
from quantmimo.settings import DesignSettings
from quantmimo.validation import validated

log = logging.getLogger(__name__)
MAX_LINES = 24
MAX_MATLAB_BYTES = 2**28  # Of designs.jsonl. SciPy builds the whole export in memory.
TRAINING_ONLY = ("baselines", "inference", "trainer")  # A scenario may set these too.


def run(job: Job) -> float:
    config = job.record.config
    if "scenario" in job.named:
        config = {k: v for k, v in config.items() if k not in TRAINING_ONLY or k in job.named}
    settings = validated(DesignSettings, config)
    job.prepare(settings)
    if settings.checkpoint is not None:
        existing_file(settings.checkpoint, "checkpoint")
    if settings.checkpoint or settings.impairment_record or settings.constraints:
        from quantmimo.networks import use_one_thread

        use_one_thread()
    task = _task(job, settings)
    job.claim(settings, {"channel.file": settings.channel.file, "checkpoint": settings.checkpoint})
    saved = journal.Journal(job.directory, settings.keep_designs)
    if not job.replacing:
        saved.resume()
    if saved.channels:
        log.info("Resuming after %d of %d channels.", saved.channels, len(task.channels))

    examples: list[Design] = []
    with progress_bar("Designing", "channel", len(task.channels), saved.channels) as bar:
        for batch in task.batches(saved.channels):
            job.occupy()
            saved.append(batch, len(batch) // len(task.snrs))
            examples = examples or batch[: len(task.snrs)]
            bar.update(saved.channels - bar.n)
    job.occupy()
    return _finish(job, settings, examples)


def _task(job: Job, settings: DesignSettings) -> Task:
    """A checkpoint or a digital receiver sets the ADCs, unless the command line does."""
    adc = settings.adc
    has_policy = settings.checkpoint is not None
    counted = "adc.count" in job.named or not (has_policy or settings.receiver.name == "digital")
    levelled = not has_policy or {"adc.levels", "adc.bits"} & job.named
    return Task(
        _channels(settings),
        settings.snr_db,
        adc_count=adc.count if counted else None,
        adc_levels=adc.levels if levelled else None,
        constraints=settings.constraints,
        impairment=settings.impairment_record,
        power=settings.power.build(),
        error_variance=settings.csi.error_variance,
        checkpoint=settings.checkpoint,
        refine=settings.refine,
        effort=settings.search.effort,
        seed=settings.seed,
    )


def _channels(settings: DesignSettings) -> np.ndarray:
    scenario = settings.scenario
    size = (scenario.receive_antennas, scenario.transmit_antennas)
    if scenario.drift:
        raise InputError(
            "design takes each channel as it stands: use train to follow a drifting one."
        )
    if settings.channel.file is not None:
        return load_channels(**settings.channel.model_dump())
    if scenario.fading:
        return drawn_stack((scenario.draws, *size), scenario.complex, scenario.paths, settings.seed)
    log.info("No channel.file given: designing for the %dx%d identity.", *size)
    return np.eye(*size, dtype=complex if scenario.complex else float)


def _finish(job: Job, settings: DesignSettings, examples: list[Design]) -> float:
    stored = job.directory / journal.DESIGNS

    def designs() -> Iterator[Design]:
        return (design for _, design in numbered_designs(stored))

    if settings.keep_designs:
        examples = list(islice(designs(), len(settings.snr_db)))
        if stored.stat().st_size <= MAX_MATLAB_BYTES:
            save_designs(job.directory / "designs.mat", designs())
        else:
            log.info("The designs are too many for designs.mat: export some with save_designs.")
    found = load_outcomes(job.directory / outcomes.NAME)
    write_atomically(job.directory / "channels.csv", tables.as_csv(_PerChannel(found)))
    setting = write_report_of(job, Run(job.directory, job.record, found, examples))
    if len(found) <= MAX_LINES:
        log.info("\nRates in bits per channel use (%s)\n\n%s", found[0].method, _listing(found))
    if found[-1].details["channel_index"] or len(found) > MAX_LINES:
        grid = tables.rate_grid(setting, intervals=True)
        log.info(
            "\n%s\nMean rate in bits per channel use\n\n%s", setting.title, tables.as_text(grid)
        )
    log.info("\n%s\n", "\n".join(tables.caveats(setting)))
    say_where(job)
    return setting.runs[0].mean_rate


class _PerChannel:
    """The rows of `channels.csv`, made as they are read."""

    def __init__(self, found: list[Outcome]) -> None:
        self.found = found

    def __iter__(self) -> Iterator[dict[str, object]]:
        hidden = ("format_version", "channel_checksum", "impairment", "over_budget")
        for outcome in self.found:
            leading = dict.fromkeys(("channel_index", "rate_bits", "rate_error_bits", "rate_kind"))
            yield {k: v for k, v in (leading | outcome.record()).items() if k not in hidden}


def _listing(found: list[Outcome]) -> str:
    titles = {
        "expected_rate_bits": "mean over CSI error",
        "classical_rate_bits": "classical",
        "upper_bound_bits": "upper bound",
        "aqnm_rate_bits": "AQNM (approximation)",
        "receiver_power_w": "power (W)",
    }
    columns = {key: title for key, title in titles.items() if key in found[0].details}
    rate = "rate on the estimate" if "expected_rate_bits" in columns else "rate"
    grid = [["channel", "SNR (dB)", rate, "error bound", *columns.values(), "design"]]
    for outcome in found:
        details = outcome.details
        cells = {key: f"{details[key]:.4f}" for key in columns}
        cells["classical_rate_bits"] = tables.marked(
            cells["classical_rate_bits"], details.get("classical_rate_kind")
        )
        if "expected_rate_bits" in cells:
            cells["expected_rate_bits"] += f" ± {details['expected_rate_error_bits']:.4f}"
        bits = tables.marked(f"{outcome.rate_bits:.4f}", outcome.rate_kind)
        place = [str(details["channel_index"] + 1), f"{outcome.snr_db:g}"]
        grid.append(
            [*place, bits, f"{outcome.rate_error_bits:.1g}", *cells.values(), details["structure"]]
        )
    return tables.as_text(grid)
