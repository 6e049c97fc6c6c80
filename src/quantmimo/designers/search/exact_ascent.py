"""The one ascent on exact rates. It needs no torch, which keeps a small design quick."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from quantmimo.designers.search.layout import Layout
from quantmimo.designers.search.objective import Slope, rate_slope
from quantmimo.designers.search.optimisers import adam, lbfgs
from quantmimo.designers.search.states import Sampling


class Summit(NamedTuple):
    vectors: np.ndarray
    bits: np.ndarray
    evaluations: int  # Of each vector's rate.


def climb(
    layout: Layout, vectors: np.ndarray, sampling: Sampling | Callable[[], Sampling], steps: int
) -> Summit:
    """From `vectors` [problems, vector]: by L-BFGS, or by Adam if each step draws its sampling."""
    evaluations = 0

    def slope_at(now: np.ndarray) -> Slope:
        nonlocal evaluations
        evaluations += 1
        return rate_slope(layout, now, sampling() if callable(sampling) else sampling)

    found = (adam if callable(sampling) else lbfgs)(slope_at, vectors, steps, layout.size)
    return Summit(*found, evaluations)
