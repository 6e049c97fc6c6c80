"""Whether a response that is said to be centred on DC looks as an FFT leaves it."""

from typing import Literal

import numpy as np

from quantmimo.errors import InputError

Order = Literal["centred", "fft"]
FEWEST_CARRIERS = 8
QUIET = 1e-3  # Of the mean power: a null or a guard.
JUMP = 4.0  # Times the largest other squared step between neighbours.


def require_centred(response: np.ndarray, bins: np.ndarray) -> None:
    """For [..., carriers, n_r, n_t]. In FFT order, DC is first and the edges meet midway."""
    if len(bins) < FEWEST_CARRIERS:
        return
    carriers = np.moveaxis(response, -3, 0).reshape(len(bins), -1)
    carriers = np.where(np.isfinite(carriers), carriers, 0)
    carriers = carriers / (np.abs(carriers).max() or 1)
    powers = np.mean(np.abs(carriers) ** 2, axis=1)
    quiet = QUIET ** (1 + 2 / carriers.shape[1])  # Few antennas can all fade deeply by chance.
    is_quiet, middle = powers < quiet * powers.mean(), int(np.sum(bins >= 0))
    if middle in (0, len(bins)):  # On one side of DC, the two orders are the same.
        return
    are_quiet_about = is_quiet[middle - 1 : middle + 2]
    sign = None
    if are_quiet_about.sum() > 1 and not is_quiet[-1]:
        sign = "its guard subcarriers lie in the middle"
    elif is_quiet[0] and is_quiet.sum() == 1:
        sign = "its only null comes first"
    elif _jumps_at(middle, carriers[~is_quiet], np.flatnonzero(~is_quiet), bins):
        sign = "it jumps in the middle, and its two ends meet"
    if sign:
        raise InputError(
            f"The response looks as if it were in FFT order, as {sign}. If DC is its first "
            "subcarrier, set channel.order=fft; if its middle one, channel.order=centred."
        )


def _jumps_at(middle: int, heard: np.ndarray, places: np.ndarray, bins: np.ndarray) -> bool:
    """Whether the step into place `middle` outdoes all others, even that from last to first."""
    steps = np.mean(np.abs(heard - np.roll(heard, 1, axis=0)) ** 2, axis=1)
    steps[1:] /= np.diff(bins[places]).clip(max=2) ** 2  # A null is a step of two.
    across = np.searchsorted(places, middle)
    if not (0 < across < len(places) and len(places) >= FEWEST_CARRIERS):
        return False
    is_gap = bins[places[across]] - bins[places[across - 1]] > 2
    return not is_gap and bool(steps[across] > JUMP * np.delete(steps, across).max() + 1e-12)
