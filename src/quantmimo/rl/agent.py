"""A policy with the MDP and the estimator that it was trained with."""

import numpy as np
import torch
from torch import nn

from quantmimo.estimators.exact import ExactEstimator
from quantmimo.estimators.interface import Estimator
from quantmimo.estimators.neural import NeuralEstimator
from quantmimo.link.impairments import build_impairment
from quantmimo.link.modes import Layout, Links, Solution
from quantmimo.rl.inference import choose, walk
from quantmimo.rl.mdp import Mdp
from quantmimo.rl.policy import Policy
from quantmimo.search.gradient import refine
from quantmimo.settings import ExactEstimatorSettings, StudySettings


class Agent(nn.Module):
    def __init__(self, settings: StudySettings, modes: int) -> None:
        super().__init__()
        self.settings = settings
        self.layout = Layout.for_adcs(settings.adc.build(), modes, settings.mdp.spare_points)
        self.mdp = Mdp(self.layout, settings.mdp)
        self.policy = self.fresh_policy()
        self.estimator: Estimator
        chosen = settings.estimator
        if isinstance(chosen, ExactEstimatorSettings):
            sizes = (chosen.gap_bits, chosen.samples, chosen.channel_draws)
            self.estimator = ExactEstimator(self.layout, *sizes)
        else:
            with torch.random.fork_rng(devices=[]):
                torch.manual_seed(settings.seed + 2**31)
                impairment = build_impairment(settings.impairment_record)
                self.estimator = NeuralEstimator(self.layout, chosen, impairment)

    @property
    def neural(self) -> NeuralEstimator | None:
        return self.estimator if isinstance(self.estimator, NeuralEstimator) else None

    def fresh_policy(self) -> Policy:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(self.settings.seed)
            return Policy(self.layout, self.settings.policy)

    def starts(self, links: Links) -> np.ndarray:
        return np.tile(self.mdp.starts, (len(links), 1, 1))

    def explore(
        self, policy: Policy, links: Links, rng: np.random.Generator, previous: Solution | None
    ) -> tuple[np.ndarray, int]:
        """The best state from each start; or, when tracking, from the `previous` design."""
        limits = self.settings.inference
        starts = self.starts(links) if previous is None else previous.states[:, None]
        steps = limits.max_steps if previous is None else limits.tracking_steps
        return walk(policy, self.mdp, self.estimator, starts, links, rng, steps, limits.patience)

    def design(
        self,
        policy: Policy | None,
        links: Links,
        rng: np.random.Generator,
        previous: Solution | None = None,
    ) -> Solution:
        """With no policy, the best start as it stands."""
        if policy is None:
            candidates, evaluations = self.starts(links), 0
        else:
            candidates, evaluations = self.explore(policy, links, rng, previous)
        solution = choose(self.mdp, self.estimator, candidates, links, rng)
        return solution._replace(evaluations=solution.evaluations + evaluations)

    def refined_design(
        self, links: Links, rng: np.random.Generator, previous: Solution | None = None
    ) -> Solution:
        """Gradient ascent on the exact rate, from where the policy ends."""
        candidates, evaluations = self.explore(self.policy, links, rng, previous)
        solution = refine(self.layout, links, candidates, rng)
        return solution._replace(evaluations=solution.evaluations + evaluations)
