"""What the policy needs from a source of rewards."""

from typing import NamedTuple

import numpy as np
from torch import Tensor, nn

from quantmimo.designers.search.parameterisation import Parameterisation
from quantmimo.link.impairments import Impairment
from quantmimo.link.links import Links

PROBES = 4
PROBE_SIZE = 0.01


class Estimate(NamedTuple):
    """What an estimator believes of each state.

    Args:
        bits: [links, candidates].
        probabilities: [links, candidates, points]: the input distribution that attains them.

    Example:
        >>> quantmimo.Estimate(np.ones((1, 1)), np.full((1, 1, 2), 0.5)).bits.shape
        (1, 1)
    """

    bits: np.ndarray
    probabilities: np.ndarray


class Estimator(nn.Module):
    """A subclass needs only `estimate`. If it has parameters, `losses` trains them.

    Args:
        layout: The sizes of a state's parts, and the hardware.
        impairment: None for ideal hardware. A subclass's config keys follow these two.

    Example:
        >>> class OneBit(quantmimo.Estimator):
        ...     def estimate(self, states, links, rng, effort=1):
        ...         even = np.full((*states.shape[:2], self.layout.points), 1 / self.layout.points)
        ...         return quantmimo.Estimate(np.ones(states.shape[:2]), even)
        >>> layout = quantmimo.CoTraining(["experiment=smoke", "scenario=siso"]).agent.layout
        >>> OneBit(layout, None).estimate(np.zeros((1, 2, layout.size)), None, None).bits.tolist()
        [[1.0, 1.0]]
    """

    learning_rate = 0.003

    def __init__(self, layout: Parameterisation, impairment: Impairment | None = None) -> None:
        super().__init__()
        self.layout = layout
        self.impairment = impairment

    @property
    def learns(self) -> bool:
        return next(self.parameters(), None) is not None

    def estimate(
        self, states: np.ndarray, links: Links, rng: np.random.Generator, effort: int = 1
    ) -> Estimate:
        """The rate under the power limit for `states` [links, candidates, size].

        With learned starts a logit per point follows each state, and offers an input distribution.
        A link's candidates should share their random numbers. `effort` multiplies the precision.
        """
        raise NotImplementedError

    def slope(
        self, vectors: np.ndarray, links: Links, rng: np.random.Generator, effort: int = 1
    ) -> np.ndarray:
        """The gradient of that rate at `vectors` [links, candidates, size + points].

        By default from mirrored probes: E_u u (R(x + h u) - R(x - h u)) / 2h, for u ~ N(0, I).
        """
        probes = rng.standard_normal((*vectors.shape[:2], PROBES * effort, vectors.shape[2]))
        moved = vectors[:, :, None] + PROBE_SIZE * np.concatenate([probes, -probes], axis=2)
        tried = self.layout.feasible(moved.reshape(len(links), -1, moved.shape[-1]))
        bits = self.estimate(tried, links, rng, effort).bits.reshape(moved.shape[:3])
        ahead, behind = np.split(bits, 2, axis=2)
        return (probes * (ahead - behind)[..., None]).mean(axis=2) / (2 * PROBE_SIZE)

    def pathwise_slope(
        self, states: np.ndarray, links: Links, rng: np.random.Generator
    ) -> np.ndarray:
        """What the walk follows with `algorithm.pathwise_weight`."""
        return self.slope(states, links, rng)

    def losses(
        self, states: np.ndarray, links: Links, rng: np.random.Generator, remaining: float
    ) -> dict[str, Tensor]:
        """By name; their sum is minimised. `remaining` falls from one to zero through training."""
        raise NotImplementedError
