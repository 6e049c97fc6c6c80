"""The best input distribution of a discrete channel under a power limit, with a certificate."""

import math
from typing import NamedTuple

import numpy as np

from quantmimo.rates.kernels.capacity import capacities
from quantmimo.runtime.compiled import run_batch

BUDGET_SLACK = 1e-9  # Keeps a constellation that sits exactly on the budget feasible.


class Capacity(NamedTuple):
    bits: np.ndarray  # [...]: attained by `probabilities`
    gap_bits: np.ndarray  # [...]: capacity is at most `bits + gap_bits`
    probabilities: np.ndarray  # [..., points]


def blahut_arimoto(
    matrix: np.ndarray, costs: np.ndarray, gap_bits: float = 1e-7, floor_bits: float = 0.0
) -> Capacity:
    """Maximise I(X; W) subject to E[cost] <= 1, for `matrix` [..., points, cells].

    Each step is p_x <- p_x exp(D(P(. | x) || P_W) - price cost_x), normalised.
    A channel is abandoned once its capacity is certainly below `floor_bits`. If every point is
    over budget the rate is zero and the cheapest point gets all the probability.
    """
    *batch, points, cells = matrix.shape
    matrices = np.ascontiguousarray(matrix).reshape(-1, points, cells)
    excess = np.broadcast_to(costs, (*batch, points)).reshape(-1, points) - 1 - BUDGET_SLACK
    excess = np.ascontiguousarray(excess)
    probabilities = np.empty_like(excess)
    bounds = np.empty((len(excess), 2))
    nats = (gap_bits * math.log(2), floor_bits * math.log(2))
    run_batch(
        capacities, len(excess), 2 * points * cells, matrices, excess, *nats, probabilities, bounds
    )
    lower, upper = bounds.T / math.log(2)
    return Capacity(
        lower.reshape(batch), (upper - lower).reshape(batch), probabilities.reshape(*batch, points)
    )


def side_by_side(matrix: np.ndarray) -> np.ndarray:
    """[..., draws, points, cells] as one channel whose output also names the draw.

    Its information is the mean over the draws, so Blahut-Arimoto on it maximises that mean.
    """
    *batch, draws, points, _ = matrix.shape
    if draws == 1:
        return matrix[..., 0, :, :]
    return np.moveaxis(matrix, -3, -2).reshape(*batch, points, -1) / draws
