"""Search over all cells at once, on the exact rate or its mean over the CSI error."""

from dataclasses import dataclass

import numpy as np

from quantmimo.designers.interface import Designer, Hints
from quantmimo.designers.search.arrangements import spacious_starts
from quantmimo.designers.search.basin_hopping import basin_hopping
from quantmimo.designers.search.flash import FAINT_GAIN, on_off
from quantmimo.designers.search.gradient import CROWDED_POINTS, Climber, gradient_search, refine
from quantmimo.designers.search.layout import Layout
from quantmimo.designers.search.objective import packed_designs
from quantmimo.designers.search.solution import Solution
from quantmimo.link.design import Design
from quantmimo.link.links import Links
from quantmimo.link.problem import Problem
from quantmimo.rates.transitions import EXACT_RANK

JITTER = 0.03  # A symmetric design is a stationary point, and may be a saddle.
SPACIOUS_GAIN = 8.0  # A weaker mode cannot resolve the cells of thresholds in general position.
SPACIOUS_EFFORT = 0.25  # Below it, finding those starts would outlast the search.
GRID_CELLS, LINE_CELLS = 256, 32
IMPAIRED_EFFORT = 0.2  # A design for ideal hardware is then only a start.
PLANAR_LINKS = 16
HOPPED_POINTS = range(30, 129)  # Fewer have few basins, and more cost too much.
FULL_BITS = 0.005


def is_small(problem: Problem) -> bool:
    """Whether all cells are worth searching. With an ADC a mode, a grid already has them all."""
    adcs, modes = problem.adcs, problem.modes
    if problem.is_jammed or not (problem.hardware.is_free and adcs.can_enumerate_cells(modes)):
        return False
    is_grid = adcs.count <= modes or modes == 1
    return not is_grid or adcs.max_cells(modes) <= (GRID_CELLS if modes > 1 else LINE_CELLS)


@dataclass(frozen=True)
class Joint(Designer):
    name = "joint"
    effort: float = 1.0

    def applies(self, problem: Problem) -> bool:
        is_coupled = bool(problem.error_variance or problem.impairment)
        fits = problem.hardware.is_free and problem.adcs.can_enumerate_cells(problem.modes)
        return is_small(problem) or (is_coupled and fits and not problem.is_jammed)

    def batch_size(self, problem: Problem) -> int:
        return PLANAR_LINKS if problem.modes <= EXACT_RANK else 1

    def propose(self, problem: Problem, rng: np.random.Generator, hints: Hints) -> list[Design]:
        links = self._links(problem)
        layout = Layout.for_adcs(problem.adcs, links.modes)
        effort = self.effort * (IMPAIRED_EFFORT if problem.impairment else 1)
        given = packed_designs(hints, layout, len(links))
        shaken = given + JITTER * rng.standard_normal(given.shape)
        found = gradient_search(layout, links, rng, effort, shaken if given.size else None)
        if links.error_variance:  # The hints, too, deserve the probabilities that suit the error.
            states = np.concatenate([found.states[:, None], given[..., : layout.size]], axis=1)
            climber = Climber(layout, links, rng)
            climber.evaluations = found.evaluations
            found = climber.judge(states)
        elif layout.points > CROWDED_POINTS and effort >= SPACIOUS_EFFORT:
            for modes in _resolved_ranks(layout, links):
                starts = np.tile(spacious_starts(layout, modes), (len(links), 1, 1))
                found = found.or_better(refine(layout, links, starts, rng))
            if problem.modes == EXACT_RANK < layout.adcs.count and layout.points in HOPPED_POINTS:
                found = _hopped(found, links, rng, effort)
        return found.designs(problem)

    def _links(self, problem: Problem) -> Links:
        return problem.links


class Planar(Joint):
    """On the two strongest of more modes, where the rate is exact and the search thorough."""

    def applies(self, problem: Problem) -> bool:
        return problem.modes > EXACT_RANK and super().applies(problem)

    def _links(self, problem: Problem) -> Links:
        return problem.trusted().links.strongest(EXACT_RANK)


class OnOff(Joint):
    """One rare, far point, for a very faint link."""

    def applies(self, problem: Problem) -> bool:
        is_faint = (problem.links.gains[:, 0] < FAINT_GAIN).any()
        return bool(is_faint) and is_small(problem) and not problem.error_variance

    def propose(self, problem: Problem, rng: np.random.Generator, hints: Hints) -> list[Design]:
        return on_off(problem.adcs, problem.links).designs(problem)


def _hopped(found: Solution, links: Links, rng: np.random.Generator, effort: float) -> Solution:
    """With basin hopping on the links that resolve many cells, and do not yet fill them all."""
    layout = found.layout
    has_room = found.believed_bits < np.log2(layout.points - 1) - FULL_BITS
    for index in np.flatnonzero(has_room & (links.gains[:, 1] > SPACIOUS_GAIN)):
        other = basin_hopping(layout, links[index : index + 1], rng, effort)
        is_here = np.arange(len(links)) == index
        found = found.or_better(
            other._replace(believed_bits=np.where(is_here, other.believed_bits, -np.inf))
        )
    return found


def _resolved_ranks(layout: Layout, links: Links) -> range:
    """The two highest ranks at which general position may beat a grid. A plane is done apart."""
    strong = int((links.gains > SPACIOUS_GAIN).sum(axis=1).max())
    lowest = EXACT_RANK + (links.modes > EXACT_RANK)
    return range(lowest, min(strong, layout.adcs.count - 1) + 1)[-2:]
