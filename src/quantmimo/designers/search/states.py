"""Capacities of batches of states, shaped [links, candidates, size]."""

from typing import NamedTuple

import numpy as np

from quantmimo.designers.search.layout import Layout
from quantmimo.designers.search.solution import Solution
from quantmimo.link.links import Links
from quantmimo.link.modes import Parts, in_noise_units, squared_norms
from quantmimo.rates.blahut_arimoto import Capacity, blahut_arimoto, side_by_side
from quantmimo.rates.transitions import EXACT_RANK, gaussian_offsets, transitions
from quantmimo.runtime.compiled import map_chunks

CHUNK_ELEMENTS = 2**17


class Sampling(NamedTuple):
    """The random numbers that make a rate a fixed function of the state."""

    gains: np.ndarray  # [links, modes]
    responses: np.ndarray  # [links, draws, modes, modes]
    frame: np.ndarray | None  # From rank 3: a rotation, whose first axis is integrated exactly.
    offsets: np.ndarray | None

    @classmethod
    def exact(cls, gains: np.ndarray) -> "Sampling":
        """None are needed with perfect CSI, up to rank 2."""
        return cls(gains, gains[:, None, :, None] * np.eye(gains.shape[1]), None, None)

    def of(self, index: np.ndarray | slice) -> "Sampling":
        return self._replace(gains=self.gains[index], responses=self.responses[index])


def draw_sampling(rng: np.random.Generator, links: Links, draws: int, samples: int) -> Sampling:
    responses = links.responses(rng, draws)
    if links.modes <= EXACT_RANK:
        return Sampling(links.gains, responses, None, None)
    # Good receivers often have rows along the modes, so the exact axis runs diagonally to them.
    diagonal = rng.choice([-1.0, 1.0], links.modes) + 0.3 * rng.standard_normal(links.modes)
    frame, _ = np.linalg.qr(np.column_stack([diagonal, rng.standard_normal((links.modes,) * 2)]))
    lines = max(8, samples // responses.shape[1])
    return Sampling(
        links.gains, responses, frame, gaussian_offsets(rng, lines, links.modes - 1)[None]
    )


def received(parts: Parts, sampling: Sampling) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows, thresholds and means for unit noise, over the axes [links, candidates, draws]."""
    rows, thresholds = in_noise_units(parts, sampling.gains[:, None])
    means = parts.points[:, :, None] @ sampling.responses.mT[:, None]
    if sampling.frame is not None:
        rows = rows @ sampling.frame
        means = means @ sampling.frame
    return rows[:, :, None], thresholds[:, :, None], means


def state_capacity(
    layout: Layout, states: np.ndarray, sampling: Sampling, gap_bits: float
) -> Capacity:
    """With several channel draws, the best mean rate over them."""
    per_link = states.shape[1] * sampling.responses.shape[1] * layout.points**2

    def solve(chunk: slice) -> Capacity:
        parts = layout.split(states[chunk])
        matrix, _ = transitions(*received(parts, sampling.of(chunk)), sampling.offsets)
        return blahut_arimoto(side_by_side(matrix), squared_norms(parts.points), gap_bits)

    chunks = map_chunks(solve, len(states), CHUNK_ELEMENTS // per_link)
    return Capacity(*(np.concatenate(arrays) for arrays in zip(*chunks, strict=True)))


def best_state(
    layout: Layout, states: np.ndarray, sampling: Sampling, gap_bits: float = 1e-7
) -> Solution:
    """Each link's candidate of highest capacity, with the probabilities that attain it."""
    capacity = state_capacity(layout, states, sampling, gap_bits)
    best = np.arange(len(states)), capacity.bits.argmax(axis=1)
    chosen = (states[best], capacity.probabilities[best], capacity.bits[best])
    return Solution(layout, *chosen, capacity.bits.size * sampling.responses.shape[1])
