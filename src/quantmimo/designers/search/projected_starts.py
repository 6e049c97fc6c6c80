"""Starts and mutants for ascent on projected designs. Each is for one link."""

from dataclasses import replace

import numpy as np
import torch

from quantmimo.designers.search.layout import Layout
from quantmimo.designers.search.mutation import deepest_points
from quantmimo.designers.search.objective import pack
from quantmimo.designers.search.projection import link_of, project
from quantmimo.designers.search.starts import cell_centroids, lattices, random_starts
from quantmimo.link.impairments import Impairment
from quantmimo.link.links import Links
from quantmimo.link.modes import join, received_spread, unit_rows
from quantmimo.rates.simulation import noiseless_margins

JITTER = 0.03
TILT, SHRINKS = 0.3, (0.4, 1.0)  # Thresholds may have crossed out of the signal's reach.
PROBES, REACH = 200, 2.5  # For each point; in units of sqrt(P_T).


def starts(rng: np.random.Generator, layout: Layout, link: Links, count: int) -> np.ndarray:
    """Geometric and random receivers, with a point in each cell that they have as projected."""
    known = rng.permutation(lattices(layout))[: count * 2 // 3]
    states = np.concatenate([known, random_starts(rng, layout, count - len(known))])
    states += JITTER * rng.standard_normal(states.shape)
    if not (layout.hardware.is_free or layout.hardware.input.point_count):
        vectors = torch.from_numpy(pack(states, None, layout.points))
        combiners, thresholds, *_ = (a[0].numpy() for a in project(layout, vectors[None], link))
        for state, combiner, cuts in zip(states, combiners, thresholds, strict=True):
            rows = combiner @ link.receive[0] * link.gains[0]
            spread = received_spread(np.linalg.norm(rows, axis=1, keepdims=True))
            points = cell_centroids(rng, layout, rows / spread, cuts / spread, 40 * layout.points)
            state[:] = join(*layout.split(state)[:2], points)
    return pack(states, None, layout.points)


def mutants(
    rng: np.random.Generator, layout: Layout, parents: np.ndarray, count: int
) -> np.ndarray:
    """The parents in turn, with their receivers tilted and shrunk."""
    vectors = parents[np.arange(count) % len(parents)]
    rows, thresholds, _ = layout.split(vectors)
    rows += TILT * rng.random((count, 1, 1)) ** 2 * rng.standard_normal(rows.shape)
    thresholds *= rng.uniform(*SHRINKS, (count, 1, 1))
    thresholds += TILT / 3 * rng.random((count, 1, 1)) ** 2 * rng.standard_normal(thresholds.shape)
    return vectors


def populated(
    rng: np.random.Generator,
    layout: Layout,
    link: Links,
    impairment: Impairment | None,
    vector: np.ndarray,
) -> np.ndarray:
    """With a point in each cell. Cells are probed on the hardware, which may bend their edges."""
    directions, _ = unit_rows(rng.standard_normal((PROBES * layout.points, layout.modes)))
    probes = directions * np.linspace(0, REACH, len(directions))[:, None]
    projected = project(layout, torch.from_numpy(vector)[None, None], link)
    sent = projected._replace(constellation=torch.from_numpy(probes @ link.transmit.mT)[None])
    probed = replace(link_of(sent, link, link.nominal_responses), impairment=impairment)
    margins = noiseless_margins(probed)[0, 0, 0]
    chosen = deepest_points(probes, margins.flatten(1).numpy())[: layout.points]
    spare = layout.points - len(chosen)
    state = join(*layout.split(vector)[:2], np.pad(chosen, ((0, spare), (0, 0))))
    return pack(state, np.pad(np.full(len(chosen), 1 / len(chosen)), (0, spare)), layout.points)
