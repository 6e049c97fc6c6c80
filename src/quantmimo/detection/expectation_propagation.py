"""A near-ML detector at any size: expectation propagation.

The posterior of the symbols, and of the noise that ADCs share, is taken as Gaussian. Each ADC's
cell and each user's constellation is a factor, replaced by the Gaussian that matches its moments.
On a wide band that Gaussian would span a whole OFDM symbol, so the scorer's cheaper one is used.
"""

from typing import TYPE_CHECKING, cast

import numpy as np
from scipy import special

from quantmimo.detection.cells import cavity, cell_factors
from quantmimo.detection.interface import Detected, Detector, Reception
from quantmimo.detection.repair import repair

if TYPE_CHECKING:
    from quantmimo.detection.band_reception import BandReception

ROUNDS, SETTLING_ROUNDS = 10, 2  # In the first, the symbols stay Gaussian.
CELL_PACE, SYMBOL_PACE = 0.7, 0.4
LEAST_NOISE = 0.01  # Of each ADC's own, as a variance.
BLOCK_ENTRIES = 2**19


class ExpectationPropagation(Detector):
    def detect(self, link: Reception, outputs: np.ndarray) -> Detected:
        if not link.is_memoryless:
            return link.decided(cast("BandReception", link).propagated(outputs))
        powers, axes = np.linalg.eigh(link.cosines)
        own_noise = max(powers[0], LEAST_NOISE)
        shared = (axes * np.sqrt((powers - own_noise).clip(0)))[:, powers > own_noise + 1e-6]
        gains = np.hstack([link.white.gains, shared])
        size = max(1, BLOCK_ENTRIES // max(gains.shape[1] ** 2, len(gains)))
        blocks = [
            _propagated(link, gains, own_noise, outputs[first : first + size])
            for first in range(0, len(outputs), size)
        ]
        log_posteriors = [np.vstack(user) for user in zip(*blocks, strict=True)]
        repair(link, outputs, log_posteriors)
        return link.decided(log_posteriors)


def _propagated(
    link: Reception, gains: np.ndarray, own_noise: float, outputs: np.ndarray
) -> list[np.ndarray]:
    """Each user's log-posteriors. A factor is a precision, and a precision times a mean."""
    white = link.white
    uses, width = len(outputs), gains.shape[1]
    low, high = (edge - white.mean for edge in link.edges(outputs))
    squares = (gains[:, :, None] * gains[:, None]).reshape(len(gains), -1)
    cells, symbols = np.zeros((2, *outputs.shape)), np.zeros((2, uses, width))
    symbols[0] = 1
    heard = np.zeros(outputs.shape), np.sum(gains**2, axis=1) + 1e-12
    for done in range(ROUNDS):
        pace = CELL_PACE if done else 1.0
        cells += pace * (cell_factors(*cavity(*heard, cells), own_noise, low, high) - cells)
        precision = (cells[0] @ squares).reshape(uses, width, width)
        np.einsum("uii->ui", precision)[:] += symbols[0]
        covariance = np.linalg.inv(precision)
        mean = np.einsum("uij,uj->ui", covariance, cells[1] @ gains + symbols[1])
        heard = mean @ gains.T, covariance.reshape(uses, -1) @ squares.T + 1e-12
        if done < SETTLING_ROUNDS:
            continue
        centres, variances = cavity(mean, np.einsum("uii->ui", covariance), symbols)
        log_posteriors = []
        for user, points, place in zip(link.users, white.points, white.places, strict=True):
            without = np.stack([1 / variances[:, place], centres[:, place] / variances[:, place]])
            logs = without[1] @ points.T - without[0] @ points.T**2 / 2
            log_posteriors.append(logs + np.log(user.probabilities + 1e-300))
            chances = special.softmax(log_posteriors[-1], axis=1)
            first = chances @ points
            # A floor that falls slowly keeps early decisions from locking in.
            spread = np.maximum(
                chances @ points**2 - first**2, 2.0 ** -(done + 1) / len(points) ** 0.5
            )
            wanted = np.stack([1 / spread, first / spread]) - without
            symbols[..., place] += SYMBOL_PACE * (wanted[0] > 0) * (wanted - symbols[..., place])
    return log_posteriors
