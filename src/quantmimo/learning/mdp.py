"""The decision process that the agent is written against. Each parameterisation has one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Protocol

import numpy as np

from quantmimo.config.learning_settings import (
    InferenceSettings,
    MdpSettings,
    NeuralEstimatorSettings,
    StartsSettings,
)
from quantmimo.designers.search.parameterisation import Parameterisation
from quantmimo.learning.estimators.interface import Estimate, Estimator
from quantmimo.learning.estimators.objectives import Objective
from quantmimo.learning.policy import Policy
from quantmimo.learning.small_links.learned_starts import LearnedStarts
from quantmimo.link.design import Design
from quantmimo.link.impairments import Impairment
from quantmimo.link.links import Links
from quantmimo.link.problem import Problem

# From states [links, candidates, width] to the same as the policy meets them.
Observer = Callable[[np.ndarray], np.ndarray]


class Proposal(Protocol):
    """The state chosen for each link of a batch."""

    @property
    def states(self) -> np.ndarray:
        """[links, size]"""

    def designs(self, problem: Problem) -> list[Design]:
        """In antenna coordinates."""


class Mdp(ABC):
    """Starts, additive actions, a rate as the reward, and how a policy ends at a design."""

    layout: Parameterisation
    settings: MdpSettings
    links_at_once: ClassVar[int] = 512  # To design before any is scored and saved.

    @property
    def width(self) -> int:
        """Of a state, with whatever it carries that no action changes."""
        return self.layout.size

    @property
    @abstractmethod
    def starts(self) -> np.ndarray:
        """[starts, width]: the fixed ones."""

    def learned_starts(self, settings: StartsSettings) -> LearnedStarts | None:
        """Fresh ones, if the starts are to be learned."""
        return None

    @abstractmethod
    def step(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """The next states [..., width], after actions [..., size]."""

    def observer(self, links: Links, rng: np.random.Generator) -> Observer:
        """For one walk on these links. In a closed loop it measures a frame before each step."""
        return lambda states: states

    def reward(self, states: np.ndarray, estimate: Estimate) -> np.ndarray:
        return estimate.bits

    @abstractmethod
    def neural_estimator(
        self, impairment: Impairment | None, settings: NeuralEstimatorSettings, objective: Objective
    ) -> Estimator:
        """With a discriminator that reads these states."""

    @abstractmethod
    def references(self, impairment: Impairment | None) -> dict[str, Estimator]:
        """By metric: what the estimator is monitored against."""

    @abstractmethod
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
        """From `starts` [links, starts, width], and under drift the `previous` step's designs."""

    @abstractmethod
    def beliefs(
        self,
        proposal: Any,
        estimator: Estimator,
        links: Links,
        rng: np.random.Generator,
        effort: int,
    ) -> np.ndarray:
        """[links]: the estimator's rates for a proposal from `infer`."""
