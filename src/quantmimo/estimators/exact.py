"""Blahut-Arimoto on the Gaussian transition matrix, as an estimator."""

from dataclasses import dataclass

import numpy as np

from quantmimo.estimators.interface import Estimate
from quantmimo.link.modes import Layout, Links
from quantmimo.rate.states import draw_sampling, state_capacity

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
