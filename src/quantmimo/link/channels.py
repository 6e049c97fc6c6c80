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


def checked_channels(channels: ArrayLike) -> np.ndarray:
    """A matrix or a stack of them as real [channels, n_r, n_t]; refuses what is no channel."""
    return real_form(checked_stack(channels))


def checked_stack(channels: ArrayLike) -> np.ndarray:
    """As `checked_channels`, but complex channels stay complex."""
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
    if not stack.any():
        raise InputError("The channel is all zero, so it carries nothing: replace it.")
    return stack.astype(complex if np.iscomplexobj(stack) else float, copy=False)


def real_singular_values(channels: np.ndarray) -> np.ndarray:
    """Those of the real form, which has each of a complex channel's twice."""
    singular = np.linalg.svd(channels, compute_uv=False)
    return np.sqrt(2) * singular.repeat(2, axis=-1) if np.iscomplexobj(channels) else singular


def usable_rank(channels: np.ndarray) -> int:
    """The highest real rank in a stack."""
    singular = real_singular_values(channels)
    return max(1, int((singular > NEGLIGIBLE_MODE * singular[..., :1]).sum(axis=-1).max()))


def normalized(channels: np.ndarray, together: bool = False) -> np.ndarray:
    """Scaled to a mean |h|^2 of one: each matrix, or the whole stack. Zero matrices stay out."""
    peaks = np.abs(channels).max(axis=(-2, -1), keepdims=True)
    channels = channels / (peaks.max() if together else np.where(peaks > 0, peaks, 1.0))
    powers = np.mean(np.abs(channels) ** 2, axis=(-2, -1), keepdims=True)
    return channels / np.sqrt(
        powers[peaks > 0].mean() if together else np.where(peaks > 0, powers, 1)
    )


def rayleigh(rng: np.random.Generator, shape: tuple[int, ...], is_complex: bool) -> np.ndarray:
    """I.i.d. N(0, 1) or CN(0, 1) entries."""
    entries = rng.standard_normal(shape)
    return (entries + 1j * rng.standard_normal(shape)) / np.sqrt(2.0) if is_complex else entries


def few_paths(rng: np.random.Generator, shape: tuple[int, int, int], paths: int) -> np.ndarray:
    """H = sum_l alpha_l a(theta_l) a(phi_l)^H / sqrt(L), on half-wavelength linear arrays.

    alpha is CN(0, 1), the angles are uniform, and a(theta)_k = exp(j pi k sin theta).
    """
    count, receive, transmit = shape
    gains = rayleigh(rng, (count, 1, paths), True) / np.sqrt(paths)
    sines = np.sin(rng.uniform(-np.pi / 2, np.pi / 2, (2, count, 1, paths)))
    arriving = np.exp(1j * np.pi * np.arange(receive)[:, None] * sines[0])
    leaving = np.exp(-1j * np.pi * np.arange(transmit)[:, None] * sines[1])
    return (gains * arriving) @ leaving.mT


def fading(
    rng: np.random.Generator, shape: tuple[int, int, int], is_complex: bool, paths: int | None
) -> np.ndarray:
    return rayleigh(rng, shape, is_complex) if paths is None else few_paths(rng, shape, paths)


def noisy_estimate(rng: np.random.Generator, channels: np.ndarray, variance: float) -> np.ndarray:
    return channels + np.sqrt(variance) * rng.standard_normal(channels.shape)


def drifted(
    rng: np.random.Generator, current: np.ndarray, initial: np.ndarray, drift: float, steps: int = 1
) -> np.ndarray:
    """`steps` applications of H_t = 0.98 H_(t-1) + 0.02 H_0 + drift E_t, drawn in one go."""
    kept = DRIFT_MEMORY**steps
    spread = drift * np.sqrt((1 - kept**2) / (1 - DRIFT_MEMORY**2))
    return kept * current + (1 - kept) * initial + spread * rng.standard_normal(current.shape)
