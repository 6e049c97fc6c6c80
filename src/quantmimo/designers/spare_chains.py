"""A spare chain is never wasted: the design for one chain fewer, with a chain added, is a start.

Further outputs cannot lower a rate, but a larger search can end in a poorer optimum.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from quantmimo.designers.interface import Designer, Hints, proposal
from quantmimo.designers.recipes import RECIPE_LINKS
from quantmimo.link.adc import Adcs
from quantmimo.link.design import Design
from quantmimo.link.modes import unit_rows
from quantmimo.link.problem import Problem

# Each smaller search has this share of the effort, and so many follow one another at most.
EFFORT_SHARE, MOST_DEPTH = 0.5, 2
MOST_CHAINS = 6  # Beyond them one chain matters less than the time that its search would take.


@dataclass(frozen=True)
class SpareChain(Designer):
    """`search` gives the designer of the smaller link, for an effort and a depth."""

    name = "smaller"
    takes_wideband = True
    search: Callable[[float, int], Designer]
    effort: float
    depth: int

    def applies(self, problem: Problem) -> bool:
        """Subarrays are wired anew for each number of chains, so fewer are no part of more."""
        hardware, axes = problem.hardware, 1 + problem.is_complex
        chains, odd = divmod(problem.adcs.count, axes)
        users = problem.channels.shape[2] // (axes * problem.grid.used)
        if hardware.is_free or hardware.is_mixed or hardware.combiner.adc_count(1) or odd:
            return False
        is_nested = hardware.combiner.wiring(chains, problem.channels.shape[1] // axes).all()
        return bool(is_nested) and users < chains <= MOST_CHAINS and self.depth < MOST_DEPTH

    def batch_size(self, problem: Problem) -> int:
        return RECIPE_LINKS

    def propose(self, problem: Problem, rng: np.random.Generator, hints: Hints) -> list[Design]:
        adcs = Adcs(problem.adcs.count - 1 - problem.is_complex, problem.adcs.levels)
        designer = self.search(EFFORT_SHARE * self.effort, self.depth + 1)
        smaller = proposal(designer, replace(problem, adcs=adcs), rng)
        return list(map(_with_a_chain_of, hints[-1], smaller, problem))


def _with_a_chain_of(whole: Design, smaller: Design, link: Problem) -> Design:
    import torch  # It is slow to import, and free hardware does without.

    (rows, norms), kept = unit_rows(whole.combiner), smaller.adcs.count
    own, own_norms = unit_rows(smaller.combiner)
    # The projection moves a switch to an antenna that is still free.
    added = link.hardware.combiner.project(torch.tensor(np.vstack([own, rows[kept:]])))[kept:]
    cuts = np.vstack([smaller.thresholds / own_norms, (whole.thresholds / norms)[kept:]])
    return link.new_design(np.vstack([own, unit_rows(added.numpy())[0]]), cuts, smaller.inputs)
