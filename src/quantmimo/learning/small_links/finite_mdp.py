"""Theorem 1's truncated, discretised MDP for one antenna and one one-bit ADC, solved exactly.

A state is (threshold, x1, x2) in noise units, with the combiner fixed at one. An action adds at
most `max_step` to each entry.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from quantmimo import limits
from quantmimo.designers.brute_force import symmetric_grid
from quantmimo.errors import InputError
from quantmimo.learning.small_links.mode_mdp import onto_grid
from quantmimo.link.channels import power_budget
from quantmimo.link.gaussian_cells import level_masses, normal_cdf
from quantmimo.rates.blahut_arimoto import blahut_arimoto

START = np.array([0.0, -1.0, 1.0])


class GreedyValue(NamedTuple):
    m: float
    delta: float
    states: int
    iterations: int
    value_bits: float  # (1 - gamma) V at the start: bits per channel use.


def one_bit_capacity(snr_db: float) -> float:
    """1 - h(Q(sqrt(P))): antipodal points about a zero threshold."""
    flip = normal_cdf(-np.sqrt(power_budget(snr_db)))
    return float(1 - (special.entr(flip) + special.entr(1 - flip)) / np.log(2))


def require_enumerable(m: float, delta: float) -> None:
    if delta > m or (2 * (m / delta + 1e-9) // 1 + 1) ** 3 > limits.MAX_GRID_SIZE:
        raise InputError(
            f"m={m:g} and delta={delta:g} must give from 27 to {limits.MAX_GRID_SIZE:,} states: "
            "keep m / delta between 1 and 84."
        )


def grid_rewards(grid: np.ndarray, snr_db: float) -> np.ndarray:
    """Capacity [threshold, x1, x2] under the power limit; zero if both points are over it."""
    points = np.stack(np.meshgrid(grid, grid, indexing="ij"), axis=-1)
    costs = points**2 / power_budget(snr_db)
    rewards = []
    for threshold in grid:
        matrices = level_masses((threshold - points)[..., None])
        rewards.append(blahut_arimoto(matrices, costs, 1e-6).bits)
    return np.stack(rewards)


def policy_iteration(rewards: np.ndarray, reach: int, discount: float) -> tuple[np.ndarray, int]:
    """Values of the greedy policy, and its iterations. A move spans at most `reach` grid steps."""
    reward = rewards.ravel()
    successor = np.arange(rewards.size)
    iterations = 0
    while True:
        # Evaluation: each pass doubles the number of steps summed.
        value = reward[successor]
        ahead = successor
        weight = discount
        while weight > 1e-16:
            value = value + weight * value[ahead]
            ahead = ahead[ahead]
            weight = weight**2
        # Improvement: the best state in reach, found as the highest rank in a sliding box.
        worth = reward + discount * value
        order = np.argsort(worth)
        ranks = np.argsort(order).reshape(rewards.shape)
        greedy = order[ndimage.maximum_filter(ranks, 2 * reach + 1, mode="nearest").ravel()]
        improves = worth[greedy] > worth[successor] + 1e-9
        iterations += 1
        if not improves.any():
            return value.reshape(rewards.shape), iterations
        successor = np.where(improves, greedy, successor)


def greedy_value(
    snr_db: float, m: float, delta: float, discount: float, max_step: float
) -> GreedyValue:
    require_enumerable(m, delta)
    grid = symmetric_grid(delta, m)
    reach = min(round(max_step / delta), len(grid))
    values, iterations = policy_iteration(grid_rewards(grid, snr_db), reach, discount)
    start = np.abs(grid - onto_grid(START, m, delta)[:, None]).argmin(axis=1)
    return GreedyValue(
        m, delta, values.size, iterations, float((1 - discount) * values[tuple(start)])
    )
