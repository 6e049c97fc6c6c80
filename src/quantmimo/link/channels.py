"""Channel matrices: the real form, SNR conventions, estimation errors and drift."""

import numpy as np
from numpy.typing import ArrayLike

from quantmimo import limits
from quantmimo.errors import InputError

DRIFT_MEMORY = 0.98
NEGLIGIBLE_MODE = 1e-9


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


def checked_channels(channels: ArrayLike) -> np.ndarray:
    """A matrix or a stack of them as real [channels, n_r, n_t]; refuses what is no channel."""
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
    dimensions = max(stack.shape[1:]) * (2 if np.iscomplexobj(stack) else 1)
    if dimensions > limits.MAX_ANTENNAS:
        raise InputError(
            f"The channel has {dimensions} real antenna dimensions, and the limit is "
            f"{limits.MAX_ANTENNAS}: use fewer antennas."
        )
    if len(stack) > limits.MAX_CHANNELS:
        raise InputError(f"{len(stack):,} channels: use {limits.MAX_CHANNELS:,} or fewer.")
    if not np.isfinite(stack).all():
        index, row, column = np.argwhere(~np.isfinite(stack))[0]
        raise InputError(
            f"Channel {index + 1}, row {row + 1}, column {column + 1} is "
            f"{stack[index, row, column]}: every entry must be finite."
        )
    silent = np.flatnonzero(~stack.any(axis=(1, 2)))
    if silent.size:
        raise InputError(
            f"Channel {silent[0] + 1} of {len(stack)} is all zero, so it carries nothing: "
            "replace or remove it."
        )
    return real_form(stack)


def usable_rank(channels: np.ndarray) -> int:
    """The highest rank in a stack."""
    singular = np.linalg.svd(channels, compute_uv=False)
    return max(1, int((singular > NEGLIGIBLE_MODE * singular[..., :1]).sum(axis=-1).max()))


def normalized(channels: np.ndarray) -> np.ndarray:
    """Each matrix scaled so that the mean of |h|^2 over its entries is one."""
    channels = channels / np.abs(channels).max(axis=(-2, -1), keepdims=True)
    return channels / np.sqrt(np.mean(np.abs(channels) ** 2, axis=(-2, -1), keepdims=True))


def rayleigh(rng: np.random.Generator, shape: tuple[int, ...], is_complex: bool) -> np.ndarray:
    """I.i.d. N(0, 1) or CN(0, 1) entries, in real form."""
    entries = rng.standard_normal(shape)
    if is_complex:
        return real_form((entries + 1j * rng.standard_normal(shape)) / np.sqrt(2.0))
    return entries


def noisy_estimate(rng: np.random.Generator, channels: np.ndarray, variance: float) -> np.ndarray:
    return channels + np.sqrt(variance) * rng.standard_normal(channels.shape)


def drifted(
    rng: np.random.Generator, current: np.ndarray, initial: np.ndarray, drift: float, steps: int = 1
) -> np.ndarray:
    """`steps` applications of H_t = 0.98 H_(t-1) + 0.02 H_0 + drift E_t, drawn in one go."""
    kept = DRIFT_MEMORY**steps
    spread = drift * np.sqrt((1 - kept**2) / (1 - DRIFT_MEMORY**2))
    return kept * current + (1 - kept) * initial + spread * rng.standard_normal(current.shape)
