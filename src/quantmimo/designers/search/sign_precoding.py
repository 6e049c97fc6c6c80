"""A linear precoder for antipodal streams into sign ADCs, by ascent on the exact rate.

The ADCs' noises are independent, so P(w | x) is a product of two halves, A(x, w_1) B(x, w_2). The
distribution of all 2^n words is then the one matrix product A^T B.
"""

import math

import numpy as np

from quantmimo.link.gaussian_cells import log_sign_masses

STEPS = 60


def signs(count: int) -> np.ndarray:
    """[2^count, count]: every vector of +-1."""
    return 1.0 - 2 * (np.arange(2**count)[:, None] >> np.arange(count) & 1)


def sign_rate(means: np.ndarray) -> tuple[float, np.ndarray]:
    """I = H(W) - sum_i H(W_i | X) in bits, and its gradient, for equiprobable points.

    `means` [points, ADCs] are the noiseless inputs of half the points. The others are their
    negatives, which give the opposite words.
    """
    logs = log_sign_masses(means)
    densities = -(means**2) / 2 - math.log(2 * math.pi) / 2
    hazards = np.exp(densities - logs)
    parts = np.array_split(np.arange(means.shape[1]), 2)
    ones = [(signs(len(part)) > 0).astype(float) for part in parts]
    first, second = (
        np.exp(logs[0][:, part] @ bits.T + logs[1][:, part] @ (1 - bits).T).clip(1e-100)
        for part, bits in zip(parts, ones, strict=True)
    )
    words = first.T @ second
    words = (words + words[::-1, ::-1]) / (2 * len(means))
    surprises = -np.log(words)
    nats = np.sum(words * surprises) + np.sum(np.exp(logs) * logs) / len(means)

    gradient = np.exp(densities) * (logs[0] - logs[1])
    shares = first * (second @ surprises.T), second * (first @ surprises)
    for part, bits, share in zip(parts, ones, shares, strict=True):
        up, down = share @ bits, share @ (1 - bits)
        gradient[:, part] += up * hazards[0][:, part] - down * hazards[1][:, part]
    return nats / math.log(2), gradient / (len(means) * math.log(2))


def climbed_precoder(gains: np.ndarray, start: np.ndarray) -> tuple[float, np.ndarray]:
    """The rate, and F [n_t, streams] of unit norm, for the ADC inputs `gains` F s + noise."""
    from scipy.optimize import minimize

    symbols = signs(start.shape[1])[: 2 ** (start.shape[1] - 1)]

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        norm = np.linalg.norm(flat)
        precoder = flat.reshape(start.shape) / norm
        bits, by_means = sign_rate(symbols @ (gains @ precoder).T)
        slope = gains.T @ by_means.T @ symbols
        return -bits, -(slope - np.sum(slope * precoder) * precoder).ravel() / norm

    end = minimize(loss, start.ravel(), jac=True, method="L-BFGS-B", options={"maxiter": STEPS})
    return -end.fun, end.x.reshape(start.shape) / np.linalg.norm(end.x)
