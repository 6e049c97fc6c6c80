"""A Wiener filter across subcarriers, for a power delay profile that it learns from its input.

The delays lie on a grid finer than the band resolves, and only the used subcarriers are fitted. So
neither guard bands nor delays between two samples spread a path's power.
"""

import numpy as np

OVERSAMPLING, ROUNDS = 2, 24
SIGMAS, FREE_ROUNDS = 2.0, 3  # How far a delay must stand out, but for the last rounds.
MOST_AT_ONCE = 128  # Subcarriers. A wider band is filtered in blocks.


def smoothed(heard: np.ndarray, bins: np.ndarray) -> tuple[np.ndarray, float]:
    """The estimate of h from `heard` = h + CN(0, I), [used, chains], and its mean squared error."""
    alike: dict[bytes, list[np.ndarray]] = {}
    for block in np.array_split(np.argsort(bins), -(-len(bins) // MOST_AT_ONCE)):
        alike.setdefault((bins[block] - bins[block[0]]).tobytes(), []).append(block)
    estimate, error = np.empty_like(heard), 0.0
    for blocks in map(np.transpose, alike.values()):  # Those of one shape share a profile.
        given = heard[blocks].reshape(len(blocks), -1)
        weights = _inverse_covariance(given, bins[blocks[:, 0]])
        estimate[blocks] = (given - weights @ given).reshape(*blocks.shape, -1)
        error += blocks.size * (1 - weights.diagonal().real.mean())
    return estimate, error / len(bins)


def _inverse_covariance(given: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """C^-1, for C = I + sum_d p_d f_d f_d^H, with p near its maximum likelihood.

    Each round multiplies p_d by mean |f_d^H C^-1 y|^2 / (f_d^H C^-1 f_d), as sparse Bayesian
    learning does (Tipping, 2001). C and these sums depend on the bins' lags alone, so FFTs do it.
    """
    count = OVERSAMPLING * (np.ptp(bins) + 1)
    lags = np.subtract.outer(bins, bins) % count

    def by_delay(matrix: np.ndarray) -> np.ndarray:
        sums = np.zeros(count, complex)
        np.add.at(sums, lags, matrix)
        return np.fft.ifft(sums).real.clip(1e-300)

    profile = np.full(count, np.mean(np.abs(given) ** 2) / count)
    for left in reversed(range(ROUNDS)):
        weights = np.linalg.inv(np.fft.fft(profile)[lags] + np.eye(len(bins)))
        whitened = weights @ given
        profile *= by_delay(whitened @ whitened.conj().T) / by_delay(weights) / given.shape[1]
        if left >= FREE_ROUNDS:  # Delays that noise alone would fill fade out.
            profile /= 1 + SIGMAS / given.shape[1] ** 0.5
    return weights
