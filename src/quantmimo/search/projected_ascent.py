"""Multi-start ascent on projected designs: under hardware constraints, or with an impairment."""

import numpy as np
import torch
from torch import Tensor

from quantmimo.link.impairments import Impairment
from quantmimo.link.layout import Layout
from quantmimo.link.links import Links
from quantmimo.link.modes import join, received_spread, rms_amplitude, unit_rows
from quantmimo.link.projection import project
from quantmimo.link.solution import Solution
from quantmimo.rate.differentiable import (
    by_formula,
    by_simulation,
    however_differentiable,
    rate_and_slope,
)
from quantmimo.runtime.compiled import map_chunks
from quantmimo.search.objective import Slope, pack
from quantmimo.search.optimisers import adam
from quantmimo.search.starts import cell_centroids, lattices, random_starts

STARTS = 24
FINALISTS = 3
USUAL_POINTS = 24  # With more, there are fewer starts.
# Steps, and noise samples per point (or 16 times the integration lines), in each stage.
EXPLORING, POLISHING, JUDGING = (80, 256), (80, 1024), 2**15
ANNEALED_FROM_DB = 14.0  # Gradients vanish at high SNR, so the first stage runs at this at most.
CHANNEL_DRAWS = 4
JITTER = 0.03
CHUNK_ELEMENTS = 2**20


class ProjectedAscent:
    def __init__(
        self, layout: Layout, link: Links, impairment: Impairment | None, rng: np.random.Generator
    ) -> None:
        self.layout = layout
        self.link = link
        self.impairment = impairment
        self.rng = rng
        self.evaluations = 0

    def measure(self, vectors: np.ndarray, link: Links, samples: int) -> list[np.ndarray]:
        """Bits, gradient and probabilities of `vectors` [starts, vector], on shared samples."""
        draws = CHANNEL_DRAWS * max(1, samples // 1024) if link.error_variance else 1
        responses = link.responses(self.rng, draws)
        seed = int(self.rng.integers(2**62))
        samples = max(32, samples // draws)
        self.evaluations += len(vectors) * draws

        def on(chunk: slice) -> tuple[Tensor, ...]:
            def slope_with(impairment: Impairment | None) -> tuple[Tensor, ...]:
                rng = np.random.default_rng(seed)
                given = torch.from_numpy(vectors[None, chunk])
                if impairment is None:
                    rate_of = by_formula(self.layout, rng, max(8, samples // 16))
                else:
                    rate_of = by_simulation(impairment, rng, samples)
                    given = given.float()
                return rate_and_slope(rate_of, self.layout, given, link, responses)

            return however_differentiable(slope_with, self.impairment)

        width = max(link.receive.shape[1], self.layout.adcs.count) if self.impairment else 1
        largest = CHUNK_ELEMENTS // (width * self.layout.points * samples * draws)
        chunks = zip(*map_chunks(on, len(vectors), largest), strict=True)
        return [torch.cat(parts, dim=1)[0].double().numpy() for parts in chunks]

    def climb(
        self, vectors: np.ndarray, link: Links, stage: tuple[int, int], pace: float
    ) -> tuple[np.ndarray, np.ndarray]:
        def slope_at(trial: np.ndarray) -> Slope:
            bits, gradient, _ = self.measure(trial, link, stage[1])
            return Slope(bits, gradient, gradient)

        return adam(slope_at, vectors, stage[0], self.layout.size, pace)

    def starts(self, count: int) -> np.ndarray:
        """Geometric and random receivers, with a point in each cell that they have as projected."""
        layout = self.layout
        link = self.link
        rng = self.rng
        known = rng.permutation(lattices(layout))[: count * 2 // 3]
        states = np.concatenate([known, random_starts(rng, layout, count - len(known))])
        states += JITTER * rng.standard_normal(states.shape)
        if not (layout.hardware.is_free or layout.hardware.input.point_count):
            vectors = torch.from_numpy(pack(states, None, layout.points))
            combiners, thresholds, *_ = (a[0].numpy() for a in project(layout, vectors[None], link))
            for state, combiner, cuts in zip(states, combiners, thresholds, strict=True):
                rows = combiner @ link.receive[0] * link.gains[0]
                spread = received_spread(np.linalg.norm(rows, axis=1, keepdims=True))
                points = cell_centroids(
                    rng, layout, rows / spread, cuts / spread, 40 * layout.points
                )
                state[:] = join(*layout.split(state)[:2], points)
        return pack(states, None, layout.points)

    def solve(self, effort: float, hints: np.ndarray) -> Solution:
        layout = self.layout
        link = self.link
        count = max(FINALISTS, round(effort * STARTS * min(1.0, USUAL_POINTS / layout.points)))
        vectors = self.starts(count)
        strongest_db = 20 * np.log10(link.gains[0, 0] + 1e-30)
        capped_db = ANNEALED_FROM_DB + 10 * np.log10(layout.points / 4)
        if strongest_db > capped_db and link.snr_db[0] > -50:
            vectors, _ = self.climb(vectors, link.louder(capped_db - strongest_db), EXPLORING, 1.5)
        vectors, _ = self.climb(np.concatenate([vectors, hints]), link, EXPLORING, 1.0)
        bits = self.measure(vectors, link, POLISHING[1] * 4)[0]
        vectors, _ = self.climb(vectors[np.argsort(-bits)[:FINALISTS]], link, POLISHING, 0.4)
        bits, _, probabilities = self.measure(vectors, link, JUDGING)
        best = [int(bits.argmax())]
        rows, thresholds, points = layout.split(vectors[best])
        points = points / rms_amplitude(probabilities[best], points)
        states = join(unit_rows(rows)[0], thresholds, points)
        return Solution(layout, states, probabilities[best], bits[best], self.evaluations)
