"""Blahut-Arimoto on the Gaussian transition matrix, as an estimator."""

import numpy as np
import torch

from quantmimo.designers.search.landscape import Landscape
from quantmimo.designers.search.layout import Layout
from quantmimo.designers.search.objective import Slope, rate_slope
from quantmimo.designers.search.projection import links_at, projected_probabilities
from quantmimo.designers.search.states import draw_sampling, state_capacity
from quantmimo.learning.estimators.interface import Estimate, Estimator
from quantmimo.link.impairments import Impairment
from quantmimo.link.links import Links
from quantmimo.rates.differentiable import by_formula
from quantmimo.runtime.compiled import map_chunks

MAX_CHANNEL_DRAWS = 64
CHUNK_ELEMENTS = 2**20


class ExactEstimator(Estimator):
    """C = max_P I(X; W) subject to E|X|^2 <= P_T, certified to `gap_bits`.

    `samples` matters from rank 3, and `channel_draws` with noisy CSI.
    """

    layout: Layout

    def __init__(
        self,
        layout: Layout,
        impairment: Impairment | None = None,
        gap_bits: float = 1e-4,
        samples: int = 32,
        channel_draws: int = 2,
    ) -> None:
        super().__init__(layout, impairment)
        self.gap_bits = gap_bits
        self.samples = samples
        self.channel_draws = channel_draws

    def estimate(
        self, states: np.ndarray, links: Links, rng: np.random.Generator, effort: int = 1
    ) -> Estimate:
        draws = min(self.channel_draws * effort, max(MAX_CHANNEL_DRAWS, self.channel_draws))
        if not self.layout.hardware.is_free:
            bits = self._projected(states, links, rng, draws, self.samples * effort).bits
            return Estimate(bits, projected_probabilities(self.layout, states, links))
        sampling = draw_sampling(rng, links, draws, self.samples * effort)
        capacity = state_capacity(self.layout, states, sampling, self.gap_bits / effort)
        return Estimate(capacity.bits, capacity.probabilities)

    def slope(
        self, vectors: np.ndarray, links: Links, rng: np.random.Generator, effort: int = 1
    ) -> np.ndarray:
        draws = self.channel_draws * effort
        lines = max(1, self.samples * effort // 2)
        if not self.layout.hardware.is_free:
            return self._projected(vectors, links, rng, draws, lines).gradient
        owners = np.repeat(np.arange(len(links)), vectors.shape[1])
        sampling = draw_sampling(rng, links, draws, lines).of(owners)
        slope = rate_slope(self.layout, vectors.reshape(len(owners), -1), sampling)
        return slope.gradient.reshape(vectors.shape)

    def _projected(
        self, vectors: np.ndarray, links: Links, rng: np.random.Generator, draws: int, lines: int
    ) -> Slope:
        """A constrained input is not free to follow Blahut-Arimoto, so it keeps its own logits."""
        layout, seed = self.layout, int(rng.integers(2**62))
        draws = draws if links.error_variance else 1
        rate_of = by_formula(layout.receiver_rank, max(8, lines // draws))

        def on(chunk: slice) -> Slope:
            link_at = links_at(layout, links[chunk], draws)
            return Landscape(link_at, rate_of, dtype=torch.float64).slope(vectors[chunk], seed)

        entries = vectors.shape[1] * draws * layout.points * links.receive.shape[1]
        chunks = map_chunks(on, len(links), CHUNK_ELEMENTS // entries)
        return Slope(*map(np.concatenate, zip(*chunks, strict=True)))
