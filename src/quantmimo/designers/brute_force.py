"""Exhaustive search for one mode: every set of thresholds on a grid, over a grid of points."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from quantmimo import limits
from quantmimo.designers.interface import Designer, Hints
from quantmimo.designers.search.layout import Layout
from quantmimo.designers.search.solution import Solution
from quantmimo.link.design import Design
from quantmimo.link.gaussian_cells import normal_cdf
from quantmimo.link.modes import join, received_spread
from quantmimo.link.problem import Problem
from quantmimo.rates.blahut_arimoto import blahut_arimoto

GAP_BITS = 1e-4
BATCH_ELEMENTS = 2**20


@dataclass(frozen=True)
class BruteForce(Designer):
    """Thresholds are in units of the received spread, and points in units of sqrt(P_T)."""

    name = "brute_force"
    threshold_step: float = 0.05
    threshold_reach: float = 1.2
    point_step: float = 0.05
    point_reach: float = 2.5

    def objection(self, problem: Problem) -> str | None:
        comparators = problem.adcs.comparators
        values = 2 * _steps(self.threshold_step, self.threshold_reach) + 1
        sets = math.comb(values + comparators - 1, comparators) // 2
        points = 2 * _steps(self.point_step, self.point_reach) + 1
        fits = sets <= limits.MAX_GRID_SIZE and points <= limits.MAX_POINTS
        if not (problem.hardware.is_free and problem.modes == 1):
            return "it needs free hardware and a channel of one mode"
        return None if fits else "its grid would be too large"

    def propose(self, problem: Problem, rng: np.random.Generator, hints: Hints) -> list[Design]:
        """Blahut-Arimoto over all grid points at once covers every constellation drawn from them.

        Mirror images are skipped, and a set is dropped once its upper bound is below the best.
        """
        adcs = problem.adcs
        cuts = symmetric_grid(self.threshold_step, self.threshold_reach)
        points = symmetric_grid(self.point_step, self.point_reach)
        every = itertools.combinations_with_replacement(range(len(cuts)), adcs.comparators)
        sets = np.fromiter(itertools.chain.from_iterable(every), np.int32).reshape(
            -1, adcs.comparators
        )
        sets = sets[sets[:, 0] + sets[:, -1] >= len(cuts) - 1]
        # Symmetric sets are usually good, so trying them first lets the rest be dropped sooner.
        sets = sets[
            np.argsort(np.abs(sets + sets[:, ::-1] - len(cuts) + 1).sum(axis=1), kind="stable")
        ]
        layout = Layout(adcs, 1, len(points))
        solutions = []
        largest = max(1, BATCH_ELEMENTS // (len(points) * adcs.comparators))
        edges = [8, 64, 256, *range(512, len(sets), largest)]
        for gain in problem.links.gains[:, 0]:
            below = normal_cdf(received_spread(gain) * cuts[:, None] - gain * points)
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
        return Solution.concatenate(solutions).designs(problem)


def _steps(step: float, reach: float) -> int:
    return int(reach / step + 1e-9)


def symmetric_grid(step: float, reach: float) -> np.ndarray:
    return step * np.arange(-_steps(step, reach), _steps(step, reach) + 1)
