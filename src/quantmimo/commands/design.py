"""`quantmimo design`"""

import logging

import numpy as np

from quantmimo.commands.job import Job
from quantmimo.commands.results import say_where, write_results
from quantmimo.commands.validation import validated
from quantmimo.designer import design_many
from quantmimo.errors import InputError
from quantmimo.files.channels import load_channels
from quantmimo.files.designs import save_designs
from quantmimo.files.run_record import override_key
from quantmimo.files.storage import existing_file
from quantmimo.link.design import Design
from quantmimo.reporting.tables import as_text
from quantmimo.settings import DesignSettings

log = logging.getLogger(__name__)
MAX_LINES = 60
COLUMNS = {
    "expected_rate_bits": "mean over CSI error",
    "classical_rate_bits": "classical",
    "upper_bound_bits": "upper bound",
}


def run(job: Job) -> None:
    settings = validated(DesignSettings, job.record.config)
    if settings.impairment_record:
        raise InputError(
            "design searches with the formula for ideal ADCs in Gaussian noise, which does not "
            f"hold with impairment={settings.impairment.get('name')}. Train with it, then "
            "run design with checkpoint=FILE refine=false and no impairment key."
        )
    job.prepare(settings)
    adc: dict[str, int] = settings.adc.model_dump()
    if settings.checkpoint is not None:
        existing_file(settings.checkpoint, "checkpoint")
        named = {override_key(override) for override in job.record.overrides}
        adc = {key: value for key, value in adc.items() if f"adc.{key}" in named}
        from quantmimo.networks import use_one_thread

        use_one_thread()
    if settings.channel.file is None:
        log.info("No channel.file given: designing for the 2x2 identity.")
        channels = np.eye(2)
    else:
        channels = load_channels(**settings.channel.model_dump())
    job.claim(settings, {"channel.file": settings.channel.file, "checkpoint": settings.checkpoint})
    designs = design_many(
        channels,
        settings.snr_db,
        adc_count=adc.get("count"),
        adc_levels=adc.get("levels"),
        error_variance=settings.csi.error_variance,
        checkpoint=settings.checkpoint,
        refine=settings.refine,
        effort=settings.search.effort,
        seed=settings.seed,
    )
    job.occupy()
    save_designs(job.directory / "designs.mat", designs)
    write_results(job, designs)
    log.info(
        "\nRates in bits per channel use (%s)\n\n%s", designs[0].method, _table(designs[:MAX_LINES])
    )
    if len(designs) > MAX_LINES:
        log.info("... and %d more in designs.jsonl.", len(designs) - MAX_LINES)
    say_where(job)


def _table(designs: list[Design]) -> str:
    columns = {key: title for key, title in COLUMNS.items() if key in designs[0].details}
    rate = "rate on the estimate" if "expected_rate_bits" in columns else "rate"
    grid = [["channel", "SNR (dB)", rate, "error bound", *columns.values()]]
    for design in designs:
        cells = [f"{design.snr_db:g}", f"{design.rate_bits:.4f}", f"{design.rate_error_bits:.1g}"]
        others = [f"{design.details[key]:.4f}" for key in columns]
        if "expected_rate_bits" in columns:
            others[0] += f" ± {design.details['expected_rate_error_bits']:.4f}"
        grid.append([str(design.details["channel_index"] + 1), *cells, *others])
    return as_text(grid) + "\n"
