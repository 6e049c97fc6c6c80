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
        steps: How many to take.
    """
    xp = library(weights)
    wired = (squared(weights) > 0).sum(axis=-1)[..., None, None]
    ridge = TURN_COST / wired * like(np.eye(2 * targets.shape[-1]), turns)
    for _ in range(steps):
        heard = (weights * xp.exp(1j * turns))[..., None] * arriving
        moves, missed = 1j * heard, heard.sum(axis=-2) - targets
        jacobian, missed = (xp.concatenate([a.real, a.imag], axis=-1) for a in (moves, missed))
        left = missed[..., None] - jacobian.mT @ turns[..., None]
        turns = -(jacobian @ xp.linalg.solve(jacobian.mT @ jacobian + ridge, left))[..., 0]
    return turns
