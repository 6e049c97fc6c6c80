"""The rate that guides an ascent on each kind of link, and the schedule that suits it.

Those rates are in torch, which is slow to import, so each waits until it is climbed.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from quantmimo.designers.band_steps import with_tuned_steps
from quantmimo.link.design import Design
from quantmimo.link.hardware.inputs import Qam
from quantmimo.link.hardware.thresholds import Uniform
from quantmimo.link.problem import Problem
from quantmimo.link.streams import Stream, factors, in_decoding_order
from quantmimo.rates.blocks import Blocks, affordable_blocks

if TYPE_CHECKING:
    from quantmimo.rates.differentiable import RateOf

# Of decoding one use. Smaller links get more of everything, and larger ones less.
USUAL_WORK, MOST_BOOST = 1500, 3.2
# Of the chains' correlations at all lags. With more there are fewer steps, and at last none.
USUAL_LAGGED, MOST_LAGGED = 2**14, 2**19


class Stage(NamedTuple):
    """The best `starts` go on, for `steps` of `uses` each, on a link of the usual work.

    A link that can afford b times that work has b^breadth times the starts. What is left of b
    lengthens each climb.
    """

    starts: int
    steps: int
    uses: int
    step_size: float  # As a multiple of the usual one.
    annealing: float = 0.0  # The noise at first, as a share of the signal's amplitude.
    breadth: float = 0.0


class Guide:
    searching: Sequence[Stage]
    refining: Sequence[Stage]  # From one good start.
    compensating: Sequence[Stage]  # For faults that are known.
    between_frames: Sequence[Stage]  # In a closed loop.

    def rate_of(self, problem: Problem, blocks: Blocks, uses: int) -> "RateOf":
        raise NotImplementedError

    def streams(self, link: Problem, design: Design) -> Sequence[Stream]:
        """The design's input, as that rate takes it."""
        raise NotImplementedError

    def boost(self, designs: Sequence[Design]) -> float:
        """How many times the usual work a link like these can afford."""
        raise NotImplementedError

    def has_choices(self, problem: Problem) -> bool:
        return not problem.hardware.fixes_the_design(problem.adcs)

    def finished(self, design: Design, link: Problem, effort: float = 1.0) -> Design:
        """Mended where the scorer's decoder wants something else than this rate does."""
        return design


class DecoderGuide(Guide):
    """The chain decoder's bound, on fresh samples at each step."""

    searching = (
        Stage(6, 3, 128, 0.2, breadth=1.6),
        Stage(3, 24, 128, 1.8, 0.15, breadth=1.95),
        Stage(2, 36, 128, 1.0, 0.1, breadth=0.7),
        Stage(1, 100, 256, 0.6, 0.05),
    )
    refining = (Stage(1, 30, 256, 0.4),)
    compensating = (Stage(2, 30, 256, 0.5), Stage(1, 60, 256, 0.3))
    between_frames = (Stage(2, 12, 256, 0.4),)

    def rate_of(self, problem: Problem, blocks: Blocks, uses: int) -> "RateOf":
        from quantmimo.rates.differentiable import ByDecoder

        return ByDecoder(problem.objective, blocks, uses)

    def streams(self, link: Problem, design: Design) -> Sequence[Stream]:
        if link.objective != "sum" and isinstance(sent := link.hardware.input, Qam):
            return sent.by_user(design.inputs)
        return in_decoding_order(link.tidied(design).inputs, design.combiner @ link.channel)

    def boost(self, designs: Sequence[Design]) -> float:
        least_work = np.median([blocks_of(each, 0).work(each.adcs.count) for each in designs])
        return min(MOST_BOOST, USUAL_WORK / float(least_work))


class SpectralGuide(Guide):
    """Where the ADCs see Gaussian samples, a rate follows from their correlations.

    It has no noise, so it takes long steps and needs no annealing.
    """

    searching = compensating = (Stage(4, 40, 0, 3.0, breadth=2.0), Stage(1, 120, 0, 3.0))
    refining = (Stage(1, 60, 0, 3.0),)
    between_frames = (Stage(2, 20, 0, 1.5),)

    def boost(self, designs: Sequence[Design]) -> float:
        lagged = designs[0].grid.subcarriers * (designs[0].adcs.count // 2) ** 2
        return min(1, USUAL_LAGGED / lagged) * (lagged <= MOST_LAGGED)

    def has_choices(self, problem: Problem) -> bool:
        """A sign is best at zero, so it gains nothing by a free threshold."""
        return not replace(problem.hardware, thresholds=Uniform()).fixes_the_design(problem.adcs)


class GaussianGuide(SpectralGuide):
    """The bound for a Gaussian input."""

    def rate_of(self, problem: Problem, blocks: Blocks, uses: int) -> "RateOf":
        from quantmimo.rates.differentiable import by_gaussian_bound

        return by_gaussian_bound(problem.objective, problem.is_complex)

    def streams(self, link: Problem, design: Design) -> Sequence[Stream]:
        return [part for each in design.inputs for part in factors(each)]


class BussgangGuide(SpectralGuide):
    """Bussgang's approximation for a QAM on a wide band, which is that of a linear decoder."""

    def rate_of(self, problem: Problem, blocks: Blocks, uses: int) -> "RateOf":
        from quantmimo.rates.differentiable import by_bussgang

        order = problem.hardware.combiner.in_phase_first(problem.adcs.count)
        return by_bussgang(problem.objective, order)

    def streams(self, link: Problem, design: Design) -> Sequence[Stream]:
        from quantmimo.link.chains import user_pams

        by_user = link.hardware.input.regrouped(design.inputs)
        return user_pams(link.new_design(design.combiner, design.thresholds, by_user))

    def finished(self, design: Design, link: Problem, effort: float = 1.0) -> Design:
        return with_tuned_steps(design, link, effort)


def guide_for(problem: Problem) -> Guide:
    if problem.hardware.input.is_gaussian:
        return GaussianGuide()
    return BussgangGuide() if problem.grid.is_wide else DecoderGuide()


def sizes_of(design: Design) -> tuple[int, ...]:
    return tuple(len(stream.probabilities) for stream in design.inputs)


def blocks_of(design: Design, work: float) -> Blocks:
    return affordable_blocks(sizes_of(design), design.adcs.count, design.adcs.levels, work)
