"""Multi-start ascent on projected designs: under hardware constraints, or with an impairment.

Vectors are [links, starts, size + points]. The links climb in step, as most of a step's time is
torch's overhead.
"""

import numpy as np
import torch
from torch import Tensor

from quantmimo.link.impairments import Impairment
from quantmimo.link.layout import Layout
from quantmimo.link.links import Links
from quantmimo.link.modes import join, rms_amplitude, unit_rows
from quantmimo.link.solution import Solution
from quantmimo.rate.differentiable import (
    by_formula,
    by_simulation,
    however_differentiable,
    rate_and_slope,
)
from quantmimo.runtime.compiled import map_chunks
from quantmimo.search.objective import Slope
from quantmimo.search.optimisers import adam
from quantmimo.search.projected_starts import mutants, populated, starts

STARTS = 24
FINALISTS = 3
USUAL_POINTS = 24  # With more, there are fewer starts.
# Steps, and noise samples per point (or 16 times the integration lines), in each stage.
EXPLORING, POLISHING, JUDGING = (80, 256), (80, 1024), 2**15
ANNEALED_FROM_DB = 14.0  # Gradients vanish at high SNR, so the first stage runs at this at most.
# At high SNR no gradient leads to a further cell, so the best are mutated, until all are in use.
GENERATIONS, BROOD, FULL_BITS = 3, 4, 0.03
CHANNEL_DRAWS = 4
CHUNK_ELEMENTS = 2**20


class ProjectedAscent:
    def __init__(
        self, layout: Layout, impairment: Impairment | None, effort: float, rng: np.random.Generator
    ) -> None:
        self.layout = layout
        self.impairment = impairment
        self.count = max(FINALISTS, round(effort * STARTS * min(1.0, USUAL_POINTS / layout.points)))
        self.rng = rng
        self.evaluations = 0

    def solve(self, links: Links, hints: np.ndarray) -> Solution:
        """The best design for each link, from fresh starts and the vectors in `hints`."""
        layout, every = self.layout, np.arange(len(links))
        vectors = np.stack([starts(self.rng, layout, links[k : k + 1], self.count) for k in every])
        capped_db = ANNEALED_FROM_DB + 10 * np.log10(layout.points / 4)
        excess_db = 20 * np.log10(links.gains[:, 0] + 1e-30) - capped_db
        is_loud = excess_db > 0
        if is_loud.any():
            capped = links[is_loud].louder(-excess_db[is_loud])
            vectors[is_loud] = self._climb(vectors[is_loud], capped, EXPLORING, 1.5)
        vectors = self._climb(np.concatenate([vectors, hints], axis=1), links, EXPLORING, 1.0)
        finalists, bits = self._leaders(vectors, links)
        if layout.hardware.input.alphabets is None:
            for k in every[is_loud]:
                finalists[k] = self._evolved(finalists[k], bits[k], links[k : k + 1], hints[k])
        finalists = self._climb(finalists, links, POLISHING, 0.4)
        bits, _, probabilities = self._measure(finalists, links, JUDGING)
        best = every, bits.argmax(axis=1)
        rows, thresholds, points = layout.split(finalists[best])
        points = points / rms_amplitude(probabilities[best], points)
        states = join(unit_rows(rows)[0], thresholds, points)
        return Solution(layout, states, probabilities[best], bits[best], self.evaluations)

    def _measure(self, vectors: np.ndarray, links: Links, samples: int) -> list[np.ndarray]:
        """Bits, gradient and probabilities, on shared samples."""
        draws = CHANNEL_DRAWS * max(1, samples // 1024) if links.error_variance else 1
        responses = links.responses(self.rng, draws)
        seed = int(self.rng.integers(2**62))
        samples = max(32, samples // draws)
        self.evaluations += vectors[..., 0].size * draws

        def on(chunk: slice) -> tuple[Tensor, ...]:
            def slope_with(impairment: Impairment | None) -> tuple[Tensor, ...]:
                rng = np.random.default_rng(seed)
                given = torch.from_numpy(vectors[:, chunk])
                if impairment is None:
                    rate_of = by_formula(self.layout, rng, max(8, samples // 16))
                else:
                    rate_of = by_simulation(impairment, rng, samples)
                    given = given.float()
                return rate_and_slope(rate_of, self.layout, given, links, responses)

            return however_differentiable(slope_with, self.impairment)

        width = max(links.receive.shape[1], self.layout.adcs.count) if self.impairment else 1
        largest = CHUNK_ELEMENTS // (len(links) * width * self.layout.points * samples * draws)
        chunks = zip(*map_chunks(on, vectors.shape[1], largest), strict=True)
        return [torch.cat(parts, dim=1).double().numpy() for parts in chunks]

    def _climb(
        self, vectors: np.ndarray, links: Links, stage: tuple[int, int], pace: float
    ) -> np.ndarray:
        steps, samples = stage

        def slope_at(trial: np.ndarray) -> Slope:
            bits, gradient, _ = self._measure(trial, links, samples)
            return Slope(bits, gradient, gradient)

        return adam(slope_at, vectors, steps, self.layout.size, pace)[0]

    def _leaders(self, vectors: np.ndarray, links: Links) -> tuple[np.ndarray, np.ndarray]:
        """Each link's best few vectors, and the rate of its first."""
        bits = self._measure(vectors, links, POLISHING[1] * 4)[0]
        order = np.argsort(-bits)[:, :FINALISTS, None]
        return np.take_along_axis(vectors, order, axis=1), bits.max(axis=1)

    def _evolved(
        self, parents: np.ndarray, bits: float, link: Links, hints: np.ndarray
    ) -> np.ndarray:
        """One link's leaders, after the mutants that use the most cells have climbed with them."""
        layout, rng = self.layout, self.rng
        for _ in range(GENERATIONS):
            if bits > np.log2(layout.points - 1) - FULL_BITS:
                break
            fresh = starts(rng, layout, link, self.count)[:FINALISTS]
            brood = mutants(
                rng, layout, np.concatenate([parents, hints, fresh]), BROOD * self.count
            )
            brood = np.stack([populated(rng, layout, link, self.impairment, v) for v in brood])
            (first_bits,), _, (chances,) = self._measure(brood[None], link, EXPLORING[1])
            cells = np.sum(chances > 0.1 / layout.points, axis=1)
            fittest = np.lexsort((-first_bits, -cells))[: self.count // 2 + 1]
            climbers = np.concatenate([parents, brood[fittest]])[None]
            (parents,), (bits,) = self._leaders(self._climb(climbers, link, EXPLORING, 0.3), link)
        return parents
