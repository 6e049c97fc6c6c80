"""Raising the unquantised rate one phase at a time (Sohrabi and Yu, 2016)."""

from collections.abc import Iterator

import numpy as np

from quantmimo.link.arrays import adjoint
from quantmimo.link.hardware.nulling import error_covariance
from quantmimo.rivals.array import Array
from quantmimo.rivals.kernels.phase_sweep import sweep_phases
from quantmimo.rivals.starts import distinct_mmse

SWEEPS = 6


def sohrabi_yu(array: Array) -> np.ndarray:
    """Weights [links, chains, antennas] for the most log det(I + W G G^H W^H / N)."""
    *_, weights = iterates(array)
    return weights


def iterates(array: Array) -> Iterator[np.ndarray]:
    """The weights after each sweep. Coarse phases are chosen from their own grid.

    With the other rows W' fixed, the determinant grows with w G M G^H w^H in row w, where
    M = (I + G^H W'^H W' G / N)^-1.
    """
    channels = array.matched / np.sqrt(array.wired[0].sum())
    weights = distinct_mmse(array)
    for _ in range(SWEEPS):
        for chain, wired in enumerate(array.wired):
            own = np.ascontiguousarray(channels[:, wired])
            others = error_covariance(np.delete(weights, chain, axis=1) @ channels)
            row = np.ascontiguousarray(weights[:, chain, wired])
            pulls = np.ascontiguousarray((others @ adjoint(own)).mT)
            sweep_phases(own, pulls, array.phase_count, row)
            weights[:, chain, wired] = row
        yield weights.copy()
