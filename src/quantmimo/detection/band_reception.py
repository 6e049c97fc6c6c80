"""What a detector knows of a wide band, where ADCs take time samples and users subcarriers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch

from quantmimo.detection.interface import LinearModel, Reception
from quantmimo.link.chains import Chains
from quantmimo.link.channels import real_form
from quantmimo.link.medium import on_subcarriers
from quantmimo.link.streams import Stream
from quantmimo.rates.band_model import Linearised, linearised
from quantmimo.rates.propagation import Propagation, symbols_at_once

ROUNDS = 12  # Of propagation. Error rates have settled by then.


@dataclass(frozen=True, eq=False)
class BandReception(Reception):
    """`gains` and `cosines` are each subcarrier's, by Bussgang's model, with distortion as noise.

    Outputs are [time samples, all I and then all Q], and a use is one subcarrier of one symbol.
    """

    chains: Chains
    model: Linearised
    is_memoryless = False

    @classmethod
    def of(
        cls, chains: Chains, users: Sequence[Stream], labels: np.ndarray | None
    ) -> "BandReception":
        model = linearised(chains)
        gains = real_form(model.gains.numpy() / np.sqrt([user.power for user in users]))
        noise = real_form(model.noise.numpy()) / np.sqrt(2)
        thresholds = chains.thresholds.transpose(0, 1).flatten(0, 1).numpy()
        return cls(gains, noise, thresholds, users, labels, chains, model)

    def spectra(self, outputs: np.ndarray) -> np.ndarray:
        """Dequantised and complex: [used, chains, OFDM symbols]."""
        band, values = self.chains.band, self.model.dequantised(torch.from_numpy(outputs.T))
        samples = torch.complex(*values.chunk(2)).unflatten(-1, (-1, band.subcarriers))
        return on_subcarriers(band, samples).movedim(-1, 0).numpy()

    @cached_property
    def linear(self) -> LinearModel:
        gains, mean, *_ = self.white

        def observed(outputs: np.ndarray) -> np.ndarray:
            spectra = np.sqrt(2) * self.spectra(outputs).mT
            return np.concatenate([spectra.real, spectra.imag], axis=-1) - mean[:, None]

        return LinearModel(observed, gains, gains @ gains.mT + self.cosines, np.ones(1))

    def propagated(self, outputs: np.ndarray) -> list[np.ndarray]:
        """Each user's log-posteriors [uses, points], by the scorer's expectation propagation."""
        at_once, found = symbols_at_once(self.chains) * self.chains.band.subcarriers, []
        for block in torch.from_numpy(outputs.T).split(at_once, dim=1):
            decoder = Propagation(self.chains, block)
            decoder.advance(ROUNDS)
            found.append((decoder.scores() + decoder.log_priors).flatten(1, 2))
        by_user = torch.cat(found, dim=1).permute(2, 3, 1, 0).numpy()
        return [
            (in_phase[:, :side, None] + quadrature[:, None, :side]).reshape(-1, side**2)
            for (in_phase, quadrature), side in zip(by_user, decoder.sides.tolist(), strict=True)
        ]
