"""A policy with the MDP and the estimator that it was trained with."""

import numpy as np
import torch
from torch import nn

from quantmimo.config.settings import PolicySettings, StudySettings
from quantmimo.estimators.building import OBJECTIVE_KEYS, OUR_KEYS, build_estimator
from quantmimo.estimators.exact import ExactEstimator
from quantmimo.estimators.neural import NeuralEstimator
from quantmimo.link.hardware.hardware import FREE, Hardware
from quantmimo.link.layout import Layout
from quantmimo.link.links import Links
from quantmimo.link.solution import Solution
from quantmimo.rl.inference import choose, shortlist, walk
from quantmimo.rl.learned_starts import LearnedStarts, as_shapes
from quantmimo.rl.mdp import Mdp
from quantmimo.rl.policy import Policy
from quantmimo.runtime.components import build, target_class, unread_keys
from quantmimo.search.gradient import refine
from quantmimo.search.objective import pack
from quantmimo.search.starts import portfolio


class Agent(nn.Module):
    def __init__(self, settings: StudySettings, modes: int, hardware: Hardware = FREE) -> None:
        super().__init__()
        self.settings = settings
        self.layout = Layout.for_adcs(
            settings.adc.build(), modes, settings.mdp.spare_points, hardware
        )
        self.mdp = Mdp(self.layout, settings.mdp)
        self.policy = self.fresh_policy()
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(settings.seed + 2**31)
            self.estimator = build_estimator(self.layout, settings)
        self.learned_starts: LearnedStarts | None = None
        if self.mdp.carries_logits:
            shapes = as_shapes(self.layout, portfolio(self.layout))
            self.learned_starts = LearnedStarts(self.layout, settings.starts, shapes)

    @property
    def approximates(self) -> bool:
        """Whether the estimator's belief is worth reporting beside the true rate."""
        return type(self.estimator) is not ExactEstimator

    def unread_keys(self) -> tuple[str, ...]:
        """Keys that our config files set, and that a user's class in their place does not take."""
        unread = unread_keys("policy", type(self.policy), PolicySettings.model_fields)
        if isinstance(self.estimator, NeuralEstimator):
            return unread + unread_keys("estimator", type(self.estimator.objective), OBJECTIVE_KEYS)
        return unread + unread_keys("estimator", type(self.estimator), OUR_KEYS)

    def fresh_policy(self) -> Policy:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(self.settings.seed)
            record = self.settings.policy.model_dump()
            kind = target_class("policy", record, Policy)
            return build("policy", kind, record, self.layout, ours=PolicySettings.model_fields)

    def fixed_starts(self, links: Links) -> np.ndarray:
        return np.tile(self.mdp.starts, (len(links), 1, 1))

    def starts(self, links: Links) -> np.ndarray:
        """The policy's own: [links, starts, width]."""
        if self.learned_starts is None:
            return self.fixed_starts(links)
        return self.mdp.step(self.learned_starts.propose(links), np.zeros(self.layout.size))

    def explore(
        self,
        policy: Policy | None,
        starts: np.ndarray,
        links: Links,
        rng: np.random.Generator,
        previous: Solution | None,
    ) -> tuple[np.ndarray, int]:
        """Candidates for the design, and the rate evaluations spent on them.

        When tracking, the `previous` design replaces fixed starts, and competes with learned ones.
        """
        limits = self.settings.inference
        mdp = self.mdp
        spent = 0
        if mdp.carries_logits:
            if previous is not None:
                last = pack(previous.states, previous.probabilities, self.layout.points)
                starts = np.concatenate([starts, last[:, None]], axis=1)
            spent = starts[..., 0].size
            starts = shortlist(mdp, self.estimator, starts, links, rng, limits.effort, limits.paths)
        elif previous is not None:
            starts = previous.states[:, None]
        if policy is None:
            return starts, spent
        steps = limits.max_steps if previous is None else limits.tracking_steps
        ends, walked = walk(policy, mdp, self.estimator, starts, links, rng, steps, limits.patience)
        if mdp.carries_logits:  # They are hard to beat, and a step may have won by luck.
            ends = np.concatenate([starts, ends], axis=1)
        return ends, spent + walked

    def design(
        self,
        policy: Policy | None,
        links: Links,
        rng: np.random.Generator,
        previous: Solution | None = None,
        fixed_starts: bool = False,
    ) -> Solution:
        """With no policy, the best start as it stands."""
        starts = self.fixed_starts(links) if fixed_starts else self.starts(links)
        candidates, evaluations = self.explore(policy, starts, links, rng, previous)
        effort = self.settings.inference.effort
        solution = choose(self.mdp, self.estimator, candidates, links, rng, effort)
        return solution._replace(evaluations=solution.evaluations + evaluations)

    def refined_design(
        self,
        links: Links,
        rng: np.random.Generator,
        previous: Solution | None = None,
        effort: float = 1.0,
    ) -> Solution:
        """Gradient ascent on the exact rate, from where the policy ends."""
        candidates, evaluations = self.explore(
            self.policy, self.starts(links), links, rng, previous
        )
        solution = refine(self.layout, links, candidates, rng, effort)
        return solution._replace(evaluations=solution.evaluations + evaluations)
