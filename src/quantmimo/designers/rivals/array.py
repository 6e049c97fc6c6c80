"""What every rival is given: the users' channels, and the weights that the hardware allows."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from quantmimo.link.arrays import adjoint, phases, squared
from quantmimo.link.interference import times_covariance

GAP_POWER = 0.01  # Of the mean subcarrier's.


class Spectrum(NamedTuple):
    """G and J on subcarriers that stand for the band. A narrowband link has one."""

    users: np.ndarray  # [links, subcarriers, antennas, users]
    interferers: np.ndarray  # [links, subcarriers, antennas, any]
    share: float = 1.0  # Of all the subcarriers that are used.


@dataclass(frozen=True)
class Array:
    """y = G s + n, with symbols and noise of unit power. A combiner W has the outputs W y.

    Attributes:
        channels: G, [links, antennas, users]. Chain c serves user c modulo the users.
        wired: [chains, antennas]: which antennas each chain takes.
        has_phase_shifters: Whether all weights have the same magnitude.
        phase_count: Of a coarse shifter, or 0 for any phase. A rival may leave the rounding.
        interferers: J [links, antennas, count], which adds J s to y. It may have no columns.
        spectrum: G and J by subcarrier, the one nearest to DC first. On a wide band `channels`
            and `interferers` are directions that hold the covariance of a time sample.
        distortions: Each chain's ADCs' share of squared error on a Gaussian input, or one for all.
    """

    channels: np.ndarray
    wired: np.ndarray
    interferers: np.ndarray
    spectrum: Spectrum
    has_phase_shifters: bool = True
    phase_count: int = 0
    distortions: np.ndarray = field(default_factory=lambda: np.zeros(1))

    @cached_property
    def arriving(self) -> np.ndarray:
        """[G J]. To an equaliser, an interferer is a user that no chain serves."""
        return np.concatenate([self.channels, self.interferers], axis=2)

    @cached_property
    def matched(self) -> np.ndarray:
        """(I + J J^H)^-1 G: the directions that keep all there is to know of the users."""
        return times_covariance(self.channels, self.interferers, -1)

    @property
    def is_jammed(self) -> bool:
        return self.interferers.size > 0

    @property
    def chains(self) -> int:
        return len(self.wired)

    @property
    def owners(self) -> np.ndarray:
        """[chains]: the user that each serves."""
        return np.arange(self.chains) % self.channels.shape[2]

    @property
    def own_users(self) -> np.ndarray:
        """[chains, arriving]: true where a chain serves that column."""
        return self.owners[:, None] == np.arange(self.arriving.shape[2])

    @cached_property
    def directions(self) -> np.ndarray:
        """[links, streams, antennas]: the strongest left singular vectors, as combiner rows."""
        left = np.linalg.svd(self.matched, full_matrices=False)[0]
        return adjoint(left[..., : self.chains])

    @cached_property
    def centre(self) -> "Array":
        """The narrowband link nearest to DC. A null there, or any other gap, is passed over."""
        users = self.spectrum.users
        powers = squared(users).sum(axis=(2, 3))
        first = (powers >= GAP_POWER * powers.mean(axis=1, keepdims=True)).argmax(axis=1)
        channels = users[np.arange(len(users)), first] * np.sqrt(self.spectrum.share)
        return replace(self, channels=channels)

    @cached_property
    def directions_by_subcarrier(self) -> np.ndarray:
        """[links, subcarriers, streams, antennas]. One without a signal has rows of zeros."""
        matched = times_covariance(self.spectrum.users, self.interferers[:, None], -1)
        left, gains, _ = np.linalg.svd(matched, full_matrices=False)
        return adjoint(left[..., : self.chains] * (gains[..., None, :1] > 0))

    def nearest(self, weights: np.ndarray) -> np.ndarray:
        """The allowed weights that are nearest to [..., chains, antennas]."""
        return self.wired * phases(weights) if self.has_phase_shifters else weights
