"""A channel as a few taps, so that one model serves any band.

H_u = sum_d taps_d B_ud. Filtering each user's symbols by each column of B gives signals in time, of
which a chain hears a weighted sum. One subcarrier has one tap.
"""

from typing import NamedTuple

import numpy as np
import torch

from quantmimo.config.loop_rules import delay_count
from quantmimo.link.arrays import squared
from quantmimo.link.band import Band
from quantmimo.link.channels import nearest_complex, power_budget, real_form
from quantmimo.link.medium import in_time
from quantmimo.link.problem import Problem

MOST_TAPS, KEPT_POWER = 16, 0.995


class Taps(NamedTuple):
    band: Band
    basis: np.ndarray  # B, [used, taps]. Each column has a mean square of one.
    gains: np.ndarray  # [antennas, users, taps]: from symbols of unit power, over unit noise.

    @classmethod
    def of(cls, link: Problem) -> "Taps":
        """The principal components of the estimate over the subcarriers."""
        response = link.grid.response(nearest_complex(link.channel)) * _amplitude(link)
        used, *size = response.shape
        left, sizes, _ = np.linalg.svd(response.reshape(used, -1), full_matrices=False)
        count = 1 + np.searchsorted(np.cumsum(sizes**2), KEPT_POWER * np.sum(sizes**2))
        basis = left[:, : min(count, MOST_TAPS)] * used**0.5
        return cls(
            link.grid,
            basis,
            (response.reshape(used, -1).T @ basis.conj() / used).reshape(*size, -1),
        )

    @classmethod
    def unknown(cls, link: Problem) -> "Taps":
        """Sample-spaced delays over a quarter of a symbol, as a cyclic prefix would hold."""
        band, (antennas, users) = link.grid, shape_of(link)
        basis = band.of_taps(np.eye(delay_count(band))[..., None])[..., 0]
        return cls(band, basis, np.zeros((antennas, users, basis.shape[1]), complex))

    def channel(self, link: Problem) -> np.ndarray:
        """As in `link.channels`."""
        response = np.moveaxis(self.gains @ self.basis.T, -1, 0) / _amplitude(link)
        return real_form(self.band.columns(response))[None]

    def signals(self, symbols: np.ndarray) -> np.ndarray:
        """[users x taps, samples], from symbols [users, OFDM symbols, used] of unit power."""
        filtered = symbols[:, None] * self.basis.T[:, None] / self.band.share**0.5
        return in_time(self.band, torch.from_numpy(filtered)).flatten(2).flatten(0, 1).numpy()

    def powers(self, chains: np.ndarray) -> np.ndarray:
        """[chains]: of the users, behind these weights."""
        return squared(chains @ self.gains.reshape(len(self.gains), -1)).sum(axis=-1)

    def arriving(self, symbols: np.ndarray) -> np.ndarray:
        """[antennas, samples]"""
        return self.gains.reshape(len(self.gains), -1) @ self.signals(symbols)


def shape_of(link: Problem) -> tuple[int, int]:
    """Its antennas and its users."""
    return len(link.channel) // 2, link.channel.shape[1] // (2 * link.grid.used)


def _amplitude(link: Problem) -> float:
    return float(power_budget(link.snr_db) / shape_of(link)[1]) ** 0.5
