"""A link's band. A narrowband link is the band of one subcarrier, `NARROW`.

A channel is one matrix, in which those of the used subcarriers stand side by side. So whatever
draws, perturbs or stores a matrix serves any band.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast, get_args

import numpy as np

from quantmimo import limits
from quantmimo.errors import InputError, require_whole
from quantmimo.link.arrays import Array
from quantmimo.link.carrier_order import Order, require_centred

Used = int | Sequence[int]  # How many subcarriers about DC, or which.
LONGEST_SPREAD = 1 / 8  # Of a symbol. Delays reach several times their rms.


@dataclass(frozen=True)
class Band:
    """OFDM without a cyclic prefix.

    Attributes:
        subcarriers, used: N, and how many of them carry symbols.
        spacing_hz, delay_spread_s: For the channels that have delays.
        taps: Of Rayleigh fading: so many, of equal power.
        listed: The used subcarriers, unless they are those nearest to DC, ascending.
    """

    subcarriers: int
    used: int
    spacing_hz: float = field(default=120e3, compare=False)
    delay_spread_s: float = field(default=1e-7, compare=False)
    taps: int = field(default=16, compare=False)
    listed: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        require_whole("ofdm.subcarriers", self.subcarriers, 1, limits.MAX_SUBCARRIERS)
        require_whole("ofdm.used", self.used, 1, self.subcarriers)

    @classmethod
    def of(
        cls, subcarriers: int, used: Used | None = None, null_dc: bool = False, **drawing: Any
    ) -> "Band":
        """From the keys of `ofdm`."""
        whole = cls(subcarriers, subcarriers)
        if used is None or np.ndim(used) == 0:
            count = subcarriers - null_dc if used is None else cast(int, used)
            require_whole("ofdm.used", count, 1, subcarriers - null_dc)
            bins = Band(subcarriers, count + null_dc).bins
            bins = bins[bins != 0] if null_dc else bins
        else:
            if null_dc:
                raise InputError("A list in ofdm.used says it all: remove ofdm.null_dc.")
            bins = np.asarray(used)
            is_whole = bins.ndim == 1 and bins.dtype.kind in "iuf" and bins.size
            if not is_whole or len(np.intersect1d(bins, whole.bins)) < len(bins):
                raise InputError(
                    "ofdm.used must list different subcarriers, numbered from DC: from "
                    f"{whole.bins[0]} to {whole.bins[-1]}."
                )
        band = cls(subcarriers, len(bins), **drawing)
        is_usual = np.array_equal(bins, band.bins)
        return band if is_usual else replace(band, listed=tuple(map(int, bins)))

    @property
    def is_wide(self) -> bool:
        """Whether each ADC's input is a sum over several subcarriers."""
        return self.subcarriers > 1

    @property
    def bins(self) -> np.ndarray:
        """[used]: 0 is DC."""
        return np.array(self.listed) if self.listed else np.arange(self.used) - self.used // 2

    @property
    def stated(self) -> int | list[int]:
        """As `ofdm.used` gives it."""
        return list(self.listed) if self.listed else self.used

    @property
    def is_ascending(self) -> bool:
        return bool((np.diff(self.bins) > 0).all())

    @property
    def share(self) -> float:
        return self.used / self.subcarriers

    def axis(self, size: int | None = None) -> tuple[int, ...]:
        """In the arrays that users meet: of the used subcarriers, or of `size`. One has no axis."""
        return (size or self.used,) if self.is_wide else ()

    def flat_part(self, gains: Array) -> Any:
        """Of the users' gains or powers: what reaches a time sample as one symbol times one gain.

        Only that part shows an ADC its PAM, and only that can a chain null. On one subcarrier it is
        all. A wide band's samples are nearly Gaussian, and its digital stage parts the users.
        """
        return gains * (not self.is_wide)

    def columns(self, response: Array) -> Any:
        """From [..., used, n_r, n_t] to [..., n_r, used x n_t]."""
        *batch, used, receive, transmit = response.shape
        return response.swapaxes(-3, -2).reshape(*batch, receive, used * transmit)

    def response(self, columns: Array) -> Any:
        """The inverse of `columns`."""
        each = columns.shape[-1] // self.used
        return columns.reshape(*columns.shape[:-1], self.used, each).swapaxes(-3, -2)

    def require_size(self, receive: int, transmit: int) -> None:
        if self.is_wide and self.used * receive * transmit > limits.MAX_BAND_ENTRIES:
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

    def of_carriers(self, response: np.ndarray, order: Order | None = None) -> np.ndarray:
        """From all the subcarriers or the used ones, [..., carriers, n_r, n_t].

        Without an `order`, all are centred on DC, and the used ones are in the order of `bins`.
        """
        count = response.shape[-3]
        if order not in (None, *get_args(Order)):
            raise InputError(f"channel.order must be centred or fft, not {order!r}.")
        if count not in (self.subcarriers, self.used):
            raise InputError(
                f"The channel has {count} subcarriers, and the band has {self.subcarriers} and "
                f"uses {self.used}: set ofdm.subcarriers or ofdm.used to {count}.",
                fix=[f"ofdm.subcarriers={count}"],
            )
        self.require_size(*response.shape[-2:])
        given = self if count == self.used else Band(count, count)
        if order is None and given.is_ascending:
            require_centred(response, given.bins)
        held = given.bins % self.subcarriers
        if order is not None:
            held = np.sort(held) if order == "fft" else np.sort(given.bins) % self.subcarriers
        places = np.zeros(self.subcarriers, int)
        places[held] = np.arange(count)
        return response[..., places[self.bins], :, :].astype(complex, copy=False)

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


NARROW = Band(1, 1)


def band_of(
    subcarriers: int | None, used: Used | None, null_dc: bool, **drawing: Any
) -> Band | None:
    """From Python's arguments. Without `subcarriers`, an array has no axis for them."""
    if subcarriers is not None:
        return Band.of(subcarriers, used, null_dc, **drawing)
    if used is not None or null_dc or drawing:
        name = "null_dc" if null_dc else "spacing_khz" if drawing else "used"
        raise InputError(f"{name} has no effect without subcarriers: remove it.")
    return None
