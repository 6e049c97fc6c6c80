"""Starts for a channel whose second mode is too weak for ordinary points.

Once the strong mode is saturated, spare power can buy rare, distant points on the weak one. They
need tilted thresholds that cross out there, and no small step leads to that from parallel ones.
"""

import numpy as np

from quantmimo.link.modes import Layout, join, received_spread
from quantmimo.search.objective import pack
from quantmimo.search.starts import grid

WEAK_GAIN, WEAK_RATIO = 3.0, 0.3
REACH = (3.0, 7.0)  # Of the distant points, in noise standard deviations.
SHRINK = 0.7  # Of the ordinary points, to leave power for the distant ones.
CANDIDATES = 64


def is_lopsided(gains: np.ndarray) -> np.ndarray:
    """For `gains` [links, 2]."""
    return gains[:, 1] < np.minimum(WEAK_GAIN, WEAK_RATIO * gains[:, 0])


def flash_start(rng: np.random.Generator, layout: Layout, gains: np.ndarray) -> np.ndarray:
    """A vector, as in `search.objective`, for one link of two modes."""
    rows, thresholds = grid(layout, (layout.adcs.count,))
    thresholds = SHRINK * thresholds
    cuts, weak = np.sort(thresholds.ravel()), np.maximum(gains[1], 1e-3)
    gap, reach = np.diff(cuts).mean(), rng.uniform(*REACH)
    levels = np.concatenate([[cuts[0] - gap / 2], cuts + np.diff(cuts, append=cuts[-1] + gap) / 2])
    rows[:, 1] = rng.standard_normal(len(rows)) * gap / reach * received_spread(weak)

    sides = rng.choice([-1.0, 1.0], CANDIDATES)
    distant = np.column_stack([rng.uniform(cuts[0], cuts[-1], CANDIDATES), sides * reach / weak])
    points = np.vstack([np.column_stack([levels, np.zeros_like(levels)]), distant])
    seen = points * [1, weak / received_spread(weak)] @ rows.T
    _, first = np.unique((seen[..., None] >= thresholds).sum(axis=-1), axis=0, return_index=True)
    kept = np.sort(first)[: layout.points]  # One point per cell, the ordinary ones first.
    rare = min(1.0, 0.4 * len(levels) * (weak / reach) ** 2 / max(1, len(kept) - len(levels)))
    weights, unused = np.where(kept < len(levels), 1.0, rare), (0, layout.points - len(kept))
    state = join(rows, thresholds, np.pad(points[kept], (unused, (0, 0))))
    return pack(state, np.pad(weights / weights.sum(), unused), layout.points)
