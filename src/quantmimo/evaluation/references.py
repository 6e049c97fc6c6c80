"""Another designer with less to go on: what a robust or a tracking design is measured against."""

from dataclasses import dataclass

import numpy as np

from quantmimo.designers.interface import Designer, Hints, proposal
from quantmimo.designers.search.layout import Layout
from quantmimo.designers.search.solution import Solution
from quantmimo.evaluation.search import search
from quantmimo.link.design import Design
from quantmimo.link.problem import Problem

POOLED_LINKS = 2048


@dataclass(frozen=True)
class Search(Designer):
    """Search that is not told of the impairment, nor of the CSI error if it is `trusting`.

    Identical links pool their effort, up to that of a full search.
    """

    takes_wideband = True
    takes_whitened = False
    effort: float
    trusting: bool = False

    def batch_size(self, problem: Problem) -> int:
        return POOLED_LINKS

    def propose(self, problem: Problem, rng: np.random.Generator, hints: Hints) -> list[Design]:
        told = (problem.trusted() if self.trusting else problem).ideal()
        both = np.dstack([told.channels, told.interference])
        rows = np.column_stack([told.snrs_db, both.reshape(len(told), -1)])
        _, first, copy = np.unique(rows, axis=0, return_index=True, return_inverse=True)
        effort = max(self.effort, min(1.0, self.effort * len(told) / len(first)))
        own_hints = [[designs[index] for index in first] for designs in hints]
        found = proposal(search(effort), told[first], rng, own_hints)
        for design, copies in zip(found, np.bincount(copy).tolist(), strict=True):
            if "evaluations" in design.details:
                design.details["evaluations"] /= copies
        return [found[index] for index in copy]


@dataclass(frozen=True)
class Held(Search):
    """Searches once. Under drift it keeps that design, or `realigns` it to the current modes."""

    realigns: bool = False
    seed: int = 0  # Its own, so that both kinds hold the same design.

    def applies(self, problem: Problem) -> bool:
        is_listed = problem.hardware.is_free and problem.adcs.can_enumerate_cells(problem.modes)
        return is_listed or not self.realigns

    def propose(self, problem: Problem, rng: np.random.Generator, hints: Hints) -> list[Design]:
        if not hints:
            return super().propose(problem, np.random.default_rng(self.seed), hints)
        if self.realigns:
            ideal, layout = problem.ideal(), Layout.for_adcs(problem.adcs, problem.modes)
            held = Solution.of([each.whitened() for each in hints[0]], layout)
            return ideal.restored(held.designs(ideal.simplified))
        return [last.noted(evaluations=0) for last in hints[0]]
