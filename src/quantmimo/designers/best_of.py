"""The best of several designers' proposals, on one judge."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from quantmimo.designers.interface import Designer, Hints, suits
from quantmimo.link.design import Design
from quantmimo.link.details import Details
from quantmimo.link.problem import Problem
from quantmimo.rates.raters.choice import rater_of
from quantmimo.rates.scored import Scored
from quantmimo.runtime.compiled import map_items

GLANCE_SAMPLES, SAMPLES, CLOSE_CALL_SAMPLES = 2**15, 2**18, 2**22
MOST_AT_ONCE, FINALISTS = 4, 3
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
    if len(rivals) > MOST_AT_ONCE:
        rates = [judged(rival, problem, GLANCE_SAMPLES, seed, is_glance=True) for rival in rivals]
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


def judged(
    design: Design, problem: Problem, samples: int, seed: int, is_glance: bool = False
) -> Scored:
    """The objective as far as the problem is known, on samples that no reported rate uses."""
    design = replace(problem.on_hardware(design), details={}, is_complex=problem.is_complex)
    rater = rater_of(design)
    measure = rater.glance if is_glance else rater.comparable
    return measure(design, problem.objective, problem.knowledge, samples, seed)
