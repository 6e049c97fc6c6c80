"""The wideband parts of the one link: a channel across the FFT, and interferers on it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from quantmimo.errors import InputError
from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.arrays import like
from quantmimo.link.band import Band
from quantmimo.link.channels import nearest_complex, power_budget
from quantmimo.link.design import Design
from quantmimo.link.hardware.hardware import qam_of
from quantmimo.link.link import Link
from quantmimo.link.medium import Channel, Noise
from quantmimo.link.modes import unit_rows
from quantmimo.link.sampling import Sampling
from quantmimo.link.transmitter import Transmitter

PAIRED = 1e-4


@dataclass(frozen=True)
class Subcarriers(Channel):
    """Each real signal is Re sum_u g_u x_u exp(2 pi j u t / N) / sqrt(N).

    `matrix` holds the complex gains g, [..., used, signals, users].
    """

    band: Band

    def __call__(self, signal: Tensor) -> Tensor:
        """From all I and then Q [..., 2 users, symbols x used] to [..., signals, symbols x N]."""
        sent = torch.complex(*signal.chunk(2, dim=-2)).unflatten(-1, (-1, self.band.used))
        arriving = (self.matrix @ sent.movedim(-1, -3)).movedim(-3, -1)
        return in_time(self.band, arriving).real.flatten(-2)

    def behind(self, combiner: Tensor) -> "Subcarriers":
        return Subcarriers(combiner.to(self.matrix)[..., None, :, :] @ self.matrix, self.band)


@dataclass(frozen=True)
class BandNoise(Noise):
    """White noise, and Gaussian symbols on the used subcarriers that pass through `leaks`."""

    leaks: Subcarriers | None = None

    def sample(self, signal: Tensor, sampling: Sampling) -> Tensor:
        return self.own(signal, sampling) + self.interference(signal, sampling)

    def interference(self, signal: Tensor, sampling: Sampling) -> Tensor | float:
        if self.leaks is None or not (count := self.leaks.matrix.shape[-1]):
            return 0.0
        uses = signal.shape[-1] // self.leaks.band.subcarriers * self.leaks.band.used
        return self.leaks(sampling.normal(2 * count, uses, signal)[..., 0])[..., None]


def in_time(band: Band, used: Tensor) -> Tensor:
    """The unitary inverse FFT, from [..., used] to [..., N]."""
    spectrum = used.new_zeros(*used.shape[:-1], band.subcarriers)
    spectrum[..., band.bins] = used
    return torch.fft.ifft(spectrum, norm="ortho")


def on_subcarriers(band: Band, samples: Tensor) -> Tensor:
    """The unitary FFT, from [..., N] to [..., used]."""
    return torch.fft.fft(samples, norm="ortho")[..., band.bins]


class Arriving(NamedTuple):
    """At the antennas, from symbols of unit power, in unit noise."""

    users: Tensor  # [..., used, antennas, users]
    interferers: Tensor  # [..., used, antennas, any]

    @classmethod
    def of(
        cls, band: Band, channels: np.ndarray, snr_db: np.ndarray, roots: np.ndarray | None
    ) -> "Arriving":
        """From a problem's real forms. `snr_db` is the power of a time sample."""
        users = band.response(nearest_complex(channels))
        amplitudes = np.sqrt(power_budget(snr_db) / (band.share * users.shape[-1]))
        others = users[..., :0]
        if roots is not None:
            others = band.response(nearest_complex(roots)) * np.sqrt(2 / band.share)
        return cls(torch.tensor(users * amplitudes[..., None, None, None]), torch.tensor(others))

    def single(self) -> "Arriving":
        return Arriving(*(each.to(torch.complex64) for each in self))

    def behind(self, band: Band, chains: Tensor, thresholds: Tensor) -> "Chains":
        """For unit rows [..., chains, antennas]."""
        gains, leaks = (chains[..., None, :, :] @ each for each in self)
        return Chains(band, gains, leaks, chains @ chains.mH, thresholds)

    def gauged(self, band: Band, chains: Tensor, ladder: np.ndarray, stretch: Tensor) -> "Chains":
        """With the thresholds exp(`stretch`) `ladder`, in units of each chain's spread."""
        cuts = stretch.exp() * like(ladder, stretch)
        behind = self.behind(band, chains, cuts)
        thresholds = (cuts * behind.powers.sqrt()[..., None])[..., None, :]
        return behind._replace(thresholds=thresholds.expand(*thresholds.shape[:-2], 2, -1))


class Chains(NamedTuple):
    """A wideband link behind its combiner. Each chain has an I and a Q ADC."""

    band: Band
    gains: Tensor  # [..., used, chains, users]
    leaks: Tensor  # [..., used, chains, interferers]
    noise: Tensor  # [..., chains, chains]: the covariance of the receiver's own.
    thresholds: Tensor  # [..., chains, I and Q, levels - 1], for unit noise on each.

    @classmethod
    def of(cls, design: Design) -> tuple["Chains", int]:
        """With the side of the users' QAM."""
        design, qam, band = design.delivered(), qam_of(design), design.band
        assert band is not None
        sent = [] if qam is None else qam.by_user(design.inputs)
        is_even = all(np.ptp(chances) < 1e-9 for _, chances in sent)
        if qam is None or len(set(qam.orders)) > 1 or not is_even or design.impairment:
            raise InputError(
                "A wideband design needs ideal ADCs, and one unshaped QAM for all its users."
            )
        arriving = Arriving.of(band, design.channel, np.array(design.snr_db), design.interferers)
        shares = [qam.users * user.power / power_budget(design.snr_db) for user in sent]
        arriving = arriving._replace(users=arriving.users * torch.tensor(shares).sqrt())
        chains, thresholds = map(torch.tensor, paired_rows(design.combiner, design.thresholds))
        return arriving.behind(band, chains, thresholds), qam.side

    @property
    def powers(self) -> Tensor:
        """[..., chains]: of a time sample."""
        arriving = torch.view_as_real(torch.cat([self.gains, self.leaks], dim=-1))
        own = self.noise.diagonal(dim1=-2, dim2=-1).real
        return own + arriving.square().sum(dim=(-4, -2, -1)) / self.band.subcarriers

    def single(self) -> "Chains":
        """In single precision."""
        gains, leaks, noise = (a.to(torch.complex64) for a in (self.gains, self.leaks, self.noise))
        return Chains(self.band, gains, leaks, noise, self.thresholds.float())

    def link(self, side: int) -> Link:
        """Its ADCs are all the chains' I, and then their Q."""
        users = self.gains.shape[-1]
        channel, leaks = (
            Subcarriers(torch.cat([each, -1j * each], dim=-2), self.band)
            for each in (self.gains, self.leaks)
        )
        ridge = 100 * torch.finfo(self.thresholds.dtype).eps * torch.eye(self.noise.shape[-1])
        root = torch.linalg.cholesky(self.noise + ridge)
        halves = torch.cat([root.real, -root.imag], -1), torch.cat([root.imag, root.real], -1)
        adcs = AdcBank(self.thresholds.transpose(-3, -2).flatten(-3, -2))
        transmitter = Transmitter.pam(2 * users, side, self.thresholds)
        return Link(transmitter, channel, None, adcs, BandNoise(torch.cat(halves, -2), leaks=leaks))


def paired_rows(combiner: np.ndarray, thresholds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Unit complex rows [chains, antennas], and thresholds [chains, I and Q, levels - 1].

    A chain's I and Q are neighbours, or all the I come first. A Q may have either sign.
    """
    rows, norms = unit_rows(combiner)
    weights = rows[:, : rows.shape[1] // 2] - 1j * rows[:, rows.shape[1] // 2 :]
    numbers = np.arange(len(rows) // 2 * 2)
    for pairs in (numbers.reshape(-1, 2), numbers.reshape(2, -1).T) if len(rows) % 2 == 0 else ():
        in_phase, quadrature = weights[pairs[:, 0]], weights[pairs[:, 1]]
        signs = np.sum(1j * quadrature * in_phase.conj(), axis=1, keepdims=True).real
        if np.abs(quadrature + 1j * np.sign(signs) * in_phase).max() < PAIRED:
            cuts = (thresholds / norms)[pairs]
            cuts[:, 1] = np.where(signs > 0, cuts[:, 1], -cuts[:, 1, ::-1])
            return in_phase, cuts
    raise InputError("On a wideband link each chain needs an I and a Q ADC, with the same weights.")


def complex_symbols(link: Link, sent: Tensor, band: Band) -> Tensor:
    """[..., used, users, symbols], of unit power, from the indices that `link` sends."""
    symbols = torch.complex(*link.transmitter.signal(sent).chunk(2, dim=-2)) / math.sqrt(2)
    return symbols.unflatten(-1, (-1, band.used)).movedim(-1, -3)
