"""The MDP at real sizes: one start, and a state that stays on the hardware whatever is added."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from quantmimo.config.settings import (
    InferenceSettings,
    MdpSettings,
    NeuralEstimatorSettings,
)
from quantmimo.estimators.chain import AuxiliaryDecoder
from quantmimo.estimators.interface import Estimator
from quantmimo.estimators.neural_chain import NeuralChainEstimator
from quantmimo.estimators.objectives import Objective
from quantmimo.link.band_layout import BandLayout
from quantmimo.link.design import Design
from quantmimo.link.impairments import Impairment
from quantmimo.link.links import Links
from quantmimo.link.user_layout import UserLayout, UserSolution
from quantmimo.rl.mdp import Mdp, Proposal
from quantmimo.rl.policy import Policy
from quantmimo.runtime.compiled import map_chunks

LINKS_AT_ONCE, BELIEVED_DRAWS = 64, 16
Walked = TypeVar("Walked", UserLayout, BandLayout)


@dataclass(frozen=True)
class WalkingMdp(Mdp, Generic[Walked]):
    """The design is the end of the policy's mean path: no estimator picks it."""

    layout: Walked
    settings: MdpSettings
    links_at_once = 2 * LINKS_AT_ONCE

    @property
    def starts(self) -> np.ndarray:
        return self.layout.start()[None]

    def step(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        return self.layout.moved(states, actions)

    @abstractmethod
    def solution(self, states: np.ndarray) -> Proposal:
        """For states [links, size]."""

    def infer(
        self,
        policy: Policy | None,
        estimator: Estimator,
        starts: np.ndarray,
        links: Links,
        rng: np.random.Generator,
        limits: InferenceSettings,
        previous: Sequence[Design],
    ) -> Proposal:
        """Under drift each step is designed afresh."""

        def walked(batch: slice) -> np.ndarray:
            states = starts[batch]
            if policy is not None:
                context = policy.context(links[batch])
                for _ in range(limits.max_steps):
                    states = self.step(states, policy.act(states, context)[0])
            return states[:, 0]

        return self.solution(np.concatenate(map_chunks(walked, len(links), LINKS_AT_ONCE)))

    def beliefs(
        self,
        proposal: Proposal,
        estimator: Estimator,
        links: Links,
        rng: np.random.Generator,
        effort: int,
    ) -> np.ndarray:
        draws = min(effort, BELIEVED_DRAWS) if links.error_variance else 1
        states = proposal.states.repeat(draws, axis=0)[:, None]
        bits = estimator.estimate(states, links.repeat(draws), rng, effort // draws).bits
        return bits.reshape(-1, draws).mean(axis=1)


@dataclass(frozen=True)
class UserMdp(WalkingMdp[UserLayout]):
    def solution(self, states: np.ndarray) -> UserSolution:
        return UserSolution(self.layout, states)

    def neural_estimator(
        self, impairment: Impairment | None, settings: NeuralEstimatorSettings, objective: Objective
    ) -> Estimator:
        return NeuralChainEstimator(self.layout, impairment, settings, objective)

    def references(self, impairment: Impairment | None) -> dict[str, Estimator]:
        return {"rate/decoder_bits": AuxiliaryDecoder(self.layout, impairment)}
