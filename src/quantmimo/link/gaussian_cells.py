"""The probability that a standard normal variable falls in an ADC's cell."""

import math
from typing import Any

import numpy as np
from scipy import special

from quantmimo.link.arrays import Array, library

FAR = 30.0  # In standard deviations. Edges are held within it, so that no mass is zero.
OPEN = 1e9  # Stands for the infinite edge of an outer cell.


def normal_cdf(values: Array) -> Any:
    """Phi. torch's own `ndtr` loses the lower tail, which `erfc` keeps."""
    return special.ndtr(values) if library(values) is np else (-values / math.sqrt(2)).erfc() / 2


def log_sign_masses(means: np.ndarray) -> np.ndarray:
    """[2, ...]: ln of the masses above and below zero, for unit noise about `means`."""
    return special.log_ndtr(np.stack([means, -means]))


def level_masses(cuts: np.ndarray, axis: int = -1) -> np.ndarray:
    """Phi(t_k) - Phi(t_(k-1)) for every cell of the ascending `cuts` along `axis`."""
    return np.diff(normal_cdf(cuts), axis=axis, prepend=0.0, append=1.0)


def mirrored(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """The cell on the negative side, where Phi keeps its precision; and the sign applied."""
    low, high = low.clip(min=-OPEN), high.clip(max=OPEN)
    sign = 1 - 2 * (low + high > 0)
    top = library(low).minimum(high, -low).clip(-FAR, FAR)
    return (top - (high - low).clip(min=1e-9)).clip(min=-2 * FAR), top, sign


def masses(low: Array, high: Array) -> Any:
    """Phi(high) - Phi(low), accurate far into the tails, and never zero."""
    bottom, top, _ = mirrored(low, high)
    return normal_cdf(top) - normal_cdf(bottom) + library(top).finfo(top.dtype).tiny


def moments(low: Array, high: Array) -> tuple[Any, Any]:
    """E[U | cell], and 1 - Var[U | cell], accurate far into the tails."""
    xp, (bottom, top, sign) = library(low), mirrored(low, high)
    mass = normal_cdf(top) - normal_cdf(bottom) + xp.finfo(top.dtype).tiny
    at_bottom, at_top = (
        xp.exp(-(e**2) / 2) / (math.sqrt(2 * math.pi) * mass) for e in (bottom, top)
    )
    mean = at_bottom - at_top
    return sign * mean, (mean**2 + top * at_top - bottom * at_bottom).clip(0, 1)


def log_masses(low: Array, high: Array) -> Any:
    return library(low).log(masses(low, high))


def deviance_residuals(low: Array, high: Array) -> Any:
    """+-sqrt(2 ln(P_max / P)), where P_max is the mass of an equally wide cell about zero.

    For a narrow cell this is its distance from zero, and the sign says on which side it lies.
    """
    low, high = low.clip(min=-OPEN), high.clip(max=OPEN)
    deviances = 2 * (log_masses((low - high) / 2, (high - low) / 2) - log_masses(low, high))
    return library(low).sign(low + high) * deviances.clip(min=0) ** 0.5
