"""Phase-extraction alternating minimisation (Yu, Shen, Zhang and Letaief, 2016)."""

from collections.abc import Iterator

import numpy as np

from quantmimo.designers.rivals.array import Array
from quantmimo.designers.rivals.starts import distinct_mmse
from quantmimo.link.arrays import adjoint

STEPS = 20


def pe_altmin(array: Array) -> np.ndarray:
    """Weights [links, chains, antennas] that a unitary stage turns into the strongest modes."""
    *_, weights = iterates(array)
    return weights


def iterates(array: Array) -> Iterator[np.ndarray]:
    """Each lowers min_B |W - B T|, for the modes' rows T and B with orthonormal columns.

    The best B is the polar factor of W T^H, and the best W the phases of B T. On a wide band
    each subcarrier has its own B and T, and their products are summed.
    """
    target, weights = array.directions_by_subcarrier, distinct_mmse(array)
    for _ in range(STEPS):
        left, _, right = np.linalg.svd(weights[:, None] @ adjoint(target), full_matrices=False)
        weights = array.nearest((left @ right @ target).sum(axis=1))
        yield weights
