"""The receivers to compare with. They trust the channel, and know nothing of an impairment."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from quantmimo.designers.interface import Designer, Hints, suits
from quantmimo.designers.joint import is_small
from quantmimo.designers.recipes import Recipes, RecipeSpace
from quantmimo.designers.rivals.equalisers import mmse
from quantmimo.designers.rivals.fitting import array_of, combiners_of, qam_thresholds
from quantmimo.designers.search.classical import classical_plans, lattice, psk
from quantmimo.designers.search.plans import STREAM_LINKS, planned_designs, textbook_plans
from quantmimo.designers.search.solution import Solution
from quantmimo.link.adc import Adcs
from quantmimo.link.design import Design
from quantmimo.link.problem import Problem
from quantmimo.runtime.compiled import map_items


class Textbook(Designer):
    """SVD, water-filling and PAM on each mode; on constrained hardware, the usual recipe."""

    name = "textbook"
    takes_wideband = True

    def batch_size(self, problem: Problem) -> int:
        return STREAM_LINKS

    def propose(self, problem: Problem, rng: np.random.Generator, hints: Hints) -> list[Design]:
        return _textbook(problem)


@lru_cache(maxsize=1)  # It is one of search's rivals, and then stands beside the winner.
def _textbook(problem: Problem) -> list[Design]:
    if suits(Recipes(), problem):
        return map_items(lambda space: space.design(space.textbook()), map(RecipeSpace, problem))
    if not problem.hardware.is_free:  # Recipes take one matrix. This is the MMSE equaliser at DC.
        array = array_of(problem)
        combiners = combiners_of(problem, array, mmse(array.centre))
        return problem.qam_designs(combiners, qam_thresholds(problem, combiners))
    if problem.is_jammed:  # Only an impairment left them in.
        ideal = problem.ideal()
        return ideal.restored(_textbook.__wrapped__(ideal.simplified))
    plans = classical_plans if is_small(problem) else textbook_plans
    return planned_designs(problem, plans(problem.adcs, problem.links))


@dataclass(frozen=True)
class Modulation(Textbook):
    """A familiar constellation on the strongest `modes` modes."""

    solve: Callable[[Adcs, np.ndarray], Solution]
    modes: int
    needs_comparators: bool = False

    def objection(self, problem: Problem) -> str | None:
        if not problem.hardware.is_free:
            return "it needs free hardware"
        if self.needs_comparators and problem.adcs.levels > 2:
            return "it needs one-bit ADCs"
        return f"it needs {self.modes} modes" if problem.modes < self.modes else None

    def propose(self, problem: Problem, rng: np.random.Generator, hints: Hints) -> list[Design]:
        return self.solve(problem.adcs, problem.links.gains[:, : self.modes]).designs(problem)


MODULATIONS = {
    "pam": Modulation(lattice, 1),
    "qam": Modulation(lattice, 2),
    "psk": Modulation(psk, 2, needs_comparators=True),
}
