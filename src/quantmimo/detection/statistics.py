"""Error rates and their 95% intervals, from independent frames."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from quantmimo.records import Record

TAIL = 0.025


def error_rate(name: str, errors: np.ndarray, trials: int, uses: int) -> Record:
    """From each frame's `errors` among its `trials`, of which at least `uses` are independent.

    Errors come in bunches, so Clopper and Pearson's interval is taken at the sample size that
    explains the frames' variance. With no error seen, the value is the interval's upper limit.
    """
    frames, seen = len(errors), int(errors.sum())
    rate = seen / (frames * trials)
    variance = errors.var(ddof=1) / (trials**2 * frames)
    size = min(frames * trials, rate * (1 - rate) / variance) if variance else frames * uses
    low = special.betaincinv(rate * size, (1 - rate) * size + 1, TAIL) if seen else 0.0
    high = special.betaincinv(rate * size + 1, (1 - rate) * size, 1 - TAIL) if rate < 1 else 1.0
    return {
        name: rate if seen else float(high),
        f"{name}_kind": "measured" if seen else "upper_limit",
        f"{name}_ci95": [float(low), float(high)],
        f"{name}_errors": seen,
        f"{name}_trials": frames * trials,
    }


def mean_with_interval(values: Sequence[float] | np.ndarray) -> tuple[float, float]:
    """The mean, and the half-width of Student's interval."""
    quantile = special.stdtrit(len(values) - 1, 1 - TAIL)
    return float(np.mean(values)), float(quantile * np.std(values, ddof=1) / np.sqrt(len(values)))


def bit_metric(bits: np.ndarray) -> Record:
    """From each frame's mean. Rates below zero mean that nothing can be had."""
    mean, half = mean_with_interval(bits)
    return {
        "bit_metric_bits": max(0.0, mean),
        "bit_metric_bits_ci95": [max(0.0, mean - half), max(0.0, mean + half)],
    }
