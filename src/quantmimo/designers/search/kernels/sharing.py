"""Sharing ADCs among streams by dynamic programming."""

import numpy as np

from quantmimo.runtime.compiled import kernel


@kernel
def best_sharing(
    worth: np.ndarray, widths: np.ndarray, counts: np.ndarray, adcs: int
) -> np.ndarray:
    """The option that starts at each mode, or -1, for the most `worth` [modes, options] in all.

    Option k takes `widths[k]` adjacent modes and `counts[k]` of the `adcs`.
    """
    modes = len(worth)
    best = np.zeros((modes + 1, adcs + 1))
    choice = np.full((modes, adcs + 1), -1)
    for mode in range(modes - 1, -1, -1):
        for left in range(adcs + 1):
            best[mode, left] = best[mode + 1, left]
            for k in range(len(counts)):
                if counts[k] <= left and mode + widths[k] <= modes:
                    value = worth[mode, k] + best[mode + widths[k], left - counts[k]]
                    if value > best[mode, left] + 1e-12:
                        best[mode, left] = value
                        choice[mode, left] = k
    chosen = np.full(modes, -1)
    mode = 0
    left = adcs
    while mode < modes:
        k = choice[mode, left]
        chosen[mode] = k
        mode += widths[k] if k >= 0 else 1
        left -= counts[k] if k >= 0 else 0
    return chosen


@kernel
def priced_rates(
    rates: np.ndarray, squared_gains: np.ndarray, full: np.ndarray, price: float
) -> tuple[np.ndarray, np.ndarray]:
    """max_g rates[k, g] - price share, over shares g^2 / full[m, k] up to one, and that share."""
    worth = np.zeros(full.shape)
    shares = np.zeros(full.shape)
    for m in range(full.shape[0]):
        for k in range(full.shape[1]):
            inverse = 1.0 / max(full[m, k], 1e-300)
            for g in range(len(squared_gains)):
                share = squared_gains[g] * inverse
                if share > 1.1:
                    break
                if rates[k, g] - price * share > worth[m, k]:
                    worth[m, k] = rates[k, g] - price * share
                    shares[m, k] = share
    return worth, shares
