"""`quantmimo theorem`"""

import itertools
import logging

import matplotlib

from quantmimo.commands.job import Job
from quantmimo.commands.results import say_where
from quantmimo.config.checking import validated
from quantmimo.config.settings import TheoremSettings
from quantmimo.files.storage import write_atomically
from quantmimo.learning.small_links.finite_mdp import (
    greedy_value,
    one_bit_capacity,
    require_enumerable,
)
from quantmimo.report import style, tables
from quantmimo.report.latex import Table
from quantmimo.report.page import Section, embedded, write_page
from quantmimo.report.theorem_figure import convergence

log = logging.getLogger(__name__)


def run(job: Job) -> None:
    settings = validated(TheoremSettings, job.record.config)
    grids = list(itertools.product(sorted(settings.m), sorted(settings.delta, reverse=True)))
    for m, delta in grids:
        require_enumerable(m, delta)
    job.prepare(settings)
    job.accept()
    job.claim(settings)
    job.occupy()
    found = [
        greedy_value(settings.snr_db, *grid, settings.discount, settings.max_step) for grid in grids
    ]
    optimum = one_bit_capacity(settings.snr_db)
    shared = {"method": "policy_iteration", "snr_db": settings.snr_db, "optimum_bits": optimum}
    rows = [shared | value._asdict() for value in found]
    write_atomically(job.directory / "results.csv", tables.as_csv(rows))
    grid = [["m", "delta", "states", "iterations", "value", "below optimum"]]
    grid += [
        [*(f"{n:g}" for n in v[:4]), f"{v.value_bits:.5f}", f"{optimum - v.value_bits:.5f}"]
        for v in found
    ]
    with matplotlib.rc_context(style.RC):
        images = embedded(job.directory, [convergence(rows, optimum)])
    title = f"One antenna, one one-bit ADC, {settings.snr_db:g} dB: optimum {optimum:.5f} bit"
    write_page(
        job.directory,
        "quantmimo theorem",
        [Section(title, [Table("theorem", "Rates in bits.", grid)], images=images)],
    )
    log.info("%s\n\n%s\n", title, tables.as_text(grid))
    say_where(job)
