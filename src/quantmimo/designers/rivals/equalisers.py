"""Combiners that give each chain one user: the MMSE equaliser, and nulling with phase shifters."""

import numpy as np

from quantmimo.designers.rivals.array import Array
from quantmimo.link.arrays import adjoint
from quantmimo.link.hardware.nulling import error_covariance, nulled


def mmse(array: Array, mixes: np.ndarray | None = None) -> np.ndarray:
    """Weights [links, chains, antennas] nearest to each chain's row of E, on its own antennas.

    With `mixes` [chains, arriving], a chain estimates that sum of the users in place of its own.
    """
    channels, targets = _by_subarray(array, mixes)
    return array.nearest(_joined(array, targets @ error_covariance(channels) @ adjoint(channels)))


def nulling(array: Array, mixes: np.ndarray | None = None) -> np.ndarray:
    """Phases [links, chains, antennas] for the best SINR of each chain's own user, or mix."""
    channels, targets = _by_subarray(array, mixes)
    found = nulled(channels, error_covariance(channels), targets.astype(complex), array.is_jammed)
    return _joined(array, found.weights)


def _by_subarray(array: Array, mixes: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Channels [links, subarrays, antennas, users], and targets [subarrays, chains, users]."""
    targets = array.own_users if mixes is None else mixes
    if array.wired.all():
        return array.arriving[:, None], targets[None]
    return np.stack([array.arriving[:, wired] for wired in array.wired], axis=1), targets[:, None]


def _joined(array: Array, weights: np.ndarray) -> np.ndarray:
    """Rows by subarray, as [links, chains, antennas]."""
    joined = np.zeros((len(weights), *array.wired.shape), weights.dtype)
    joined[:, array.wired] = weights.reshape(len(weights), -1)
    return joined
