"""Combiners that give each chain one user: the MMSE equaliser, and nulling with phase shifters."""

import numpy as np

from quantmimo.designers.rivals.array import Array
from quantmimo.link.arrays import adjoint
from quantmimo.link.hardware.nulling import error_covariance, nulled


def mmse(array: Array) -> np.ndarray:
    """Weights [links, chains, antennas] nearest to each chain's row of E, on its own antennas."""
    channels, is_own = _by_subarray(array)
    return array.nearest(_joined(array, is_own @ error_covariance(channels) @ adjoint(channels)))


def nulling(array: Array) -> np.ndarray:
    """Phases [links, chains, antennas] for the best SINR of each chain's own user."""
    channels, is_own = _by_subarray(array)
    found = nulled(channels, error_covariance(channels), is_own.astype(complex), array.is_jammed)
    return _joined(array, found.weights)


def _by_subarray(array: Array) -> tuple[np.ndarray, np.ndarray]:
    """Channels [links, subarrays, antennas, users], and owners [subarrays, chains, users]."""
    is_own = array.owners[:, None] == np.arange(array.arriving.shape[2])
    if array.wired.all():
        return array.arriving[:, None], is_own[None]
    return np.stack([array.arriving[:, wired] for wired in array.wired], axis=1), is_own[:, None]


def _joined(array: Array, weights: np.ndarray) -> np.ndarray:
    """Rows by subarray, as [links, chains, antennas]."""
    joined = np.zeros((len(weights), *array.wired.shape), weights.dtype)
    joined[:, array.wired] = weights.reshape(len(weights), -1)
    return joined
