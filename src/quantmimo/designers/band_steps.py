"""The ADCs' steps on a wide band. An iterative decoder prefers finer ones than a linear one."""

from dataclasses import replace

from quantmimo.designers.best_of import SAMPLES, judged, judging_share
from quantmimo.link.design import Design
from quantmimo.link.problem import Problem

FACTOR, MOST_TRIES, LEAST_GAIN_BITS = 0.87, 5, 0.005
# The scorer decodes in more layers than the judge, and gains more from fine steps. So ADCs with
# few levels take one more step down if it loses under this share of the rate.
NEAR_TIE, COARSE = 0.003, 4


def with_tuned_steps(design: Design, link: Problem, effort: float = 1.0) -> Design:
    """All thresholds shrink together, or else grow, for as long as the objective rises."""
    if not design.thresholds.any():
        return design
    samples, trusted = int(judging_share(effort) * SAMPLES), link.trusted()
    best, most_bits = design, judged(design, trusted, samples, 0).bits
    for factor in (FACTOR, 1 / FACTOR):
        for _ in range(MOST_TRIES):
            tried = replace(best, thresholds=factor * best.thresholds)
            bits = judged(tried, trusted, samples, 0).bits
            if bits < most_bits + LEAST_GAIN_BITS:
                is_tie = bits > (1 - NEAR_TIE) * most_bits and link.objective == "sum"
                best = tried if is_tie and factor < 1 and link.adcs.levels <= COARSE else best
                break
            best, most_bits = tried, bits
        if best is not design:
            break
    return best
