"""Channels, estimates and interferers as Python gives them, in place of files."""

import numpy as np
from numpy.typing import ArrayLike

from quantmimo.config.link_settings import LinkSettings
from quantmimo.config.scenarios import Arrays, require_plain_interferers
from quantmimo.errors import InputError
from quantmimo.link.channels import checked_stack
from quantmimo.link.interference import at_power


def arrays_of(
    settings: LinkSettings,
    channels: ArrayLike,
    estimates: ArrayLike | None = None,
    interferers: ArrayLike | None = None,
) -> Arrays:
    if settings.ofdm.subcarriers is None and settings.channel.order is not None:
        raise InputError("order has no effect without subcarriers: remove it.")
    stack = _stacked(settings, channels)
    told = None if estimates is None else _stacked(settings, estimates)
    others = None if interferers is None else _interferers(settings, np.asarray(interferers), stack)
    return Arrays(stack, False, told, others)


def _stacked(settings: LinkSettings, given: ArrayLike, may_be_zero: bool = False) -> np.ndarray:
    band = settings.ofdm.build()
    if settings.ofdm.subcarriers is not None:
        response = np.asarray(given)
        if response.ndim not in (3, 4) or response.dtype.kind not in "iufc":
            raise InputError("A wideband channel is a response [carriers, n_r, n_t], or a stack.")
        given = band.columns(band.of_carriers(response, settings.channel.order))
    return checked_stack(given, may_be_zero, band.used)


def _interferers(settings: LinkSettings, given: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """One flat matrix serves every subcarrier."""
    band, inr_db = settings.ofdm.build(), settings.interference.inr_db
    advice = "give the shape [1, n_r, count], or else [channels, n_r, 1]"
    if settings.ofdm.subcarriers is not None:
        advice = "give responses [1, carriers, n_r, count], or [channels, carriers, n_r, 1]"
    require_plain_interferers(given.shape, len(channels), channels.shape[1], advice)
    given = given[:, None] if given.ndim == 1 else given
    if settings.ofdm.subcarriers is not None and given.ndim == 2:
        given = np.broadcast_to(given, (band.used, *given.shape))
    stack = _stacked(settings, given, may_be_zero=True)
    return stack if inr_db is None else band.columns(at_power(band.response(stack), inr_db))
