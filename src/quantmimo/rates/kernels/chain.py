"""The chain decoder's inner loops. They run over channel uses, so that they vectorise."""

import numpy as np

from quantmimo.link.kernels.comparators import count_below
from quantmimo.rates.decoder import PRIOR_SHARE
from quantmimo.rates.kernels.intervals import (
    HALF,
    ONE,
    ZERO,
    Single,
    exp,
    fill_residuals,
    fill_weights,
    log,
)
from quantmimo.runtime.compiled import kernel

TILE = 128  # Channel uses at a time.
OPEN = 1e18  # The outer edge of an outer cell.
PRIOR = Single(PRIOR_SHARE)
LEAST_LOG, MOST_LOG = Single(-60), Single(40)


@kernel
def locate(
    inputs: np.ndarray,
    cuts: np.ndarray,
    reach: float,
    edges: np.ndarray,
    nearest: np.ndarray,
    density: np.ndarray,
) -> None:
    """For one ADC: `edges` [own or neighbouring cell, low or high, use], and the cut between them.

    `density` is one over the width of a window about that cut, negative above it, zero outside.
    """
    count_below(inputs, cuts, nearest)
    for n in range(len(inputs)):
        level = nearest[n]
        edges[0, 0, n] = low = cuts[level - 1] if level > 0 else -OPEN
        edges[0, 1, n] = high = cuts[level] if level < len(cuts) else OPEN
        if len(edges) == 1:
            continue
        is_above = level == len(cuts) or (level > 0 and inputs[n] - low < high - inputs[n])
        other = level - 1 if is_above else level + 1
        edges[1, 0, n] = other_low = cuts[other - 1] if other > 0 else -OPEN
        edges[1, 1, n] = other_high = cuts[other] if other < len(cuts) else OPEN
        nearest[n] = cut = min(level, other)
        window = min(reach, (high - low) / 2) + min(reach, (other_high - other_low) / 2)
        is_inside = abs(inputs[n] - cuts[cut]) < reach
        density[n] = is_inside * (-1.0 if is_above else 1.0) / max(window, 1e-3 * reach)


@kernel
def _fill_metrics(
    edges: np.ndarray,
    weights: np.ndarray,
    means: np.ndarray,
    scales: np.ndarray,
    precision: np.ndarray,
    scratch: np.ndarray,
    metrics: np.ndarray,
) -> None:
    """Row 0 is -b^T P b / 2, for residuals b. Row 1 + i is that with ADC i in its other cell."""
    residuals, pulls = scratch[0], scratch[1]
    total = metrics[0]
    for i in range(len(means)):
        cells = edges[i, 0]
        fill_residuals(cells[0], cells[1], weights[i, 0], means[i], scales[i], residuals[i])
    np.dot(precision, residuals, pulls)
    total.fill(0)
    for i in range(len(means)):
        for n in range(TILE):
            total[n] -= HALF * residuals[i, n] * pulls[i, n]
    for i in range(len(metrics) - 1):
        row, cells = metrics[1 + i], edges[i, 1]
        fill_residuals(cells[0], cells[1], weights[i, 1], means[i], scales[i], row)
        own = HALF * precision[i, i]
        for n in range(TILE):
            move = row[n] - residuals[i, n]
            row[n] = total[n] - move * (pulls[i, n] + own * move)


@kernel
def _add_odds(
    odds: np.ndarray,
    metrics: np.ndarray,
    of_sent: np.ndarray,
    log_prior: Single,
    metric_scale: Single,
) -> None:
    for n in range(len(odds)):
        odds[n] += exp(
            min(max(log_prior + metric_scale * (metrics[n] - of_sent[n]), LEAST_LOG), MOST_LOG)
        )


@kernel
def _shift(edges: np.ndarray, points: np.ndarray, sent: np.ndarray, moved: np.ndarray) -> None:
    """The edges, less the points that were sent."""
    for i in range(len(edges)):
        for cell in range(edges.shape[1]):
            for n in range(TILE):
                point = points[sent[n], i]
                moved[i, cell, 0, n] = edges[i, cell, 0, n] - point
                moved[i, cell, 1, n] = edges[i, cell, 1, n] - point


@kernel
def sent_residuals(
    start: int,
    stop: int,
    points: np.ndarray,
    scales: np.ndarray,
    thresholds: np.ndarray,
    sent: np.ndarray,
    inputs: np.ndarray,
    residuals: np.ndarray,
) -> None:
    """`residuals` [links, blocks, ADCs, uses] about what was sent, up to and with each block."""
    count = inputs.shape[1]
    tiles = inputs.shape[2] // TILE
    edges = np.empty((count, 1, 2, TILE), Single)
    levels, weights = np.empty(TILE, np.int64), np.empty((3, TILE), Single)
    for item in range(start, stop):
        link, first = item // tiles, item % tiles * TILE
        uses = slice(first, first + TILE)
        for i in range(count):
            locate(inputs[link, i, uses], thresholds[link, i], 0.0, edges[i], levels, weights[0])
        for block in range(sent.shape[1]):
            _shift(edges, points[link], sent[link, block, uses], edges)
            for i in range(count):
                lows, highs, scale = edges[i, 0, 0], edges[i, 0, 1], scales[link, block, i]
                fill_weights(lows, highs, scale, weights)
                fill_residuals(lows, highs, weights, ZERO, scale, residuals[link, block, i, uses])


@kernel
def decode(
    start: int,
    stop: int,
    points: np.ndarray,
    scales: np.ndarray,
    bounds: np.ndarray,
    log_priors: np.ndarray,
    precisions: np.ndarray,
    thresholds: np.ndarray,
    reaches: np.ndarray,
    metric_scale: Single,
    sent: np.ndarray,
    inputs: np.ndarray,
    nats: np.ndarray,
    nearest: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """An item is one tile of one link's uses. Block k has the candidates bounds[k]:bounds[k + 1].

    It adds ln q / P to `nats` [links, uses]. With `reaches`, it also adds to `slopes`
    [links, ADCs, uses] what crossing the `nearest` threshold upwards gains, times its density.
    """
    count = inputs.shape[1]
    tiles = inputs.shape[2] // TILE
    flips = count if len(reaches) else 0
    edges = np.empty((count, 2 if flips else 1, 2, TILE), Single)
    about_sent = np.empty_like(edges)
    weights = np.empty((count, 2, 3, TILE), Single)
    density = np.empty((count, TILE), Single)
    scratch = np.empty((2, count, TILE), Single)
    metrics = np.empty((1 + flips, TILE), Single)
    of_sent = np.empty_like(metrics)
    odds = np.empty(metrics.size, Single)
    nowhere = np.zeros(count, Single)
    for item in range(start, stop):
        link, first = item // tiles, item % tiles * TILE
        uses = slice(first, first + TILE)
        for i in range(count):
            reach = reaches[link, i] if flips else 0.0
            cuts = thresholds[link, i]
            locate(inputs[link, i, uses], cuts, reach, edges[i], nearest[link, i, uses], density[i])
        for block in range(len(bounds) - 1):
            scale, precision = scales[link, block], precisions[link, block]
            for i in range(count):
                for cell in range(edges.shape[1]):
                    fill_weights(edges[i, cell, 0], edges[i, cell, 1], scale[i], weights[i, cell])
            _shift(edges, points[link], sent[link, block, uses], about_sent)
            _fill_metrics(about_sent, weights, nowhere, scale, precision, scratch, of_sent)
            odds.fill(0)
            for x in range(bounds[block], bounds[block + 1]):
                _fill_metrics(edges, weights, points[link, x], scale, precision, scratch, metrics)
                _add_odds(odds, metrics.ravel(), of_sent.ravel(), log_priors[link, x], metric_scale)
            for n in range(len(odds)):
                odds[n] = log((ONE - PRIOR) / odds[n] + PRIOR)
            for n in range(TILE):
                nats[link, first + n] += odds[n]
            for i in range(flips):
                for n in range(TILE):
                    slopes[link, i, first + n] += density[i, n] * (
                        odds[(1 + i) * TILE + n] - odds[n]
                    )
            edges, about_sent = about_sent, edges
