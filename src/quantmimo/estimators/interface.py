"""What the policy needs from a source of rewards."""

from typing import NamedTuple, Protocol

import numpy as np

from quantmimo.link.modes import Links


class Estimate(NamedTuple):
    bits: np.ndarray  # [links, candidates]
    probabilities: np.ndarray  # [links, candidates, points]


class Estimator(Protocol):
    def estimate(
        self, states: np.ndarray, links: Links, rng: np.random.Generator, effort: int = 1
    ) -> Estimate:
        """Capacity under the power limit for `states` [links, candidates, size].

        A link's candidates share their random numbers. `effort` multiplies the precision.
        """
        ...

    def slope(
        self, vectors: np.ndarray, links: Links, rng: np.random.Generator, effort: int = 1
    ) -> np.ndarray:
        """The gradient of the estimated rate at `vectors` [links, candidates, size + points].

        A vector is a state on the power budget, followed by a logit for each point.
        """
        ...
