"""Exhaustive search for one mode: every set of thresholds on a grid, over a grid of points."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from quantmimo import limits
from quantmimo.errors import InputError
from quantmimo.link.adc import Adcs
from quantmimo.link.layout import Layout
from quantmimo.link.links import Links
from quantmimo.link.modes import join, received_spread
from quantmimo.link.solution import Solution
from quantmimo.rate.blahut_arimoto import blahut_arimoto

GAP_BITS = 1e-4
BATCH_ELEMENTS = 2**20


class Grid(NamedTuple):
    """Thresholds are in units of the received spread, and points in units of sqrt(P_T)."""

    threshold_step: float
    threshold_reach: float
    point_step: float
    point_reach: float

    def require_within_limits(self, adcs: Adcs) -> None:
        values = 2 * _steps(self.threshold_step, self.threshold_reach) + 1
        size = math.comb(values + adcs.comparators - 1, adcs.comparators) // 2
        if size > limits.MAX_GRID_SIZE:
            raise InputError(
                f"brute_force would try more than {limits.MAX_GRID_SIZE:,} sets of thresholds: "
                "raise brute_force.threshold_step or use fewer ADCs."
            )
        if 2 * _steps(self.point_step, self.point_reach) + 1 > limits.MAX_POINTS:
            raise InputError(
                f"brute_force would have over {limits.MAX_POINTS} points: raise its point_step."
            )


def _steps(step: float, reach: float) -> int:
    return int(reach / step + 1e-9)


def symmetric_grid(step: float, reach: float) -> np.ndarray:
    return step * np.arange(-_steps(step, reach), _steps(step, reach) + 1)


def brute_force(adcs: Adcs, links: Links, grid: Grid) -> Solution:
    """Blahut-Arimoto over all grid points at once covers every constellation drawn from them.

    Mirror images are skipped, and a set is dropped once its upper bound is below the best so far.
    """
    grid.require_within_limits(adcs)
    cuts = symmetric_grid(grid.threshold_step, grid.threshold_reach)
    points = symmetric_grid(grid.point_step, grid.point_reach)
    every = itertools.combinations_with_replacement(range(len(cuts)), adcs.comparators)
    sets = np.fromiter(itertools.chain.from_iterable(every), np.int32).reshape(-1, adcs.comparators)
    sets = sets[sets[:, 0] + sets[:, -1] >= len(cuts) - 1]
    # Symmetric sets are usually good, so trying them first lets the rest be dropped sooner.
    sets = sets[np.argsort(np.abs(sets + sets[:, ::-1] - len(cuts) + 1).sum(axis=1), kind="stable")]
    layout = Layout(adcs, 1, len(points))
    solutions = []
    largest = max(1, BATCH_ELEMENTS // (len(points) * adcs.comparators))
    edges = [8, 64, 256, *range(512, len(sets), largest)]
    for gain in links.gains[:, 0]:
        below = special.ndtr(received_spread(gain) * cuts[:, None] - gain * points)
        bits = -1.0
        winner = sets[0]
        probabilities = np.zeros(len(points))
        for batch in filter(len, np.split(sets, edges)):
            matrix = np.diff(below[batch], axis=1, prepend=0.0, append=1.0).mT
            capacity = blahut_arimoto(matrix, points**2, GAP_BITS, floor_bits=bits + GAP_BITS)
            top = capacity.bits.argmax()
            if capacity.bits[top] > bits:
                bits = capacity.bits[top]
                winner = batch[top]
                probabilities = capacity.probabilities[top]
        state = join(
            np.ones((adcs.count, 1)), cuts[winner].reshape(adcs.count, -1), points[:, None]
        )
        solutions.append(
            Solution(layout, state[None], probabilities[None], np.array([bits]), len(sets))
        )
    return Solution.concatenate(solutions)
