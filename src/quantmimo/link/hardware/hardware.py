"""A link's hardware: its kind of combiner, of thresholds and of input."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

import numpy as np

from quantmimo.errors import InputError, refuse
from quantmimo.link.adc import Adcs
from quantmimo.link.band import NARROW, Band
from quantmimo.link.channels import power_budget
from quantmimo.link.design import Design
from quantmimo.link.hardware.combiners import COMBINERS, TOLERANCE, Combiner
from quantmimo.link.hardware.inputs import INPUTS, Input, Qam
from quantmimo.link.hardware.thresholds import THRESHOLDS, GainControl, Thresholds
from quantmimo.link.modes import largest_weights, unit_rows
from quantmimo.records import Record

Kind = TypeVar("Kind", Combiner, Thresholds, Input)
ALWAYS_RECORDED = {"phase_bits": None, "order": None, "shaping": False}


@dataclass(frozen=True)
class Hardware:
    """Each part has a `name`, as in the config, and that group's keys as attributes."""

    combiner: Combiner = field(default_factory=Combiner)
    thresholds: Thresholds = field(default_factory=Thresholds)
    input: Input = field(default_factory=Input)

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Hardware":
        """From the kinds' names and their keys. What is missing or switched off is free."""
        given = {key: v for key, v in record.items() if v is not None and v is not False}
        hardware = cls(
            _built("receiver", COMBINERS, given),
            _built("thresholds", THRESHOLDS, given),
            _built("input", INPUTS, given),
        )
        if unknown := given.keys() - hardware.record().keys():
            raise InputError(f"No kind of hardware has the key {', '.join(sorted(unknown))}.")
        return hardware

    def record(self) -> Record:
        """As a design stores it, under `constraints`."""
        parts = {"receiver": self.combiner, "thresholds": self.thresholds, "input": self.input}
        keys = {key: getattr(part, key) for part in parts.values() for key in _keys(part)}
        names = {group: getattr(part, "name") for group, part in parts.items()}  # noqa: B009
        keys = {key: list(v) if isinstance(v, tuple) else v for key, v in keys.items()}
        return names | ALWAYS_RECORDED | {k: v for k, v in keys.items() if v or k != "mixed_levels"}

    @property
    def is_free(self) -> bool:
        return self == FREE

    @property
    def is_mixed(self) -> bool:
        """Whether the ADCs differ in their levels, or the users in their orders."""
        orders = getattr(self.input, "order", None)
        return self.thresholds.mixed_levels is not None or isinstance(orders, tuple)

    @property
    def is_stepped(self) -> bool:
        """Whether a bench sets it by phase codes, or by a gain for each chain."""
        has_codes = getattr(self.combiner, "phase_bits", None) is not None
        return has_codes or isinstance(self.thresholds, GainControl)

    def fixes_the_design(self, adcs: Adcs) -> bool:
        """Signs on each antenna, and a fixed input, leave nothing to choose."""
        has_signs = adcs.levels == 2 and self.thresholds.name != "free"
        return has_signs and bool(self.combiner.adc_count(1)) and not self.input.is_shaped

    def on(
        self, adcs: Adcs, antennas: tuple[int, ...], is_complex: bool, band: Band = NARROW
    ) -> "Hardware":
        """Tied to a link with (n_r, n_t) real dimensions, or refused."""
        receive, transmit = antennas
        combiner = self.combiner.on(is_complex, band.is_wide)
        tied = replace(self, combiner=combiner, input=self.input.on(transmit, is_complex))
        refuse(list(tied.thresholds.objections(adcs)))
        refuse([*tied.combiner.objections(adcs, receive, is_complex), *tied.input.objections()])
        return tied

    def stepped(self, rows: np.ndarray, thresholds: np.ndarray, is_complex: bool) -> np.ndarray:
        """The nearest thresholds that a bench can set behind these rows."""
        chains = self.combiner.chain_of_adc(len(rows), is_complex)
        return self.thresholds.stepped(thresholds, largest_weights(rows, is_complex), chains)

    def admits(self, design: Design) -> bool:
        """Whether the design can be built from these parts. The power budget is apart."""
        try:
            tied = self.on(design.adcs, design.antennas, design.is_complex)
        except InputError:
            return False
        rows, norms = unit_rows(design.combiner)
        stepped = tied.stepped(design.combiner, design.thresholds, design.is_complex)
        return (
            tied.combiner.admits(rows)
            and tied.thresholds.admits(design.thresholds / norms)
            and np.allclose(stepped, design.thresholds, TOLERANCE, 0)
            and tied.input.is_gaussian == design.is_gaussian
            and tied.input.admits(design.inputs)
            and tied.input.shares_within(design.inputs, float(power_budget(design.snr_db)))
        )


def qam_of(design: Design) -> Qam | None:
    """The QAM that each transmit antenna sends, if the design's arrays are of that kind."""
    is_complex = design.is_complex
    users = design.antennas[1] // (1 + is_complex)
    constraints = design.details.get("constraints")
    is_asked = isinstance(constraints, dict) and constraints.get("input") == "qam"
    if design.is_gaussian:
        return None
    if "power_model" in design.details and not is_asked:
        return None  # Ours, with a free input, whatever it came to look like.
    orders = np.zeros(users, int)
    for points, _ in design.inputs:
        by_user = points[:, : users * (1 + is_complex)].reshape(len(points), -1, users)
        peaks = np.abs(by_user).max(axis=(0, 1))
        for user in np.flatnonzero(peaks > TOLERANCE * peaks.max()):
            orders[user] = len(np.unique((by_user[..., user] / peaks[user]).round(3) + 0.0, axis=0))
    try:
        qam = Qam(tuple(orders.tolist()), shaping=True, power_control=True).on(
            design.antennas[1], is_complex
        )
    except InputError:
        return None
    return qam if not list(qam.objections()) and qam.admits(design.inputs) else None


def _keys(kind: Any) -> list[str]:
    return [each.name for each in fields(kind) if each.repr]


def _built(group: str, kinds: Mapping[str, type[Kind]], given: Record) -> Kind:
    name = given.get(group, "free")
    if not isinstance(name, str) or name not in kinds:
        raise InputError(f"{group} must be one of {', '.join(sorted(kinds))}, not {name!r}.")
    own = _keys(kinds[name])
    for other, kind in kinds.items():
        for key in (key for key in _keys(kind) if key in given and key not in own):
            section, kind_key = (
                ("adc", "adc.thresholds") if group == "thresholds" else (group, group)
            )
            raise InputError(
                f"{section}.{key} needs {kind_key}={other}: {kind_key}={name} has none."
            )
    return kinds[name](**{key: given[key] for key in own if key in given})


FREE = Hardware()
