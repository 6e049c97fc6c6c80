"""The ADCs' steps on a wide band. An iterative decoder prefers finer ones than a linear one."""

from dataclasses import replace

from quantmimo.designers.best_of import SAMPLES, judged, judging_share
from quantmimo.link.design import Design
from quantmimo.link.problem import Problem

FACTOR, MOST_TRIES = 0.87, 5
# A share of the rate. The scorer decodes in more layers than the judge, and gains more from fine
# steps, so of two that the judge finds this close the finer is the better.
NEAR_TIE = 0.003


def with_tuned_steps(design: Design, link: Problem, effort: float = 1.0) -> Design:
    """All thresholds shrink together, or else grow, for as long as the objective rises."""
    if not link.grid.is_wide or not design.thresholds.any():
        return design
    samples, trusted = int(judging_share(effort) * SAMPLES), link.trusted()
    best, most_bits = design, judged(design, trusted, samples, 0).bits
    for factor, margin in ((FACTOR, -NEAR_TIE * (link.objective == "sum")), (1 / FACTOR, NEAR_TIE)):
        for _ in range(MOST_TRIES):
            tried = replace(best, thresholds=factor * best.thresholds)
            bits = judged(tried, trusted, samples, 0).bits
            if bits <= most_bits + margin * abs(most_bits):
                break
            best, most_bits = tried, max(bits, most_bits)
        if best is not design:
            break
    return best
