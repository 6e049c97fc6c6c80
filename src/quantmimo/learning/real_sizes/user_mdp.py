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
from quantmimo.learning.mdp import Mdp, Proposal
from quantmimo.learning.policy import Policy
from quantmimo.learning.real_sizes.loop_layout import LoopLayout
from quantmimo.learning.real_sizes.simulated_frames import after_a_frame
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

    def observed(
        self, states: np.ndarray, links: Links, context: object, rng: np.random.Generator
    ) -> np.ndarray:
        if not isinstance(self.layout, LoopLayout):
            return states
        uplink = getattr(context, "uplink", None)
        return after_a_frame(self.layout, states, links, uplink, self.pilots, self.impairment, rng)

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
                context = policy.context(own := links[batch])
                for _ in range(self.frames or limits.max_steps):
                    states = self.observed(states, own, context, own_rng)
                    states = self.step(states, policy.act(states, context)[0])
            return states[:, 0].astype(float)

        ends = np.concatenate(map_chunks(walked, len(links), LINKS_AT_ONCE))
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
