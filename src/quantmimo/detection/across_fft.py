"""Detection on a wideband link, where the ADCs act on time samples and the users on subcarriers."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from scipy import special

from quantmimo.detection.cells import moments
from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.arrays import adjoint, squared
from quantmimo.link.subcarriers import Chains, in_time, on_subcarriers
from quantmimo.rate.band_model import Linearised, linearised

ROUNDS, SETTLING_ROUNDS = 12, 2  # In the first, the symbols stay Gaussian.
CELL_DAMPING, SYMBOL_DAMPING = 0.8, 0.5
BLOCK_ENTRIES = 2**18


@dataclass(frozen=True)
class BandReception:
    """From outputs [all I and then Q, samples] to log-posteriors [symbols, used, users, points].

    Attributes:
        chains: The link behind the combiner, or its estimate.
        points: Each user's QAM, complex and of unit power.
    """

    chains: Chains
    points: np.ndarray

    @cached_property
    def model(self) -> Linearised:
        return linearised(self.chains)

    def spectra(self, outputs: np.ndarray) -> np.ndarray:
        """Dequantised: [used, chains, symbols]."""
        band, values = self.chains.band, self.model.dequantised(torch.from_numpy(outputs))
        samples = torch.complex(*values.chunk(2)).unflatten(-1, (-1, band.subcarriers))
        return on_subcarriers(band, samples).movedim(-1, 0).numpy()

    @cached_property
    def zero_forcing(self) -> np.ndarray:
        return np.linalg.pinv(self.chains.gains.numpy())

    @cached_property
    def bussgang_mmse(self) -> np.ndarray:
        filters, information = self.model.matched()
        return torch.linalg.solve(information, filters).numpy()

    def filtered(self, weights: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """Each user takes what `weights` [used, users, chains] leave of the rest for noise."""
        response = weights @ self.chains.gains.numpy()
        own = np.einsum("ukk->uk", response)
        noise = np.sum(weights @ self.model.noise.numpy() * weights.conj(), axis=-1).real
        rest = (noise + squared(response).sum(axis=-1) - squared(own)).clip(1e-30)
        estimates = (weights @ self.spectra(outputs)).transpose(2, 0, 1)
        return -squared(estimates[..., None] - own[..., None] * self.points) / rest[..., None]

    def propagated(self, outputs: np.ndarray) -> np.ndarray:
        band, (_, chains, users) = self.chains.band, self.chains.gains.shape
        by_symbol = outputs.reshape(len(outputs), -1, band.subcarriers)
        size = max(1, BLOCK_ENTRIES // (band.subcarriers * max(chains, users**2)))
        blocks = np.array_split(by_symbol, -(-by_symbol.shape[1] // size), axis=1)
        return np.concatenate([_propagated(self, block) for block in blocks])


def _propagated(link: BandReception, outputs: np.ndarray) -> np.ndarray:
    """Expectation propagation between three stages, each of which matches a Gaussian's moments.

    The cells turn a guess at each time sample into a noisy reading r, with one variance g for each
    chain. On each subcarrier r = G x + CN(0, N + g) is then linear. The QAM refines each symbol.
    """
    chains, band = link.chains, link.chains.band
    gains = torch.cat([chains.gains, chains.leaks], dim=-1).numpy()  # Interferers stay Gaussian.
    users, (used, count, width) = chains.gains.shape[-1], gains.shape
    adcs = AdcBank(chains.thresholds.transpose(0, 1).flatten(0, 1).numpy())
    low, high = (e.reshape(outputs.shape) for e in adcs.edges(outputs.reshape(len(outputs), -1)))
    guess, guess_error = np.zeros((count, *outputs.shape[1:]), complex), chains.powers.numpy()
    precisions = np.ones((outputs.shape[1], used, width))
    pulls = np.zeros(precisions.shape, complex)
    for done in range(ROUNDS):
        reading, variance = _read_cells(guess, guess_error, low, high)
        weights = np.linalg.inv(chains.noise.numpy() + np.diag(variance))
        filters = adjoint(weights @ gains)
        spectra = on_subcarriers(band, torch.from_numpy(reading)).numpy().transpose(2, 0, 1)
        covariance = np.linalg.inv(filters @ gains + precisions[..., None] * np.eye(width))
        evidence = (filters @ spectra).transpose(2, 0, 1) + pulls
        means = (covariance @ evidence[..., None])[..., 0]

        # What the linear stage adds to each reading, in time samples.
        explained = torch.from_numpy((gains @ means.transpose(1, 2, 0)).transpose(1, 2, 0))
        residuals = np.tensordot(weights, reading - in_time(band, explained).numpy(), axes=1)
        shared = np.sum(filters.conj() * (covariance.mean(axis=0) @ filters), axis=(0, 1)).real
        kept = (weights.diagonal().real - shared / band.subcarriers).clip(1e-12)
        damping = CELL_DAMPING if done else 1.0
        guess += damping * (reading - residuals / kept[:, None, None] - guess)
        guess_error = guess_error + damping * ((1 / kept - variance).clip(1e-6) - guess_error)
        if done < SETTLING_ROUNDS:
            continue
        spreads = np.einsum("...kk->...k", covariance).real[..., :users]
        own = (1 / spreads - precisions[..., :users]).clip(1e-9)
        pull = means[..., :users] / spreads - pulls[..., :users]
        logs = 2 * (pull[..., None] * link.points.conj()).real - own[..., None] * squared(
            link.points
        )
        chances = special.softmax(logs, axis=-1)
        first = chances @ link.points
        # A floor that falls slowly keeps early decisions from locking in.
        floor = 2.0 ** -(done + 1) / len(link.points) ** 0.5
        spread = np.maximum(chances @ squared(link.points) - squared(first), floor)
        dampings = SYMBOL_DAMPING * (1 / spread > own)
        precisions[..., :users] += dampings * (1 / spread - own - precisions[..., :users])
        pulls[..., :users] += dampings * (first / spread - pull - pulls[..., :users])
    return logs


def _read_cells(
    guess: np.ndarray, guess_error: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(m + s a / d, s^2 (1 - d) / d), for the cells' `moments` a and d. d is a chain's mean."""
    centres = math.sqrt(2) * np.concatenate([guess.real, guess.imag])
    spreads = np.sqrt(np.tile(guess_error, 2))[:, None, None]
    offsets, shrinkages = moments((low - centres) / spreads, (high - centres) / spreads)
    shrinkage = shrinkages.reshape(2, len(guess), -1).mean(axis=(0, 2)).clip(1e-4, 1 - 1e-9)
    real, imaginary = np.split(offsets * spreads / math.sqrt(2), 2)
    reading = guess + (real + 1j * imaginary) / shrinkage[:, None, None]
    return reading, guess_error * (1 / shrinkage - 1)
