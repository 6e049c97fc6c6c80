"""A wideband link as complex signals: what each RF chain hears on each subcarrier."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from quantmimo.errors import InputError
from quantmimo.link.band import Band
from quantmimo.link.design import Design
from quantmimo.link.hardware.hardware import qam_of
from quantmimo.link.link import Link
from quantmimo.link.medium import Noise
from quantmimo.link.modes import unit_rows
from quantmimo.link.sampling import Sampling
from quantmimo.link.streams import Stream, factors
from quantmimo.link.transmitter import Pams

PAIRED = 1e-4  # How far a Q's unit row may be from its I's, turned: single precision passes.
FITTED_SAMPLES = 2**13  # For the linear model of an impairment, whose error is then about 1%.


class Chains(NamedTuple):
    """The linear part of a link behind its combiner, for symbols and noise of unit power."""

    band: Band
    gains: Tensor  # [..., used, chains, users]
    leaks: Tensor  # [..., used, chains, interferers]
    noise: Tensor  # [..., chains, chains]: the covariance of the receiver's own.
    thresholds: Tensor  # [..., chains, I and Q, levels - 1], for unit noise on each.
    pams: Pams  # [..., users, I and Q, points]

    @classmethod
    def of(cls, link: Link, generator: torch.Generator, samples: int = FITTED_SAMPLES) -> "Chains":
        """For a link with all its I ADCs first, whose streams are each user's I and then its Q.

        With an impairment it is Bussgang's model of that, fitted to so many `samples`.
        """
        ideal, count = link.behind_combiner, link.adcs.thresholds.shape[-2] // 2
        pams = Pams(*(each.unflatten(-2, (-1, 2)) for each in link.transmitter.pams))
        amplitudes = pams.powers.sum(dim=-1).sqrt()
        gains = ideal.channel.response[..., :count, :] * (amplitudes[..., None, None, :] / 2**0.5)
        leaks = gains[..., :0]
        if ideal.noise.interferers.inputs:
            leaks = ideal.noise.interferers.response[..., :count, :].expand(*gains.shape[:-1], -1)
        rows = _complex(Noise(ideal.noise.root).covariance(ideal.channel.matrix))
        noise = (rows[..., :count] - 1j * rows[..., count:]) / 2
        if link.impairment is not None:
            shares, noise = _linear_part(link, generator, samples)
            gains, leaks = gains * shares[..., None, :, :], leaks[..., :0]
        thresholds = link.adcs.thresholds.unflatten(-2, (2, -1)).transpose(-3, -2)
        pams = pams._replace(levels=pams.levels / amplitudes[..., None, None])
        return cls(link.band, gains, leaks, noise, thresholds, pams)

    @property
    def powers(self) -> Tensor:
        """[..., chains]: of a time sample."""
        arriving = torch.view_as_real(torch.cat([self.gains, self.leaks], dim=-1))
        own = self.noise.diagonal(dim1=-2, dim2=-1).real
        return own + arriving.square().sum(dim=(-4, -2, -1)) / self.band.subcarriers

    def single(self) -> "Chains":
        """In single precision."""
        gains, leaks, noise = (a.to(torch.complex64) for a in (self.gains, self.leaks, self.noise))
        pams = Pams(*(each.float() for each in self.pams))
        return Chains(self.band, gains, leaks, noise, self.thresholds.float(), pams)

    def by_subcarrier(self, sent: Tensor) -> Tensor:
        """The link's symbols [..., streams, uses], as [..., used, users, I and Q, OFDM symbols]."""
        return sent.unflatten(-2, (-1, 2)).unflatten(-1, (-1, self.band.used)).movedim(-1, -4)

    def symbols(self, indices: Tensor) -> Tensor:
        """Complex [..., used, users, OFDM symbols], from those `by_subcarrier`."""
        levels = self.pams.levels[..., None, :, :, :]
        levels = levels.expand(*indices.shape[:-1], -1)
        return torch.complex(*levels.gather(-1, indices).unbind(dim=-2))


def _complex(signals: Tensor) -> Tensor:
    """I + jQ, from [..., all I and then all Q, any]."""
    return torch.complex(*signals.chunk(2, dim=-2))


def _linear_part(link: Link, generator: torch.Generator, samples: int) -> tuple[Tensor, Tensor]:
    """Impaired inputs as a share [..., chains, 1] of the signal, and the rest's covariance."""
    sent = link.transmitter.draw(-(-samples // link.band.subcarriers) * link.band.used, generator)
    signal = _complex(link.behind_combiner.channel(link.transmitter.signal(sent)))
    inputs = _complex(link.send(sent, Sampling(generator)))
    powers = (signal * signal.conj()).real.sum(dim=-1, keepdim=True)
    shares = (inputs * signal.conj()).sum(dim=-1, keepdim=True) / (powers + 1e-20)
    rest = inputs - shares * signal
    return shares, rest @ rest.mH / (2 * rest.shape[-1])


def link_in_chains(design: Design) -> Link:
    """A wideband design's link, in the order that `Chains.of` needs.

    On ideal hardware it is behind its combiner, with noise of no more dimensions than ADCs.
    """
    design = _paired(design.delivered())
    link = Link.of(design, user_pams(design))
    if link.impairment is not None:
        return link
    link = link.behind_combiner
    covariance = Noise(link.noise.root).covariance(link.channel.matrix)
    ridge = 100 * torch.finfo(covariance.dtype).eps * torch.eye(len(covariance))
    return replace(link, noise=replace(link.noise, root=torch.linalg.cholesky(covariance + ridge)))


def user_pams(design: Design) -> list[Stream]:
    """The design's input, as each user's I and then its Q."""
    qam = qam_of(design)
    pams = [] if qam is None else [pam for u in qam.by_user(design.inputs) for pam in factors(u)]
    if len(pams) != design.antennas[1]:
        raise InputError("A wideband design needs a QAM for each user, with independent I and Q.")
    return [Stream(np.where(abs(x) > PAIRED * abs(x).max(), x, 0), p) for x, p in pams]


def _paired(design: Design) -> Design:
    """With all its I ADCs first. A chain's I and Q may be neighbours, and a Q have either sign."""
    rows, _ = unit_rows(design.combiner)
    weights = rows[:, : rows.shape[1] // 2] - 1j * rows[:, rows.shape[1] // 2 :]
    numbers = np.arange(len(rows) // 2 * 2)
    for pairs in (numbers.reshape(-1, 2).T, numbers.reshape(2, -1)) if len(rows) % 2 == 0 else ():
        in_phase, quadrature = weights[pairs]
        signs = np.sign(np.sum(1j * quadrature * in_phase.conj(), axis=1, keepdims=True).real)
        # An impairment need not be symmetric, so under one no ADC's sign can be changed.
        signs = np.abs(signs) if design.impairment else signs
        if np.abs(quadrature + 1j * signs * in_phase).max() < PAIRED:
            signs, cuts = np.vstack([abs(signs), signs]), design.thresholds[pairs.ravel()]
            combiner = signs * design.combiner[pairs.ravel()]
            return replace(design, combiner=combiner, thresholds=np.sort(signs * cuts, axis=1))
    raise InputError("On a wideband link each chain needs an I and a Q ADC, with the same weights.")
