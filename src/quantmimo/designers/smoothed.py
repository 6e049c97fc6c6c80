"""Ascent over every cell of a small link: constrained, or impaired and then smoothed."""

from dataclasses import dataclass

import numpy as np

from quantmimo import limits
from quantmimo.designers.interface import Designer, Hints
from quantmimo.designers.search.layout import Layout
from quantmimo.designers.search.objective import packed_designs
from quantmimo.designers.search.solution import Solution
from quantmimo.link.design import Design
from quantmimo.link.problem import Problem

MAX_POINTS, MAX_IMPAIRED_POINTS = 130, 260
LINKS_AT_ONCE = 24


@dataclass(frozen=True)
class Smoothed(Designer):
    name = "joint"
    effort: float = 1.0

    def applies(self, problem: Problem) -> bool:
        adcs, hardware = problem.adcs, problem.hardware
        layout = Layout(
            adcs, problem.modes, Layout.point_count(adcs, problem.modes, hardware), hardware
        )
        # Its states hold like ADCs and users, in the users' modes, and it climbs the joint rate.
        if problem.is_jammed or problem.objective != "sum" or hardware.is_mixed:
            return False
        if hardware.input.is_gaussian:
            return False
        if hardware.fixes_the_design(adcs) or not adcs.can_enumerate_cells(layout.receiver_rank):
            return False
        if problem.impairment is None:
            return not hardware.is_free and layout.points <= MAX_POINTS
        return adcs.words <= limits.MAX_SIMULATED_WORDS and layout.points <= MAX_IMPAIRED_POINTS

    def batch_size(self, problem: Problem) -> int:
        return LINKS_AT_ONCE if problem.impairment is None else 1

    def propose(self, problem: Problem, rng: np.random.Generator, hints: Hints) -> list[Design]:
        from quantmimo.designers.search.projected_search import ProjectedSearch
        from quantmimo.link.impairments import build_impairment  # These import torch.

        layout = Layout.for_adcs(problem.adcs, problem.modes, hardware=problem.hardware)
        impairment = build_impairment(problem.impairment)
        starts = packed_designs(hints[-2:], layout, len(problem))
        # A simulation of one link already fills the memory that a step may take.
        together = len(problem) if impairment is None else 1
        groups = [slice(first, first + together) for first in range(0, len(problem), together)]
        found = [
            ProjectedSearch(layout, impairment, self.effort, rng).solve(
                problem.links[group], starts[group]
            )
            for group in groups
        ]
        return Solution.concatenate(found).designs(problem)
