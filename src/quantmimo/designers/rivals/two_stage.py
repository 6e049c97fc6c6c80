"""Two-stage analog combining (Choi, Lee and Evans, arXiv:1808.01013)."""

import numpy as np
from scipy import linalg

from quantmimo.designers.rivals.array import Array
from quantmimo.link.arrays import adjoint


def two_stage(array: Array) -> np.ndarray:
    """W = F U, [links, chains, antennas]: the strongest modes U, spread evenly by the DFT F.

    Spare rows of U are orthogonal to the signal. The paper has a bank of phase shifters for each
    stage. Our hardware has one, which takes the phases of the product.
    """
    modes = array.directions
    links, count, antennas = modes.shape
    spares = np.random.default_rng(0).standard_normal((array.chains - count, antennas))
    stacked = np.concatenate([modes, np.broadcast_to(spares, (links, *spares.shape))], axis=1)
    first_stage = adjoint(np.linalg.qr(adjoint(stacked))[0])
    spreading = linalg.dft(array.chains, scale="sqrtn")[:, : first_stage.shape[1]]
    return array.nearest(spreading @ first_stage)
