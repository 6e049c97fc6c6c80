"""Starts for high SNR: thresholds in general position, with every cell as wide as it can be.

The rate has no gradient towards a cell that is empty or far smaller than the noise. Margins have.
"""

from functools import cache
from itertools import combinations, product
from operator import itemgetter

import numpy as np

from quantmimo.designers.search.layout import Layout
from quantmimo.link.adc import Adcs
from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.modes import Parts, join, squared_norms, unit_rows

TRIALS = 12  # Random arrangements differ in which cells touch, and so in how wide these can get.
SHORT = {"maxiter": 200}
STIFFNESSES = (10.0, 100.0, 1e3, 1e4, 1e5)  # The softer give up the narrowest cells to save power.


def cells(rows: np.ndarray, thresholds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ADCs' outputs [cells, n_q] in every cell, and the mean [cells, d] of its corners.

    A corner is where d thresholds meet. That mean is inside the cell if the cell is bounded.
    """
    count, modes = rows.shape
    cuts = np.array(list(product(range(thresholds.shape[1]), repeat=modes)))
    sides = np.array(list(product((0, 1), repeat=modes)))
    outputs, places = [], []
    for chosen in map(list, combinations(range(count), modes)):
        corners = thresholds[chosen, cuts] @ np.linalg.pinv(rows[chosen]).T
        at_corners = AdcBank(thresholds).outputs((corners @ rows.T).T).T
        around = np.repeat(at_corners[:, None], len(sides), axis=1)
        around[..., chosen] = cuts[:, None] + sides
        outputs.append(around.reshape(-1, count))
        places.append(np.repeat(corners, len(sides), axis=0))
    found, cell = np.unique(np.concatenate(outputs), axis=0, return_inverse=True)
    sums = [np.bincount(cell.ravel(), axis) for axis in np.concatenate(places).T]
    return found, np.stack(sums, axis=1) / np.bincount(cell.ravel())[:, None]


def _cost(
    state: np.ndarray, layout: Layout, outputs: np.ndarray, stiffness: float
) -> tuple[float, np.ndarray]:
    """sum_x |x|^2 + stiffness sum_(x, i, j) max(0, 1 - m_xij)^2, and its gradient.

    m_xij = s_xij (r_i . x / |r_i| - t_ij) is a margin, and s the side that x belongs on.
    """
    raw, thresholds, points = layout.split(state)
    rows, norms = unit_rows(raw)
    sides = np.where(outputs[..., None] > np.arange(layout.adcs.levels - 1), 1.0, -1.0)
    lack = np.maximum(0, 1 - sides * ((points @ rows.T)[..., None] - thresholds))
    push = 2 * stiffness * lack * sides
    by_rows = -push.sum(axis=-1).T @ points
    by_rows -= rows * (rows * by_rows).sum(axis=-1, keepdims=True)
    slope = join(by_rows / norms, push.sum(axis=0), 2 * points - push.sum(axis=-1) @ rows)
    return squared_norms(points).sum() + stiffness * (lack**2).sum(), slope


@cache
def _widest(adcs: Adcs, modes: int) -> list[Parts[np.ndarray]]:
    """The cheapest trial at each stiffness."""
    from scipy import optimize  # Slow to import, and large links never need it.

    rng = np.random.default_rng(0)
    stages: list[list[tuple[float, Parts[np.ndarray]]]] = [[] for _ in STIFFNESSES]
    for _ in range(TRIALS):
        rows, _ = unit_rows(rng.standard_normal((adcs.count, modes)))
        thresholds = np.sort(rng.standard_normal((adcs.count, adcs.levels - 1)), axis=1)
        outputs, _ = cells(rows, thresholds)
        layout = Layout(adcs, modes, len(outputs))
        state = join(rows, thresholds, np.zeros((len(outputs), modes)))
        for stage, stiffness in zip(stages, STIFFNESSES, strict=True):
            given = (layout, outputs, stiffness)
            end = optimize.minimize(_cost, state, given, "L-BFGS-B", True, options=SHORT)
            state = end.x
            stage.append((end.fun, layout.split(state)))
    return [min(stage, key=itemgetter(0))[1] for stage in stages]


def spacious_starts(layout: Layout, modes: int) -> np.ndarray:
    """[starts, size], on the strongest `modes` modes, which must be fewer than the ADCs."""
    states = np.zeros((len(STIFFNESSES), layout.size))
    for state, (rows, thresholds, points) in zip(states, _widest(layout.adcs, modes), strict=True):
        amplitude = np.sqrt(squared_norms(points).mean())
        parts = layout.split(state)
        parts.rows[:, :modes] = unit_rows(rows)[0]
        parts.thresholds[:] = np.sort(thresholds, axis=1) / amplitude
        parts.points[:, :modes] = np.resize(points, (layout.points, modes)) / amplitude
    return states
