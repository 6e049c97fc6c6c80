"""What every rival is given: the users' channels, and the weights that the hardware allows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from quantmimo.link.arrays import adjoint, phases
from quantmimo.link.interference import times_covariance


@dataclass(frozen=True)
class Array:
    """y = G s + n, with symbols and noise of unit power. A combiner W has the outputs W y.

    Attributes:
        channels: G, [links, antennas, users]. Chain c serves user c modulo the users.
        wired: [chains, antennas]: which antennas each chain takes.
        has_phase_shifters: Whether all weights have the same magnitude.
        phase_count: Of a coarse shifter, or 0 for any phase. A rival may leave the rounding.
        interferers: J [links, antennas, count], which adds J s to y; or None.
        subcarriers: On a wideband link, each one's G: [links, used, antennas, users].
    """

    channels: np.ndarray
    wired: np.ndarray
    has_phase_shifters: bool = True
    phase_count: int = 0
    interferers: np.ndarray | None = None
    subcarriers: np.ndarray | None = None

    @cached_property
    def arriving(self) -> np.ndarray:
        """[G J]. To an equaliser, an interferer is a user that no chain serves."""
        if self.interferers is None:
            return self.channels
        return np.concatenate([self.channels, self.interferers], axis=2)

    @cached_property
    def matched(self) -> np.ndarray:
        """(I + J J^H)^-1 G: the directions that keep all there is to know of the users."""
        if self.interferers is None:
            return self.channels
        return times_covariance(self.channels, self.interferers, -1)

    @property
    def chains(self) -> int:
        return len(self.wired)

    @property
    def owners(self) -> np.ndarray:
        """[chains]: the user that each serves."""
        return np.arange(self.chains) % self.channels.shape[2]

    @cached_property
    def directions(self) -> np.ndarray:
        """[links, streams, antennas]: the strongest left singular vectors, as combiner rows."""
        left = np.linalg.svd(self.matched, full_matrices=False)[0]
        return adjoint(left[..., : self.chains])

    @cached_property
    def centre(self) -> "Array":
        """The narrowband link at DC."""
        assert self.subcarriers is not None
        return replace(
            self, channels=self.subcarriers[:, self.subcarriers.shape[1] // 2], subcarriers=None
        )

    @cached_property
    def directions_by_subcarrier(self) -> np.ndarray:
        """[links, used or 1, streams, antennas]"""
        if self.subcarriers is None:
            return self.directions[:, None]
        matched = self.subcarriers
        if self.interferers is not None:
            matched = times_covariance(matched, self.interferers[:, None], -1)
        return adjoint(np.linalg.svd(matched, full_matrices=False)[0][..., : self.chains])

    def nearest(self, weights: np.ndarray) -> np.ndarray:
        """The allowed weights that are nearest to [..., chains, antennas]."""
        return self.wired * phases(weights) if self.has_phase_shifters else weights
