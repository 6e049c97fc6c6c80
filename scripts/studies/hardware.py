"""Rates, time and memory of `design` on hardware that can be built."""

import tempfile
from pathlib import Path

import numpy as np
from common import Table, command, span
from independent_rate import independent_rate
from links import designed, drawn

from quantmimo import load_designs
from quantmimo.report.tables import marked

SHIFTERS = "receiver=phase_shifters input=qam"
HYBRID = f"{SHIFTERS} adc.thresholds=uniform adc.bits=2".split()
KINDS = (
    (32, 3, 7, f"{SHIFTERS} adc.count=6 adc.bits=2 adc.thresholds=uniform"),
    (64, 3, -3, f"{SHIFTERS} adc.count=6 adc.bits=2 adc.thresholds=uniform receiver.phase_bits=2"),
    (24, 3, 10, f"{SHIFTERS} adc.count=4 adc.bits=3"),
    (32, 2, -3, f"{SHIFTERS} adc.count=12"),
    (32, 3, 4, "receiver=phase_shifters adc.count=6 adc.bits=2"),
    (8, 4, 0, "receiver=digital adc.thresholds=uniform"),
    (6, 2, 30, "receiver=digital input=qam"),
    (4, 2, 15, "receiver=digital adc.bits=2 adc.thresholds=uniform"),
)
FRESH_SEED, ERROR_DRAWS = 2468, 48
HEAD = ["Link", "SNR (dB)", "Seconds", "Peak MB", "Stated", "Independent", "Best rival"]


def one_design(name, snr_db, overrides):
    with tempfile.TemporaryDirectory() as folder:
        cost = command("design", *overrides, f"snr_db={snr_db}", f"hydra.run.dir={folder}")
        (found,) = load_designs(Path(folder, "designs.jsonl"))
    details = found.details
    stated = found.rate_bits, found.rate_error_bits
    if "expected_rate_bits" in details:
        (variance,) = (float(o.partition("=")[2]) for o in overrides if o.startswith("csi."))
        errors = np.random.default_rng(1).standard_normal((ERROR_DRAWS, *found.channel.shape))
        channels = found.channel + variance**0.5 * errors
        true = np.mean([independent_rate(found, h, 1 / 8, k) for k, h in enumerate(channels)])
        stated = details["expected_rate_bits"], details["expected_rate_error_bits"]
    else:
        true = independent_rate(found)
    rates = (
        marked(
            "{:.3f} ± {:.3f}".format(*stated), details.get("expected_rate_kind", found.rate_kind)
        ),
        f"{true:.3f}",
        f"{details['best_classical_rate_bits']:.3f}",
    )
    return [name, snr_db, *cost, *rates]


def fresh(_):
    rows = [
        one_design(f"{r}x{t} {keys}", snr_db, [*drawn(r, t), *keys.split(), f"seed={FRESH_SEED}"])
        for r, t, snr_db, keys in KINDS
    ]
    return Table(HEAD, rows)


def costs(_):
    def cost(*overrides):
        return designed(*overrides)[0]

    singles = [cost(*drawn(r, t), *keys.split(), f"snr_db={snr}") for r, t, snr, keys in KINDS]
    moving = "scenario=mmwave scenario.receive_antennas=32 scenario.transmit_antennas=4"
    moving = [*moving.split(), "scenario.draws=1", "adc.count=8", "adc.bits=2", "snr_db=0"]
    large, quick = [*HYBRID, "adc.count=16"], [*HYBRID, "adc.count=2", "search.effort=0.02"]
    compared = {
        "Hybrid 64x8, three draws at three SNRs": [[*drawn(64, 8, 3), *large, "snr_db=[-5,3,10]"]],
        "Hybrid 32x8 / 320x8, six draws": [
            [*drawn(n, 8, 6), *large, "snr_db=0"] for n in (32, 320)
        ],
        "Hybrid 32x1 at effort 0.02, 100 / 1,000 draws": [
            [*drawn(32, 1, draws), *quick, "snr_db=3"] for draws in (100, 1000)
        ],
        "mmWave 32x4 with a CSI error, free / hybrid": [
            [*moving, *keys, "csi.error_variance=0.1"] for keys in ([], HYBRID[:-1])
        ],
        "The same with three steps of drift": [
            [*moving, *keys, "scenario.drift=0.05", "scenario.steps=3"]
            for keys in ([], HYBRID[:-1])
        ],
    }
    label = "One hybrid or digital link with two to four users, at one SNR"
    rows = [[label, *map(span, zip(*singles, strict=True))]]
    for label, commands in compared.items():
        rows.append(
            [label, *map(" / ".join, zip(*(cost(*each) for each in commands), strict=True))]
        )
    return Table(["One core", "Seconds", "Peak MB"], rows)


TABLES = (
    costs,
    fresh,
)
