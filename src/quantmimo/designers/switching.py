"""Antennas for switches: of several greedy selections, the one with the best true rate."""

from dataclasses import dataclass

import numpy as np

from quantmimo.designers.best_of import judge
from quantmimo.designers.completion import completed
from quantmimo.designers.interface import Designer
from quantmimo.designers.rivals.antenna_selection import selections
from quantmimo.designers.rivals.fitting import array_of
from quantmimo.link.design import Design
from quantmimo.link.hardware.combiners import Switches
from quantmimo.link.problem import Problem

# Antennas in all the selections that are judged. The more chains, the less the choice matters.
JUDGED_ANTENNAS, MOST_SELECTIONS = 96, 24


@dataclass(frozen=True)
class Switching(Designer):
    name = "switching"
    takes_wideband = True
    effort: float = 1.0

    def applies(self, problem: Problem) -> bool:
        return isinstance(problem.hardware.combiner, Switches)

    def batch_size(self, problem: Problem) -> int:
        return MOST_SELECTIONS

    def design(self, problem: Problem, rng: np.random.Generator) -> Design:
        array = array_of(problem)
        count = self.effort * min(MOST_SELECTIONS, JUDGED_ANTENNAS / array.chains)
        (found,) = selections(array, max(1, round(count)))
        distinct = {each.sum(axis=0).tobytes(): each for each in found}.values()
        rivals = [completed(problem, array, each[None])[0] for each in distinct]
        return rivals[judge(rivals, problem, int(rng.integers(2**62)), self.effort)[0]]
