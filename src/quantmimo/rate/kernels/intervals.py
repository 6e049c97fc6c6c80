"""A normal variable's place among thresholds, in single precision that vectorises.

The library's exponential and logarithm would keep each loop to one value at a time.
"""

import math

import numpy as np
from scipy import special

from quantmimo.runtime.compiled import fused, inlined, kernel

Single = np.float32
ZERO, HALF, ONE, TWO = map(Single, (0, 0.5, 1, 2))
LN_2, LOG2_E = map(Single, (math.log(2), 1 / math.log(2)))
NEAREST, FARTHEST, NARROW = map(Single, (9, 12, 0.2))  # Of a cell, in standard deviations.
MILLS_SCALE = Single(4)
ROOT_HALF_BITS = 0x3F3504F3
FEW_CUTS = 16

_EXP = np.array([1 / math.factorial(power) for power in range(7)], Single)
_ATANH = np.array([2 / (2 * power + 1) for power in range(4)], Single)
# Q(u) exp(u^2 / 2), as a polynomial in 4 / (4 + u).
_nodes = 0.625 + 0.375 * np.polynomial.chebyshev.chebpts1(8)
_mills = special.erfcx((4 / _nodes - 4) / math.sqrt(2)) / 2
_MILLS = (np.polynomial.polynomial.polyfit(_nodes, _mills / _nodes, 7)).astype(Single)


@inlined
def _polynomial(coefficients: np.ndarray, x: Single) -> Single:
    value = coefficients[len(coefficients) - 1]
    for power in range(len(coefficients) - 2, -1, -1):
        value = fused(value, x, coefficients[power])
    return value


@inlined
def exp(x: Single) -> Single:
    """For |x| < 87, to 1e-6."""
    whole = np.floor(x * LOG2_E + HALF)
    return _polynomial(_EXP, x - whole * LN_2) * np.int32((np.int32(whole) + 127) << 23).view(
        Single
    )


@inlined
def log(x: Single) -> Single:
    """For a normal x > 0, to 1e-6."""
    bits = Single(x).view(np.int32)
    whole = np.int32((bits - ROOT_HALF_BITS) >> 23)
    mantissa = np.int32(bits - (whole << 23)).view(Single)
    ratio = (mantissa - ONE) / (mantissa + ONE)
    return ratio * _polynomial(_ATANH, ratio * ratio) + Single(whole) * LN_2


@inlined
def _scaled_tail(distance: Single) -> Single:
    t = MILLS_SCALE / (MILLS_SCALE + distance)
    return t * _polynomial(_MILLS, t)


@kernel
def fill_peaks(lows: np.ndarray, highs: np.ndarray, scale: Single, peaks: np.ndarray) -> None:
    """The most mass that a normal of spread 1 / scale can have in each cell."""
    for n in range(len(lows)):
        half = min(HALF * (highs[n] - lows[n]) * scale, FARTHEST)
        peaks[n] = ONE - TWO * exp(-HALF * half * half) * _scaled_tail(half)


@kernel
def fill_residuals(
    lows: np.ndarray,
    highs: np.ndarray,
    peaks: np.ndarray,
    mean: Single,
    scale: Single,
    residuals: np.ndarray,
) -> None:
    """+-sqrt(2 ln(peak / P(cell))) for a normal about `mean`, with the sign of the cell's side."""
    for n in range(len(lows)):
        below = (lows[n] - mean) * scale
        above = (highs[n] - mean) * scale
        near = min(max(max(below, -above), -NEAREST), NEAREST)
        far = min(near + max(above - below, NARROW), FARTHEST)
        tail = exp(-HALF * near * near) * _scaled_tail(abs(near))
        beyond = exp(-HALF * far * far) * _scaled_tail(far)
        residuals[n] = (tail if near > ZERO else ONE - tail) - beyond
    for n in range(len(lows)):  # Two short loops overlap better than a long one.
        size = np.sqrt(max(TWO * log(peaks[n] / residuals[n]), ZERO))
        middle = (HALF * (lows[n] + highs[n]) - mean) * scale
        is_narrow = (highs[n] - lows[n]) * scale < NARROW
        residuals[n] = middle if is_narrow else -size if middle < ZERO else size


@kernel
def count_below(values: np.ndarray, cuts: np.ndarray, counts: np.ndarray) -> None:
    """How many of the ascending `cuts` are at or below each value."""
    if len(cuts) > FEW_CUTS:
        for n in range(len(values)):
            low, size = 0, len(cuts)
            while size > 1:
                low += (cuts[low + size // 2 - 1] <= values[n]) * (size // 2)
                size -= size // 2
            counts[n] = low + (cuts[low] <= values[n])
        return
    counts.fill(0)
    for cut in cuts:
        for n in range(len(values)):
            counts[n] += values[n] >= cut
