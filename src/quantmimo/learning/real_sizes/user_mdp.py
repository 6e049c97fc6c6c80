"""The MDP at real sizes: one start, and a state that stays on the hardware whatever is added."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from quantmimo.config.learning_settings import (
    InferenceSettings,
    MdpSettings,
    NeuralEstimatorSettings,
)
from quantmimo.learning.estimators.chain import AuxiliaryDecoder
from quantmimo.learning.estimators.interface import Estimator
from quantmimo.learning.estimators.neural_chain import NeuralChainEstimator
from quantmimo.learning.estimators.objectives import Objective
from quantmimo.learning.mdp import Mdp, Observer, Proposal
from quantmimo.learning.policy import Policy
from quantmimo.learning.real_sizes.loop_layout import LoopLayout
from quantmimo.learning.real_sizes.simulated_frames import SimulatedFrames
from quantmimo.learning.real_sizes.user_layout import UserLayout, UserSolution
from quantmimo.link.design import Design
from quantmimo.link.impairments import Impairment
from quantmimo.link.links import Links
from quantmimo.runtime.compiled import map_chunks

LINKS_AT_ONCE, BELIEVED_DRAWS = 64, 16


@dataclass(frozen=True)
class UserMdp(Mdp):
    """The design is the end of the policy's mean path: no estimator picks it.

    In a closed loop each step follows a frame of `pilots`, on hardware with this `impairment`.
    """

    layout: UserLayout
    settings: MdpSettings
    frames: int = 0
    pilots: int = 0
    impairment: Impairment | None = None
    links_at_once = 2 * LINKS_AT_ONCE

    @property
    def starts(self) -> np.ndarray:
        return self.layout.start()[None]

    def step(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        return self.layout.moved(states, actions)

    @property
    def width(self) -> int:
        return self.layout.observed_size

    def observer(self, links: Links, rng: np.random.Generator) -> Observer:
        if not isinstance(self.layout, LoopLayout):
            return super().observer(links, rng)
        return SimulatedFrames(self.layout, links, (self.frames, self.pilots), self.impairment, rng)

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

        seed = int(rng.integers(2**62)) if self.frames else 0

        def walked(batch: slice) -> np.ndarray:
            states, own_rng = starts[batch], np.random.default_rng([seed, batch.start])
            if policy is not None:
                context = policy.context(links[batch])
                observed = self.observer(links[batch], own_rng)
                for _ in range(self.frames or limits.max_steps):
                    states = observed(states)
                    states = self.step(states, policy.act(states, context)[0])
            return states[:, 0].astype(float)

        # A closed loop's links stay together, so that all their states have one width.
        ends = np.concatenate(
            map_chunks(walked, len(links), len(links) if self.frames else LINKS_AT_ONCE)
        )
        return UserSolution(self.layout, ends)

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

    def neural_estimator(
        self, impairment: Impairment | None, settings: NeuralEstimatorSettings, objective: Objective
    ) -> Estimator:
        return NeuralChainEstimator(self.layout, impairment, settings, objective)

    def references(self, impairment: Impairment | None) -> dict[str, Estimator]:
        return {"rate/decoder_bits": AuxiliaryDecoder(self.layout, impairment)}
