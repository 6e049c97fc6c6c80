"""Detection on a wideband link, where the ADCs act on time samples and the users on subcarriers."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch

from quantmimo.link.arrays import squared
from quantmimo.link.subcarriers import Chains, on_subcarriers
from quantmimo.rate.band_model import Linearised, linearised
from quantmimo.rate.propagation import Propagation, symbols_at_once

ROUNDS = 12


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
        side, chains = math.isqrt(len(self.points)), self.chains
        blocks = torch.from_numpy(outputs).split(
            symbols_at_once(chains) * chains.band.subcarriers, 1
        )
        found = []
        for block in blocks:
            decoder = Propagation(chains, side, block)
            decoder.advance(ROUNDS)
            in_phase, quadrature = decoder.scores().movedim(0, -1).unbind(dim=-2)
            found.append((in_phase[..., None] + quadrature[..., None, :]).flatten(-2))
        return torch.cat(found).numpy()
