"""Climbing many independent problems in step. Library optimisers take one at a time."""

from collections.abc import Callable

import numpy as np

from quantmimo.designers.search.objective import Slope

MEMORY = 6
MAX_MOVE = 0.3
SETTLED_BITS = 1e-9
ADAM_STEP = 0.04


def _dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("bn,bn->b", left, right)[:, None]


def lbfgs(
    slope_at: Callable[[np.ndarray], Slope], vectors: np.ndarray, steps: int, state_size: int
) -> tuple[np.ndarray, np.ndarray]:
    """The final vectors and their rates. A step that fails is retried shorter in the next turn.

    The direction is H g, by the two-loop recursion over the last moves s and gradient drops y:
    H <- (I - s y^T / s.y) H (I - y s^T / s.y) + s s^T / s.y,
    from H_0 = diag(scale) s.y / y.(scale y).
    """
    vectors = vectors.copy()
    bits, gradient, scale = slope_at(vectors)
    memory: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
    length = np.ones((len(vectors), 1))
    stiffness = np.full((len(vectors), 1), 0.05)
    for _ in range(steps):
        direction = gradient.copy()
        shares = []
        for move, change, inverse in reversed(memory):
            shares.append(inverse * _dot(move, direction))
            direction -= shares[-1] * change
        direction *= stiffness * scale
        for (move, change, inverse), share in zip(memory, reversed(shares), strict=True):
            direction += (share - inverse * _dot(change, direction)) * move
        if _dot(direction, gradient).max() < SETTLED_BITS:
            break
        sizes = np.abs(direction)
        reach = np.maximum(sizes[:, :state_size].max(axis=1), 0.1 * sizes.max(axis=1))[:, None]
        move = direction * (length * MAX_MOVE / np.maximum(reach, MAX_MOVE))
        trial = slope_at(vectors + move)

        change = gradient - trial.gradient
        curvature = _dot(move, change)
        weight = _dot(change, scale * change)
        better = trial.bits >= bits
        usable = (curvature > 1e-14) & (weight > 1e-30)
        memory = [*memory[1 - MEMORY :], (move, change, usable / np.maximum(curvature, 1e-14))]
        stiffness = np.where(usable, curvature / np.maximum(weight, 1e-30), 2 * stiffness).clip(
            0, 1e6
        )
        length = np.where(better[:, None], np.minimum(2 * length, 1.0), 0.4 * length)
        vectors[better] += move[better]
        for kept, new in zip((bits, gradient, scale), trial, strict=True):
            kept[better] = new[better]
    return vectors, bits


def adam(
    slope_at: Callable[[np.ndarray], Slope],
    vectors: np.ndarray,
    steps: int,
    state_size: int,
    step_size: float = 1.0,
) -> tuple[np.ndarray, np.ndarray]:
    """For sampled rates. Returns the final vectors, and the mean rate of the last steps.

    m <- 0.8 m + 0.2 g, v <- 0.95 v + 0.05 g^2, and x <- x + r m / sqrt(v / (1 - 0.95^k)).
    The learning rate r rises over five steps, then falls linearly to zero. A step takes under
    half the time of torch's Adam, and a search that needs no torch is spared its import.
    """
    vectors, first, second = vectors.copy(), np.zeros_like(vectors), np.zeros_like(vectors)
    rates = step_size * ADAM_STEP * np.where(np.arange(vectors.shape[-1]) < state_size, 1.0, 3.0)
    recent = []
    for step in range(1, steps + 1):
        bits, gradient, _ = slope_at(vectors)
        recent.append(bits)
        first += 0.2 * (gradient - first)
        second += 0.05 * (gradient**2 - second)
        size = np.sqrt(second / (1 - 0.95**step)) + 1e-9
        vectors += rates * min(step / 5, 1 - step / (steps + 1)) * first / size
    return vectors, np.mean(recent[-max(1, steps // 4) :], axis=0)
