"""A complete transmitter and receiver on one channel."""

import copy
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from quantmimo import limits
from quantmimo.errors import InputError
from quantmimo.link import bench_settings, display
from quantmimo.link.adc import Adcs
from quantmimo.link.band import NARROW, Band
from quantmimo.link.channels import complex_form, power_budget, real_form, require_snr
from quantmimo.link.details import Details, RateKind
from quantmimo.link.hardware.inputs import Qam
from quantmimo.link.interference import covariance_root, times_covariance
from quantmimo.link.miscalibration import faulted
from quantmimo.link.streams import Stream, merged, point_count, summed, total_power
from quantmimo.records import Record

RECEIVER_SHAPES = {
    "channel": ("n_r", "n_t"),
    "combiner": ("n_q", "n_r"),
    "thresholds": ("n_q", "levels-1"),
}
INPUT_SHAPES = {"constellation": ("points", "n_t"), "probabilities": ("points",)}
POWER_TOLERANCE = 1e-6
Sizes = dict[str, tuple[int, str]]  # Each axis's length, and the array that set it.


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """Y = channel X + N, W = combiner Y, and ADC i counts its thresholds that are <= W_i.

    All arrays are real; a complex link also gives them as `complex_*`.

    Args:
        snr_db: 10 log10 of the power budget, over unit noise.
        channel, combiner, thresholds: [n_r, n_t], [n_q, n_r], and ascending [n_q, levels - 1].
        constellation, probabilities: X is a row of [points, n_t], drawn with [points].
        streams: In place of those two: X is the sum of one independent draw from each.
        method: Its label in tables.
        rate_bits, rate_error_bits, rate_kind: None until the design is scored.
        impairment: The config of impaired hardware, or None.
        details: Any other keys of the stored record, such as `upper_bound_bits` and `step`.
        is_complex: Whether the arrays are the real form of a complex link.
        interferers: R [n_r, sources], or None. The noise N then has the covariance I + R R^T.
        faults: Complex [n_q, antennas], or None: what each commanded weight is multiplied by.
        band: On a wideband link. `channel` and `interferers` then have the columns of each used
            subcarrier, one after another, and `response` parts them.
        is_gaussian: Whether X is Gaussian. The points then only give its covariance.

    Example:
        >>> signs = [[1], [-1j]], [[0], [0]]
        >>> found = quantmimo.Design.from_complex(10, [[1]], *signs, input_order=4)
        >>> round(quantmimo.score(found).rate_bits, 2)
        1.98
    """

    snr_db: float
    channel: np.ndarray
    combiner: np.ndarray
    thresholds: np.ndarray
    constellation: np.ndarray | None = None
    probabilities: np.ndarray | None = None
    method: str = "unnamed"
    rate_bits: float | None = None
    rate_error_bits: float | None = None
    impairment: Record | None = None
    details: Details = field(default_factory=lambda: Details())
    streams: Sequence[Stream] | None = None
    rate_kind: RateKind | None = None
    is_complex: bool = False
    interferers: np.ndarray | None = None
    faults: np.ndarray | None = None
    band: Band | None = None
    is_gaussian: bool = False

    def __post_init__(self) -> None:
        require_snr(self.snr_db)
        sizes: Sizes = {}
        for name, axes in RECEIVER_SHAPES.items():
            object.__setattr__(self, name, _real_array(name, getattr(self, name), axes, sizes))
        if self.band is not None and not self.band.is_wide:
            object.__setattr__(self, "band", None)
        if self.band is not None:
            self._require_band(self.band)
            sizes["n_t"] = (self.antennas[1], "channel")
        if (np.diff(self.thresholds, axis=1) < 0).any():
            raise InputError("Each row of 'thresholds' must be ascending.")
        if isinstance(self.interferers, np.ndarray) and not self.interferers.size:
            object.__setattr__(self, "interferers", None)
        if self.interferers is not None:
            root = _real_array("interferers", self.interferers, ("n_r", "sources"), sizes)
            object.__setattr__(self, "interferers", root if root.any() else None)
        if self.faults is not None:
            object.__setattr__(self, "faults", _checked_faults(self.faults, self.combiner.shape))
        if self.streams is None:
            listed = _checked_stream((self.constellation, self.probabilities), sizes)
            for name, array in listed._asdict().items():
                object.__setattr__(self, name, array)
        elif self.constellation is None and self.probabilities is None:
            object.__setattr__(self, "streams", _checked_streams(self.streams, sizes))
        else:
            raise InputError("Give 'streams', or 'constellation' and 'probabilities', not both.")
        if self.is_complex:  # A channel that was changed in its real form may be complex no more.
            object.__setattr__(self, "is_complex", complex_form(self.channel) is not None)

    def _require_band(self, band: Band) -> None:
        others = 0 if self.interferers is None else np.shape(self.interferers)[-1]
        is_whole = not (self.channel.shape[1] % (2 * band.used) or others % (2 * band.used))
        if not is_whole or complex_form(self.channel) is None:
            raise InputError(
                "A wideband 'channel' is complex, with columns for each used subcarrier."
            )
        object.__setattr__(self, "is_complex", True)

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)

    @classmethod
    def from_complex(
        cls,
        snr_db: float,
        complex_channel: ArrayLike,
        complex_combiner: ArrayLike,
        thresholds: ArrayLike,
        complex_constellation: ArrayLike | None = None,
        probabilities: ArrayLike | None = None,
        *,
        input_order: int | None = None,
        **fields: Any,
    ) -> "Design":
        """For y = H x + CN(0, I), where ADC i compares Re(complex_combiner[i] . y).

        Args:
            snr_db, thresholds, probabilities, fields: As in `Design`.
            complex_channel, complex_combiner: [n_r, n_t] and [n_q, n_r].
            complex_constellation: [points, n_t]. `fields` may hold `complex_interferers`, J
                [n_r, count], which adds J s for s ~ CN(0, I).
            input_order: In place of a constellation: each user sends a QAM of so many points.

        Returns:
            The design, without a rate.
        """
        combiner = _side_by_side("complex_combiner", complex_combiner, -1) / np.sqrt(2)
        real, imaginary = np.split(_side_by_side("complex_channel", complex_channel), 2, axis=1)
        if isinstance(streams := fields.get("streams"), list | tuple):
            fields["streams"] = [_lifted_stream(stream) for stream in streams]
        if (given := fields.pop("complex_interferers", None)) is not None:
            parts = np.split(_side_by_side("complex_interferers", given), 2, axis=1)
            fields["interferers"] = covariance_root(parts[0] + 1j * parts[1])
        if complex_constellation is not None:
            fields["constellation"] = _side_by_side("complex_constellation", complex_constellation)
        if input_order is not None:
            if "streams" in fields or "constellation" in fields:
                raise InputError("Give input_order, or a constellation or streams, not both.")
            fields["streams"] = Qam(input_order).on(2 * real.shape[1], True).streams(snr_db)
        fields |= {"thresholds": thresholds, "probabilities": probabilities, "is_complex": True}
        return cls(snr_db, real_form(real + 1j * imaginary), combiner, **fields)

    @property
    def adcs(self) -> Adcs:
        return Adcs(self.thresholds.shape[0], self.thresholds.shape[1] + 1)

    @property
    def antennas(self) -> tuple[int, int]:
        """(n_r, n_t), in real dimensions."""
        return len(self.channel), self.channel.shape[1] // self.grid.used

    @property
    def grid(self) -> Band:
        """The subcarriers of any link: `band`, or the single one of a narrowband link."""
        return self.band or NARROW

    @property
    def interference(self) -> np.ndarray:
        """The root R of any link: `interferers`, or a matrix with no columns."""
        return self.channel[:, :0] if self.interferers is None else self.interferers

    @property
    def response(self) -> np.ndarray | None:
        """On a wideband link: the complex channel [used, n_r, n_t]."""
        return None if self.band is None else self.band.response(self.complex_channel)

    @property
    def inputs(self) -> Sequence[Stream]:
        """The streams; a listed constellation is a single one."""
        if self.constellation is None or self.probabilities is None:
            return self.streams or ()
        return (Stream(self.constellation, self.probabilities),)

    @property
    def power_ratio(self) -> float:
        """Mean transmit power over the budget."""
        return float(total_power(self.inputs) / power_budget(self.snr_db))

    @property
    def over_budget(self) -> bool:
        return self.power_ratio > 1 + POWER_TOLERANCE

    @property
    def complex_channel(self) -> np.ndarray | None:
        return complex_form(self.channel) if self.is_complex else None

    @property
    def complex_combiner(self) -> np.ndarray | None:
        if not self.is_complex:
            return None
        real, imaginary = np.split(self.combiner, 2, axis=1)
        return np.sqrt(2) * (real - 1j * imaginary)

    @property
    def complex_constellation(self) -> np.ndarray | None:
        listed = self.is_complex and self.streams is None
        return self.inputs[0].complex_constellation if listed else None

    @property
    def complex_interferers(self) -> np.ndarray | None:
        if self.interferers is None or not self.is_complex:
            return None
        return complex_form(np.sqrt(2) * self.interferers)

    @property
    def phase_codes(self) -> np.ndarray | None:
        """With `phase_bits`: [chains, antennas], and -1 where there is no connection.

        A weight's angle is 2 pi code / 2^phase_bits.
        """
        return bench_settings.phase_codes(self.complex_combiner, self.details.get("constraints"))

    @property
    def chain_gains_db(self) -> np.ndarray | None:
        """With gain control: each chain's gain after weights of unit size, for a step of one."""
        given = self.combiner, self.thresholds, self.is_complex, self.details.get("constraints")
        return bench_settings.chain_gains_db(*given)

    @property
    def checksum(self) -> str:
        """Changes with anything that the rate depends on."""
        digest = hashlib.blake2b(
            repr((float(self.snr_db), self.impairment)).encode(), digest_size=8
        )
        if self.band is not None:
            digest.update(repr((self.band.subcarriers, self.band.stated)).encode())
        digest.update(b"gaussian" * self.is_gaussian)
        inputs = (array for stream in self.inputs for array in stream)
        others = [each for each in (self.interferers, self.faults) if each is not None]
        for array in (self.channel, self.combiner, self.thresholds, *inputs, *others):
            digest.update(repr(array.shape).encode() + array.tobytes())
        return digest.hexdigest()

    def noted(self, **details: Unpack[Details]) -> "Design":
        """With these further details."""
        return replace(self, details=self.details | details)

    def delivered(self) -> "Design":
        """Its twin without faults, which commands the weights that this one really gets."""
        if self.faults is None:
            return self
        return replace(self, combiner=faulted(self.combiner, self.faults), faults=None)

    def whitened(self) -> "Design":
        """Its delivered twin in white noise, v C^(1/2) on C^(-1/2) H, with the same ADC inputs."""
        if self.faults is not None:
            return self.delivered().whitened()
        if self.interferers is None:
            return self
        assert self.band is None, "one combiner cannot whiten every subcarrier"
        channel = times_covariance(self.channel, self.interferers, -0.5)
        combiner = times_covariance(self.combiner.T, self.interferers, 0.5).T
        return replace(self, channel=channel, combiner=combiner, interferers=None)

    def flattened(self) -> "Design":
        """The same design, with every sum of its streams listed."""
        points = 1
        for stream in self.inputs:
            points *= len(stream.probabilities)
            if points > limits.MAX_POINTS:
                raise InputError(f"The streams have more than {limits.MAX_POINTS:,} sums to list.")
        return replace(self, streams=None, **summed(self.inputs)._asdict())

    def with_receiver(
        self, channel: np.ndarray, combiner: np.ndarray, thresholds: np.ndarray
    ) -> "Design":
        """For a batch of our own: arrays of the same shapes, which are not checked again."""
        twin = copy.copy(self)
        vars(twin).update(channel=channel, combiner=combiner, thresholds=thresholds, details={})
        return twin

    def listed_if_few(self) -> "Design":
        return self.flattened() if point_count(self.inputs) <= limits.MAX_POINTS else self

    def tidied(self, known_channel: np.ndarray) -> "Design":
        """Without unused points, and with coinciding ones merged."""
        inputs = self.inputs
        streams = [merged(stream, known_channel) for stream in inputs]
        if all(tidy is given for tidy, given in zip(streams, inputs, strict=True)):
            return self
        if self.streams is None:
            return replace(self, **streams[0]._asdict())
        return replace(self, streams=streams)


def _side_by_side(name: str, value: ArrayLike, sign: int = 1) -> np.ndarray:
    """[Re, sign Im]"""
    try:
        matrix = np.asarray(value, dtype=complex)
    except (ValueError, TypeError) as error:
        raise InputError(f"'{name}' must be a matrix of complex numbers.") from error
    if matrix.ndim != 2:
        raise InputError(f"'{name}' must be a matrix, not of shape {list(matrix.shape)}.")
    return np.hstack([matrix.real, sign * matrix.imag])


def _checked_faults(faults: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    sides = _side_by_side("faults", faults)
    rows, antennas = len(sides), sides.shape[1] // 2
    if rows != shape[0] or shape[1] not in (antennas, 2 * antennas) or not np.isfinite(sides).all():
        raise InputError(
            "'faults' must be finite, with a row for each ADC and a column for each antenna."
        )
    return sides[:, :antennas] + 1j * sides[:, antennas:]


def _lifted_stream(stream: object) -> object:
    if not (isinstance(stream, Mapping) and "complex_constellation" in stream):
        return stream
    points = _side_by_side("complex_constellation", stream["complex_constellation"])
    return points, stream.get("probabilities")


def _checked_streams(streams: object, sizes: Sizes) -> tuple[Stream, ...]:
    if not isinstance(streams, list | tuple) or not 0 < len(streams) <= limits.MAX_STREAMS:
        raise InputError(f"'streams' must be a list of 1 to {limits.MAX_STREAMS} streams.")
    checked = []
    for number, stream in enumerate(streams, start=1):
        try:
            checked.append(_checked_stream(stream, dict(sizes)))
        except InputError as error:
            raise InputError(f"Stream {number}: {error}") from error
    return tuple(checked)


def _checked_stream(given: object, sizes: Sizes) -> Stream:
    if isinstance(given, Mapping):
        given = [given.get(name) for name in INPUT_SHAPES]
    if not isinstance(given, list | tuple) or len(given) != len(INPUT_SHAPES):
        raise InputError("it must hold 'constellation' and 'probabilities'.")
    named = zip(INPUT_SHAPES.items(), given, strict=True)
    stream = Stream(*(_real_array(name, value, axes, sizes) for (name, axes), value in named))
    total = stream.probabilities.sum()
    if (stream.probabilities < 0).any() or abs(total - 1) > 1e-6:
        raise InputError(f"'probabilities' must be >= 0 and sum to 1; they sum to {total:.7g}.")
    if len(stream.probabilities) > limits.MAX_POINTS:
        raise InputError(f"Reduce 'constellation' to {limits.MAX_POINTS} points or fewer.")
    return stream


def _real_array(name: str, value: object, axes: tuple[str, ...], sizes: Sizes) -> np.ndarray:
    problem = f"'{name}' must be a real array of shape {''.join(f'[{axis}]' for axis in axes)}."
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InputError(problem) from error
    if array.dtype.kind == "c":
        raise InputError(f"{problem} For complex arrays, use Design.from_complex.")
    if array.dtype.kind not in "iuf" or array.ndim != len(axes) or array.size == 0:
        raise InputError(problem)
    if not np.isfinite(array).all():
        raise InputError(f"'{name}' holds a NaN or an infinity.")
    for axis, size in zip(axes, array.shape, strict=True):
        expected, source = sizes.setdefault(axis, (size, name))
        if size != expected:
            raise InputError(f"'{name}' has {axis} = {size} but '{source}' has {expected}.")
    return array.astype(float, copy=False)
