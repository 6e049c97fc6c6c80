"""Ascent over the one combiner and the thresholds that serve a whole band.

It climbs Bussgang's approximation, which needs no samples. The ADCs' steps are then tuned for
the iterative bound.
"""

from dataclasses import dataclass, replace

import numpy as np

from quantmimo.designers.band_steps import with_tuned_steps
from quantmimo.designers.interface import Designer, Hints
from quantmimo.designers.rivals import ranked_rivals
from quantmimo.link.design import Design
from quantmimo.link.problem import Problem

STARTS, EXPLORING_STEPS, FINAL_STEPS = 4, 40, 120
USUAL_ENTRIES = 2**14  # Of the chains' correlations at all lags. With more, there are fewer steps.


@dataclass(frozen=True)
class BandAscent(Designer):
    """From the hints, and unless it only `refines` them, from the best rivals too."""

    name = "ascent"
    takes_wideband = True
    effort: float = 1.0
    refines: bool = False

    def applies(self, problem: Problem) -> bool:
        return problem.band is not None and not problem.hardware.fixes_the_design(problem.adcs)

    def propose(self, problem: Problem, rng: np.random.Generator, hints: Hints) -> list[Design]:
        from quantmimo.search.band_ascent import climbed  # Imports torch.

        assert problem.band is not None
        entries = problem.band.subcarriers * (problem.adcs.count // 2) ** 2
        effort = self.effort * min(1, (USUAL_ENTRIES / entries) ** 0.5)
        found = []
        for index, link in enumerate(problem):
            starts = [each[index] for each in hints]
            if not self.refines:
                starts += ranked_rivals(problem)[index]
            starts = list({each.checksum: each for each in starts}.values())
            starts = starts[: max(1, round(STARTS * min(1, 2 * effort)))]
            if len(starts) > 1:
                starts = climbed(link, starts, max(1, round(EXPLORING_STEPS * effort)))[:1]
            (best,) = climbed(link, starts, max(4, round(FINAL_STEPS * effort)))
            found.append(with_tuned_steps(replace(best, details={}), link, self.effort))
        return found
