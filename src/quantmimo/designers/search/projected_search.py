"""Multi-start ascent on projected designs: under hardware constraints, or with an impairment.

Vectors are [links, starts, size + points]. The links climb in step, as most of a step's time is
torch's overhead.
"""

from functools import partial

import numpy as np
import torch

from quantmimo.designers.search.generations import Population, evolved
from quantmimo.designers.search.landscape import Landscape
from quantmimo.designers.search.layout import Layout
from quantmimo.designers.search.projected_starts import mutants, populated, starts
from quantmimo.designers.search.projection import links_at, projected_probabilities
from quantmimo.designers.search.solution import Solution
from quantmimo.link.impairments import Impairment
from quantmimo.link.links import Links
from quantmimo.link.modes import join, rms_amplitude, unit_rows
from quantmimo.rates.differentiable import by_formula, by_simulation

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


class ProjectedSearch:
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
        finalists, bits = self._rated(vectors, links).fittest(FINALISTS)
        enough_bits = np.log2(layout.points - 1) - FULL_BITS
        for k in every[is_loud] if layout.hardware.input.alphabets is None else ():
            first = Population(finalists[k : k + 1], bits[k : k + 1])
            next_of = partial(self._next_generation, links[k : k + 1], hints[k])
            (finalists[k],), _ = evolved(first, next_of, GENERATIONS, FINALISTS, enough_bits)
        finalists = self._climb(finalists, links, POLISHING, 0.4)
        bits = self._rated(finalists, links, JUDGING).bits
        probabilities = projected_probabilities(layout, finalists, links)
        best = every, bits.argmax(axis=1)
        rows, thresholds, points = layout.split(finalists[best])
        points = points / rms_amplitude(probabilities[best], points)
        states = join(unit_rows(rows)[0], thresholds, points)
        return Solution(layout, states, probabilities[best], bits[best], self.evaluations)

    def _landscape(self, vectors: np.ndarray, links: Links, samples: int, steps: int) -> Landscape:
        layout, draws = self.layout, 1
        if links.error_variance:
            draws = CHANNEL_DRAWS * max(1, samples // POLISHING[1])
        samples = max(32, samples // draws)
        self.evaluations += vectors[..., 0].size * draws * steps
        width = max(links.receive.shape[1], layout.adcs.count) if self.impairment else 1
        at_once = CHUNK_ELEMENTS // (len(links) * width * layout.points * samples * draws)
        link_at = links_at(layout, links, draws)
        if self.impairment is not None:
            return Landscape(link_at, by_simulation(samples), self.impairment, at_once=at_once)
        rate_of = by_formula(layout.receiver_rank, max(8, samples // 16))
        return Landscape(link_at, rate_of, dtype=torch.float64, at_once=at_once)

    def _climb(
        self, vectors: np.ndarray, links: Links, stage: tuple[int, int], pace: float
    ) -> np.ndarray:
        steps, samples = stage
        landscape = self._landscape(vectors, links, samples, steps)
        return landscape.climb(vectors, steps, pace, self.rng, state_size=self.layout.size)[0]

    def _rated(self, vectors: np.ndarray, links: Links, samples: int | None = None) -> Population:
        landscape = self._landscape(vectors, links, samples or 4 * POLISHING[1], 1)
        return Population(vectors, landscape.slope(vectors, int(self.rng.integers(2**62))).bits)

    def _next_generation(self, link: Links, hints: np.ndarray, parents: Population) -> Population:
        """For one link. The mutants that use the most cells climb beside their parents."""
        layout, rng = self.layout, self.rng
        fresh = starts(rng, layout, link, self.count)[:FINALISTS]
        sources = np.concatenate([parents.vectors[0], hints, fresh])
        brood = mutants(rng, layout, sources, BROOD * self.count)
        brood = np.stack([populated(rng, layout, link, self.impairment, v) for v in brood])[None]
        (first_bits,) = self._rated(brood, link, EXPLORING[1]).bits
        (chances,) = projected_probabilities(layout, brood, link)
        cells = np.sum(chances > 0.1 / layout.points, axis=1)
        chosen = np.lexsort((-first_bits, -cells))[: self.count // 2 + 1]
        climbers = np.concatenate([parents.vectors, brood[:, chosen]], axis=1)
        return self._rated(self._climb(climbers, link, EXPLORING, 0.3), link)
