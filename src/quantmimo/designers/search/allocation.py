"""Sharing a link's ADCs and power among independent streams.

It maximises sum_s R_s(g_s^2 p_s) subject to sum_s p_s = 1, from tabulated rates R. At a given price
of power, dynamic programming shares the ADCs; bisection finds the price that spends the budget.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quantmimo.designers.search.kernels.sharing import best_sharing, priced_rates
from quantmimo.designers.search.rate_tables import FINE_DB, RateTable
from quantmimo.rates.bounds import water_filling

FINE_POWER = 10 ** (FINE_DB / 10)
LOG_PRICES = (-20.0, 8.0)
BISECTIONS = 14
CLOSE_CALLS = 4  # The last sharings of a bisection: the best may lie on either side of the price.


class Share(NamedTuple):
    table: RateTable
    first_mode: int
    power: float  # Of the budget.


def equivalent_power(gains: np.ndarray, width: int) -> np.ndarray:
    """g^2 of the equal modes that are about as good as the `width` from each mode on.

    Inverting the channel attains the harmonic mean, and high SNR approaches the geometric one.
    """
    padded = np.append(gains**2, np.zeros(width - 1)).clip(1e-100)
    if width == 1:
        return padded
    windows = np.lib.stride_tricks.sliding_window_view(padded, width)
    harmonic = 1 / np.mean(1 / windows, axis=1)
    geometric = np.exp(np.log(windows).mean(axis=1))
    return np.sqrt(harmonic * geometric)


def share_power(rates: np.ndarray, full: np.ndarray) -> tuple[np.ndarray, float]:
    """The shares p and their total rate, for `rates` [streams, FINE_DB] and g^2 `full` at p = 1."""
    costs = FINE_POWER / full[:, None]
    low, high = LOG_PRICES
    shares = np.eye(len(full))[0]
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        worth = rates - np.exp(middle) * costs
        tried = costs[np.arange(len(full)), worth.argmax(axis=1)] * (worth.max(axis=1) > 0)
        low, high = (middle, high) if tried.sum() > 1 else (low, middle)
        shares = tried / tried.sum() if tried.any() else shares
    return shares, float(_rates_at(rates, full * shares).sum())


def _rates_at(rates: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """Each row of `rates` [..., FINE_DB] at its received power, between the grid's points."""
    upper = np.searchsorted(FINE_POWER, powers).clip(1, len(FINE_POWER) - 1)
    below, above = (np.take_along_axis(rates, i[..., None], -1)[..., 0] for i in (upper - 1, upper))
    part = (powers - FINE_POWER[upper - 1]) / (FINE_POWER[upper] - FINE_POWER[upper - 1])
    return below + np.minimum(part, 1) * (above - below)


def _sizes(tables: Sequence[RateTable]) -> tuple[np.ndarray, np.ndarray]:
    return np.array([e.layout.modes for e in tables]), np.array([e.adc_count for e in tables])


def allocate(tables: Sequence[RateTable], gains: np.ndarray, adcs: int) -> list[Share]:
    widths, counts = _sizes(tables)
    rates = np.array([table.fine_bits for table in tables])
    by_width = {width: equivalent_power(gains, width) for width in set(widths)}
    full = np.column_stack([by_width[width] for width in widths])
    alone = np.full(len(gains), -1)
    alone[0] = np.where(widths == 1, counts, 0).argmax()
    sharings = {alone.tobytes(): alone}
    low, high = LOG_PRICES
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        worth, shares = priced_rates(rates, FINE_POWER, full, np.exp(middle))
        chosen = best_sharing(worth, widths, counts, adcs)
        modes = np.flatnonzero(chosen >= 0)
        low, high = (middle, high) if shares[modes, chosen[modes]].sum() > 1 else (low, middle)
        if modes.size:
            sharings.pop(chosen.tobytes(), None)
            sharings[chosen.tobytes()] = chosen

    best: tuple[float, list[Share]] = (-np.inf, [])
    for chosen in list(sharings.values())[-CLOSE_CALLS:]:
        modes = np.flatnonzero(chosen >= 0)
        powers, bits = share_power(rates[chosen[modes]], full[modes, chosen[modes]])
        if bits > best[0]:
            best = bits, _shares(tables, chosen, modes, powers)
    return best[1]


def water_filled(tables: Sequence[RateTable], gains: np.ndarray, adcs: int) -> list[Share]:
    """Water-filling over the best number of modes, and the best sharing of the ADCs among them."""
    widths, counts = _sizes(tables)
    rates = np.array([table.fine_bits for table in tables])
    best: tuple[float, list[Share]] = (-np.inf, [])
    for used in range(np.count_nonzero(water_filling(gains)), 0, -1):
        powers = water_filling(gains[:used])
        received = np.broadcast_to(powers * gains[:used] ** 2, (len(tables), used))
        worth = _rates_at(rates[:, None], received).T + 1e-9
        chosen = best_sharing(np.ascontiguousarray(worth), widths, counts, adcs)
        modes = np.flatnonzero(chosen >= 0)
        bits = worth[modes, chosen[modes]].sum()
        if bits > best[0]:
            best = bits, _shares(tables, chosen, modes, powers[modes])
        elif bits < 0.9 * best[0]:
            break
    return best[1]


def _shares(
    tables: Sequence[RateTable], chosen: np.ndarray, modes: np.ndarray, powers: np.ndarray
) -> list[Share]:
    pairs = zip(modes.tolist(), powers.tolist(), strict=True)
    return [Share(tables[chosen[mode]], mode, power) for mode, power in pairs if power > 0]
