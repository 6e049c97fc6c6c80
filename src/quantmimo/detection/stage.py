"""Detection as a stage after scoring: which detectors run, for how long, and what is recorded."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields

import numpy as np

from quantmimo import limits
from quantmimo.detection import ldpc, maximum_likelihood
from quantmimo.detection.expectation_propagation import ExpectationPropagation
from quantmimo.detection.interface import Detected, Detector, Reception
from quantmimo.detection.linear import BussgangMmse, ZeroForcing
from quantmimo.detection.statistics import bit_metric, error_rate, mean_with_interval
from quantmimo.detection.trial import Tally, Trial
from quantmimo.errors import InputError, refuse, require_whole, users_code
from quantmimo.link.channels import power_budget
from quantmimo.link.design import Design
from quantmimo.link.hardware.hardware import qam_of
from quantmimo.link.hardware.inputs import Qam
from quantmimo.link.scenario import Scenario
from quantmimo.link.streams import Stream, point_count
from quantmimo.records import Record
from quantmimo.refusals import refusals, require_compatible
from quantmimo.runtime.compiled import map_items
from quantmimo.runtime.components import build, target_class

DETECTORS: dict[str, Callable[[], Detector]] = {
    "ml": maximum_likelihood.MaximumLikelihood,
    "ep": ExpectationPropagation,
    "zf": ZeroForcing,
    "bussgang": BussgangMmse,
}
DETECTING_STREAM = 12
FRAMES_AT_ONCE, LEAST_PARTS, MOST_PARTS = 8, 2, 32
LEAST_ERRORS = 50  # For each design: stopping at fewer would bias its rate.
SYMBOLS_PER_BLOCK_ERROR = 10
MAX_PILOTS, MAX_PILOT_ENTRIES = 512, 2**23
SHAPING_SURPLUS = 4  # A shaped stream has up to so many times the points that its rate needs.


@dataclass(frozen=True)
class Detection:
    """How error rates are measured. The fields are the keys of the `detection` group.

    Args:
        name: "uncoded", or "ldpc" for the 5G code.
        detectors: Of "ml", "ep", "zf" and "bussgang". By default the last two, after "ml" where it
            fits and else "ep".
        own: Your own detectors, by name.
        pilots: Estimate the channel from this many, for each frame. None gives the truth.
        errors: Stop after this many symbol errors, or a tenth as many block errors ...
        max_uses: ... or after this many channel uses. The channels at one SNR share both.
        code_rate, block_bits: Of each user's codeword, with "ldpc".

    Example:
        >>> detection = quantmimo.Detection(detectors=["zf"], max_uses=4096)
        >>> best = quantmimo.design([[1.0]], 10, adc_count=1)
        >>> list(quantmimo.detect(best, detection).details["detection"])
        ['zf']
    """

    name: str = "uncoded"
    detectors: Sequence[str] | None = None
    own: Mapping[str, Detector] = field(default_factory=dict)
    pilots: int | None = None
    errors: int = 2000
    max_uses: int = 2**17
    code_rate: float = 0.5
    block_bits: int = 1024

    def __post_init__(self) -> None:
        if self.name not in ("uncoded", "ldpc"):
            raise InputError(f"detection must be none, uncoded or ldpc, not {self.name!r}.")
        for key in ("errors", "max_uses", "block_bits"):
            require_whole(f"detection.{key}", getattr(self, key), 1, limits.MAX_SAMPLES)
        if self.pilots is not None:
            require_whole("detection.pilots", self.pilots, 1, MAX_PILOTS)
        if not isinstance(self.code_rate, int | float):
            raise InputError(f"detection.code_rate must be a number, not {self.code_rate!r}.")
        if self.name == "uncoded" and (self.code_rate, self.block_bits) != (0.5, 1024):
            raise InputError("code_rate and block_bits have no effect without a code: use ldpc.")
        if unknown := [
            name for name in self.detectors or () if name not in (*DETECTORS, *self.own)
        ]:
            raise InputError(
                f"detection.detectors takes {', '.join(DETECTORS)}, not {unknown[0]!r}."
            )
        if taken := sorted(self.own.keys() & DETECTORS.keys()):
            raise InputError(f"detection.own.{taken[0]} takes the name of one of ours: rename it.")
        if self.detectors is not None and not (self.detectors or self.own):
            raise InputError("detection.detectors is empty: name one, or use detection=none.")

    def require_fit(self, source: Scenario | Design, snr_db: float = 0.0) -> None:
        """Refuses what makes no sense for a design, or for those of a scenario up to `snr_db`."""
        if isinstance(source, Design):
            qam, transmit = qam_of(source), source.antennas[1]
            vectors: float = point_count(source.inputs)
            is_shaped = any(np.ptp(stream.probabilities) > 1e-9 for stream in source.inputs)
            is_complex, band, is_gaussian = source.is_complex, source.grid, source.is_gaussian
        else:
            sent, transmit = source.hardware.input, source.antennas[1]
            qam = sent if isinstance(sent, Qam) else None
            vectors = sent.point_count or _likely_points(source, snr_db)
            is_shaped = sent.is_shaped
            is_complex, band, is_gaussian = source.is_complex, source.band, sent.is_gaussian
        require_compatible({"detection", *["Gaussian input"] * is_gaussian})
        holds = {
            "wide band": band.is_wide,
            "free input": qam is None,
            "unlike orders": qam is not None and len(set(qam.orders)) > 1,
            "shaping": qam is not None and is_shaped,
            "5G code": self.name == "ldpc",
            "ml": "ml" in (self.detectors or ()),
            "own detector": self.own,
        }
        reasons = refusals({name for name, is_so in holds.items() if is_so})
        reasons += self._code_objections(qam)
        columns = source.adcs.count * source.adcs.levels
        if "ml" in (self.detectors or ()) and (
            large := maximum_likelihood.objection(vectors, columns)
        ):
            reasons.append(large)
        needed = transmit // (1 + is_complex)
        if self.pilots is not None and self.pilots < needed:
            message = f"detection.pilots={self.pilots} cannot tell {needed} transmit signals apart."
            reasons.append(InputError(message, fix=[f"detection.pilots={needed}"]))
        most = MAX_PILOT_ENTRIES // (source.adcs.count * transmit)
        if self.pilots is not None and self.pilots > most:
            message = (
                f"detection.pilots={self.pilots}: ADCs x pilots x real transmit signals may be "
                f"up to {MAX_PILOT_ENTRIES:,}, which leaves this link {most} pilots."
            )
            fix = f"detection.pilots={most}" if most >= needed else "~detection.pilots"
            reasons.append(InputError(message, [fix]))
        refuse(reasons)

    def _code_objections(self, qam: Qam | None) -> Iterator[InputError]:
        if self.name != "ldpc":
            return
        if qam is not None and qam.side & (qam.side - 1):
            yield InputError(
                "detection=ldpc needs bit labels, so input.order must be a power of two.",
                fix=["~input.order"],
            )
        yield from ldpc.objections(self.code_rate, self.block_bits, _symbol_bits(qam))

    def measured(
        self, design: Design, seed: int, channels: int = 1, advance: Callable[[int], object] = int
    ) -> Design:
        """With `details["detection"]`. `advance` is told of the channel uses as they pass."""
        self.require_fit(design)
        code = None
        if self.name == "ldpc":
            code = ldpc.ldpc(self.code_rate, self.block_bits, _symbol_bits(qam_of(design)))
        kind = Trial
        if design.grid.is_wide:
            from quantmimo.detection.band_trial import BandTrial  # Imports torch, which is slow.

            kind = BandTrial
        trial = kind(design, self.pilots, code)
        usual = [trial.best_detector, "zf", "bussgang"]
        names = usual if self.detectors is None else self.detectors
        detectors = {name: DETECTORS[name]() for name in names if name in DETECTORS}
        detectors |= {name: _Checked(name, detector) for name, detector in self.own.items()}
        results = {
            name: _summary(trial, self._tally(trial, detector, seed, channels, advance))
            | self._conditions(trial)
            for name, detector in detectors.items()
        }
        return design.noted(detection=results)

    def _conditions(self, trial: Trial) -> Record:
        """What the rates were measured under. Eb counts the energy that is sent, without pilots."""
        design, code = trial.design, trial.code
        bits = trial.entropy_bits
        bits *= code.information_bits / code.length if code else 1
        # Unit noise on a real signal has the density N0 = 2.
        density = 1 if design.is_complex else 2
        record: Record = {"pilots": self.pilots}
        if bits > 0:
            record["eb_n0_db"] = design.snr_db - 10 * math.log10(bits * density)
        return record | ({"code_rate": self.code_rate, "block_bits": code.length} if code else {})

    def _tally(
        self,
        trial: Trial,
        detector: Detector,
        seed: int,
        channels: int,
        advance: Callable[[int], object],
    ) -> Tally:
        """Every detector meets the same frames, for as long as it runs."""
        wanted = self.errors / channels
        most = max(LEAST_PARTS, self.max_uses // (channels * FRAMES_AT_ONCE * trial.uses))

        def part(number: int) -> Tally:
            rng = np.random.default_rng([DETECTING_STREAM, seed, number])
            tally = trial.run(detector, FRAMES_AT_ONCE, rng)
            advance(FRAMES_AT_ONCE * trial.uses)
            return tally

        parts: list[Tally] = []
        while len(parts) < most:
            more = int(np.clip(len(parts), LEAST_PARTS, MOST_PARTS))
            parts += map_items(part, range(len(parts), min(most, len(parts) + more)))
            if trial.code is None:
                is_enough = sum(each.symbols.sum() for each in parts) >= max(wanted, LEAST_ERRORS)
            else:
                blocks = np.count_nonzero(np.array([each.decoded_bits for each in parts]))
                is_enough = blocks >= max(wanted, 2 * LEAST_ERRORS) / SYMBOLS_PER_BLOCK_ERROR
            if is_enough:
                break
        joined = (
            None if own[0] is None else np.concatenate(own) for own in zip(*parts, strict=True)
        )
        return Tally(*joined)  # type: ignore[arg-type]


def _symbol_bits(qam: Qam | None) -> int:
    return 1 if qam is None or qam.labels is None else qam.labels.shape[1]


def _likely_points(scenario: Scenario, snr_db: float) -> float:
    """A generous count of a free input's points, which are not known until it is designed."""
    adcs, streams = scenario.adcs, min(scenario.modes, scenario.adcs.count)
    if scenario.hardware.is_free and adcs.can_enumerate_cells(streams):
        return limits.MAX_POINTS
    gain = np.linalg.norm(scenario.pool, axis=(1, 2)).max() ** 2 * (1 + 3 * scenario.is_complex)
    if scenario.model is not None:  # Its pool may only give the size.
        gain = max(gain, math.prod(scenario.antennas))
    by_noise = streams * math.log2(1 + float(power_budget(snr_db)) * gain / streams**2) / 2
    bits = min(by_noise, math.log2(adcs.max_cells(streams))) + streams * math.log2(SHAPING_SURPLUS)
    return 2 ** min(bits, 64)


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


class _Checked(Detector):
    """A user's detector. Its inputs are read-only, as other detectors and frames share them."""

    def __init__(self, name: str, detector: Detector) -> None:
        self.detector = detector
        self.who = f"The detector {name} ({type(detector).__name__})"

    def detect(self, link: Reception, outputs: np.ndarray) -> Detected:
        with users_code(self.who):
            guarded = Reception(
                gains=_read_only(link.gains),
                cosines=_read_only(link.cosines),
                thresholds=_read_only(link.thresholds),
                users=tuple(Stream(*map(_read_only, user)) for user in link.users),
                labels=None if link.labels is None else _read_only(link.labels),
            )
            try:
                symbols, llrs = self.detector.detect(guarded, _read_only(outputs))
            except ValueError as error:
                if "read-only" not in str(error):
                    raise
                raise InputError("it writes into `link` or `outputs`: copy them first.") from error
            symbols, shape = np.asarray(symbols), (len(outputs), len(link.users))
            sizes = [len(user.probabilities) for user in link.users]
            is_whole = symbols.shape == shape and symbols.dtype.kind in "iu"
            if not (is_whole and ((symbols >= 0) & (symbols < sizes)).all()):
                raise InputError(f"its symbols must be indices of points, of shape {list(shape)}.")
            if link.labels is None:
                return Detected(symbols, None)
            wanted = (*shape, link.labels.shape[1])
            if np.shape(llrs) != wanted or not np.isfinite(llrs).all():  # type: ignore[arg-type]
                raise InputError(f"its LLRs must be finite, and of shape {list(wanted)}.")
            return Detected(symbols, np.asarray(llrs))


def _summary(trial: Trial, tally: Tally) -> Record:
    users = range(len(trial.truth.users))
    uses = trial.uses

    def over(chosen: Sequence[int]) -> Record:
        count = len(chosen) * trial.uses
        record = error_rate("ser", tally.symbols[:, chosen].sum(axis=1), count, uses)
        if tally.bits is not None and tally.bit_metric is not None:
            width = int(math.log2(len(trial.truth.users[0].probabilities)))
            record |= error_rate("ber", tally.bits[:, chosen].sum(axis=1), count * width, uses)
            record |= bit_metric(tally.bit_metric[:, chosen].sum(axis=1))
        if tally.decoded_bits is not None and trial.code is not None:
            wrong, bits = tally.decoded_bits[:, chosen], len(chosen) * trial.code.information_bits
            record |= error_rate("bler", np.count_nonzero(wrong, axis=1), len(chosen), 1)
            record |= error_rate("decoded_ber", wrong.sum(axis=1), bits, 1)
        return record

    record = over(users) | error_rate("ver", tally.vectors, trial.uses, uses)
    if not trial.is_qam:  # A point of a free input is one symbol, whatever streams add up to it.
        record |= error_rate("ser", tally.vectors, trial.uses, uses)
    if tally.channel_error is not None:
        mean, half = mean_with_interval(tally.channel_error)
        record |= {"channel_nmse": mean, "channel_nmse_ci95": [mean - half, mean + half]}
    return record | {"uses": len(tally.vectors) * trial.uses, "users": [over([u]) for u in users]}


def configured_detection(config: Record) -> Detection | None:
    """From the `detection` group."""
    keys = dict(config)
    if keys["name"] == "none":
        if len(keys) > 1:
            key = next(key for key in keys if key != "name")
            raise InputError(f"detection.{key} needs a kind of detection.", ["detection=uncoded"])
        return None
    own = {}
    for name, record in (keys.pop("own", None) or {}).items():
        kind = target_class(f"detection.own.{name}", record or {}, Detector)
        with users_code(f"The detector {name}"):
            own[name] = build(f"detection.own.{name}", kind, record)
    if isinstance(keys.get("detectors"), str):
        keys["detectors"] = [keys["detectors"]]
    if unknown := keys.keys() - {each.name for each in fields(Detection)}:
        raise InputError(f"There is no key detection.{min(unknown)}. Remove it.")
    return Detection(own=own, **keys)
