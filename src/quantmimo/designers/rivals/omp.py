"""Spatially sparse combining by orthogonal matching pursuit (El Ayach and others, 2014)."""

import numpy as np

from quantmimo.designers.rivals.array import Array
from quantmimo.link.arrays import adjoint, squared

BEAMS_PER_ANTENNA = 8


def omp(array: Array) -> np.ndarray:
    """Steering vectors [links, chains, antennas] of a half-wavelength linear array.

    For the covariance R of y, each is the one that best matches (E - B W) R, where E is the MMSE
    equaliser and B the digital stage of least |(E - B W) R^(1/2)|. That is G^H - B W R.
    """
    channels, matched = array.channels, adjoint(array.channels)
    links, antennas, _ = channels.shape
    beams = BEAMS_PER_ANTENNA * antennas
    weights = np.empty((links, 0, antennas), complex)
    residual = matched
    for wired in array.wired:
        matches = squared(np.fft.fft(wired * residual, beams)).sum(axis=1)
        angles = 2 * np.pi / beams * np.outer(matches.argmax(axis=1), np.arange(antennas))
        weights = np.concatenate([weights, wired * np.exp(1j * angles)[:, None]], axis=1)
        weighted = weights @ array.arriving @ adjoint(array.arriving) + weights
        digital = adjoint(weights @ channels) @ np.linalg.pinv(
            weighted @ adjoint(weights), hermitian=True
        )
        residual = matched - digital @ weighted
    return weights
