"""Numbering the cells that occur, and the information carried by a transition matrix."""

import math

import numpy as np

from quantmimo.runtime.compiled import kernel

TINY = 1e-14


@kernel
def new_cell_table(capacity: int) -> np.ndarray:
    """A hash table whose rows are (word, cell). Its last row counts the cells."""
    slots = 16
    while slots < 4 * capacity:
        slots *= 2
    return np.empty((slots + 1, 2), np.int64)


@kernel
def clear_cells(table: np.ndarray, words: np.ndarray) -> None:
    for slot in range(len(table)):
        table[slot, 0] = -1
    table[-1, 1] = 0
    for cell in range(len(words)):
        words[cell] = -1


@kernel
def cell_of(table: np.ndarray, words: np.ndarray, word: int) -> int:
    """The cell of an output word, added to `words` if new. Overflow lands in the last cell."""
    mask = len(table) - 2
    slot = ((word * 0x2545F4914F6CDD1D) >> 40) & mask
    while table[slot, 0] != word:
        if table[slot, 0] < 0:
            cell = table[-1, 1]
            if cell == len(words):
                return cell - 1
            table[slot, 0] = word
            table[slot, 1] = cell
            words[cell] = word
            table[-1, 1] = cell + 1
            return cell
        slot = (slot + 1) & mask
    return table[slot, 1]


@kernel
def information_weights(
    transition: np.ndarray, probabilities: np.ndarray, divergences: np.ndarray, weights: np.ndarray
) -> None:
    """divergences[x] = D(W_x || q), and weights[x, w] = dI/dW[x, w] = p_x ln(W[x, w] / q_w)."""
    points, cells = transition.shape
    for x in range(points):
        divergences[x] = 0.0
    for w in range(cells):
        output = TINY
        for x in range(points):
            output += probabilities[x] * transition[x, w]
        log_output = math.log(output)
        for x in range(points):
            mass = transition[x, w]
            ratio = (math.log(mass) if mass > TINY else math.log(TINY)) - log_output
            divergences[x] += mass * ratio
            weights[x, w] = probabilities[x] * ratio
