"""Cell probabilities in rank 3 and up: exact along the first axis, sampled across the others."""

import numpy as np

from quantmimo.rates.kernels.cells import cell_of, clear_cells, information_weights, new_cell_table
from quantmimo.rates.kernels.gaussian import cdf, density
from quantmimo.runtime.compiled import kernel

REACH = 6.0  # The tail beyond holds 1e-9, far below the sampling error.


@kernel
def _sweep(
    rows: np.ndarray,
    thresholds: np.ndarray,
    means: np.ndarray,
    offsets: np.ndarray,
    table: np.ndarray,
    words: np.ndarray,
    values: np.ndarray,
    by_margin: np.ndarray,
    by_turn: np.ndarray,
) -> None:
    """Walk the line through each offset, in order of its crossings.

    With an empty `by_margin` this writes the transition matrix into `values`. Otherwise `values`
    holds dI/dW, and the gradient is added up.
    """
    count, per_adc = thresholds.shape
    samples = len(offsets)
    rank = rows.shape[1]
    comparators = count * per_adc
    differentiate = len(by_margin) > 0
    slopes = np.empty(count)
    changes = np.empty(comparators, np.int64)
    shifts = np.zeros((samples, count))
    centres = np.empty(comparators)
    positions = np.empty(comparators)
    order = np.empty(comparators, np.int64)
    first_word = 0
    weight = 1
    for adc in range(count):
        slopes[adc] = rows[adc, 0] if abs(rows[adc, 0]) > 1e-12 else 1e-12
        for level in range(per_adc):
            changes[adc * per_adc + level] = weight if slopes[adc] > 0 else -weight
        if slopes[adc] < 0:
            first_word += per_adc * weight
        weight *= per_adc + 1
        for n in range(samples):
            for axis in range(1, rank):
                shifts[n, adc] -= rows[adc, axis] * offsets[n, axis - 1] / slopes[adc]
    for x in range(len(means)):
        for adc in range(count):
            projection = 0.0
            for axis in range(rank):
                projection += rows[adc, axis] * means[x, axis]
            for level in range(per_adc):
                centres[adc * per_adc + level] = (thresholds[adc, level] - projection) / slopes[adc]
        if not differentiate:
            for w in range(values.shape[1]):
                values[x, w] = 0.0
        for n in range(samples):
            word = first_word
            found = 0
            for adc in range(count):
                for j in range(adc * per_adc, (adc + 1) * per_adc):
                    position = centres[j] + shifts[n, adc]
                    if position <= -REACH:
                        word += changes[j]
                    elif position < REACH:
                        slot = found
                        while slot > 0 and positions[slot - 1] > position:
                            positions[slot] = positions[slot - 1]
                            order[slot] = order[slot - 1]
                            slot -= 1
                        positions[slot] = position
                        order[slot] = j
                        found += 1
            cell = cell_of(table, words, word)
            passed = 0.0
            for slot in range(found):
                j = order[slot]
                word += changes[j]
                following = cell_of(table, words, word)
                if differentiate:
                    adc = j // per_adc
                    flux = density(positions[slot]) * (values[x, following] - values[x, cell])
                    flux /= slopes[adc] * samples
                    by_margin[x, j] += flux
                    by_turn[adc, 0] += flux * positions[slot]
                    for axis in range(1, rank):
                        by_turn[adc, axis] += flux * offsets[n, axis - 1]
                else:
                    reached = max(cdf(positions[slot]), passed)
                    values[x, cell] += (reached - passed) / samples
                    passed = reached
                cell = following
            if not differentiate:
                values[x, cell] += (1.0 - passed) / samples


@kernel
def transitions(
    start: int,
    stop: int,
    rows: np.ndarray,
    thresholds: np.ndarray,
    means: np.ndarray,
    offsets: np.ndarray,
    transition: np.ndarray,
    words: np.ndarray,
) -> None:
    """`offsets` is [1 or designs, samples, rank - 1]."""
    table = new_cell_table(words.shape[1])
    unused = np.empty((0, 0))
    for b in range(start, stop):
        clear_cells(table, words[b])
        lines = offsets[b % len(offsets)]
        output = transition[b]
        _sweep(rows[b], thresholds[b], means[b], lines, table, words[b], output, unused, unused)


@kernel
def gradients(
    start: int,
    stop: int,
    rows: np.ndarray,
    thresholds: np.ndarray,
    means: np.ndarray,
    offsets: np.ndarray,
    probabilities: np.ndarray,
    cells: int,
    divergences: np.ndarray,
    by_margin: np.ndarray,
    by_turn: np.ndarray,
) -> None:
    """Adds dI/dmargin [point, comparator], and dI/drow with the margins held fixed."""
    table = new_cell_table(cells)
    words = np.empty(cells, np.int64)
    unused = np.empty((0, 0))
    transition = np.empty((means.shape[1], cells))
    weights = np.empty((means.shape[1], cells))
    for b in range(start, stop):
        clear_cells(table, words)
        lines = offsets[b % len(offsets)]
        _sweep(rows[b], thresholds[b], means[b], lines, table, words, transition, unused, unused)
        information_weights(transition, probabilities[b], divergences[b], weights)
        margin = by_margin[b]
        turn = by_turn[b]
        _sweep(rows[b], thresholds[b], means[b], lines, table, words, weights, margin, turn)
