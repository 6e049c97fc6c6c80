"""What a design's record may hold besides its arrays and its rate. Every key is optional.

docs/reference/formats.md gives each one's meaning. A stored record may also have its user's keys.
"""

from typing import Any, Literal, TypedDict, cast

import numpy as np

from quantmimo.records import Record

RateKind = Literal["exact", "sampled", "lower_bound"]


class Derived(TypedDict, total=False):
    """Figures that follow from the arrays."""

    upper_bound_bits: float
    aqnm_rate_bits: float
    bussgang_rate_bits: float
    power_ratio: float
    over_budget: bool
    breaks_hardware: bool
    checksum: str


class Rescored(TypedDict, total=False):
    """Figures that come with the rate, from the same scoring."""

    rate_upper_bits: float
    sampled_bound_bits: float
    quick_shortfall_bits: float
    subcarrier_rates_bits: list[float]
    user_rates_bits: list[float]
    user_rates_kind: RateKind
    user_rates_error_bits: float


class Carried(TypedDict, total=False):
    """Figures that need more than the record holds, and so go once its arrays are edited."""

    classical_rate_bits: float
    classical_rate_kind: RateKind
    classical_rate_error_bits: float
    best_classical: str
    best_classical_rate_bits: float
    best_classical_rate_kind: RateKind
    best_classical_rate_error_bits: float
    expected_rate_bits: float
    expected_rate_kind: RateKind
    expected_rate_error_bits: float
    estimated_rate_bits: float
    detection: dict[str, Record]
    checked_rate_bits: float
    by_pilots: Record
    first_phases: Record
    receiver_power_w: float  # It is worked out again if the record has its `power_model`.


class Stated(TypedDict, total=False):
    """What the design is, which no user's designer may say for itself."""

    structure: str
    constraints: Record
    power_model: Record | None
    sample_rate_hz: float
    step: int
    channel_estimate: np.ndarray
    rate_on_estimate: bool
    on_testbed: bool


class Details(Derived, Rescored, Carried, Stated, total=False):
    channel_index: int
    repeat: int
    seconds: float
    evaluations: float
    pilot_uses: int
    measured_gains_db: list[float]
    measured_turns_deg: list[float]
    earlier: list[Any]  # A closed loop's designs on the way, until they are scored.


def without(details: Details, *kinds: Any) -> Details:
    """Less the keys of these classes."""
    dropped = {key for kind in kinds for key in kind.__annotations__}
    return cast(Details, {key: value for key, value in details.items() if key not in dropped})
