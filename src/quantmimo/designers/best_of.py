"""The best of several designers' proposals, on one judge."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from quantmimo.designers.interface import Designer, Hints, suits
from quantmimo.link.design import Design
from quantmimo.link.details import Details
from quantmimo.link.problem import Problem
from quantmimo.rates.scored import Scored
from quantmimo.rates.scoring import CHOOSING_STREAM, expected_rate, fair_rate, rate_of
from quantmimo.runtime.compiled import map_items

GLANCE_SAMPLES, SAMPLES, CLOSE_CALL_SAMPLES = 2**15, 2**18, 2**22
MOST_AT_ONCE, FINALISTS = 4, 3
ERROR_DRAWS = 64
TIE_BITS = 1e-9


@dataclass(frozen=True)
class BestOf(Designer):
    """Those that apply run in turn, each with the earlier proposals as hints."""

    takes_wideband = True
    designers: tuple[Designer, ...]
    effort: float = 1.0

    def batch_size(self, problem: Problem) -> int:
        return min(each.batch_size(problem) for each in self.designers if suits(each, problem))

    def propose(self, problem: Problem, rng: np.random.Generator, hints: Hints) -> list[Design]:
        running = [each for each in self.designers if suits(each, problem)]
        proposals: list[list[Design]] = []
        for designer in running:
            own = designer.propose(problem, rng, [*hints, *proposals])
            named = (each.details.get("structure", designer.name) for each in own)
            proposals.append([d.noted(structure=n) for d, n in zip(own, named, strict=True)])
        seed = int(rng.integers(2**62))
        fields = list(zip(*proposals, strict=True))
        winners = map_items(
            lambda pair: judge(*pair, seed, self.effort)[0], zip(fields, problem, strict=True)
        )
        best = []
        for rivals, winner in zip(fields, winners, strict=True):
            details = Details(structure=rivals[winner].details["structure"])
            if spent := sum(rival.details.get("evaluations", 0) for rival in rivals):
                details["evaluations"] = spent
            best.append(replace(rivals[winner], details=details))
        return best


def judge(rivals: Sequence[Design], problem: Problem, seed: int, effort: float = 1.0) -> list[int]:
    """Their indices for one link, the best first. Of many, a glance leaves a few to judge."""
    if len({rival.checksum for rival in rivals}) == 1:
        return list(reversed(range(len(rivals))))
    share = judging_share(effort)
    finalists, others = list(range(len(rivals))), []
    if problem.hardware.input.is_gaussian:  # Its bound has no noise.
        return sorted(finalists, key=lambda i: (-judged(rivals[i], problem, 0, seed).bits, -i))
    if problem.grid.is_wide:
        return _ranked_on_a_band(rivals, problem, seed, int(share * SAMPLES))
    if len(rivals) > MOST_AT_ONCE:
        rates = [judged(rival, problem, GLANCE_SAMPLES, seed) for rival in rivals]
        order = sorted(finalists, key=lambda index: (-rates[index].likeliest, -index))
        floor = rates[order[0]].least - TIE_BITS
        finalists = sorted(i for i in order[:FINALISTS] if rates[i].likeliest >= floor)
        others = [index for index in order if index not in finalists]
    if len(finalists) > 1:
        winner = _winner([rivals[index] for index in finalists], problem, seed, share)
        finalists.insert(0, finalists.pop(winner))
    return finalists + others


def judging_share(effort: float) -> float:
    """Of the usual samples."""
    return float(np.clip(effort, 1 / 16, 1))


def _ranked_on_a_band(
    rivals: Sequence[Design], problem: Problem, seed: int, samples: int
) -> list[int]:
    """Bussgang's approximation has no noise. It leaves a few for the iterative bound."""

    def ranked(indices: Sequence[int], samples: int) -> list[int]:
        bits = {index: judged(rivals[index], problem, samples, seed).bits for index in indices}
        return sorted(indices, key=lambda index: (-bits[index], -index))

    order = list(range(len(rivals)))
    order = ranked(order, 0) if len(order) > FINALISTS else order
    return ranked(order[:FINALISTS], samples) + order[FINALISTS:]


def _winner(rivals: Sequence[Design], problem: Problem, seed: int, share: float) -> int:
    """A sampled rate counts at its low end, so luck displaces no exact one. Ties go last."""
    for samples in (SAMPLES, CLOSE_CALL_SAMPLES):
        rates = [judged(rival, problem, int(share * samples), seed) for rival in rivals]
        least = np.array([rate.least for rate in rates])
        winner = int(np.flatnonzero(least >= least.max() - TIE_BITS)[-1])
        # Rates of one kind met the same samples. A close call between two kinds needs more.
        unlike = [rate for rate in rates if rate.kind not in (rates[winner].kind, "exact")]
        reach = [r.likeliest + r.error_bits * (r.kind == "lower_bound") for r in unlike]
        if max(reach, default=0) <= least[winner] + TIE_BITS:
            break
    return winner


def judged(design: Design, problem: Problem, samples: int, seed: int) -> Scored:
    """The objective as far as the problem is known, on samples that no reported rate uses."""
    design = problem.on_hardware(design)
    if problem.grid.is_wide and not design.is_gaussian:
        from quantmimo.rates.wideband import comparable_bits  # Imports torch, which is slow.

        rng = np.random.default_rng([CHOOSING_STREAM, seed])
        design = replace(design, details={})
        return Scored(comparable_bits(design, problem.objective, samples, rng), 0.0)
    measure: Callable[[Design, int, int, int], Scored] = rate_of
    if problem.objective != "sum":
        design = replace(design, details={}, is_complex=problem.is_complex)
        measure = partial(fair_rate, problem.objective)
    if not problem.error_variance:
        return measure(design, samples, seed, CHOOSING_STREAM)
    # The rivals meet the same errors, so their means compare as they are.
    mean = expected_rate(design, problem.knowledge, seed, ERROR_DRAWS, CHOOSING_STREAM, measure)
    return Scored(mean.likeliest, 0.0, "sampled")
