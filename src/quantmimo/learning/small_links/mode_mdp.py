"""The paper's MDP: a state (v, t, X), additive actions, and a rate less a power penalty."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from quantmimo.config.learning_settings import (
    InferenceSettings,
    MdpSettings,
    NeuralEstimatorSettings,
    StartsSettings,
)
from quantmimo.designers.search.gradient import refine
from quantmimo.designers.search.layout import Layout
from quantmimo.designers.search.objective import pack
from quantmimo.designers.search.solution import Solution
from quantmimo.designers.search.starts import portfolio, symmetric_start
from quantmimo.learning.estimators.exact import ExactEstimator
from quantmimo.learning.estimators.interface import Estimate, Estimator
from quantmimo.learning.estimators.neural import NeuralEstimator
from quantmimo.learning.estimators.objectives import Objective
from quantmimo.learning.mdp import Mdp
from quantmimo.learning.policy import Policy
from quantmimo.learning.small_links.inference import choose, shortlist, walk
from quantmimo.learning.small_links.learned_starts import LearnedStarts, as_shapes
from quantmimo.link.design import Design
from quantmimo.link.impairments import Impairment
from quantmimo.link.links import Links
from quantmimo.link.modes import join, rms_amplitude, squared_norms, unit_rows


def onto_grid(values: np.ndarray, m: float | None, delta: float | None) -> np.ndarray:
    """Theorem 1's projection: the nearest multiple of `delta` within [-m, m]."""
    if delta is not None:
        values = np.round(values / delta) * delta
        m = None if m is None else np.floor(m / delta + 1e-9) * delta
    return values if m is None else np.clip(values, -m, m)


@dataclass(frozen=True)
class ModeMdp(Mdp):
    """For small links. The estimator picks the design from the states on the policy's paths."""

    layout: Layout
    settings: MdpSettings

    @property
    def carries_logits(self) -> bool:
        """With learned starts, a logit per point follows the state. No action changes them."""
        return self.settings.starts == "learned"

    @property
    def width(self) -> int:
        return self.layout.size + self.carries_logits * self.layout.points

    @property
    def starts(self) -> np.ndarray:
        """[starts, width]: the fixed, geometric ones."""
        build = symmetric_start if self.settings.starts == "symmetric" else portfolio
        states = np.pad(build(self.layout), ((0, 0), (0, self.width - self.layout.size)))
        return self.step(states, np.zeros(self.layout.size))

    def learned_starts(self, settings: StartsSettings) -> LearnedStarts | None:
        if not self.carries_logits:
            return None
        return LearnedStarts(self.layout, settings, as_shapes(self.layout, portfolio(self.layout)))

    def step(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """Add the action, then restore unit combiner rows and ascending thresholds.

        Points that carry their logits are also scaled back onto the power budget.
        """
        states, logits = np.split(states, [self.layout.size], axis=-1)
        rows, thresholds, points = self.layout.split(states + actions)
        rows = unit_rows(rows)[0]
        m = self.settings.m
        delta = self.settings.delta
        if delta is not None:  # A row that would round to zero keeps its largest entry.
            largest = np.abs(rows) == np.abs(rows).max(axis=-1, keepdims=True)
            rows = np.where(largest, np.sign(rows) * np.maximum(np.abs(rows), delta), rows)
        if thresholds.shape[-1] > 1:
            thresholds = np.sort(thresholds, axis=-1)
        if self.carries_logits:
            points = points / rms_amplitude(special.softmax(logits, axis=-1), points)
        moved = onto_grid(join(rows, thresholds, points), m, delta)
        logits = np.broadcast_to(logits, (*moved.shape[:-1], logits.shape[-1]))
        return np.concatenate([moved, logits], axis=-1)

    def reward(self, states: np.ndarray, estimate: Estimate) -> np.ndarray:
        """I* - lambda |E|X|^2 - P_T|^+, with power in units of P_T."""
        if not self.layout.hardware.is_free:  # Projecting a state puts it on the budget.
            return estimate.bits
        costs = squared_norms(self.layout.split(states).points)
        power = np.einsum("...x,...x->...", estimate.probabilities, costs)
        return estimate.bits - self.settings.power_penalty * np.maximum(power - 1, 0)

    def neural_estimator(
        self, impairment: Impairment | None, settings: NeuralEstimatorSettings, objective: Objective
    ) -> Estimator:
        return NeuralEstimator(self.layout, impairment, settings, objective, self.carries_logits)

    def references(self, impairment: Impairment | None) -> dict[str, Estimator]:
        return {"rate/exact_bits": ExactEstimator(self.layout)} if impairment is None else {}

    def infer(
        self,
        policy: Policy | None,
        estimator: Estimator,
        starts: np.ndarray,
        links: Links,
        rng: np.random.Generator,
        limits: InferenceSettings,
        previous: Sequence[Design],
        refining: float = 0.0,
    ) -> Solution:
        """With `refining`, ascent on the exact rate at that effort takes the estimator's place."""
        found, spent = self._candidates(policy, estimator, starts, links, rng, limits, previous)
        if refining:
            solution = refine(self.layout, links, found, rng, refining)
        else:
            solution = Solution(
                self.layout, *choose(self, estimator, found, links, rng, limits.effort)
            )
        return solution._replace(evaluations=solution.evaluations + spent)

    def beliefs(
        self,
        proposal: Solution,
        estimator: Estimator,
        links: Links,
        rng: np.random.Generator,
        effort: int,
    ) -> np.ndarray:
        return proposal.believed_bits

    def _candidates(
        self,
        policy: Policy | None,
        estimator: Estimator,
        starts: np.ndarray,
        links: Links,
        rng: np.random.Generator,
        limits: InferenceSettings,
        previous: Sequence[Design],
    ) -> tuple[np.ndarray, int]:
        """States to choose from, and the rate evaluations spent on them.

        When tracking, the `previous` design replaces fixed starts, and competes with learned ones.
        """
        spent = 0
        last = Solution.of(previous, self.layout) if previous else None
        if self.carries_logits:
            if last is not None:
                vectors = pack(last.states, last.probabilities, self.layout.points)
                starts = np.concatenate([starts, vectors[:, None]], axis=1)
            spent = starts[..., 0].size
            starts = shortlist(self, estimator, starts, links, rng, limits.effort, limits.paths)
        elif last is not None:
            starts = last.states[:, None]
        if policy is None:
            return starts, spent
        steps = limits.max_steps if last is None else limits.tracking_steps
        ends, walked = walk(policy, self, estimator, starts, links, rng, steps, limits.patience)
        if self.carries_logits:  # They are hard to beat, and a step may have won by luck.
            ends = np.concatenate([starts, ends], axis=1)
        return ends, spent + walked
