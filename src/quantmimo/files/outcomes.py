"""What tables and curves need of a design, without its arrays. `rates.jsonl` stores these."""

import math
import zlib
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from quantmimo.errors import InputError
from quantmimo.files.storage import json_lines, require_version
from quantmimo.link.adc import Adcs
from quantmimo.link.design import Design, RateKind
from quantmimo.link.hardware.architecture import Architecture
from quantmimo.link.hardware.hardware import FREE, Hardware
from quantmimo.link.hardware.power import PowerModel
from quantmimo.rates.bounds import cell_bound, shannon_bound
from quantmimo.records import Record

FORMAT_VERSION = 1
NAME = "rates.jsonl"


class Outcome(NamedTuple):
    method: str
    snr_db: float
    rate_bits: float
    rate_error_bits: float
    rate_kind: RateKind
    over_budget: bool
    adc_count: int
    adc_levels: int
    impairment: Record | None
    channel_checksum: int  # Zero for a channel that is all zero.
    shannon_bound_bits: float | None
    cell_bound_bits: float | None
    details: Record

    @classmethod
    def of(cls, design: Design) -> "Outcome":
        entries = design.channel.tobytes()
        adcs = design.adcs
        bounds: tuple[float | None, float | None] = None, None
        # They are for one known matrix, in Gaussian noise.
        if not (design.impairment or design.band or design.details.get("on_testbed")):
            white = design.whitened().channel.tobytes()
            bounds = _bounds(white, len(design.channel), design.snr_db, adcs)
        return cls(
            design.method,
            float(design.snr_db),
            design.rate_bits or 0.0,
            design.rate_error_bits or 0.0,
            design.rate_kind or "exact",
            design.over_budget,
            adcs.count,
            adcs.levels,
            design.impairment,
            (zlib.crc32(entries) or 1) if design.channel.any() else 0,
            *bounds,
            {k: v for k, v in design.details.items() if isinstance(v, str | int | float)}
            | _overall(design.details.get("detection"))
            | {
                k: v
                for k, v in design.details.items()
                if k in ("constraints", "user_rates_bits", "by_pilots")
            }
            | {"is_complex": design.is_complex, "receive_dimensions": len(design.channel)},
        )

    @property
    def architecture(self) -> Architecture:
        constraints = self.details.get("constraints")
        adcs = self.adc_count, self.adc_levels, bool(self.details.get("is_complex"))
        return Architecture.of(constraints if isinstance(constraints, dict) else {}, *adcs)

    def watts_by_part(self, power: PowerModel) -> dict[str, float]:
        try:
            hardware = Hardware.from_record(self.details.get("constraints") or {})
        except (InputError, AttributeError, TypeError):  # A user's own notes.
            hardware = FREE
        link = self.details["receive_dimensions"], self.details["is_complex"]
        adcs = Adcs(self.adc_count, self.adc_levels)
        return power.by_part(hardware.combiner, adcs, *link, hardware.thresholds.mixed_levels)

    def priced(self, power: PowerModel) -> "Outcome":
        """Under another power model."""
        watts = math.fsum(self.watts_by_part(power).values())
        figures = {"receiver_power_w": watts, "sample_rate_hz": power.sample_rate_hz}
        return self._replace(details=self.details | figures)

    @property
    def is_on_estimate(self) -> bool:
        """Whether its channel is only an estimate. Earlier records show that by their mean rate."""
        return bool(self.details.get("rate_on_estimate")) or "expected_rate_bits" in self.details

    @property
    def user_rates(self) -> list[float]:
        """Empty without QAM, and in records that were stored before they had them."""
        rates = self.details.get("user_rates_bits")
        return rates if isinstance(rates, list) and "user_rates_kind" in self.details else []

    def record(self) -> Record:
        fields = self._asdict()
        notes = {k: v for k, v in fields.pop("details").items() if k != "format_version"}
        return {"format_version": FORMAT_VERSION, **notes, **fields}


def _overall(detection: object) -> Record:
    """Each detector's error rates without each user's, unless the key holds a user's own notes."""
    if not isinstance(detection, dict) or not detection:
        return {}
    if not all(isinstance(each, dict) and "ser_trials" in each for each in detection.values()):
        return {}
    brief = {
        name: {k: v for k, v in each.items() if k != "users"} for name, each in detection.items()
    }
    return {"detection": brief}


@lru_cache(maxsize=16)
def _bounds(entries: bytes, rows: int, snr_db: float, adcs: Adcs) -> tuple[float, float]:
    channel = np.frombuffer(entries).reshape(rows, -1)
    return shannon_bound(channel, snr_db), cell_bound(channel, snr_db, adcs)


def load_outcomes(path: Path) -> list[Outcome]:
    outcomes = []
    names: dict[str, str] = {}  # One copy of each key, however many lines.
    for number, record in json_lines(path):
        try:
            require_version(record.pop("format_version"), FORMAT_VERSION)
            fields = {name: record.pop(name) for name in Outcome._fields[:-1]}
        except (KeyError, AttributeError, TypeError, InputError) as error:
            raise InputError(f"{path}, line {number} is no record of a rate: {error}") from error
        details = {names.setdefault(name, name): value for name, value in record.items()}
        outcomes.append(Outcome(**fields, details=details))
    if not outcomes:
        raise InputError(f"{path} holds no rates.")
    return outcomes


class PerChannel:
    """The rows of `channels.csv`, made as they are read."""

    def __init__(self, outcomes: list[Outcome]) -> None:
        self.outcomes = outcomes

    def __iter__(self) -> Iterator[Record]:
        leading = dict.fromkeys(("channel_index", "rate_bits", "rate_error_bits", "rate_kind"))
        hidden = (
            "format_version",
            "channel_checksum",
            "checksum",
            "impairment",
            "repeat",
            "constraints",
            "is_complex",
            "receive_dimensions",
            "by_pilots",
        )
        for outcome in self.outcomes:
            row = {k: v for k, v in (leading | outcome.record()).items() if k not in hidden}
            for name, rates in (row.pop("detection", None) or {}).items():
                row |= {f"{name}_{k}": v for k, v in rates.items() if not isinstance(v, list)}
            row.pop("user_rates_bits", None)
            yield row | {
                f"user_{k}_rate_bits": r for k, r in enumerate(outcome.user_rates, start=1)
            }
