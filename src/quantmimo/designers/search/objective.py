"""The rate and its gradient as a smooth function of unconstrained vectors.

A *vector* is a state followed by one logit per point. The constellation is scaled onto the power
budget, so every vector is a valid design. Arrays have one row per problem.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quantmimo import limits
from quantmimo.designers.search.layout import Layout
from quantmimo.designers.search.solution import Solution
from quantmimo.designers.search.states import Sampling, received
from quantmimo.link.design import Design
from quantmimo.link.modes import join, received_spread, rms_amplitude, squared_norms, unit_rows
from quantmimo.link.streams import point_count
from quantmimo.rates.transitions import rate_gradient

RARE = 0.02  # Of a uniform probability: rarer points get no larger steps.


class Slope(NamedTuple):
    bits: np.ndarray
    gradient: np.ndarray
    step_scale: np.ndarray  # Roughly the inverse curvature of each entry.


def pack(states: np.ndarray, probabilities: np.ndarray | None, points: int) -> np.ndarray:
    """Without `probabilities`, the input is uniform."""
    uniform = np.ones((*states.shape[:-1], points))
    logits = np.log((uniform if probabilities is None else probabilities) + 1e-4 / points)
    return np.concatenate([states, logits], axis=-1)


def packed_designs(batches: Sequence[list[Design]], layout: Layout, links: int) -> np.ndarray:
    """Vectors [links, batches, size + points], without batches that have too many points."""
    vectors = [np.zeros((links, 0, layout.size + layout.points))]
    for designs in batches:
        if all(point_count(design.inputs) <= limits.MAX_POINTS for design in designs):
            found = Solution.of(designs, layout)
            vectors.append(pack(found.states, found.probabilities, layout.points)[:, None])
    return np.concatenate(vectors, axis=1)


def rate_slope(layout: Layout, vectors: np.ndarray, sampling: Sampling) -> Slope:
    """I = sum_x p_x D_x, with D_x = D(P(. | x) || P_W), p = softmax(logits) and x = z / A.

    A^2 = sum_x p_x |z_x|^2 keeps the budget. With G_x = dI/dx from the kernels, and
    rho = sum_x G_x . x for what more power would be worth:
        dI/dz_x = (G_x - rho p_x x) / A
        dI/dlogit_x = p_x (u_x - sum_y p_y u_y), where u_x = D_x - rho |x|^2 / 2.
    ADC i has the unit row r_i / (n_i s) and the thresholds t_i / n_i, where s is the modes' spread
    and n_i = |r_i / s|. Shapes are [problems, size + points].
    """
    raw = layout.split(vectors)
    chances = layout.probabilities(vectors)
    amplitude = rms_amplitude(chances, raw.points)
    order = np.argsort(raw.thresholds, axis=-1)
    points = raw.points / amplitude
    ascending = np.take_along_axis(raw.thresholds, order, axis=-1)
    parts = type(raw)(raw.rows[:, None], ascending[:, None], points[:, None])
    rows, thresholds, means = (array[:, 0] for array in received(parts, sampling))
    slope = rate_gradient(rows, thresholds, means, chances[:, None], sampling.offsets)

    # Back through the change to noise units ...
    by_cuts = slope.by_thresholds.mean(axis=1)
    spread = received_spread(sampling.gains)[:, None]
    stretch = (by_cuts * thresholds[:, 0]).sum(axis=-1, keepdims=True)
    by_rows = slope.by_rows.mean(axis=1) - stretch * rows[:, 0]
    by_means = slope.by_means
    if sampling.frame is not None:
        by_rows = by_rows @ sampling.frame.T
        by_means = by_means @ sampling.frame.T
    norms = unit_rows(raw.rows / spread)[1]
    by_thresholds = np.empty_like(by_cuts)
    np.put_along_axis(by_thresholds, order, by_cuts / norms, axis=-1)

    # ... and through the scaling onto the budget.
    divergences = slope.divergences.mean(axis=1)
    by_points = (by_means @ sampling.responses).mean(1)
    radial = np.einsum("bxd,bxd->b", by_points, points)[:, None]
    by_points = (by_points - (radial * chances)[..., None] * points) / amplitude
    worth = divergences - 0.5 * radial * squared_norms(points)
    by_logits = chances * (worth - (chances * worth).sum(axis=-1, keepdims=True))
    gradient = np.concatenate(
        [join(by_rows / norms / spread, by_thresholds, by_points), by_logits], 1
    )

    rarity = 1 / (chances + RARE / layout.points)
    receiver = np.full((len(vectors), layout.receiver_size), float(layout.adcs.count))
    scale = np.concatenate([receiver, np.repeat(rarity, layout.modes, axis=1), 4 * rarity], axis=1)
    return Slope((chances * divergences).sum(axis=-1) / math.log(2), gradient / math.log(2), scale)
