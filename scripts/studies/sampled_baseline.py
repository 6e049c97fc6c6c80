"""The reward by the paper's method, in vectorised NumPy: sampled transitions, plain iteration."""

import numpy as np

SAMPLES = 10_000
MAX_ITERATIONS = 10_000


def sampled_capacity(
    rng: np.random.Generator,
    rows: np.ndarray,
    thresholds: np.ndarray,
    means: np.ndarray,
    costs: np.ndarray,
    gap_bits: float,
) -> float:
    """One design with one-bit ADCs, in noise units, and costs in units of the budget."""
    noise = rows @ rng.standard_normal((rows.shape[1], SAMPLES))
    cuts = thresholds[:, 0] - means @ rows.T
    words = np.zeros((len(means), SAMPLES), np.uint8)
    for adc in range(len(rows)):
        words |= (noise[adc] >= cuts[:, adc, None]).view(np.uint8) << adc
    matrix = np.stack([np.bincount(row, minlength=2 ** len(rows)) for row in words]) / SAMPLES
    return plain_blahut_arimoto(matrix, costs - 1, gap_bits * np.log(2)) / np.log(2)


def plain_blahut_arimoto(matrix: np.ndarray, excess: np.ndarray, gap: float) -> float:
    if excess.min() >= 0:
        return 0.0
    negative_entropy = (matrix * np.log(matrix + 1e-300)).sum(axis=1)
    probabilities, price = _within_budget(np.ones(len(matrix)), excess, 0.0)
    for _ in range(MAX_ITERATIONS):
        divergences = negative_entropy - matrix @ np.log(probabilities @ matrix + 1e-300)
        information = probabilities @ divergences
        if (divergences - price * excess).max() - information < gap:
            break
        probabilities, price = _within_budget(probabilities * np.exp(divergences), excess, price)
    return information


def _within_budget(
    weights: np.ndarray, excess: np.ndarray, price: float
) -> tuple[np.ndarray, float]:
    """Newton's method on the multiplier, from its last value."""
    for _ in range(50):
        tilted = weights * np.exp(-price * excess)
        tilted /= tilted.sum()
        mean = tilted @ excess
        if abs(mean) < 1e-4 or (price == 0 and mean < 0):
            break
        price = max(0.0, price + min(1.0, max(-1.0, mean / (tilted @ excess**2 - mean**2 + 1e-12))))
    return tilted, price
