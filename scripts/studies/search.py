"""Default search against a search twenty times as long."""

import numpy as np
from common import Table, timed

from quantmimo import design
from quantmimo.link.adc import Adcs

LONG = {"effort": 20, "seed": 1}
SIZES = (Adcs(2), Adcs(3), Adcs(4), Adcs(5), Adcs(2, 4))


def gaps(found: list[float]) -> list[str]:
    return [f"{np.mean(found):.5f}", f"{np.max(found):.5f}"]


def shortfall(_):
    """Every other channel has its weaker mode cut by a further 10 to 40 dB."""
    rng, rows = np.random.default_rng(0), []
    design(np.eye(2), 10)  # Loads the compiled kernels.
    for adcs in SIZES:
        behind, seconds = [], []
        for index, snr in enumerate(rng.permutation(np.linspace(-5, 30, 8))):
            left, singular, right = np.linalg.svd(rng.standard_normal((2, 2)))
            singular[1] *= 10 ** -rng.uniform(0.5, 2) if index % 2 else 1
            problem = {"channel": left * singular @ right, "snr_db": snr}
            problem |= {"adc_count": adcs.count, "adc_levels": adcs.levels}
            found, took = timed(design, **problem)
            behind.append(max(0, design(**problem, **LONG).rate_bits - found.rate_bits))
            seconds.append(took)
        rows.append([f"{adcs.count} x {adcs.levels} levels", *gaps(behind), f"{max(seconds):.2f}"])
    head = ["ADCs", "Mean shortfall", "Worst", "Slowest (s)"]
    return Table(head, rows)


TABLES = (shortfall,)
