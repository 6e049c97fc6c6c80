"""Flash signalling: rare, distant points on a mode that is too weak for ordinary ones.

Once the strong mode is saturated, spare power can buy rare, distant points on the weak one. They
need tilted thresholds that cross out there, and no small step leads to that from parallel ones.
"""

import numpy as np

from quantmimo.designers.search.layout import Layout
from quantmimo.designers.search.objective import pack
from quantmimo.designers.search.solution import Solution
from quantmimo.designers.search.starts import grid
from quantmimo.designers.search.states import Sampling, best_state
from quantmimo.link.adc import Adcs
from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.links import Links
from quantmimo.link.modes import join, received_spread

WEAK_GAIN = 3.0
WEAK_RATIO = 0.3
REACH = (3.0, 7.0)  # Of the distant points, in noise standard deviations.
SHRINK = 0.7  # Of the ordinary points, to leave power for the distant ones.
CANDIDATES = 64
FAINT_GAIN = 0.2
ZOOMS = 5


def is_lopsided(gains: np.ndarray) -> np.ndarray:
    """For `gains` [links, 2]."""
    return gains[:, 1] < np.minimum(WEAK_GAIN, WEAK_RATIO * gains[:, 0])


def flash_start(rng: np.random.Generator, layout: Layout, gains: np.ndarray) -> np.ndarray:
    """A vector, as in `search.objective`, for one link of two modes."""
    rows, thresholds = grid(layout, (layout.adcs.count,))
    thresholds = SHRINK * thresholds
    cuts = np.sort(thresholds.ravel())
    weak = np.maximum(gains[1], 1e-3)
    gap = np.diff(cuts).mean()
    reach = rng.uniform(*REACH)
    levels = np.concatenate([[cuts[0] - gap / 2], cuts + np.diff(cuts, append=cuts[-1] + gap) / 2])
    rows[:, 1] = rng.standard_normal(len(rows)) * gap / reach * received_spread(weak)

    sides = rng.choice([-1.0, 1.0], CANDIDATES)
    distant = np.column_stack([rng.uniform(cuts[0], cuts[-1], CANDIDATES), sides * reach / weak])
    points = np.vstack([np.column_stack([levels, np.zeros_like(levels)]), distant])
    seen = points * [1, weak / received_spread(weak)] @ rows.T
    _, first = np.unique(AdcBank(thresholds).outputs(seen.T).T, axis=0, return_index=True)
    kept = np.sort(first)[: layout.points]  # One point per cell, the ordinary ones first.
    rare = min(1.0, 0.4 * len(levels) * (weak / reach) ** 2 / max(1, len(kept) - len(levels)))
    weights = np.where(kept < len(levels), 1.0, rare)
    unused = (0, layout.points - len(kept))
    state = join(rows, thresholds, np.pad(points[kept], (unused, (0, 0))))
    return pack(state, np.pad(weights / weights.sum(), unused), layout.points)


def on_off(adcs: Adcs, links: Links) -> Solution:
    """On the strongest mode: a point near zero, one far out, and thresholds just short of it.

    At very low SNR this beats antipodal points on a one-bit ADC (Koch and Lapidoth). With the far
    point at A noise units, a zero mean puts the other at -g^2 / A. A and the thresholds' distance
    from it are found on a grid that closes in.
    """
    gains = np.clip(links.gains[:, :1], 1e-6, None)
    layout = Layout(adcs, 1, 2)
    spacing = np.linspace(-1, 1, adcs.comparators + 2)[1:-1]
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 7)] * 2), axis=-1).reshape(-1, 2)
    centre = np.tile([3.5, 1.5], (len(links), 1, 1))
    width = 2.0
    for _ in range(ZOOMS):
        tried = centre + width * grid
        far = np.maximum(tried[..., 0], 0.1) / gains
        cuts = ((far * gains - tried[..., 1])[..., None] + spacing) / received_spread(gains)[
            ..., None
        ]
        states = join(
            np.ones((*far.shape, adcs.count, 1)),
            cuts.reshape(*far.shape, adcs.count, -1),
            np.stack([-1 / np.maximum(far, 1.001), far], axis=-1)[..., None],
        )
        best = best_state(layout, states, Sampling.exact(links.gains[:, :1]), 1e-12)
        winner = (states == best.states[:, None]).all(axis=-1).argmax(axis=1)
        centre = tried[np.arange(len(links)), winner, None]
        width = width / 2.5
    return best._replace(evaluations=ZOOMS * best.evaluations)
