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
REACH = Single(5)  # Beyond it a one-sided residual is zero, or grows as the distance does.
WIDEST, WIDTHS = 8.0, 128  # In standard deviations: a wider cell has two separate edges.
ROOT_HALF_BITS = 0x3F3504F3

# Coefficients are tuples, which compile to constants. An array would be read in every loop.
Coefficients = tuple[Single, ...]
_EXP = tuple(Single(1 / math.factorial(power)) for power in range(8))
_ATANH = tuple(Single(2 / (2 * power + 1)) for power in range(4))


def _fitted_residuals() -> tuple[Coefficients, np.ndarray]:
    """A polynomial for g(u) = sqrt(-2 ln Q(u)), and for each width of cell three numbers.

    They give its residual as a (low + high) + b (g(low - c) - g(-high - c)), to within 0.02.
    """

    def one_sided(edges: np.ndarray) -> np.ndarray:
        return np.sqrt(-2 * special.log_ndtr(-edges))

    nodes = REACH * np.polynomial.chebyshev.chebpts1(64)
    polynomial = np.polynomial.polynomial.polyfit(nodes, one_sided(nodes), 8)
    polynomial[0] -= np.polynomial.polynomial.polyval(-REACH, polynomial)
    halves = (np.arange(WIDTHS)[:, None, None] + 0.5) * WIDEST / WIDTHS / 2
    middles = np.linspace(0.02, 1, 24) * (halves + 3)
    masses = special.ndtr(halves - middles) - special.ndtr(-halves - middles)
    exact = np.sqrt(2 * np.log(special.erf(halves / math.sqrt(2)) / masses))[..., None]
    outsets = np.linspace(0, 1, 6)
    edges = halves + outsets[:, None]
    sides = one_sided(middles - edges) - one_sided(-middles - edges)
    terms = np.stack([np.broadcast_to(2 * middles, sides.shape), sides], axis=-1)
    fitted = np.linalg.solve(terms.mT @ terms, terms.mT @ exact)
    best = np.abs(terms @ fitted - exact).max(axis=(2, 3)).argmin(axis=1)
    weights = np.column_stack([fitted[np.arange(WIDTHS), best, :, 0], outsets[best]])
    weights = np.vstack([weights, [0, 1, 0]])
    return tuple(polynomial.astype(Single)), weights.astype(Single)


_ONE_SIDED, _WEIGHTS = _fitted_residuals()


@inlined
def _cubic(c: Coefficients, x: Single) -> Single:
    """By Estrin's scheme, whose products do not wait for each other as Horner's do."""
    return fused(fused(c[3], x, c[2]), x * x, fused(c[1], x, c[0]))


@inlined
def exp(x: Single) -> Single:
    """For |x| < 87, to 1e-6."""
    whole = np.floor(x * LOG2_E + HALF)
    rest = x - whole * LN_2
    fraction = fused(_cubic(_EXP[4:], rest), (rest * rest) * (rest * rest), _cubic(_EXP, rest))
    return fraction * np.int32((np.int32(whole) + 127) << 23).view(Single)


@inlined
def log(x: Single) -> Single:
    """For a normal x > 0, to 1e-6."""
    bits = Single(x).view(np.int32)
    whole = np.int32((bits - ROOT_HALF_BITS) >> 23)
    mantissa = np.int32(bits - (whole << 23)).view(Single)
    ratio = (mantissa - ONE) / (mantissa + ONE)
    return ratio * _cubic(_ATANH, ratio * ratio) + Single(whole) * LN_2


@inlined
def _one_sided(edge: Single) -> Single:
    x = min(max(edge, -REACH), REACH)
    fourth = (x * x) * (x * x)
    upper = fused(_ONE_SIDED[8], fourth, _cubic(_ONE_SIDED[4:], x))
    return fused(upper, fourth, _cubic(_ONE_SIDED, x) + max(edge - REACH, ZERO))


@kernel
def fill_weights(lows: np.ndarray, highs: np.ndarray, scale: Single, weights: np.ndarray) -> None:
    """`weights` [3, cells] for `fill_residuals`."""
    for n in range(len(lows)):
        row = int(min((highs[n] - lows[n]) * scale, WIDEST) * (WIDTHS / WIDEST))
        for k in range(3):
            weights[k, n] = _WEIGHTS[row, k]


@kernel
def fill_residuals(
    lows: np.ndarray,
    highs: np.ndarray,
    weights: np.ndarray,
    mean: Single,
    scale: Single,
    residuals: np.ndarray,
) -> None:
    """About +-sqrt(2 ln(P_max / P(cell))), for a normal about `mean` of spread 1 / scale."""
    for n in range(len(lows)):
        low = (lows[n] - mean) * scale
        high = (highs[n] - mean) * scale
        sides = _one_sided(low - weights[2, n]) - _one_sided(-high - weights[2, n])
        residuals[n] = weights[0, n] * (low + high) + weights[1, n] * sides
