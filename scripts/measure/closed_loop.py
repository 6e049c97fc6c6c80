"""The closed loop on four-path 32x3 links with separate users, a CSI error, and faults.

Usage: closed_loop.py FOLDER PART... The parts are methods, ablation, unmodelled, drift and sweep.
Policies are trained into FOLDER once.
"""

import json
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from common import command, print_table

from quantmimo import SimulatedTestbed, adapt, draw_channels
from quantmimo.evaluation.request import Request
from quantmimo.link.channels import real_form
from quantmimo.link.miscalibration import Miscalibration
from quantmimo.rate.scoring import rate_of

SNRS, DRAWS, SEED = [3, 10], 6, 777
MODEL = {"paths": 4, "separate_users": True, "spread_db": 12}
MODEL |= {"receive_antennas": 32, "transmit_antennas": 3}
HYBRID = {"receiver": "phase_shifters", "input": "qam", "adc_thresholds": "uniform"}
HYBRID |= {"adc_count": 6, "adc_bits": 2, "error_variance": 0.1, "relative_error": True}
KEYS = "scenario=mmwave receiver=phase_shifters input=qam adc.thresholds=uniform adc.count=6"
KEYS += " adc.bits=2 csi.error_variance=0.1 csi.relative=true impairment=miscalibration"
KEYS += " adaptation=pilots logger=none threads=1 snr_db=[3,10] scenario.draws=1 scoring=quick"
LONG = {"frames": 1200, "pilots": 128}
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
    channels = draw_channels("mmwave", draws=DRAWS, seed=SEED, **MODEL)
    rng = np.random.default_rng(SEED)
    spreads = np.sqrt(0.05 * np.mean(abs(channels) ** 2, axis=1, keepdims=True))
    errors = spreads * (rng.standard_normal((*channels.shape, 2)) @ [1, 1j])
    return channels, channels + errors, [Miscalibration().draw(rng, 3, 32) for _ in channels]


def checkpoint(folder, *overrides):
    directory = folder / "-".join(["policy", *overrides]).replace("=", "_")
    scenario = [f"scenario.{key}={value}" for key, value in MODEL.items()]
    command("train", *KEYS.split(), *scenario, *overrides, f"hydra.run.dir={directory}")
    seconds = json.loads((directory / "run.json").read_text())["seconds"]["training"]
    print(f"{directory} trained in {seconds:.0f} s.", file=sys.stderr)
    return directory / "checkpoints/last.ckpt"


def delivered(knows=True, **options):
    """Mean true rates, and the seconds for one adaptation without the testbed's."""
    rates, spent = [], 0.0
    for snr in SNRS:
        for seed, (channel, estimate, faults) in enumerate(zip(*links(), strict=True)):
            Timed.seconds, started = 0.0, time.perf_counter()
            given = Timed(channel, faults), estimate if knows else None, snr
            found = adapt(*given, check_uses=0, seed=seed, **options)
            spent += time.perf_counter() - started - Timed.seconds
            truth = replace(found, channel=real_form(channel), faults=faults.repeat(2, axis=0))
            rates.append(rate_of(truth, 2**18, seed).likeliest)
    return [*shown(np.reshape(rates, (len(SNRS), -1)).mean(axis=1)), f"{spent / len(rates):.2g}"]


def shown(rates):
    return [f"{rate:.2f}" for rate in rates]


def references():
    """The open loop, and a design told everything, on the same faults."""
    from quantmimo.evaluation.closed_loop import ToldEverything
    from quantmimo.evaluation.references import Search

    channels, estimates, faults = (np.repeat(each, len(SNRS), axis=0) for each in links())
    scenario, _ = Request(channels, SNRS, **HYBRID).scenario()
    truth, known = (scenario.problem(real_form(a), SNRS * DRAWS) for a in (channels, estimates))
    truth, rng = replace(truth, faults=faults.repeat(2, axis=1)), np.random.default_rng(0)
    for name, designer, told in (
        ("`open_loop`", Search(1.0), known),
        ("`told_everything`", ToldEverything(1.0), truth),
    ):
        rates = [
            rate_of(replace(each, channel=link.channel, faults=link.faults[0]), 2**18, 0).likeliest
            for each, link in zip(designer.propose(told, rng, ()), truth, strict=True)
        ]
        yield [name, 0, *shown(np.reshape(rates, (-1, len(SNRS))).mean(axis=0)), ""]


def methods(folder):
    rows = [
        ["`cancelling`", 512, *delivered(method="cancelling")],
        ["`policy`", 512, *delivered(checkpoint=checkpoint(folder))],
        ["`bayesian`", 512, *delivered(method="bayesian")],
        ["`reinforce`", "153,600", *delivered(method="reinforce", **LONG)],
        *references(),
    ]
    print_table("Methods", ["Method", "Pilot uses", "3 dB", "10 dB", "Seconds"], rows)


def ablation(folder):
    variants = {
        "A count in place of CORTICAL": {"reward": "count"},
        "CORTICAL frozen": {"estimator_learning_rate": 0.0},
        "REINFORCE off": {"learning_rate": 0.0},
    }
    rows = [
        [name, *delivered(method="reinforce", reinforce=keys, **LONG)[:2]]
        for name, keys in variants.items()
    ]
    print_table("What reinforce loses", ["", "3 dB", "10 dB"], rows)


def unmodelled(folder):
    """Neighbouring antennas couple, and each amplifier compresses. The rates are the checks'."""
    mixing = np.eye(32) + COUPLING * (np.eye(32, k=1) + np.eye(32, k=-1))
    amplifier = {"_target_": "quantmimo.link.impairments.Saturation", "strength": BACK_OFF}
    variants = {
        "No adaptation": {"method": "reinforce", "frames": 80, "reinforce": {"learning_rate": 0.0}},
        "`cancelling`": {"method": "cancelling"},
        "`policy`": {"checkpoint": checkpoint(folder)},
        "`bayesian`": {"method": "bayesian"},
        "`reinforce`": {"method": "reinforce", **LONG},
    }
    rows = []
    for name, options in variants.items():
        rates = [
            adapt(
                SimulatedTestbed(mixing @ channel, faults, amplifier),
                *(estimate, snr),
                check_uses=2**15,
                **options,
            ).rate_bits
            for snr in SNRS
            for channel, estimate, faults in zip(*links(), strict=True)
        ]
        rows.append([name, *shown(np.reshape(rates, (len(SNRS), -1)).mean(axis=1))])
    print_table("Coupling and compression, at least", ["Method", "3 dB", "10 dB"], rows)


def drift(folder):
    trained = checkpoint(folder, f"scenario.drift={DRIFT}", "scenario.steps=1")
    loop = {"method": ["policy", "bayesian", "cancelling"], "check_uses": 0}
    options = {"drift": DRIFT, "steps": STEPS, "scoring": "none", "effort": 0.2} | HYBRID
    options["impairment"] = "miscalibration"
    evaluation = Request(
        links()[0], 10, adaptation=loop, checkpoint=trained, **options
    ).evaluation()
    del evaluation.methods[-1]  # Searching at every step would take most of the time.
    found = [each for batch in evaluation.batches() for each in batch.designs]
    rates = {}
    for first, last in zip(found[::STEPS], found[STEPS - 1 :: STEPS], strict=True):
        held = replace(first, channel=last.channel)
        own = [rate_of(each, 2**18, 0).likeliest for each in (first, held, last)]
        rates.setdefault(first.method, []).append(own)
    rows = [[f"`{name}`", *shown(np.mean(bits, axis=0))] for name, bits in rates.items()]
    print_table("At 10 dB", ["Method", "Step 1", "Held to step 20", "Tracking"], rows)


def sweep(folder):
    sizes = {key: MODEL[key] for key in ("receive_antennas", "transmit_antennas")}
    given = {"knows": False, "checkpoint": checkpoint(folder)} | sizes
    rows = [
        [64 * frames, *delivered(frames=frames, sweep=swept, **given)[:2]]
        for frames, swept in ((4, 2), (8, 4), (12, 8), (24, 16))
    ]
    print_table("From no estimate", ["Pilot uses", "3 dB", "10 dB"], rows)


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    torch.set_num_threads(1)
    parts = {each.__name__: each for each in (methods, ablation, unmodelled, drift, sweep)}
    for part in sys.argv[2:]:
        parts[part](Path(sys.argv[1]))
