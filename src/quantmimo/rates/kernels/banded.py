"""The rate of one real mode and its gradient, for any number of thresholds.

P(w | x) = Phi(t_w - x) - Phi(t_(w-1) - x) is nil unless the cell is within a few standard
deviations of x, so the work follows that band.
"""

import math

import numpy as np

from quantmimo.rates.kernels.cells import TINY
from quantmimo.rates.kernels.gaussian import cdf, density
from quantmimo.runtime.compiled import kernel

REACH = 6.5
UNUSED = 1e-14


@kernel
def gradients(
    start: int,
    stop: int,
    cuts: np.ndarray,
    means: np.ndarray,
    probabilities: np.ndarray,
    divergences: np.ndarray,
    by_cuts: np.ndarray,
    by_means: np.ndarray,
) -> None:
    """For ascending `cuts` [designs, thresholds] and `means` [designs, points]. It adds."""
    count = cuts.shape[1]
    points = means.shape[1]
    output = np.empty(count + 1)
    for b in range(start, stop):
        output.fill(TINY)
        for differentiate in (False, True):
            for x in range(points):
                mean = means[b, x]
                chance = probabilities[b, x]
                if chance < UNUSED:
                    continue
                first = np.searchsorted(cuts[b], mean - REACH)
                last = np.searchsorted(cuts[b], mean + REACH)
                below = 0.0
                previous = 0.0
                for w in range(first, last + 1):
                    reached = cdf(cuts[b, w] - mean) if w < last else 1.0
                    mass = max(reached - below, 0.0)
                    below = reached
                    if not differentiate:
                        output[w] += chance * mass
                        continue
                    ratio = math.log(max(mass, TINY) / output[w])
                    divergences[b, x] += mass * ratio
                    if w > first:
                        flux = chance * density(cuts[b, w - 1] - mean) * (ratio - previous)
                        by_means[b, x] += flux
                        by_cuts[b, w - 1] -= flux
                    previous = ratio
