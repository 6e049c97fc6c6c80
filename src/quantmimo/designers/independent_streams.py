"""A large link as independent streams, each with its own modes and ADCs."""

from dataclasses import dataclass

import numpy as np

from quantmimo.designers.interface import Designer, Hints
from quantmimo.designers.joint import is_small
from quantmimo.designers.search import rate_tables
from quantmimo.designers.search.allocation import allocate
from quantmimo.designers.search.plans import STREAM_LINKS, planned, planned_bits, planned_designs
from quantmimo.link.design import Design
from quantmimo.link.problem import Problem

FEW_CELLS = 64  # In a plane this small, joint search already covers every product of two lines.


@dataclass(frozen=True)
class IndependentStreams(Designer):
    """The better of lines alone, and of lines and planes."""

    name = "streams"
    effort: float = 1.0

    def applies(self, problem: Problem) -> bool:
        is_small_plane = problem.modes <= 2 and problem.adcs.max_cells(2) <= FEW_CELLS
        is_coupled = problem.error_variance or problem.impairment
        is_covered = is_small(problem) and (is_small_plane or is_coupled)
        return problem.hardware.is_free and not (is_covered or problem.is_jammed)

    def batch_size(self, problem: Problem) -> int:
        return STREAM_LINKS

    def propose(self, problem: Problem, rng: np.random.Generator, hints: Hints) -> list[Design]:
        adcs, links = problem.adcs, problem.trusted().links
        lines = rate_tables.lines(adcs, links.modes, textbook=False)
        planes = rate_tables.planes(adcs, links.modes, self.effort)
        rivals = [
            planned([allocate(tables, g, adcs.count) for g in links.gains], links, self.effort)
            for tables in ([lines, lines + planes] if planes else [lines])
        ]
        best = [max(plans, key=planned_bits) for plans in zip(*rivals, strict=True)]
        return planned_designs(problem, best)
