"""The normal tail and Owen's T as piecewise polynomials, accurate to 1e-11.

SciPy supplies the values at Chebyshev nodes. Calling it per value would dominate the reward.
"""

import math

import numpy as np
from scipy import special

from quantmimo.runtime.compiled import kernel

REACH = 7.5  # The tail beyond holds 3e-14.
PIECES_PER_SIGMA = 8
SLOPE_PIECES = 12
TERMS = 6

_nodes = (1 + np.polynomial.chebyshev.chebpts1(TERMS)) / 2
_fit = np.linalg.inv(np.vander(_nodes, increasing=True))
_distances = (np.arange(int(REACH * PIECES_PER_SIGMA))[:, None] + _nodes) / PIECES_PER_SIGMA
_slopes = (np.arange(SLOPE_PIECES + 1)[:, None] + _nodes) / SLOPE_PIECES
_TAIL = np.ascontiguousarray(special.ndtr(-_distances) @ _fit.T)
_OWEN = np.ascontiguousarray(
    _fit @ special.owens_t(_distances[:, None, :, None], _slopes[None, :, None, :]) @ _fit.T
)


@kernel
def density(x: float) -> float:
    return math.exp(-0.5 * x * x) / math.sqrt(2 * math.pi) if abs(x) < REACH else 0.0


@kernel
def tail(distance: float) -> float:
    """Q(distance), for distance >= 0."""
    if not distance < REACH:
        return 0.0
    piece = int(distance * PIECES_PER_SIGMA)
    offset = distance * PIECES_PER_SIGMA - piece
    value = 0.0
    for power in range(TERMS - 1, -1, -1):
        value = value * offset + _TAIL[piece, power]
    return value


@kernel
def cdf(x: float) -> float:
    return tail(-x) if x < 0 else 1.0 - tail(x)


@kernel
def _owens_t(distance: float, slope: float) -> float:
    """T(distance, slope), for 0 <= distance < REACH and 0 <= slope <= 1."""
    row = int(distance * PIECES_PER_SIGMA)
    column = int(slope * SLOPE_PIECES)
    down = distance * PIECES_PER_SIGMA - row
    across = slope * SLOPE_PIECES - column
    value = 0.0
    for i in range(TERMS - 1, -1, -1):
        inner = 0.0
        for j in range(TERMS - 1, -1, -1):
            inner = inner * across + _OWEN[row, column, i, j]
        value = value * down + inner
    return value


@kernel
def shadow(distance: float, distance_tail: float, along: float) -> float:
    """Gaussian mass hidden behind a line `distance` from the mean: T(distance, along / distance).

    The stretch runs from the foot of the perpendicular to `along`, whose sign the result takes.
    `distance_tail` is Q(distance).
    """
    length = abs(along)
    if not length < REACH:
        mass = 0.5 * distance_tail
    elif length > distance:
        length_tail = tail(length)
        mass = 0.5 * (distance_tail + length_tail) - distance_tail * length_tail
        mass -= _owens_t(length, distance / length)
    elif length > 0:
        mass = _owens_t(distance, length / distance)
    else:
        mass = 0.0
    return math.copysign(mass, along)
