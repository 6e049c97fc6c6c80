"""A standard normal variable within a cell, accurate far into the tails."""

import numpy as np
from scipy import special

from quantmimo.link.gaussian_cells import FAR, masses, mirrored, moments, normal_cdf


def cavity(
    means: np.ndarray, variances: np.ndarray, factors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance without each one's own factor."""
    precisions = np.maximum(1 / variances - factors[0], 1e-6 / variances)
    return (means / variances - factors[1]) / precisions, 1 / precisions


def cell_factors(
    means: np.ndarray, variances: np.ndarray, noise: float, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """(d, d m + a s) / (s^2 - d v), with s^2 = v + noise, and a and d the cell's `moments`."""
    spreads = np.sqrt(variances + noise)
    pulls, shrinkages = moments((low - means) / spreads, (high - means) / spreads)
    rest = spreads**2 - shrinkages * variances
    return np.stack([shrinkages / rest, (shrinkages * means + pulls * spreads) / rest])


def log_box_masses(
    low: np.ndarray, high: np.ndarray, root: np.ndarray, uniforms: np.ndarray
) -> np.ndarray:
    """ln P(low <= root U < high) for boxes [..., ADCs], by Genz's sequential sampling.

    `root` is lower triangular, and `uniforms` [ADCs, draws] are shared by all boxes.
    """
    draws = np.zeros((*low.shape[:-1], uniforms.shape[1], len(root)))
    logs = np.zeros(draws.shape[:-1])
    for adc, row in enumerate(root):
        shift = draws[..., :adc] @ row[:adc]
        bottom, top, sign = mirrored(*((e[..., adc, None] - shift) / row[adc] for e in (low, high)))
        below, mass = normal_cdf(bottom), masses(bottom, top)
        logs += np.log(mass)
        draws[..., adc] = sign * special.ndtri(below + mass * uniforms[adc]).clip(-FAR, FAR)
    return special.logsumexp(logs, axis=-1) - np.log(uniforms.shape[1])
