"""Fading: where random channels come from."""

from dataclasses import dataclass

import numpy as np

from quantmimo import limits
from quantmimo.errors import InputError, users_code
from quantmimo.link.band import NARROW, Band
from quantmimo.link.channels import checked_stack

DRAW_STREAM = 8
Shape = tuple[int, int, int]


class ChannelModel:
    """A distribution of channel matrices. A subclass gets its config's keys, and defines `draw`.

    `draw(rng, shape)` returns an array of that shape, [draws, n_r, n_t]. For a wide band, define
    `respond(rng, shape, band)` too, which returns [draws, used, n_r, n_t].

    Example:
        >>> class Rician(quantmimo.ChannelModel):
        ...     def draw(self, rng, shape):
        ...         return (1 + rng.standard_normal(shape)) / np.sqrt(2)
        >>> size = {"receive_antennas": 4, "transmit_antennas": 2, "draws": 3}
        >>> quantmimo.draw_channels(Rician(), **size).shape
        (3, 4, 2)
    """

    max_rank: int | None = None  # Of a draw, if below its size. A policy then needs fewer modes.

    def draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        """Independent channels, real or complex as `scenario.complex` says.

        Args:
            rng: The only source of randomness.
            shape: (draws, n_r, n_t), which is also the shape of the result.
        """
        raise NotImplementedError("a ChannelModel must define draw(rng, shape)")

    def respond(self, rng: np.random.Generator, shape: Shape, band: Band) -> np.ndarray:
        """For a wideband link: [draws, used subcarriers, n_r, n_t], as `band.of_taps` gives it."""
        raise InputError(
            "it has no wideband form: define respond(rng, shape, band), or remove ofdm.subcarriers."
        )


@dataclass(frozen=True)
class Rayleigh(ChannelModel):
    """I.i.d. N(0, 1) or CN(0, 1) entries."""

    is_complex: bool

    def draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        entries = rng.standard_normal(shape)
        if not self.is_complex:
            return entries
        return (entries + 1j * rng.standard_normal(shape)) / np.sqrt(2.0)

    def respond(self, rng: np.random.Generator, shape: Shape, band: Band) -> np.ndarray:
        taps = Rayleigh(True).draw(rng, (shape[0] * band.taps, *shape[1:])) / np.sqrt(band.taps)
        return band.of_taps(taps.reshape(shape[0], band.taps, *shape[1:]))


class FewPaths(ChannelModel):
    """H = sum_l alpha_l a(theta_l) a(phi_l)^H / sqrt(L), on half-wavelength linear arrays.

    alpha is CN(0, 1), the angles are uniform, and a(theta)_k = exp(j pi k sin theta).
    """

    def __init__(self, paths: int) -> None:
        self.paths = self.max_rank = paths

    def draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        arriving, leaving = self._paths(rng, shape)
        return arriving @ leaving.mT

    def respond(self, rng: np.random.Generator, shape: Shape, band: Band) -> np.ndarray:
        """Each path has an exponential delay, whose rms is the delay spread."""
        band.require_short_delays()
        arriving, leaving = self._paths(rng, shape)
        delays = rng.exponential(band.delay_spread_s, (shape[0], 1, 1, self.paths))
        return band.of_paths(arriving[:, :, None] * leaving[:, None], delays)

    def _paths(self, rng: np.random.Generator, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
        count, receive, transmit = shape
        gains = Rayleigh(True).draw(rng, (count, 1, self.paths)) / np.sqrt(self.paths)
        sines = np.sin(rng.uniform(-np.pi / 2, np.pi / 2, (2, count, 1, self.paths)))
        arriving = np.exp(1j * np.pi * np.arange(receive)[:, None] * sines[0])
        leaving = np.exp(-1j * np.pi * np.arange(transmit)[:, None] * sines[1])
        return gains * arriving, leaving


@dataclass(frozen=True)
class SeparateUsers(ChannelModel):
    """Each transmit antenna has a draw of its own."""

    model: ChannelModel

    def draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        count, receive, users = shape
        return self.model.draw(rng, (count * users, receive, 1)).reshape(count, users, receive).mT

    def respond(self, rng: np.random.Generator, shape: Shape, band: Band) -> np.ndarray:
        count, receive, users = shape
        each = self.model.respond(rng, (count * users, receive, 1), band)
        return each.reshape(count, users, band.used, receive).transpose(0, 2, 3, 1)


class UnequalUsers(ChannelModel):
    """Each user's gain is uniform in dB, over a range of `spread_db` about 0 dB."""

    def __init__(self, model: ChannelModel, is_complex: bool, spread_db: float) -> None:
        self.model, self.is_complex, self.spread_db = model, is_complex, spread_db
        self.max_rank = model.max_rank

    def draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        channels = checked_draw(self.model, rng, shape, self.is_complex)
        return channels * self._amplitudes(rng, shape)

    def respond(self, rng: np.random.Generator, shape: Shape, band: Band) -> np.ndarray:
        return self.model.respond(rng, shape, band) * self._amplitudes(rng, shape)[:, None]

    def _amplitudes(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        return 10 ** (self.spread_db * rng.uniform(-0.5, 0.5, (shape[0], 1, shape[2])) / 20)


def checked_draw(
    model: ChannelModel,
    rng: np.random.Generator,
    shape: Shape,
    is_complex: bool,
    band: Band = NARROW,
) -> np.ndarray:
    """The model's draw, or an error that says what is wrong with it. A band's is in columns."""
    count, receive, transmit = shape
    used = band.used
    if not count:
        return np.empty((0, receive, used * transmit), complex if is_complex else float)
    with users_code(f"The channel model {type(model).__name__}"):
        wanted = (count, *band.axis(), receive, transmit)
        drawn = np.asarray(
            model.respond(rng, shape, band) if band.is_wide else model.draw(rng, shape)
        )
        if drawn.shape != wanted:
            raise InputError(f"it returned the shape {list(drawn.shape)}, not {list(wanted)}.")
        if np.iscomplexobj(drawn) != is_complex:
            raise InputError(
                f"its channels are {'real' if is_complex else 'complex'}: set "
                f"scenario.complex={str(not is_complex).lower()}.",
                fix=[f"scenario.complex={str(not is_complex).lower()}"] * band.is_wide,
            )
        return checked_stack(band.columns(drawn.reshape(count, used, *shape[1:])), True, used)


def drawn_stack(
    model: ChannelModel, shape: Shape, is_complex: bool, seed: int, band: Band = NARROW
) -> np.ndarray:
    """Each draw has a seed of its own, so a longer stack begins with the shorter one."""
    if not all(isinstance(size, int | np.integer) and size >= 1 for size in shape):
        raise InputError("The draws and antennas must be whole numbers >= 1.")
    count, receive, transmit = shape
    if max(receive, transmit) * (1 + is_complex) > limits.MAX_ANTENNAS:
        raise InputError(
            f"{receive}x{transmit} passes the limit of {limits.MAX_ANTENNAS:,} real antenna "
            "dimensions on a side: use fewer antennas."
        )
    band.require_size(receive, transmit)
    columns = transmit * band.used
    if count > limits.MAX_CHANNELS or count * receive * columns > limits.MAX_DRAWN_ENTRIES:
        raise InputError(
            f"{count:,} draws of {receive}x{transmit} pass the limit of {limits.MAX_CHANNELS:,} "
            f"channels or {limits.MAX_DRAWN_ENTRIES:,} entries: lower scenario.draws."
        )
    stack = np.empty((count, receive, columns), complex if is_complex else float)
    for index in range(count):
        rng = np.random.default_rng([DRAW_STREAM, seed, index])
        stack[index] = checked_draw(model, rng, (1, receive, transmit), is_complex, band)[0]
    return stack
