"""Channel matrices: the real form, and the conventions for the SNR."""

import numpy as np
from numpy.typing import ArrayLike

from quantmimo import limits
from quantmimo.errors import InputError

NEGLIGIBLE_MODE, ROUNDED_MODE = 1e-9, 1e-3  # Of the strongest mode.
AUDIBLE_GAIN = 0.02  # Below it, a mode carries under 0.0003 bit with all the power.


def power_budget(snr_db: ArrayLike) -> np.ndarray:
    """P_T, which is the SNR because the noise has unit variance."""
    return 10.0 ** (np.asarray(snr_db, dtype=float) / 10.0)


def require_snr(snr_db: float) -> None:
    if not abs(snr_db) <= limits.MAX_ABS_SNR_DB:
        raise InputError(
            f"snr_db must be a finite number within +-{limits.MAX_ABS_SNR_DB:g}, not {snr_db}."
        )


def require_workable_gain(channels: np.ndarray, snr_db: float) -> None:
    peak = np.abs(channels).max()
    if peak > 10 ** ((limits.MAX_RECEIVED_SNR_DB - snr_db) / 20):
        raise InputError(
            f"A channel gain of {peak:.3g} at {snr_db:g} dB puts the received SNR above "
            f"{limits.MAX_RECEIVED_SNR_DB:g} dB: lower snr_db or set channel.normalize=true."
        )


def real_form(channel: np.ndarray) -> np.ndarray:
    """[..., n_r, n_t] unchanged if real, else sqrt(2) [[Re, -Im], [Im, Re]], keeping unit noise."""
    if not np.iscomplexobj(channel):
        return np.asarray(channel, dtype=float)
    channel = channel.astype(complex)
    return np.sqrt(2.0) * np.block([[channel.real, -channel.imag], [channel.imag, channel.real]])


def complex_form(channel: np.ndarray) -> np.ndarray | None:
    """The inverse of `real_form`, or None if the matrix does not have that form."""
    receive, transmit = (size // 2 for size in channel.shape)
    candidate = (
        channel[:receive, :transmit] + 1j * channel[receive : 2 * receive, :transmit]
    ) / 2**0.5
    lifted = real_form(candidate)
    if (
        lifted.shape != channel.shape
        or np.abs(lifted - channel).max() > 1e-9 * np.abs(channel).max()
    ):
        return None
    return candidate


def nearest_complex(channels: np.ndarray) -> np.ndarray:
    """The complex matrices whose real forms are nearest to [..., 2 n_r, 2 n_t]."""
    (a, b), (c, d) = (np.split(half, 2, axis=-1) for half in np.split(channels, 2, axis=-2))
    return (a + d + 1j * (c - b)) / np.sqrt(8)


def checked_stack(channels: ArrayLike, may_be_zero: bool = False, used: int = 1) -> np.ndarray:
    """A matrix or a stack of them as [channels, n_r, n_t]; refuses what is no channel.

    A wideband one has the columns of `used` subcarriers.
    """
    try:
        stack = np.asarray(channels)
    except ValueError as error:
        raise InputError("The channel's rows differ in length.") from error
    if stack.dtype.kind not in "iufc" or stack.size == 0 or stack.ndim not in (0, 2, 3):
        raise InputError(
            "The channel must be a numeric matrix [n_r, n_t] or a stack [channels, n_r, n_t], "
            f"not {stack.dtype} of shape {list(stack.shape)}."
        )
    stack = stack.reshape((1,) * (3 - stack.ndim) + stack.shape)
    dimensions = max(stack.shape[1], stack.shape[2] // used) * (2 if np.iscomplexobj(stack) else 1)
    if dimensions > limits.MAX_ANTENNAS:
        raise InputError(
            f"The channel has {dimensions} real antenna dimensions, and the limit is "
            f"{limits.MAX_ANTENNAS}: use fewer antennas, or reshape it if an axis holds samples."
        )
    if len(stack) > limits.MAX_CHANNELS:
        raise InputError(f"{len(stack):,} channels: use {limits.MAX_CHANNELS:,} or fewer.")
    if not np.isfinite(stack).all():
        index, row, column = np.argwhere(~np.isfinite(stack))[0]
        raise InputError(
            f"Channel {index + 1}, row {row + 1}, column {column + 1} is "
            f"{stack[index, row, column]}: every entry must be finite."
        )
    if not (may_be_zero or stack.any()):
        raise InputError("The channel is all zero, so it carries nothing: replace it.")
    return stack.astype(complex if np.iscomplexobj(stack) else float, copy=False)


def real_singular_values(channels: np.ndarray) -> np.ndarray:
    """Those of the real form, which has each of a complex channel's twice."""
    singular = np.linalg.svd(channels, compute_uv=False)
    return np.sqrt(2) * singular.repeat(2, axis=-1) if np.iscomplexobj(channels) else singular


def usable_rank(channels: np.ndarray, snr_db: float) -> int:
    """The highest real rank in a stack.

    Single precision, or a file's few decimals, turn a zero singular value into a tiny one. Such a
    mode counts only if the SNR lifts it to where it can carry something.
    """
    singular = real_singular_values(channels)
    share = singular / np.maximum(singular[..., :1], 1e-300)
    is_heard = singular * np.sqrt(power_budget(snr_db)) > AUDIBLE_GAIN
    is_usable = (share > ROUNDED_MODE) | (is_heard & (share > NEGLIGIBLE_MODE))
    return max(1, int(is_usable.sum(axis=-1).max()))


def normalized(channels: np.ndarray, together: bool = False) -> np.ndarray:
    """Scaled to a mean |h|^2 of one: each matrix, or the whole stack. Zero matrices stay out."""
    peaks = np.abs(channels).max(axis=(-2, -1), keepdims=True)
    channels = channels / (peaks.max() if together else np.where(peaks > 0, peaks, 1.0))
    powers = np.mean(np.abs(channels) ** 2, axis=(-2, -1), keepdims=True)
    return channels / np.sqrt(
        powers[peaks > 0].mean() if together else np.where(peaks > 0, powers, 1)
    )
