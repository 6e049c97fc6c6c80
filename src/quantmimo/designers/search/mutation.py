"""Jumps to a neighbouring basin, by geometry alone. Each changes a state in place."""

import numpy as np

from quantmimo.designers.search.arrangements import cells
from quantmimo.designers.search.layout import Layout
from quantmimo.designers.search.starts import cell_centroids, noiseless_words
from quantmimo.link.modes import join, squared_norms, unit_rows

UNUSED = 0.02  # Of a uniform probability.
REACH = 3.5  # Of the search for empty cells, in units of sqrt(P_T).


def mutate(
    rng: np.random.Generator, layout: Layout, state: np.ndarray, probabilities: np.ndarray
) -> None:
    moves = (_scatter_rare_points, _move_an_adc, _fill_empty_cells)
    moves[rng.integers(len(moves))](rng, layout, state, probabilities)


def _affordable(layout: Layout, points: np.ndarray) -> np.ndarray:
    """Probabilities for new points that leave the others nearly all the power."""
    return 0.3 / layout.points / np.maximum(squared_norms(points), 1)


def _scatter_rare_points(
    rng: np.random.Generator, layout: Layout, state: np.ndarray, probabilities: np.ndarray
) -> None:
    points = layout.split(state).points
    count = max(int(rng.integers(1, 3)), int(np.sum(probabilities < UNUSED / layout.points)))
    moved = np.argsort(probabilities * rng.uniform(0.3, 1, layout.points))[:count]
    directions, _ = unit_rows(rng.standard_normal((count, layout.modes)))
    points[moved] = rng.uniform(0.2, 2.5, (count, 1)) * directions
    probabilities[moved] = _affordable(layout, points[moved])


def _move_an_adc(
    rng: np.random.Generator, layout: Layout, state: np.ndarray, probabilities: np.ndarray
) -> None:
    """Then put a point in every cell again."""
    rows, thresholds, _ = layout.split(state)
    adc = rng.integers(layout.adcs.count)
    rows[adc] += rng.choice([0.3, 3.0]) * rng.standard_normal(layout.modes)
    thresholds[adc] += 0.4 * rng.standard_normal(thresholds.shape[1])
    rows = unit_rows(rows)[0]
    thresholds = np.sort(thresholds, axis=1)
    points = cell_centroids(rng, layout, rows, thresholds, 20 * layout.points)
    state[:] = join(rows, thresholds, points)
    probabilities[:] = 1 / layout.points


def _fill_empty_cells(
    rng: np.random.Generator, layout: Layout, state: np.ndarray, probabilities: np.ndarray
) -> None:
    """Tilt one ADC, so that parallel thresholds cross, and send spare points to the empty cells.

    No gradient leads a point into a cell that is far out, or very small.
    """
    rows, thresholds, points = layout.split(state)
    rows[rng.integers(len(rows))] += rng.choice([0.0, 0.25]) * rng.standard_normal(layout.modes)
    likeliest = np.argsort(-probabilities, kind="stable")
    likeliest = likeliest[probabilities[likeliest] > UNUSED / layout.points]
    taken, first = np.unique(
        noiseless_words(rows, thresholds, points[likeliest]), return_index=True
    )
    spare = np.setdiff1d(np.arange(layout.points), likeliest[first])

    directions, _ = unit_rows(rng.standard_normal((100 * layout.points, layout.modes)))
    samples = directions * np.linspace(0, REACH, len(directions))[:, None]
    if 2 < layout.modes < layout.adcs.count:  # Beyond a plane, samples miss the small cells.
        centres = cells(rows, thresholds)[1]
        samples = np.concatenate([centres[squared_norms(centres) < REACH**2], samples])
    words = noiseless_words(rows, thresholds, samples)
    reached, nearest = np.unique(words, return_index=True)
    empty = words[np.sort(nearest[~np.isin(reached, taken)])]
    for point, cell in zip(spare, empty, strict=False):
        inside = samples[words == cell]
        points[point] = inside[: 1 + len(inside) // 2].mean(axis=0)
        probabilities[point] = _affordable(layout, points[point])


def deepest_points(probes: np.ndarray, margins: np.ndarray) -> np.ndarray:
    """One of `probes` in each cell, widest cell first, from their `margins` to every threshold.

    Each maximises ln(least margin) - price |x|^2, at the price that gives them a mean power of one.
    """
    _, cell = np.unique(np.packbits(margins >= 0, axis=1), axis=0, return_inverse=True)
    depths = np.log(np.abs(margins).min(axis=1) + 1e-12)
    costs = squared_norms(probes)
    low, high = 0.0, 32.0
    for _ in range(10):
        price = (low + high) / 2
        order = np.lexsort((price * costs - depths, cell))
        chosen = order[np.flatnonzero(np.diff(cell[order], prepend=-1))]
        low, high = (price, high) if costs[chosen].mean() > 1 else (low, price)
    return probes[chosen[np.argsort(-depths[chosen])]]
