"""Raising the unquantised rate one phase at a time (Sohrabi and Yu, 2016)."""

from collections.abc import Iterator

import numpy as np

from quantmimo.designers.rivals.array import Array
from quantmimo.designers.rivals.equalisers import nulling
from quantmimo.designers.rivals.kernels.phase_sweep import sweep_phases
from quantmimo.designers.rivals.starts import distinct_mmse, scattered
from quantmimo.link.arrays import adjoint
from quantmimo.link.hardware.nulling import error_covariance

SWEEPS = 6


def sohrabi_yu(array: Array) -> np.ndarray:
    """Weights [links, chains, antennas] for the most log det(W R W^H) - log det(W C W^H).

    R = I + A A^H for all that arrives, A = [G J], and C = I + J J^H. As in the paper, which has no
    interferers, W W^H is taken for N I.
    """
    *_, weights = iterates(array)
    return weights


def iterates(array: Array) -> Iterator[np.ndarray]:
    """The weights after each sweep. Coarse phases are chosen from their own grid.

    With the other rows W' fixed, the first determinant grows with 1 + w A M A^H w^H / N in row w,
    where M = (I + A^H W'^H W' A / N)^-1. The second does likewise with J in place of A.
    """
    both = array.arriving / np.sqrt(array.wired[0].sum())
    sides = both, both[..., array.channels.shape[2] :]
    # One phase at a time cannot dig a deep null, so among interferers it starts from one.
    weights = scattered(array, nulling(array)) if array.is_jammed else distinct_mmse(array)
    for _ in range(SWEEPS):
        for chain, wired in enumerate(array.wired):
            others, forms = np.delete(weights, chain, axis=1), []
            for side in sides:
                pulls = (error_covariance(others @ side) @ adjoint(side[:, wired])).mT
                forms += [np.ascontiguousarray(each, complex) for each in (side[:, wired], pulls)]
            row = np.ascontiguousarray(weights[:, chain, wired])
            sweep_phases(*forms, array.phase_count, row)
            weights[:, chain, wired] = row
        yield weights.copy()
