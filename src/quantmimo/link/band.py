"""A wide band. Its channel is one matrix, in which the used subcarriers' stand side by side.

So whatever draws, perturbs or stores a matrix serves a wideband link too.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from quantmimo import limits
from quantmimo.errors import InputError, require_whole
from quantmimo.link.arrays import Array

LONGEST_SPREAD = 1 / 8  # Of a symbol. Delays reach several times their rms.


@dataclass(frozen=True)
class Band:
    """OFDM without a cyclic prefix. The last three fields only tell a channel model what to draw.

    Attributes:
        subcarriers, used: N, and how many of them, nearest to DC, carry symbols.
        spacing_hz, delay_spread_s: For the models that have delays.
        taps: Of Rayleigh fading: so many, of equal power.
    """

    subcarriers: int
    used: int
    spacing_hz: float = field(default=120e3, compare=False)
    delay_spread_s: float = field(default=1e-7, compare=False)
    taps: int = field(default=16, compare=False)

    def __post_init__(self) -> None:
        require_whole("ofdm.subcarriers", self.subcarriers, 1, limits.MAX_SUBCARRIERS)
        require_whole("ofdm.used", self.used, 1, self.subcarriers)

    @property
    def bins(self) -> np.ndarray:
        """[used], ascending: 0 is DC."""
        return np.arange(self.used) - self.used // 2

    @property
    def share(self) -> float:
        return self.used / self.subcarriers

    def columns(self, response: Array) -> Any:
        """From [..., used, n_r, n_t] to [..., n_r, used x n_t]."""
        return response.swapaxes(-3, -2).reshape(*response.shape[:-3], response.shape[-2], -1)

    def response(self, columns: Array) -> Any:
        """The inverse of `columns`."""
        return columns.reshape(*columns.shape[:-1], self.used, -1).swapaxes(-3, -2)

    def require_size(self, receive: int, transmit: int) -> None:
        if self.used * receive * transmit > limits.MAX_BAND_ENTRIES:
            raise InputError(
                f"{self.used} subcarriers of {receive}x{transmit} pass the limit of "
                f"{limits.MAX_BAND_ENTRIES:,} entries: lower ofdm.subcarriers."
            )

    def of_taps(self, taps: np.ndarray) -> np.ndarray:
        """H_u = sum_d h_d exp(-2 pi j u d / N), from sample-spaced taps [..., taps, n_r, n_t]."""
        if (count := taps.shape[-3]) > self.subcarriers:
            raise InputError(
                f"{count} taps are longer than a symbol of {self.subcarriers} samples, so no "
                "cyclic prefix could hold them: raise ofdm.subcarriers.",
                fix=[f"ofdm.subcarriers={2 ** int(np.ceil(np.log2(count)))}"],
            )
        self.require_size(*taps.shape[-2:])
        return np.fft.fft(taps, self.subcarriers, axis=-3)[..., self.bins, :, :]

    def of_carriers(self, response: np.ndarray) -> np.ndarray:
        """From all the subcarriers or the used ones, [..., carriers, n_r, n_t], centred on DC."""
        count = response.shape[-3]
        if count not in (self.subcarriers, self.used):
            raise InputError(
                f"The channel has {count} subcarriers, and the band has {self.subcarriers} and "
                f"uses {self.used}: set ofdm.subcarriers or ofdm.used to {count}.",
                fix=[f"ofdm.subcarriers={count}"],
            )
        self.require_size(*response.shape[-2:])
        return response[..., self.bins + count // 2, :, :].astype(complex)

    def of_paths(self, gains: np.ndarray, delays_s: np.ndarray) -> np.ndarray:
        """[draws, used, n_r, n_t], from gains [draws, n_r, n_t, paths] and their delays."""
        frequencies = self.spacing_hz * self.bins
        turns = np.exp(-2j * np.pi * delays_s[..., None] * frequencies)
        return (gains[..., None, :] @ turns)[..., 0, :].transpose(0, 3, 1, 2)

    def require_short_delays(self, own_spread_s: float | None = None) -> None:
        """A model may have an rms delay spread of its own, in place of `delay_spread_s`."""
        spread_s = self.delay_spread_s if own_spread_s is None else own_spread_s
        if spread_s * self.spacing_hz > LONGEST_SPREAD:
            widest_khz = int(LONGEST_SPREAD / spread_s / 1e3)
            raise InputError(
                f"With a spread of {1e9 * spread_s:g} ns, delays are longer than a symbol, so no "
                f"cyclic prefix could hold them: lower ofdm.spacing_khz to {widest_khz} or less"
                + (", or lower ofdm.delay_spread_ns." if own_spread_s is None else ".")
                + " For a wider band, use more subcarriers.",
                fix=[f"ofdm.spacing_khz={widest_khz}"],
            )
