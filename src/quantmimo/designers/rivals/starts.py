"""Where the iterative rivals start."""

import numpy as np

from quantmimo.designers.rivals.array import Array
from quantmimo.designers.rivals.equalisers import mmse

SPARE_SCATTER = 0.5  # Radians.


def distinct_mmse(array: Array) -> np.ndarray:
    """`mmse`, with its spare chains `scattered`.

    The papers start from random or equal phases. Their costs ignore the ADCs, and so do not tell
    the many equal optima apart. This start finds one whose chains keep the users apart.
    """
    return scattered(array, mmse(array))


def scattered(array: Array, weights: np.ndarray) -> np.ndarray:
    """With random turns on the phases of spare chains, as copies would stay copies."""
    is_spare = np.arange(array.chains)[:, None] >= array.channels.shape[2]
    scatter = np.random.default_rng(0).normal(0, SPARE_SCATTER, array.wired.shape)
    return weights * np.exp(1j * is_spare * scatter)
