"""Frames over a wideband link. Their symbols fill the used subcarriers of each OFDM symbol."""

import math
from collections.abc import Callable

import numpy as np
import torch

from quantmimo.detection.across_fft import BandReception
from quantmimo.detection.delay_profile import smoothed
from quantmimo.detection.expectation_propagation import ExpectationPropagation
from quantmimo.detection.interface import Detector, Reception
from quantmimo.detection.ldpc import Ldpc
from quantmimo.detection.linear import BussgangMmse, ZeroForcing
from quantmimo.detection.trial import Decisions, Trial
from quantmimo.link.arrays import adjoint, squared
from quantmimo.link.design import Design
from quantmimo.link.hardware.hardware import qam_of
from quantmimo.link.sampling import Sampling, seeded_generator
from quantmimo.link.subcarriers import Chains
from quantmimo.link.transmitter import pam_levels

BAND_DETECTORS: dict[type, Callable[[BandReception, np.ndarray], np.ndarray]] = {
    ZeroForcing: lambda link, outputs: link.filtered(link.zero_forcing, outputs),
    BussgangMmse: lambda link, outputs: link.filtered(link.bussgang_mmse, outputs),
    ExpectationPropagation: BandReception.propagated,
}


class BandTrial(Trial):
    """A use is one subcarrier of one symbol. `pilots` OFDM symbols precede each run of frames."""

    def __init__(self, design: Design, pilots: int | None, code: Ldpc | None) -> None:
        qam = qam_of(design)
        chains, self.side = Chains.of(design)
        assert qam is not None
        # Only its users and their labels are read.
        unused = np.empty((0, 0))
        self._begin(
            design, Reception(unused, unused, unused, qam.by_user(design.inputs), qam.labels), code
        )
        levels = pam_levels(self.side) / math.sqrt(2)
        self.reception = BandReception(chains, (levels[:, None] + 1j * levels).ravel())
        self.wideband, self.pilot_count = chains.link(self.side), pilots

    def _fresh_symbols(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return rng.integers(self.side**2, size=(len(self.truth.users), count))

    def _received(
        self, detector: Detector, sent: np.ndarray, frames: int, rng: np.random.Generator
    ) -> Decisions:
        known, errors = self.reception, None
        if self.pilot_count:
            known = self._estimated(self.pilot_count, rng)
            true, found = (each.chains.gains.numpy() for each in (self.reception, known))
            errors = np.array([squared(found - true).sum() / (squared(true).sum() + 1e-300)])
        filler = self._fresh_symbols(rng, -sent.shape[1] % known.chains.band.used)
        outputs = self._outputs(known.points[np.hstack([sent, filler])], rng)
        logs = BAND_DETECTORS[type(detector)](known, outputs)
        by_user = logs.reshape(-1, *logs.shape[2:])[: sent.shape[1]].swapaxes(0, 1)
        return *self.truth.decided(list(by_user)), errors

    def _outputs(self, symbols: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """For complex symbols [users, OFDM symbols x used], of unit power."""
        signal = torch.tensor(math.sqrt(2) * np.vstack([symbols.real, symbols.imag]))
        inputs = self.wideband.receive(signal, Sampling(seeded_generator(rng)))
        return self.wideband.adcs.outputs(inputs[..., 0]).numpy()

    def _estimated(self, count: int, rng: np.random.Generator) -> BandReception:
        """Least squares on each subcarrier, and then a Wiener filter over each user's delays.

        Pilots are a DFT over the symbols, under a random phase for each user and subcarrier. Each
        ADC's input power is known, as a gain control measures it. The error counts as noise.
        """
        truth, chains = self.reception, self.reception.chains
        used, _, users = chains.gains.shape
        turns = np.outer(np.arange(users), np.arange(count)) / count + rng.random((used, users, 1))
        pilots = np.exp(2j * np.pi * turns)
        heard = truth.spectra(self._outputs(pilots.transpose(1, 2, 0).reshape(users, -1), rng))
        noise = np.einsum("ucc->c", truth.model.noise.numpy()).real / (used * count)
        rough = heard @ adjoint(pilots) / count / np.sqrt(noise)[:, None]
        by_user, shares = zip(
            *(smoothed(rough[..., user], chains.band.bins) for user in range(users)), strict=True
        )
        gains, errors = np.stack(by_user, axis=-1) * np.sqrt(noise)[:, None], sum(shares) * noise
        known = chains._replace(
            gains=torch.tensor(gains), noise=chains.noise + torch.tensor(np.diag(errors))
        )
        return BandReception(known, truth.points)
