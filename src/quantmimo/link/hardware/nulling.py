"""Phase-only weights whose output estimates a chosen mix of the users. For arrays and tensors.

With one user in the mix this is the rival `nulling`. A policy chooses the mix.
"""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from quantmimo.link.arrays import Array, adjoint, library, like, phases, squared

DUAL_STEPS, DUAL_STEP_DECAY = 12, 0.85
CANCELLING_STEPS = 10
OVERCORRECTION = 1.5  # Taking phases undoes about half of a correction.
RIDGE_ROUNDINGS = 16


def error_covariance(channels: Array) -> Any:
    """P = (I + G^H G)^-1, of the MMSE equaliser E = P G^H."""
    xp, gram = library(channels), adjoint(channels) @ channels
    # At extreme SNRs the identity would be lost in rounding, and dependent users be singular.
    ridge = 1 + RIDGE_ROUNDINGS * xp.finfo(gram.real.dtype).eps * gram.real
    return xp.linalg.inv(gram + ridge * like(np.eye(gram.shape[-1]), ridge))


def nulled(channels: Array, covariance: Array, targets: Array) -> Any:
    """Unit-modulus rows V [..., chains, antennas], with the best SINR for t s in y = G s + n.

    Each chain keeps the best of all iterates, of which the first is the phases of t E. It is then
    turned so that its gain for t s is real.

    Args:
        channels, covariance: G [..., antennas, users], and its `error_covariance`.
        targets: The unit rows t, [..., chains, users].
    """
    xp, antennas = library(channels), channels.shape[-2]
    iterates = _iterates(channels, covariance, targets)
    best, best_gain, _ = first = next(iterates)
    best_sinr = like(-1, targets.real)
    for weights, gain, leaks in chain([first], iterates):
        sinr = squared(gain) / (antennas + squared(leaks).sum(axis=-1, keepdims=True))
        is_better = sinr > best_sinr
        best, best_gain = xp.where(is_better, weights, best), xp.where(is_better, gain, best_gain)
        best_sinr = xp.maximum(sinr, best_sinr)
    return phases(best * best_gain.conj())


def _iterates(channels: Any, covariance: Any, targets: Any) -> Iterator[tuple[Any, Any, Any]]:
    """Unit-modulus rows V, each with the gains g and the leaks L in V G = g t + L.

    The least of |a v G - t|^2 + N a^2 has v = phases(z) and a = mean |z|, where z = r G^H and r is
    the error t - a v G. The first steps solve that for r, preconditioned by P. They leave small
    leaks, which the later ones cancel by V <- phases(V - 1.5 L E).
    """
    antennas = channels.shape[-2]
    matched, wanted = adjoint(channels) + 0, targets.conj() + 0  # Or torch conjugates each time.

    def parted(heard: Any) -> tuple[Any, Any]:
        gain = (heard * wanted).sum(axis=-1, keepdims=True)
        return gain, heard - gain * targets

    errors = targets @ covariance
    for step in range(DUAL_STEPS):
        weights = phases(errors @ matched)
        heard = weights @ channels
        gain, leaks = parted(heard)
        yield weights, gain, leaks
        size = (heard * errors.conj()).sum(axis=-1, keepdims=True) / antennas
        mismatch = targets - errors - size * heard
        errors = errors + DUAL_STEP_DECAY**step * mismatch @ covariance
    equaliser = OVERCORRECTION * covariance @ matched
    for _ in range(CANCELLING_STEPS):
        weights = phases(weights - leaks @ equaliser)
        gain, leaks = parted(weights @ channels)
        yield weights, gain, leaks
