"""The closed loop on the hard links: wide or narrow, jammed, miscalibrated and wrongly estimated.

A cell is the mean over six links and two seeds, and half the seeds' difference where that passes
0.02. A wide band's rate is the linear decoder's bound.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import references
from closed_loop import BACK_OFF, HYBRID, SEEDS, Timed, shown
from common import Table, timed

from quantmimo import SimulatedTestbed, adapt, draw_channels
from quantmimo.api import evaluation_of
from quantmimo.evaluation.closed_loop import ToldEverything
from quantmimo.evaluation.references import Search
from quantmimo.link.band import Band
from quantmimo.link.channels import real_form
from quantmimo.link.interference import covariance_root
from quantmimo.link.miscalibration import Miscalibration
from quantmimo.rates.scoring import rate_of
from quantmimo.rates.wideband import band_rates

SNR_DB, FRAME, WIDTHS = 10, 128, (1, 64)
HEAD = ["One subcarrier", "64 subcarriers"]
SIZED = "bayesian", "policy", "cancelling"
STEPPED = {"phase_bits": 6, "adc_thresholds": "gain_control", "gain_step_db": 1}


class Hard(NamedTuple):
    band: Band
    channel: np.ndarray
    estimate: np.ndarray
    jammer: np.ndarray | None
    faults: np.ndarray
    impairment: dict | None = None

    @property
    def grid(self):
        return {"subcarriers": self.band.subcarriers, "order": "centred"}

    def testbed(self):
        given = self.channel, self.faults, self.impairment, self.jammer
        return Timed(*given, subcarriers=self.band.subcarriers)

    def truth(self):
        root = None if self.jammer is None else covariance_root(self.band.columns(self.jammer))
        channel, faults = real_form(self.band.columns(self.channel)), self.faults.repeat(2, axis=0)
        return {"channel": channel, "interferers": root, "faults": faults}

    def rate(self, design):
        delivered = replace(design, impairment=self.impairment, **self.truth())
        if self.band.is_wide:
            return band_rates(delivered, 2**19, np.random.default_rng(0), True).subcarriers.mean()
        return rate_of(delivered, 2**17, 0).likeliest


def hard_link(case):
    band = Band(case["subcarriers"], case["subcarriers"])
    arrays = (band.of_taps(references.array(case, n)) for n in ("taps", "estimate", "jammer"))
    return Hard(band, *arrays, references.array(case, "faults"))


def links(width):
    cases = references.cases(references.FOLDER / "hard_links.jsonl")
    return [hard_link(case) for case in cases if case["subcarriers"] == width]


def tuned(link, seed, testbed=None, **options):
    given = testbed or link.testbed(), link.estimate, SNR_DB
    return adapt(*given, check_uses=0, seed=seed, **link.grid, **options)


def cell(chosen, **options):
    """The mean rate, and the seconds for one adaptation without the testbed's."""
    rates, seconds = [], []
    for seed in SEEDS:
        for index, link in enumerate(chosen):
            Timed.seconds = 0.0
            found, spent = timed(tuned, link, len(chosen) * seed + index, **options)
            rates.append(link.rate(found))
            seconds.append(spent - Timed.seconds)
    return *shown(np.reshape(rates, (len(SEEDS), 1, -1))), f"{np.mean(seconds):.2g}"


@cache
def designed(width):
    """With one seed: told the estimate, then the jammer too, and then everything."""
    rates = []
    for link in links(width):
        scenario = evaluation_of(link.estimate, SNR_DB, **link.grid, **HYBRID).draws.scenario
        known, truth = scenario.problem(scenario.stored(np.arange(1)).true, SNR_DB), link.truth()
        jammed = replace(known, interferers=truth["interferers"][None])
        told = replace(jammed, channels=truth["channel"][None], faults=truth["faults"][None])
        ways = (Search(0.3, True), known), (Search(0.3, True), jammed), (ToldEverything(1.0), told)
        found = [way.propose(given, np.random.default_rng(0), ())[0] for way, given in ways]
        found[0] = _with_ideal_gain(found[0], link)
        found[1] = _with_ideal_gain(found[1], link)
        rates.append([link.rate(each) for each in found])
    return [f"{bits:.2f}" for bits in np.mean(rates, axis=0)]


def _with_ideal_gain(design, link):
    """Each ADC's thresholds follow the power that it really hears, as with any gain control."""

    def spreads(each):
        rows, power = each.delivered().combiner, 10 ** (SNR_DB / 10) / each.channel.shape[1]
        heard = np.hstack([power**0.5 * each.channel, each.interference / link.band.used**0.5])
        return np.sqrt(np.sum(rows**2, axis=1) + np.sum((rows @ heard) ** 2, axis=1))[:, None]

    scales = spreads(replace(design, **link.truth())) / spreads(design)
    return replace(design, thresholds=scales * design.thresholds)


def methods(_):
    names = "A design for the estimate", "The same, told the jammer", "`told_everything`"
    *opened, told = zip(names, ["0"] * 3, *map(designed, WIDTHS), [""] * 3, strict=True)
    loops = {
        "`bayesian`": ("8,192; 12,288", {}),
        "`bayesian`, with 6-bit phases and 1 dB gains": ("8,192; 12,288", STEPPED),
        "`policy`": ("8,192; 12,288", {"method": "policy"}),
        "`cancelling`": ("8,192; 12,288", {"method": "cancelling"}),
        "`reinforce`": ("153,600", {"method": "reinforce"}),
    }
    rows = []
    for name, (uses, options) in loops.items():
        rates, seconds = zip(*(cell(links(width), **options) for width in WIDTHS), strict=True)
        rows.append([name, uses, *rates, "; ".join(seconds)])
    return Table(["", "Pilot uses", *HEAD, "Seconds"], [*opened, *rows, told])


def drawn_links(antennas, users, count=4):
    """Like the six of one subcarrier, at another size."""
    sizes = {"receive_antennas": antennas, "draws": count, "paths": 4, "separate_users": True}
    channels = draw_channels("mmwave", transmit_antennas=users, spread_db=12, seed=1, **sizes)
    jammers = draw_channels("mmwave", transmit_antennas=1, seed=2, **sizes)
    rng = np.random.default_rng(3)
    for channel, jammer in zip(channels, jammers, strict=True):
        spreads = np.sqrt(0.05 * np.mean(abs(channel) ** 2, axis=0))
        estimate = channel + spreads * (rng.standard_normal((*channel.shape, 2)) @ [1, 1j])
        jammer = jammer * np.sqrt(10**2.5 / np.mean(abs(jammer) ** 2))
        faults = Miscalibration().draw(rng, users, antennas)
        yield Hard(Band(1, 1), channel[None], estimate[None], jammer[None], faults)


def sizes(_):
    rows = []
    for size in ((16, 2), (16, 4), (64, 2), (64, 4)):
        chosen = list(drawn_links(*size))
        rates, seconds = zip(*(cell(chosen, method=each) for each in SIZED), strict=True)
        share = float(rates[1].split()[0]) / float(rates[0].split()[0])
        rows.append(["{}x{}".format(*size), *rates, f"{share:.2f}", "; ".join(seconds[:2])])
    head = ["Link", *(f"`{each}`" for each in SIZED), "`policy` over `bayesian`", "Their seconds"]
    return Table(head, rows)


def budgets(_):
    counts = {1: (512, 1024, 2048), 64: (3072, 4096, 6144)}
    rows = [
        [name, f"{uses:,}", *cell(links(width), frames=uses // FRAME)]
        for name, width in zip(HEAD, WIDTHS, strict=True)
        for uses in counts[width]
    ]
    return Table(["Band", "Pilot uses", "Rate", "Seconds"], rows)


def ablation(_):
    variants = {
        "As it is": {},
        "REINFORCE off (`adaptation.reinforce.learning_rate=0`)": {"learning_rate": 0.0},
        "CORTICAL frozen at its random start (`.estimator_learning_rate=0`)": {
            "estimator_learning_rate": 0.0
        },
        "A measured SINR in place of CORTICAL (`.reward=sinr`)": {"reward": "sinr"},
    }
    amplifier = {"_target_": "quantmimo.link.impairments.Saturation", "strength": BACK_OFF}
    compressing = [link._replace(jammer=None, impairment=amplifier) for link in links(1)]
    columns = *map(links, WIDTHS), compressing
    rows = [
        [name, *(cell(each, method="reinforce", reinforce=keys)[0] for each in columns)]
        for name, keys in variants.items()
    ]
    return Table(["", *HEAD, "Compressing, without a jammer"], rows)


class Jumping(SimulatedTestbed):
    """One link's testbed until so many uses have passed, and then another's."""

    def __init__(self, before, after, uses):
        self.testbeds, self.left = (before.testbed(), after.testbed()), uses

    def measure(self, *given):
        outputs = self.testbeds[self.left <= 0].measure(*given)
        self.left -= outputs[..., 0].size
        return outputs


def tracking(_):
    """With one seed. Each link's jammer jumps to another's, and the loop stops soon after."""
    rows = []
    for name, width, settled, later in zip(
        HEAD, WIDTHS, (16, 48), ((8, 16), (16, 32)), strict=True
    ):
        chosen, rates = links(width), []
        for index, link in enumerate(chosen):
            after = link._replace(jammer=chosen[index - 1].jammer)
            first = tuned(link, index, frames=settled)
            found = (
                tuned(link, index, Jumping(link, after, settled * FRAME), frames=settled + more)
                for more in later
            )
            rates.append([link.rate(first), after.rate(first), *map(after.rate, found)])
        before, lost, *won = np.mean(rates, axis=0)
        for more, bits in zip(later, won, strict=True):
            figures = (
                f"{each:.2f}" for each in (before, lost, bits, (bits - lost) / (before - lost))
            )
            rows.append([name, f"{more * FRAME:,}", *figures])
    return Table(["Band", "Uses since", "Before", "At the jump", "Then", "Share won back"], rows)


TABLES = (
    methods,
    sizes,
    budgets,
    ablation,
    tracking,
)
