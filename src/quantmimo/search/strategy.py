"""One design problem, whatever its size and hardware: the best of the searches that apply."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from quantmimo import limits
from quantmimo.link.adc import Adcs
from quantmimo.link.constraints import FREE, Constraints
from quantmimo.link.design import Design
from quantmimo.link.layout import Layout
from quantmimo.link.links import Links
from quantmimo.link.solution import Solution
from quantmimo.link.streams import point_count
from quantmimo.rate.scoring import expected_rate, score
from quantmimo.records import Record
from quantmimo.search import streams
from quantmimo.search.best import best_solution
from quantmimo.search.classical import classical
from quantmimo.search.recipes import Recipes

FEW_CELLS = 64  # In a plane this small, joint search already covers every product of two lines.
MANY_CELLS = 256
MAX_REALISED_POINTS = 130
JUDGING_SAMPLES = 2**19


class Finished(NamedTuple):
    """Designs in antenna coordinates, on the channel as it was known. It reads like a Solution."""

    designs: list[Design]
    believed_bits: np.ndarray
    evaluations: int = 0

    @classmethod
    def of(cls, solution: Solution, links: Links) -> "Finished":
        designs = [
            solution.design(links, index, channel=links.known_channel(index))
            for index in range(len(links))
        ]
        return cls(designs, solution.believed_bits, solution.evaluations)

    @classmethod
    def of_plans(cls, adcs: Adcs, links: Links, plans: list[streams.Plan]) -> "Finished":
        designs = []
        for index, plan in enumerate(plans):
            design = streams.assembled(adcs, links, index, plan, channel=links.known_channel(index))
            is_small = adcs.can_list_cells(links.modes) or len(plan) == 1
            if is_small and point_count(design.inputs) <= limits.MAX_POINTS:
                design = design.flattened()
            designs.append(replace(design, details={"structure": "streams"}))
        return cls(designs, np.array([streams.planned_bits(plan) for plan in plans]))

    def design(self, _: Links, index: int, **fields: Any) -> Design:
        details = {"structure": "joint"} | self.designs[index].details | fields.pop("details", {})
        return replace(self.designs[index], details=details, **fields)

    def select(self, index: np.ndarray) -> "Finished":
        return Finished(
            [self.designs[i] for i in index], self.believed_bits[index], self.evaluations
        )

    def or_better(self, other: "Finished") -> "Finished":
        ahead = other.believed_bits > self.believed_bits + 1e-9
        designs = [
            b if won else a for a, b, won in zip(self.designs, other.designs, ahead, strict=True)
        ]
        bits = np.where(ahead, other.believed_bits, self.believed_bits)
        return Finished(designs, bits, self.evaluations + other.evaluations)


@dataclass(frozen=True)
class Strategy:
    adcs: Adcs
    modes: int
    constraints: Constraints = FREE
    impairment: Record | None = None
    effort: float = 1.0
    seed: int = 0

    @property
    def is_joint(self) -> bool:
        """Whether to search all cells at once. With an ADC a mode, a grid already has them all."""
        adcs = self.adcs
        if self.constraints:
            points = Layout.point_count(adcs, self.modes, self.constraints)
            return adcs.words <= limits.MAX_SIMULATED_WORDS and points <= MAX_REALISED_POINTS
        if not adcs.can_list_cells(self.modes):
            return False
        is_grid = adcs.count <= self.modes or self.modes == 1
        return not is_grid or adcs.max_cells(self.modes) <= (MANY_CELLS if self.modes > 1 else 32)

    def require_workable(self, error_variance: float) -> None:
        if self.impairment is not None:
            self.adcs.require_few_words("an impairment, which is simulated")
            self._layout("An impairment")
        elif error_variance:
            self._layout("A robust design")

    def _layout(self, purpose: str = "") -> Layout:
        other = "Without it, `design` takes this link as independent streams"
        return Layout.for_adcs(self.adcs, self.modes, 1, self.constraints, (purpose, other))

    def textbook(self, links: Links) -> Finished:
        """It trusts the channel, and knows nothing of an impairment."""
        if self.constraints:
            return self._from_recipes(links, searched=False)
        if self.is_joint:
            return Finished.of(classical(self.adcs, links), links)
        return Finished.of_plans(self.adcs, links, streams.textbook_plans(self.adcs, links))

    def best(self, links: Links, rng: np.random.Generator) -> Finished:
        if self.constraints or self.impairment is not None:
            return self._best_realised(links, rng)
        found = []
        if self.is_joint or links.error_variance:
            found.append(Finished.of(best_solution(self.adcs, links, rng, self.effort), links))
        is_covered = self.is_joint and self.modes <= 2 and self.adcs.max_cells(2) <= FEW_CELLS
        if not (is_covered or links.error_variance):
            plans = streams.searched_plans(self.adcs, links, self.effort, self.seed)
            found.append(Finished.of_plans(self.adcs, links, plans))
        return found[-1].or_better(found[0]) if len(found) > 1 else found[0]

    def _best_realised(self, links: Links, rng: np.random.Generator) -> Finished:
        if self.constraints:
            rival = self._from_recipes(links, searched=True)
            hint = None
            if not (self.is_joint or self.impairment or links.error_variance):
                return rival
        else:
            hint = best_solution(self.adcs, links, rng, self.effort / 5)
            rival = self.textbook(links)
        from quantmimo.link.impairments import build_impairment  # These import torch.
        from quantmimo.search.realised import smoothed_search

        impairment = build_impairment(self.impairment)
        climbed = smoothed_search(self._layout(), links, impairment, rng, self.effort, hint)
        seed = int(rng.integers(2**62))
        found = self._judged(Finished.of(climbed, links), links, seed)
        return self._judged(rival, links, seed).or_better(found)

    def _judged(self, found: Finished, links: Links, seed: int) -> Finished:
        """On a par with any other, by rates that only choose and are never reported."""
        designs = [replace(design, impairment=self.impairment) for design in found.designs]
        if links.error_variance:
            bits = [expected_rate(d, links.error_variance, seed, draws=32).bits for d in designs]
        else:
            bits = [score(d, samples=JUDGING_SAMPLES, seed=seed).rate_bits or 0.0 for d in designs]
        return found._replace(believed_bits=np.array(bits))

    def _from_recipes(self, links: Links, searched: bool) -> Finished:
        designs = []
        evaluations = 0
        for index, snr_db in enumerate(links.snr_db.tolist()):
            channel = links.known_channel(index)
            recipes = Recipes(self.adcs, self.constraints, channel, snr_db, self.seed)
            usual = recipes.textbook()
            design = recipes.design(recipes.searched(usual) if searched else usual)
            designs.append(replace(design, details={"structure": "recipe"}))
            evaluations += len(recipes.tried)
        return Finished(designs, np.full(len(links), np.nan), evaluations)
