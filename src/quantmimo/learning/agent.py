"""A policy with the MDP and the estimator that it was trained with."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import cast

import numpy as np
import torch
from torch import nn

from quantmimo.config.learning_settings import LearningSettings, MdpSettings, PolicySettings, Task
from quantmimo.designers.search.layout import Layout
from quantmimo.errors import InputError
from quantmimo.learning.estimators.building import OBJECTIVE_KEYS, OUR_KEYS, build_estimator
from quantmimo.learning.estimators.chain import ChainEstimator
from quantmimo.learning.estimators.exact import ExactEstimator
from quantmimo.learning.estimators.interface import Estimator
from quantmimo.learning.estimators.neural import NeuralEstimator
from quantmimo.learning.estimators.neural_chain import NeuralChainEstimator
from quantmimo.learning.mdp import Mdp, Proposal
from quantmimo.learning.policy import Policy
from quantmimo.learning.real_sizes.loop_layout import LoopLayout
from quantmimo.learning.real_sizes.user_layout import UserLayout
from quantmimo.learning.real_sizes.user_mdp import UserMdp
from quantmimo.learning.small_links.mode_mdp import ModeMdp
from quantmimo.link.design import Design
from quantmimo.link.impairments import build_impairment
from quantmimo.link.links import Links
from quantmimo.link.scenario import Scenario
from quantmimo.runtime.components import build, target_class, unread_keys


class Agent(nn.Module):
    """`mdp.state` names its parameterisation, and all else is the same at any size."""

    def __init__(self, settings: LearningSettings, task: Task) -> None:
        super().__init__()
        self.settings, self.task = settings, task
        self.mdp = _mdp(settings.mdp, task)
        self.layout = self.mdp.layout
        self.policy = self.fresh_policy()
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(settings.seed + 2**31)
            given = self.layout, settings.estimator, build_impairment(task.impairment)
            self.estimator = build_estimator(*given, self.mdp.neural_estimator)
        if task.objective != "sum" and not isinstance(self.estimator, ChainEstimator):
            raise InputError(
                f"objective={task.objective} needs each user's own rate, which an Estimator of "
                "your own does not give: remove objective, or subclass Objective instead."
            )
        self.learned_starts = self.mdp.learned_starts(settings.starts)

    @contextmanager
    def serving(self, scenario: Scenario) -> Iterator[None]:
        """The same weights on another link, which real-size networks allow."""
        own = self.mdp
        task = self.task._replace(
            adcs=scenario.adcs, modes=scenario.modes, hardware=scenario.hardware
        )
        self._serve(_mdp(own.settings, task))
        try:
            yield
        finally:
            self._serve(own)

    def _serve(self, mdp: Mdp) -> None:
        self.mdp = mdp
        self.layout = self.policy.layout = self.estimator.layout = mdp.layout

    def references(self) -> dict[str, Estimator]:
        """By metric: what the estimator is monitored against."""
        return self.mdp.references(build_impairment(self.task.impairment))

    def beliefs(self, proposal: Proposal, links: Links, rng: np.random.Generator) -> np.ndarray:
        """[links]: the estimator's rates for one of this agent's proposals."""
        return self.mdp.beliefs(
            proposal, self.estimator, links, rng, self.settings.inference.effort
        )

    @property
    def approximates(self) -> bool:
        """Whether the estimator's belief is worth reporting beside the true rate."""
        return type(self.estimator) is not ExactEstimator and self.task.objective == "sum"

    def unread_keys(self) -> tuple[str, ...]:
        """Keys that our config files set, and that a user's class in their place does not take."""
        unread = unread_keys("policy", type(self.policy), PolicySettings.model_fields)
        if isinstance(self.estimator, NeuralEstimator | NeuralChainEstimator):
            return unread + unread_keys("estimator", type(self.estimator.objective), OBJECTIVE_KEYS)
        return unread + unread_keys("estimator", type(self.estimator), OUR_KEYS)

    def fresh_policy(self) -> Policy:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(self.settings.seed)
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

    def design(
        self,
        policy: Policy | None,
        links: Links,
        rng: np.random.Generator,
        previous: Sequence[Design] = (),
        fixed_starts: bool = False,
    ) -> Proposal:
        """With no policy, the best start as it stands. `previous` are the last time step's."""
        starts = self.fixed_starts(links) if fixed_starts else self.starts(links)
        steps = self.settings.walk_steps(self.settings.inference.max_steps, self.layout.entries)
        limits = self.settings.inference.model_copy(update={"max_steps": steps})
        return self.mdp.infer(policy, self.estimator, starts, links, rng, limits, previous)

    def refined_design(
        self,
        links: Links,
        rng: np.random.Generator,
        previous: Sequence[Design] = (),
        effort: float = 1.0,
    ) -> Proposal:
        """Ascent on the exact rate, from where the policy ends. It needs free, ideal hardware."""
        mdp = cast(ModeMdp, self.mdp)  # A free input has no other parameterisation.
        given = self.policy, self.estimator, self.starts(links), links, rng, self.settings.inference
        return mdp.infer(*given, previous, refining=effort)


def _mdp(settings: MdpSettings, task: Task) -> Mdp:
    adcs, modes, hardware = task.adcs, task.modes, task.hardware
    if settings.state != "users":
        return ModeMdp(Layout.for_adcs(adcs, modes, settings.spare_points, hardware), settings)
    kind = LoopLayout if task.pilots else UserLayout
    if settings.layout is not None:
        kind = target_class("mdp.layout", {"_target_": settings.layout}, UserLayout)
    layout = kind(adcs, modes, hardware, task.objective, task.band)
    return UserMdp(layout, settings, task.frames, task.pilots, build_impairment(task.impairment))
