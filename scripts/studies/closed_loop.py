"""The closed loop on four-path 32x3 links with separate users, a CSI error, and faults.

A cell is the mean over two seeds of the pilots, and half their difference where that passes 0.02.
"""

import sys
import time
from collections import defaultdict
from dataclasses import replace
from itertools import product

import numpy as np
from common import Table, timed

from quantmimo import SimulatedTestbed, adapt, draw_channels
from quantmimo.api import evaluation_of
from quantmimo.evaluation.closed_loop import ToldEverything
from quantmimo.evaluation.references import Search
from quantmimo.link.channels import real_form
from quantmimo.link.miscalibration import Miscalibration
from quantmimo.rates.scoring import rate_of

SNRS, DRAWS, LINK_SEED, SEEDS = [3, 10], 6, 777, (0, 1)
MODEL = {"paths": 4, "separate_users": True, "spread_db": 12}
MODEL |= {"receive_antennas": 32, "transmit_antennas": 3}
HYBRID = {"receiver": "phase_shifters", "input": "qam", "adc_thresholds": "uniform"}
HYBRID |= {"adc_count": 6, "adc_bits": 2, "error_variance": 0.1, "relative_error": True}
BRIEF, LONG = {"frames": 8, "pilots": 64}, {"method": "reinforce"}
DRIFT, STEPS = 0.2, 20
COUPLING, BACK_OFF = 0.3j, 0.8


class Timed(SimulatedTestbed):
    seconds = 0.0

    def measure(self, *given):
        started = time.perf_counter()
        outputs = super().measure(*given)
        Timed.seconds += time.perf_counter() - started
        return outputs


def links():
    """Channels, estimates and faults."""
    channels = draw_channels("mmwave", draws=DRAWS, seed=LINK_SEED, **MODEL)
    rng = np.random.default_rng(LINK_SEED)
    spreads = np.sqrt(0.05 * np.mean(abs(channels) ** 2, axis=1, keepdims=True))
    errors = spreads * (rng.standard_normal((*channels.shape, 2)) @ [1, 1j])
    return channels, channels + errors, [Miscalibration().draw(rng, 3, 32) for _ in channels]


def true_rate(design, **truth):
    rate = rate_of(replace(design, **truth), 2**18, 0)
    if rate.kind == "lower_bound":
        print(f"A rate of {rate.likeliest:.3f} is only a lower bound.", file=sys.stderr)
    return rate.likeliest


def shown(rates):
    """Cells for rates [seeds, columns, links]."""
    means = np.mean(rates, axis=2).T
    return [f"{a.mean():.2f}" + f" ± {np.ptp(a) / 2:.2f}" * int(np.ptp(a) > 0.04) for a in means]


def adaptations(testbed_of, knows=True, method="policy", **options):
    """For each seed, SNR and link: the design, the channel, the faults, and its own seconds."""
    for seed, snr in product(SEEDS, SNRS):
        for index, (channel, estimate, faults) in enumerate(zip(*links(), strict=True)):
            given = testbed_of(channel, faults), estimate if knows else None, snr
            Timed.seconds = 0.0
            found, seconds = timed(
                adapt, *given, method=method, seed=DRAWS * seed + index, **options
            )
            yield found, channel, faults, seconds - Timed.seconds


def delivered(**options):
    """Mean true rates, and the seconds for one adaptation without the testbed's."""
    rates, seconds = [], []
    for found, channel, faults, spent in adaptations(Timed, check_uses=0, **options):
        rates.append(true_rate(found, channel=real_form(channel), faults=faults.repeat(2, axis=0)))
        seconds.append(spent)
    return [*shown(np.reshape(rates, (len(SEEDS), len(SNRS), -1))), f"{np.mean(seconds):.2g}"]


def references():
    """The open loop, and a design told everything, on the same faults."""
    channels, estimates, faults = (np.tile(each, (len(SNRS), 1, 1)) for each in links())
    scenario = evaluation_of(channels, SNRS, **HYBRID).draws.scenario
    snrs = np.repeat(SNRS, DRAWS)
    truth, known = (scenario.problem(real_form(each), snrs) for each in (channels, estimates))
    truth = replace(truth, faults=faults.repeat(2, axis=1))
    for name, designer, told in (
        ("`open_loop`", Search(1.0), known),
        ("`told_everything`", ToldEverything(1.0), truth),
    ):
        rates = [
            true_rate(each, channel=link.channel, faults=link.faults[0])
            for rng in map(np.random.default_rng, SEEDS)
            for each, link in zip(designer.propose(told, rng, ()), truth, strict=True)
        ]
        yield [name, 0, *shown(np.reshape(rates, (len(SEEDS), len(SNRS), -1))), "", "", ""]


def methods(_):
    variants = {
        "The calibration alone": ("", {"method": "cancelling", "frames": 1, "pilots": 64}),
        **{
            f"`{name}`": (512, {"method": name} | BRIEF)
            for name in ("cancelling", "policy", "bayesian")
        },
        "`reinforce`": ("153,600", LONG),
    }
    rows = [
        [name, uses, *delivered(**options), *unmodelled(options)]
        for name, (uses, options) in variants.items()
    ]
    open_loop, told = references()
    head = ["Method", "Pilot uses", "3 dB", "10 dB", "Seconds", "Other faults, 3 dB", "10 dB"]
    return Table(head, [open_loop, *rows, told])


def unmodelled(options):
    """Neighbouring antennas couple, and each amplifier compresses. The rates are the checks'."""
    mixing = np.eye(32) + COUPLING * (np.eye(32, k=1) + np.eye(32, k=-1))
    amplifier = {"_target_": "quantmimo.link.impairments.Saturation", "strength": BACK_OFF}

    def testbed_of(channel, faults):
        return SimulatedTestbed(mixing @ channel, faults, amplifier)

    found = adaptations(testbed_of, check_uses=2**15, **options)
    rates = np.reshape([design.rate_bits for design, *_ in found], (len(SEEDS), len(SNRS), -1))
    return [f"≥{cell}" for cell in shown(rates)]


def drift(_):
    loop = {"method": ["cancelling", "policy", "bayesian"], "check_uses": 0} | BRIEF
    options = {"drift": DRIFT, "steps": STEPS, "scoring": "none", "effort": 0.2} | HYBRID
    options |= {"impairment": "miscalibration", "adaptation": loop}
    rates = defaultdict(list)
    for seed in SEEDS:
        evaluation = evaluation_of(links()[0], 10, seed=seed, **options)
        del evaluation.methods[-1]  # Searching at every step would take most of the time.
        found = [each for batch in evaluation.batches() for each in batch.designs]
        for first, last in zip(found[::STEPS], found[STEPS - 1 :: STEPS], strict=True):
            own = true_rate(first), true_rate(first, channel=last.channel), true_rate(last)
            rates[first.method].append(own)
    rows = [
        [f"`{name}`", *shown(np.reshape(bits, (len(SEEDS), DRAWS, -1)).mT)]
        for name, bits in rates.items()
    ]
    rows.insert(0, [*rows.pop()[:-1], ""])  # The open loop is held, and tracks nothing.
    return Table(["Method", "Step 1", "That design, held to step 20", "Tracking to step 20"], rows)


def sweep(_):
    sizes = {key: MODEL[key] for key in ("receive_antennas", "transmit_antennas")}
    budgets = (4, 2), (8, 4), (12, 8), (24, 16)
    found = [
        delivered(knows=False, frames=n, pilots=64, sweep=swept, **sizes) for n, swept in budgets
    ]
    head = ["Pilot uses, and those of the sweep", *(f"{64 * a:,}, {64 * b:,}" for a, b in budgets)]
    return Table(head, [[f"{snr} dB", *(each[k] for each in found)] for k, snr in enumerate(SNRS)])


TABLES = (
    methods,
    drift,
    sweep,
)
