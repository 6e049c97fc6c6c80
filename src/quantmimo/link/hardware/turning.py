"""Small turns of phase shifters that change what a chain hears of a few directions."""

from typing import Any

import numpy as np

from quantmimo.link.arrays import Array, library, like, squared

TURN_COST = 2.0  # As in nulling: turns d of N weights cost about this times |d|^2 / N in SINR.


def turns_towards(weights: Array, arriving: Array, targets: Array, turns: Array, steps: int) -> Any:
    """Gauss-Newton steps to the turns d of least |(w exp(j d)) A - t|^2 + c |d|^2 / N.

    Args:
        weights: w, [..., chains, antennas], complex. N of each chain's are not zero.
        arriving: A, [..., chains or 1, antennas, directions], over unit noise.
        targets: t, [..., chains, directions].
        turns: Where d starts, in radians.
        steps: How many to take. Each weight's is damped by the size of its own curvature, which
            Gauss-Newton leaves out, or it would swing about a null that takes large turns.
    """
    xp = library(weights)
    cost = TURN_COST / (squared(weights) > 0).sum(axis=-1, keepdims=True)
    unit = like(np.eye(2 * targets.shape[-1]), turns)
    for _ in range(steps):
        heard = (weights * xp.exp(1j * turns))[..., None] * arriving
        missed = (heard.sum(axis=-2) - targets)[..., None]
        stiffness = (cost + abs((heard @ missed.conj()).real[..., 0]))[..., None]
        jacobian = xp.concatenate([-heard.imag, heard.real], axis=-1)
        # Where the cost alone would take the turns, and what would then be missed.
        relaxed = -(cost * turns)[..., None] / stiffness
        left = xp.concatenate([missed.real, missed.imag], axis=-2) + jacobian.mT @ relaxed
        yielding = jacobian / stiffness
        mending = yielding @ xp.linalg.solve(jacobian.mT @ yielding + unit, left)
        turns = turns + (relaxed - mending)[..., 0]
    return turns
