"""Phase-only weights whose output estimates a chosen mix of the users. For arrays and tensors.

With one user in the mix this is the rival `nulling`. A policy chooses the mix.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from quantmimo.link.arrays import Array, adjoint, library, like, phases, squared

DUAL_STEPS, DUAL_STEP_DECAY = 12, 0.85
CANCELLING_STEPS = 10
OVERCORRECTION = 1.5  # Taking phases undoes about half of a correction.
RIDGE_ROUNDINGS = 16
DAMPING = 2.0  # The gain falls faster with the turns of some weights than with those of others.
MOST_ENTRIES = 2**21  # Of the Jacobians that are held at once.


class Nulled(NamedTuple):
    weights: Any  # [..., chains, antennas], of unit modulus.
    duals: Any  # Likewise: the sums z = r G^H of the channels, whose phases they nearly are.


def error_covariance(channels: Array) -> Any:
    """P = (I + G^H G)^-1, of the MMSE equaliser E = P G^H."""
    xp, gram = library(channels), adjoint(channels) @ channels
    # At extreme SNRs the identity would be lost in rounding, and dependent users be singular.
    ridge = 1 + RIDGE_ROUNDINGS * xp.finfo(gram.real.dtype).eps * gram.real
    return xp.linalg.inv(gram + ridge * like(np.eye(gram.shape[-1]), ridge))


def nulled(channels: Array, covariance: Array, targets: Array, deep: bool = False) -> Nulled:
    """Unit-modulus rows V with the best SINR for t s in y = G s + n.

    The least of |a v G - t|^2 + N a^2 has v = phases(z) and a = mean |z|, where z = r G^H and r is
    the error t - a v G. The first steps solve that for r, preconditioned by P. They leave small
    leaks L in V G = g t + L, which the later ones cancel by V <- phases(V - 1.5 L E).

    Each chain keeps the best of all iterates, of which the first is the phases of t E. It is then
    turned so that its gain g is real.

    Args:
        channels, covariance: G [..., antennas, users], and its `error_covariance`.
        targets: The unit rows t, [..., chains, users].
        deep: Cancel by Gauss-Newton steps, which cost more. Among strong interferers the plain
            ones do not converge.
    """
    xp, antennas = library(channels), channels.shape[-2]
    matched, wanted = adjoint(channels) + 0, targets.conj() + 0  # Or torch conjugates each time.
    equaliser, errors = OVERCORRECTION * covariance @ matched, targets @ covariance
    duals = errors @ matched
    best = weights = phases(duals)
    best_gain, best_sinr = like(1, targets), like(-1, targets.real)
    for step in range(1, DUAL_STEPS + CANCELLING_STEPS + 1):
        heard = weights @ channels
        gain = (heard * wanted).sum(axis=-1, keepdims=True)
        leaks = heard - gain * targets
        sinr = squared(gain) / (antennas + squared(leaks).sum(axis=-1, keepdims=True))
        is_better = sinr > best_sinr
        best, best_gain = xp.where(is_better, weights, best), xp.where(is_better, gain, best_gain)
        best_sinr = xp.maximum(sinr, best_sinr)
        if step < DUAL_STEPS:
            size = (heard * errors.conj()).sum(axis=-1, keepdims=True) / antennas
            mismatch = targets - errors - size * heard
            errors = errors + DUAL_STEP_DECAY ** (step - 1) * mismatch @ covariance
            duals = errors @ matched
            weights = phases(duals)
        elif step < DUAL_STEPS + CANCELLING_STEPS:
            weights = phases(
                _turned(weights, channels, targets, gain, leaks)
                if deep
                else weights - leaks @ equaliser
            )
    return Nulled(phases(best * best_gain.conj()), duals)


def _turned(weights: Any, channels: Any, targets: Any, gain: Any, leaks: Any) -> Any:
    """V (1 + i d), for the turns d of one damped Gauss-Newton step up each chain's ln SINR.

    Turns move the leaks to L + d A, and ln |g| by about d b - c |d|^2 / 2N. The best are
    d = d_0 - (L + d_0 A) (A^T A + c S / N)^-1 A^T, with d_0 = N b / c and S = N + |L|^2.
    """
    xp, (chains, antennas) = library(weights), weights.shape[-2:]
    if chains > 1 and math.prod(weights.shape) * channels.shape[-1] > MOST_ENTRIES:
        halves = slice(chains // 2), slice(chains // 2, None)
        parts = ([a[..., half, :] for a in (weights, targets, gain, leaks)] for half in halves)
        return xp.concatenate([_turned(v, channels, *rest) for v, *rest in parts], axis=-2)
    moves = 1j * weights[..., None] * channels[..., None, :, :]
    by_gain = moves @ targets.conj()[..., None]
    moves = moves - by_gain * targets[..., None, :]
    jacobian, missed = (xp.concatenate([a.real, a.imag], axis=-1) for a in (moves, leaks))
    turns = antennas / DAMPING * (by_gain * (gain.conj() / (squared(gain) + 1e-30))[..., None]).real
    gram, cost = jacobian.mT @ jacobian, 1 + squared(leaks).sum(axis=-1, keepdims=True) / antennas
    ridge = DAMPING * cost[..., None] + RIDGE_ROUNDINGS * xp.finfo(gram.dtype).eps * gram
    gram = gram + ridge * like(np.eye(gram.shape[-1]), gram)
    turns = turns - jacobian @ xp.linalg.solve(gram, missed[..., None] + jacobian.mT @ turns)
    return weights * (1 + 1j * turns[..., 0])
