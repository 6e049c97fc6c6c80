"""Exact cell probabilities in the plane, and their gradient. Rank 1 is the all-parallel case.

Each threshold line is cut at its crossings. Seen from the mean, the mass hidden behind a segment
is a difference of Owen's T, and it moves from the cell in front to the cell behind.
"""

import numpy as np

from quantmimo.rates.kernels.cells import cell_of, clear_cells, information_weights, new_cell_table
from quantmimo.rates.kernels.gaussian import REACH, cdf, density, shadow, tail
from quantmimo.runtime.compiled import kernel

PARALLEL_SINE = 1e-10
NEAR_CROSSING = 4e-6
# An arbitrary direction that no tidy design has a line along.
NUDGE_X, NUDGE_Y = 2.4937e-5, 1.6677e-5


@kernel
def _workspace(lines: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Per line: (normal x, normal y, offset), its weight in a word, segment ends, the cells below
    and above each segment, and its crossing with every other line."""
    return (
        np.empty((lines, 3)),
        np.empty(lines, np.int64),
        np.empty((lines, lines + 1)),
        np.empty((lines, lines + 1, 2), np.int64),
        np.empty((lines, lines)),
    )


@kernel
def _cut_lines(
    rows: np.ndarray, thresholds: np.ndarray, space: tuple, table: np.ndarray, words: np.ndarray
) -> None:
    lines, weights, ends, sides, crossings = space
    count = len(lines)
    per_adc = thresholds.shape[1]
    weight = 1
    for adc in range(len(rows)):
        for level in range(per_adc):
            j = adc * per_adc + level
            lines[j, 0] = rows[adc, 0]
            lines[j, 1] = rows[adc, 1]
            lines[j, 2] = thresholds[adc, level]
            weights[j] = weight
        weight *= per_adc + 1
    clear_cells(table, words)
    for j in range(count):
        word = 0
        found = 0
        for k in range(count):
            if k == j:
                continue
            cosine = lines[k, 0] * lines[j, 0] + lines[k, 1] * lines[j, 1]
            sine = lines[k, 1] * lines[j, 0] - lines[k, 0] * lines[j, 1]
            if abs(sine) < PARALLEL_SINE:
                gap = (lines[j, 2] if cosine > 0 else -lines[j, 2]) - lines[k, 2]
                # Coincident lines are ordered as if each were shifted a little by its index.
                if gap > 0 or (gap == 0 and cosine > 0 and k < j):
                    word += weights[k]
                continue
            if k > j:
                position = (lines[k, 2] - lines[j, 2] * cosine) / sine
            else:  # Reuse the other line's vertex, so that rounding cannot split it in two.
                position = lines[k, 2] * sine + crossings[k, j] * cosine
            crossings[j, k] = position
            if sine < 0:
                word += weights[k]
            slot = found
            while slot > 0 and ends[j, slot - 1] > position:
                ends[j, slot] = ends[j, slot - 1]
                sides[j, slot, 0] = sides[j, slot - 1, 0]
                slot -= 1
            ends[j, slot] = position
            sides[j, slot, 0] = weights[k] if sine > 0 else -weights[k]
            found += 1
        ends[j, found] = np.inf
        sides[j, found, 0] = 0
        kept = 0
        for slot in range(found + 1):
            end = ends[j, slot]
            change = sides[j, slot, 0]
            if kept == 0 or slot == found or end - ends[j, kept - 1] > 1e-13 * (1 + abs(end)):
                ends[j, kept] = end
                sides[j, kept, 0] = cell_of(table, words, word)
                sides[j, kept, 1] = cell_of(table, words, word + weights[j])
                kept += 1
            word += change


@kernel
def _fill_transition(
    means: np.ndarray, space: tuple, table: np.ndarray, words: np.ndarray, transition: np.ndarray
) -> None:
    lines, weights, ends, sides, _ = space
    for x in range(len(means)):
        for w in range(transition.shape[1]):
            transition[x, w] = 0.0
        touching = 0
        for j in range(len(lines)):
            margin = lines[j, 0] * means[x, 0] + lines[j, 1] * means[x, 1] - lines[j, 2]
            touching += abs(margin) < NEAR_CROSSING
        # From a crossing, angles are undefined. Two opposite nudges average to second order.
        views = 2 if touching > 1 else 1
        share = 1.0 / views
        for view in range(views):
            nudge = (views - 1) * (2 * view - 1)
            mean_x = means[x, 0] + nudge * NUDGE_X
            mean_y = means[x, 1] + nudge * NUDGE_Y
            word = 0
            for j in range(len(lines)):
                margin = lines[j, 0] * mean_x + lines[j, 1] * mean_y - lines[j, 2]
                if margin >= 0:
                    word += weights[j]
                distance = abs(margin)
                if not distance < REACH:
                    continue
                foot = lines[j, 0] * mean_y - lines[j, 1] * mean_x
                distance_tail = tail(distance)
                downward = share if margin >= 0 else -share
                previous = -0.5 * distance_tail
                for segment in range(len(lines)):
                    current = shadow(distance, distance_tail, ends[j, segment] - foot)
                    moved = downward * (current - previous)
                    transition[x, sides[j, segment, 0]] += moved
                    transition[x, sides[j, segment, 1]] -= moved
                    previous = current
                    if ends[j, segment] == np.inf:
                        break
            transition[x, cell_of(table, words, word)] += share
        for w in range(transition.shape[1]):
            transition[x, w] = max(transition[x, w], 0.0)


@kernel
def transitions(
    start: int,
    stop: int,
    rows: np.ndarray,
    thresholds: np.ndarray,
    means: np.ndarray,
    transition: np.ndarray,
    words: np.ndarray,
) -> None:
    space = _workspace(thresholds.shape[1] * thresholds.shape[2])
    table = new_cell_table(words.shape[1])
    for b in range(start, stop):
        _cut_lines(rows[b], thresholds[b], space, table, words[b])
        _fill_transition(means[b], space, table, words[b], transition[b])


@kernel
def gradients(
    start: int,
    stop: int,
    rows: np.ndarray,
    thresholds: np.ndarray,
    means: np.ndarray,
    probabilities: np.ndarray,
    cells: int,
    divergences: np.ndarray,
    by_margin: np.ndarray,
    by_turn: np.ndarray,
) -> None:
    """Adds dI/dmargin [point, comparator], and dI/drow with the margins held fixed."""
    per_adc = thresholds.shape[2]
    space = _workspace(thresholds.shape[1] * per_adc)
    lines, _, ends, sides, _ = space
    table = new_cell_table(cells)
    words = np.empty(cells, np.int64)
    transition = np.empty((means.shape[1], cells))
    weights = np.empty((means.shape[1], cells))
    for b in range(start, stop):
        _cut_lines(rows[b], thresholds[b], space, table, words)
        _fill_transition(means[b], space, table, words, transition)
        information_weights(transition, probabilities[b], divergences[b], weights)
        for x in range(means.shape[1]):
            for j in range(len(lines)):
                margin = lines[j, 0] * means[b, x, 0] + lines[j, 1] * means[b, x, 1] - lines[j, 2]
                if not abs(margin) < REACH:
                    continue
                foot = lines[j, 0] * means[b, x, 1] - lines[j, 1] * means[b, x, 0]
                flux = 0.0
                moment = 0.0
                last_cdf = 0.0
                last_density = 0.0
                for segment in range(len(lines)):
                    along = ends[j, segment] - foot
                    jump = weights[x, sides[j, segment, 1]] - weights[x, sides[j, segment, 0]]
                    end_cdf = cdf(along)
                    end_density = density(along)
                    flux += jump * (end_cdf - last_cdf)
                    moment += jump * (last_density - end_density)
                    last_cdf = end_cdf
                    last_density = end_density
                    if not along < REACH:
                        break
                height = density(margin)
                by_margin[b, x, j] = height * flux
                by_turn[b, j // per_adc, 0] -= height * moment * lines[j, 1]
                by_turn[b, j // per_adc, 1] += height * moment * lines[j, 0]
