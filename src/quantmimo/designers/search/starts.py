"""Starting designs built from geometry alone. None depends on the channel or on a past search."""

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy import special

from quantmimo.designers.search.layout import Layout
from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.modes import join, squared_norms, unit_rows

Receiver = tuple[np.ndarray, np.ndarray]  # rows [n_q, modes], thresholds [n_q, levels - 1]


def _quantiles(count: int) -> np.ndarray:
    return special.ndtri(np.arange(1, count + 1) / (count + 1))


def grid(layout: Layout, shares: tuple[int, ...]) -> Receiver:
    """`shares[k]` ADCs on mode k, their thresholds cutting a Gaussian into equal parts."""
    per_adc = layout.adcs.levels - 1
    rows = np.repeat(np.eye(layout.modes)[: len(shares)], shares, axis=0)
    cuts = [_quantiles(share * per_adc).reshape(per_adc, share).T for share in shares]
    return rows, np.concatenate(cuts) / np.sqrt(len(shares))


def even_shares(count: int, modes: int) -> tuple[int, ...]:
    return tuple(count // modes + (mode < count % modes) for mode in range(min(modes, count)))


def _spread_rows(angles: np.ndarray, modes: int) -> np.ndarray:
    """Points on the trigonometric moment curve, so that no `modes` of them are dependent."""
    harmonics = np.arange(modes - 1, 0, -2) * angles[:, None]
    columns = [np.cos(harmonics), np.sin(harmonics), np.full((len(angles), modes % 2), 0.5**0.5)]
    return unit_rows(np.concatenate(columns, axis=1))[0]


def fan(layout: Layout, offset: float) -> Receiver:
    """Evenly turned rows. Without an offset they cut sectors; with one, general position."""
    count = layout.adcs.count
    per_adc = layout.adcs.levels - 1
    rows = _spread_rows(np.pi * (np.arange(count) - (count - 1) / 2) / count, layout.modes)
    sides = (-1.0) ** np.arange(count)[:, None]
    return rows, (_quantiles(per_adc) + offset * sides / per_adc) / np.sqrt(layout.modes)


def noiseless_words(rows: np.ndarray, thresholds: np.ndarray, points: np.ndarray) -> np.ndarray:
    outputs = AdcBank(thresholds).outputs(rows @ points.T).T
    return outputs @ (thresholds.shape[1] + 1) ** np.arange(len(rows))


def cell_centroids(
    rng: np.random.Generator,
    layout: Layout,
    rows: np.ndarray,
    thresholds: np.ndarray,
    draws: int,
    weighted: bool = False,
) -> np.ndarray:
    """A point in each cell that Gaussian draws reach, and spares near zero.

    The mean power is one for a uniform input or, if `weighted`, for the Gaussian's cell masses.
    """
    samples = rng.standard_normal((draws // 2, layout.modes)) / np.sqrt(layout.modes)
    samples = np.concatenate([samples, -samples]) @ np.linalg.pinv(rows) @ rows
    samples /= np.sqrt(squared_norms(samples).mean())
    words = noiseless_words(rows, thresholds, samples)
    _, cell, sizes = np.unique(words, return_inverse=True, return_counts=True)
    centroids = np.stack([np.bincount(cell, axis) for axis in samples.T], axis=1) / sizes[:, None]
    kept = np.sort(np.argsort(-sizes, kind="stable")[: layout.points])
    power = np.average(squared_norms(centroids[kept]), weights=sizes[kept] if weighted else None)
    centroids = centroids[kept] / np.sqrt(max(power, 1e-12))
    spares = 0.1 * rng.standard_normal((layout.points - len(centroids), layout.modes))
    return np.concatenate([centroids, spares])


def _state(layout: Layout, receiver: Receiver) -> np.ndarray:
    points = cell_centroids(np.random.default_rng(0), layout, *receiver, draws=40_000)
    return join(*receiver, points)


def _shaped(layout: Layout) -> np.ndarray:
    """A Gaussian input through the Panter-Dite quantiser, so outer points are far and rare."""
    rows, thresholds = grid(layout, even_shares(layout.adcs.count, layout.modes))
    receiver = rows, np.sqrt(3) * thresholds
    points = cell_centroids(np.random.default_rng(0), layout, *receiver, 40_000, weighted=True)
    return join(*receiver, points)


def _soft_decision(layout: Layout) -> np.ndarray:
    """Two points per mode, with all its thresholds between them to grade the decision."""
    rows, thresholds = grid(layout, even_shares(layout.adcs.count, layout.modes))
    used = min(layout.modes, layout.adcs.count)
    signs = np.eye(used, layout.modes), np.zeros((used, 1))
    points = cell_centroids(np.random.default_rng(0), layout, *signs, draws=40_000)
    return join(rows, 0.7 * thresholds, points)


@cache
def symmetric_start(layout: Layout) -> np.ndarray:
    """[1, size]: the paper's start, a grid centred on the origin."""
    return _state(layout, grid(layout, even_shares(layout.adcs.count, layout.modes)))[None]


@cache
def portfolio(layout: Layout) -> np.ndarray:
    """[starts, size]: grids on the strongest modes, sectors, general position, and two variants."""
    count = layout.adcs.count
    modes = layout.modes
    receivers = [grid(layout, even_shares(count, used)) for used in range(1, min(modes, count) + 1)]
    if modes > 1 and count > 3:
        receivers.append(grid(layout, (count - 1, 1)))
    if modes > 1 and count > modes:
        receivers += [fan(layout, 0.0), fan(layout, 0.35)]
    states = [_state(layout, receiver) for receiver in receivers]
    if layout.adcs.comparators > modes:
        states += [_shaped(layout), _soft_decision(layout)]
    return np.stack(states)


def random_starts(rng: np.random.Generator, layout: Layout, count: int) -> np.ndarray:
    states = np.empty((count, layout.size))
    for state in states:
        # Weak modes often deserve fewer ADCs, so some starts lean towards the strong ones.
        lean = rng.uniform(0.3, 1.0) ** np.arange(layout.modes) if rng.random() < 0.5 else 1.0
        rows, _ = unit_rows(lean * rng.standard_normal((layout.adcs.count, layout.modes)))
        shifts = rng.standard_normal((layout.adcs.count, layout.adcs.levels - 1))
        cuts = _quantiles(layout.adcs.levels - 1) + 0.6 * shifts / (layout.adcs.levels - 1)
        thresholds = np.sort(cuts, axis=1) / np.sqrt(layout.modes)
        points = cell_centroids(rng, layout, rows, thresholds, draws=40 * layout.points)
        state[:] = join(rows, thresholds, points)
    return states


def _partitions(count: int, parts: int, most: int) -> Iterator[tuple[int, ...]]:
    """Descending ways to write `count` with at most `parts` terms, none above `most`."""
    if count == 0:
        yield ()
    for first in range(min(count, most), 0, -1) if parts else ():
        yield from ((first, *rest) for rest in _partitions(count - first, parts - 1, first))


def multigrid(layout: Layout, directions: int, offset: float) -> Receiver:
    """Families of parallel thresholds in evenly turned directions: three make a triangular grid."""
    shares = even_shares(layout.adcs.count, directions)
    per_adc = layout.adcs.levels - 1
    rows = _spread_rows(np.pi * (np.arange(directions) + 0.5) / directions, layout.modes)
    cuts = [
        _quantiles(share * per_adc).reshape(per_adc, share).T
        + (-1) ** family * offset / (share * per_adc)
        for family, share in enumerate(shares)
    ]
    return np.repeat(rows, shares, axis=0), np.concatenate(cuts) / np.sqrt(layout.modes)


@cache
def lattices(layout: Layout) -> np.ndarray:
    """[starts, size]: the portfolio, a grid for each way to share out the ADCs, and multigrids."""
    count = layout.adcs.count
    modes = layout.modes
    receivers = [grid(layout, shares) for shares in _partitions(count, modes, count)]
    for directions in range(modes + 1, count) if modes > 1 else ():
        receivers += [multigrid(layout, directions, offset) for offset in (0.25, 0.75)]
    states = [*portfolio(layout), *(_state(layout, receiver) for receiver in receivers)]
    return np.unique(states, axis=0)
