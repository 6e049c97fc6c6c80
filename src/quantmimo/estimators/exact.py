"""Blahut-Arimoto on the Gaussian transition matrix, as an estimator."""

from dataclasses import dataclass

import numpy as np

from quantmimo.estimators.interface import Estimate
from quantmimo.link.modes import Layout, Links
from quantmimo.rate.states import draw_sampling, state_capacity
from quantmimo.search.objective import rate_slope

MAX_CHANNEL_DRAWS = 64


@dataclass(frozen=True)
class ExactEstimator:
    """`samples` matters from rank 3, and `channel_draws` with noisy CSI."""

    layout: Layout
    gap_bits: float = 1e-4
    samples: int = 32
    channel_draws: int = 2

    def estimate(
        self, states: np.ndarray, links: Links, rng: np.random.Generator, effort: int = 1
    ) -> Estimate:
        draws = min(self.channel_draws * effort, max(MAX_CHANNEL_DRAWS, self.channel_draws))
        sampling = draw_sampling(rng, links, draws, self.samples * effort)
        capacity = state_capacity(self.layout, states, sampling, self.gap_bits / effort)
        return Estimate(capacity.bits, capacity.probabilities)

    def slope(
        self, vectors: np.ndarray, links: Links, rng: np.random.Generator, effort: int = 1
    ) -> np.ndarray:
        draws = self.channel_draws * effort
        sampling = draw_sampling(rng, links, draws, max(1, self.samples * effort // 2))
        owners = np.repeat(np.arange(len(links)), vectors.shape[1])
        slope = rate_slope(self.layout, vectors.reshape(len(owners), -1), sampling.of(owners))
        return slope.gradient.reshape(vectors.shape)
