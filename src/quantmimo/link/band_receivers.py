"""From complex weights to a whole wideband receiver. Every wideband designer ends in this step."""

import numpy as np

from quantmimo.link.arrays import phases
from quantmimo.link.channels import power_budget, real_form
from quantmimo.link.design import Design
from quantmimo.link.hardware.combiners import PhaseShifters
from quantmimo.link.modes import unit_rows
from quantmimo.link.problem import Problem


def band_designs(
    problem: Problem, weights: np.ndarray, stretch: np.ndarray | float = 0.0
) -> list[Design]:
    """Time samples are nearly Gaussian, so the thresholds are those for that, times exp(stretch).

    Args:
        problem: Its links.
        weights: [links, chains, antennas], near the hardware. Coarse phases are rounded here.
        stretch: [links, chains, 1].
    """
    combiner, band = problem.hardware.combiner, problem.band
    assert band is not None
    weights = weights.astype(complex)
    if isinstance(combiner, PhaseShifters):
        weights = combiner.wiring(*weights.shape[1:]) * phases(weights)
    rows = unit_rows(real_form(weights[:, :, None]).reshape(len(weights), problem.adcs.count, -1))[
        0
    ]
    amplitudes = np.sqrt(power_budget(problem.snrs_db) / problem.channels.shape[2])
    signals = problem.channels * amplitudes[:, None, None]
    if problem.interferers is not None:
        signals = np.concatenate([signals, problem.interferers / np.sqrt(band.used)], axis=2)
    rows = np.stack([combiner.roundings(*pair)[0] for pair in zip(rows, signals, strict=True)])
    spreads = np.sqrt(1 + np.sum((rows @ signals) ** 2, axis=2, keepdims=True))
    ladder = problem.hardware.thresholds.quantiser(problem.adcs.levels).thresholds
    scales = np.broadcast_to(np.exp(stretch, dtype=float), (*weights.shape[:2], 1)).repeat(
        2, axis=1
    )
    thresholds = spreads * scales * ladder
    if combiner.adc_count(1):  # A digital receiver has all its antennas' I first.
        order = np.arange(problem.adcs.count).reshape(-1, 2).T.ravel()
        rows, thresholds = rows[:, order], thresholds[:, order]
    return problem.qam_designs(rows, thresholds)
