"""The chain decoder when one block holds every point: residuals are then looked up."""

import numpy as np

from quantmimo.link.kernels.comparators import count_below
from quantmimo.rates.kernels.chain import LEAST_LOG, MOST_LOG, OPEN, PRIOR, TILE, locate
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


@kernel
def tabulate(
    start: int,
    stop: int,
    points: np.ndarray,
    scales: np.ndarray,
    thresholds: np.ndarray,
    tables: np.ndarray,
) -> None:
    """Residuals [links, ADCs, levels, candidates]."""
    lows, highs = np.empty(points.shape[1], Single), np.empty(points.shape[1], Single)
    weights = np.empty((3, points.shape[1]), Single)
    for link in range(start, stop):
        for i in range(points.shape[2]):
            cuts, scale = thresholds[link, i], scales[link, 0, i]
            for level in range(len(cuts) + 1):
                low = cuts[level - 1] if level else -OPEN
                high = cuts[level] if level < len(cuts) else OPEN
                for x in range(len(lows)):
                    lows[x] = low - points[link, x, i]
                    highs[x] = high - points[link, x, i]
                fill_weights(lows, highs, scale, weights)
                fill_residuals(lows, highs, weights, ZERO, scale, tables[link, i, level])


@kernel
def _log_gain(
    metrics: np.ndarray, log_priors: np.ndarray, sent: int, metric_scale: Single
) -> Single:
    """ln q / P of the one sent, with q(x) ~ P(x) exp(scale metric_x). Overwrites `metrics`."""
    of_sent = metrics[sent]
    for x in range(len(metrics)):
        exponent = log_priors[x] + metric_scale * (metrics[x] - of_sent)
        metrics[x] = exp(min(max(exponent, LEAST_LOG), MOST_LOG))
    size = len(metrics)
    while size > 1:  # Folded in halves, a sum vectorises without being reordered.
        kept, folded = metrics[: size // 2], metrics[size - size // 2 : size]
        for x in range(len(kept)):
            kept[x] += folded[x]
        size -= size // 2
    return log((ONE - PRIOR) / metrics[0] + PRIOR)


@kernel
def decode(
    start: int,
    stop: int,
    tables: np.ndarray,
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
    """As `chain.decode`. Here the loops run over the candidates."""
    count, size = inputs.shape[1], tables.shape[-1]
    tiles = inputs.shape[2] // TILE
    edges = np.empty((2, 2, TILE), Single)
    density = np.zeros((count, TILE), Single)
    levels = np.empty((count, TILE), np.int64)
    residuals = np.empty((count, size), Single)
    pulls = np.empty_like(residuals)
    total, metrics = np.empty(size, Single), np.empty(size, Single)
    for item in range(start, stop):
        link, first = item // tiles, item % tiles * TILE
        uses = slice(first, first + TILE)
        precision = precisions[link, 0]
        for i in range(count):
            values, cuts = inputs[link, i, uses], thresholds[link, i]
            count_below(values, cuts, levels[i])
            if len(reaches):
                locate(values, cuts, reaches[link, i], edges, nearest[link, i, uses], density[i])
        for n in range(TILE):
            chosen = sent[link, 0, first + n]
            for i in range(count):
                row = tables[link, i, levels[i, n]]
                for x in range(size):
                    residuals[i, x] = row[x]
            np.dot(precision, residuals, pulls)
            total.fill(0)
            for i in range(count):
                for x in range(size):
                    total[x] -= HALF * residuals[i, x] * pulls[i, x]
            for x in range(size):
                metrics[x] = total[x]
            nats[link, first + n] = gain = _log_gain(
                metrics, log_priors[link], chosen, metric_scale
            )
            for i in range(count):
                if density[i, n] == 0:
                    continue
                other = tables[link, i, levels[i, n] + (1 if density[i, n] > 0 else -1)]
                own = HALF * precision[i, i]
                for x in range(size):
                    move = other[x] - residuals[i, x]
                    metrics[x] = total[x] - move * (pulls[i, x] + own * move)
                flipped = _log_gain(metrics, log_priors[link], chosen, metric_scale)
                slopes[link, i, first + n] = density[i, n] * (flipped - gain)
