"""The keys that an agent reads."""

from typing import Annotated, Literal, NamedTuple

from pydantic import (
    Field,
    Tag,
    model_validator,
)

from quantmimo import limits
from quantmimo.config.fields import (
    Antennas,
    Choices,
    Component,
    Count,
    Duration,
    Fraction,
    NonNegative,
    Positive,
    Samples,
    Section,
    Snr,
    Widths,
    by_key,
    with_target,
)
from quantmimo.link.adc import Adcs
from quantmimo.link.band import NARROW, Band
from quantmimo.link.hardware.hardware import FREE, Hardware
from quantmimo.link.objectives import Goal
from quantmimo.records import Record
from quantmimo.runtime.components import ESTIMATORS, POLICY, USER_POLICY


class MdpSettings(Section):
    state: Literal["auto", "modes", "users"]
    snr_range_db: Annotated[list[Snr], Field(min_length=2, max_length=2)]
    starts: Literal["learned", "portfolio", "symmetric", "nulling"]
    spare_points: Annotated[int, Field(ge=0, le=limits.MAX_POINTS - limits.MAX_CELLS)]
    power_penalty: NonNegative
    m: Positive | None
    delta: Positive | None
    layout: str | None = None  # The class of a stored policy's state, if ours has replaced it.

    @model_validator(mode="after")
    def _consistent(self) -> "MdpSettings":
        if self.snr_range_db[0] > self.snr_range_db[1]:
            raise ValueError("snr_range_db must be [lowest, highest]")
        if self.m and self.delta and self.delta > self.m:
            raise ValueError("delta must not exceed m, or the grid holds only zero")
        return self


class PolicySettings(Component):
    constellation_widths: Widths
    receiver_widths: Widths
    band_edges_db: list[Snr]
    max_step: Positive
    initial_std: Positive
    min_std: Positive

    @model_validator(mode="after")
    def _consistent(self) -> "PolicySettings":
        if self.min_std >= self.initial_std:
            raise ValueError("min_std must be below initial_std")
        if self.band_edges_db != sorted(self.band_edges_db):
            raise ValueError("band_edges_db must be ascending")
        return self


class StartsSettings(Section):
    anchors: Annotated[int, Field(ge=1, le=4096)]
    spacing_db: Positive
    members: Annotated[int, Field(ge=1, le=1024)]
    leaders: Count
    neighbours: Count
    generations: Count
    steps: Count
    learning_rate: Positive

    @model_validator(mode="after")
    def _consistent(self) -> "StartsSettings":
        if self.leaders > self.members:
            raise ValueError("leaders must not exceed members")
        return self


class UpdateSettings(Section):
    """The keys of `algorithm` that one update reads."""

    gradient: Literal["mirrored", "paper"]
    epochs: Count
    kl_weight: NonNegative
    discount: Fraction
    reinforce_weight: NonNegative
    pathwise_weight: NonNegative


class AlgorithmSettings(UpdateSettings):
    trajectories: Count
    horizon: Count
    pairs: Count
    learning_rate: Positive
    anneal: bool
    restart_probability: Fraction
    episodes: Duration | None
    episode_steps: Duration
    patience: Duration


class MixtureSettings(Section):
    users: Choices[Annotated[int, Field(ge=1, le=64)]]
    antennas: Choices[Antennas]
    chains_per_user: Choices[Positive]
    most_chains: Annotated[int, Field(ge=1, le=limits.MAX_ADCS // 2)]
    bits: Choices[Annotated[int, Field(ge=1, le=10)]]
    orders: Choices[Literal[4, 16, 64, 256]]
    receivers: Choices[Literal["phase_shifters", "subarrays", "digital", "free"]]
    thresholds: Choices[Literal["uniform", "free"]]
    paths: Choices[Annotated[int, Field(ge=1, le=limits.MAX_PATHS)] | None]
    separate_users: Choices[bool]
    spread_db: Choices[Annotated[float, Field(ge=0, le=limits.MAX_SPREAD_DB)]]
    interferers: Choices[Annotated[int, Field(ge=0, le=limits.MAX_INTERFERERS)]]
    inr_db: Choices[Annotated[float, Field(ge=-limits.MAX_ABS_SNR_DB, le=limits.MAX_INR_DB)]]
    relative_errors: Choices[Fraction]
    walk_entries: Count | None = None


class InferenceSettings(Section):
    runs: Count
    max_steps: Count
    patience: Count
    tracking_steps: Count
    paths: Count
    effort: Annotated[int, Field(ge=1, le=4096)]
    refine: bool
    scoring_samples: Samples


class ValidationSettings(Section):
    checks: Annotated[int, Field(ge=0, le=200)]
    draws: Annotated[int, Field(ge=1, le=1000)]


class ExactEstimatorSettings(Component):
    gap_bits: Positive
    samples: Count
    channel_draws: Count


class NeuralEstimatorSettings(Component):
    samples: Count
    channel_draws: Count
    generator_widths: Widths
    discriminator_widths: Widths
    learning_rate: NonNegative
    batch: Count
    entropy_bonus: NonNegative
    alpha: Positive = 1.0
    average_rate: Annotated[float, Field(gt=0, le=1)] = 1.0
    clip: Positive = 5.0


class Task(NamedTuple):
    """What a policy needs to know of the links that it serves."""

    adcs: Adcs
    modes: int
    hardware: Hardware = FREE
    objective: Goal = "sum"
    band: Band = NARROW
    impairment: Record | None = None
    frames: int = 0  # Of a closed loop, each of so many ...
    pilots: int = 0  # ... uses.


class LearningSettings(Section):
    """All that an agent reads of the config."""

    seed: Annotated[int, Field(ge=0, lt=2**32)]
    mdp: MdpSettings
    policy: Annotated[
        Annotated[PolicySettings, Tag("networks")] | Annotated[Component, Tag("own")],
        by_key(networks="receiver_widths"),
        with_target(
            {"default": POLICY, "banded": POLICY, "users": USER_POLICY, "loop": USER_POLICY}, POLICY
        ),
    ]
    starts: StartsSettings
    validation: ValidationSettings
    algorithm: AlgorithmSettings
    inference: InferenceSettings
    estimator: Annotated[
        Annotated[ExactEstimatorSettings, Tag("exact")]
        | Annotated[NeuralEstimatorSettings, Tag("networks")]
        | Annotated[Component, Tag("own")],
        by_key(exact="gap_bits", networks="discriminator_widths"),
        with_target(ESTIMATORS, None),
    ]
    mixture: MixtureSettings | None = None

    def walk_steps(self, most: int, entries: int) -> int:
        """A mixture's policy takes fewer than `most` where each step reads many `entries`."""
        if self.mixture is None or self.mixture.walk_entries is None:
            return most
        return min(most, max(2, self.mixture.walk_entries // entries))
