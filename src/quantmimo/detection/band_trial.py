"""Frames over a wideband link. Their symbols fill the used subcarriers of each OFDM symbol."""

from dataclasses import replace

import numpy as np
import torch

from quantmimo.detection.band_reception import BandReception
from quantmimo.detection.delay_profile import smoothed
from quantmimo.detection.interface import Detector
from quantmimo.detection.ldpc import Ldpc
from quantmimo.detection.trial import Decisions, Trial
from quantmimo.link.arrays import adjoint, squared
from quantmimo.link.chains import Chains, link_in_chains
from quantmimo.link.design import Design
from quantmimo.link.hardware.hardware import qam_of
from quantmimo.link.sampling import Sampling, seeded_generator
from quantmimo.link.transmitter import Transmitter


class BandTrial(Trial):
    """A use is one subcarrier of one symbol. `pilots` OFDM symbols precede each run of frames."""

    def __init__(self, design: Design, pilots: int | None, code: Ldpc | None) -> None:
        link, qam = link_in_chains(design), qam_of(design)
        assert qam is not None
        users, chains = qam.by_user(design.inputs), Chains.of(link, torch.Generator())
        self.reception, self.pilot_count = BandReception.of(chains, users, qam.labels), pilots
        self.wideband = replace(link, transmitter=Transmitter.of(users))
        self._begin(design, self.reception, code)

    @property
    def best_detector(self) -> str:
        return "ep"

    def _fresh_symbols(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self.wideband.transmitter.draw(count, seeded_generator(rng)).numpy()

    def _received(
        self, detector: Detector, sent: np.ndarray, frames: int, rng: np.random.Generator
    ) -> Decisions:
        known, errors, uses = self.reception, None, sent.shape[1]
        if self.pilot_count:
            known = self._estimated(self.pilot_count, rng)
            true, found = (each.chains.gains.numpy() for each in (self.reception, known))
            errors = np.array([squared(found - true).sum() / (squared(true).sum() + 1e-300)])
        used = known.chains.band.used
        filled = np.hstack([sent, self._fresh_symbols(rng, used)[:, : -uses % used]])
        signal = self.wideband.transmitter.signal(torch.from_numpy(filled))
        symbols, llrs = detector.detect(known, self._outputs(signal, rng))
        return symbols[:uses], None if llrs is None else llrs[:uses], errors

    def _outputs(self, signal: torch.Tensor, rng: np.random.Generator) -> np.ndarray:
        """[time samples, n_q], for the real signal [n_t, OFDM symbols x used]."""
        inputs = self.wideband.receive(signal, Sampling(seeded_generator(rng)))
        return self.wideband.adcs.outputs(inputs[..., 0]).numpy().T

    def _estimated(self, count: int, rng: np.random.Generator) -> BandReception:
        """Least squares on each subcarrier, and then a Wiener filter over each user's delays.

        Pilots are a DFT over the symbols, under a random phase for each user and subcarrier. Each
        ADC's input power is known, as a gain control measures it. The error counts as noise.
        """
        truth, chains = self.reception, self.reception.chains
        used, _, users = chains.gains.shape
        turns = np.outer(np.arange(users), np.arange(count)) / count + rng.random((used, users, 1))
        pilots = np.exp(2j * np.pi * turns)
        amplitudes = np.sqrt([[user.power] for user in truth.users])
        sent = amplitudes * pilots.transpose(1, 2, 0).reshape(users, -1)
        heard = truth.spectra(self._outputs(torch.tensor(np.vstack([sent.real, sent.imag])), rng))
        noise = np.einsum("ucc->c", truth.model.noise.numpy()).real / (used * count)
        rough = heard @ adjoint(pilots) / count / np.sqrt(noise)[:, None]
        by_user, shares = zip(
            *(smoothed(rough[..., user], chains.band.bins) for user in range(users)), strict=True
        )
        gains, errors = np.stack(by_user, axis=-1) * np.sqrt(noise)[:, None], sum(shares) * noise
        known = chains._replace(
            gains=torch.tensor(gains), noise=chains.noise + torch.tensor(np.diag(errors))
        )
        return BandReception.of(known, truth.users, truth.labels)
