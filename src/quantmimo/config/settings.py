"""What each command's config may hold. Defaults and meanings are in `conf/`."""

from typing import Annotated, Literal

from pydantic import (
    BeforeValidator,
    Field,
    model_validator,
)

from quantmimo import limits
from quantmimo.config.fields import (
    Choices,
    CommandSettings,
    Count,
    Duration,
    Natural,
    NonNegative,
    Positive,
    Samples,
    Section,
    Snr,
    Step,
    Text,
    Texts,
    listed,
)
from quantmimo.config.learning_settings import (
    LearningSettings,
    NeuralEstimatorSettings,
    Task,
)
from quantmimo.config.link_settings import (
    DetectionSettings,
    LinkSettings,
    PowerSettings,
)
from quantmimo.link.hardware.hardware import FREE, Hardware
from quantmimo.records import Config


class TrainerSettings(Section):
    rounds: Duration
    warmup_rounds: Natural
    estimator_steps: Count
    accelerator: Text
    log_every: Duration
    checkpoint_every_s: NonNegative
    progress_bar: bool


class LoggerSettings(Section):
    mode: Literal["offline", "online", "disabled"]
    project: Text
    entity: Text | None


class BruteForceSettings(Section):
    threshold_step: Step
    threshold_reach: Step
    point_step: Step
    point_reach: Annotated[float, Field(ge=1, le=1e6)]


class CheckpointSettings(CommandSettings):
    """What `evaluate` needs before it opens its checkpoint."""

    checkpoint: Text | None
    resume: Text | None


class StudySettings(LearningSettings, LinkSettings):
    """For `train` and `evaluate`."""

    callbacks: dict[str, Config | None]
    trainer: TrainerSettings
    logger: LoggerSettings
    brute_force: BruteForceSettings
    resume: Text | None = None
    checkpoint: Text | None = None

    @model_validator(mode="after")
    def _consistent(self) -> "StudySettings":
        neural = isinstance(self.estimator, NeuralEstimatorSettings)
        is_listed = self.mdp.state == "modes" or self.input.name != "qam"
        if not neural and self.algorithm.pathwise_weight and is_listed:
            raise ValueError("algorithm.pathwise_weight needs a neural estimator")
        is_fixed = self.mdp.starts != "learned" and self.mdp.state != "users"
        if not self.hardware.is_free and (is_fixed or self.mdp.m or self.mdp.delta):
            raise ValueError(
                "receiver, input and adc.thresholds act on the learned starts and their "
                "probabilities: keep mdp.starts=learned, without mdp.m or mdp.delta"
            )
        if self.pilots and self.mixture and {"digital", "free"} & set(self.mixture.receivers):
            raise ValueError(
                "a closed loop turns phase shifters: keep only those in mixture.receivers"
            )
        if self.pilots and self.pilots.sweep >= self.pilots.frames_for("policy"):
            raise ValueError("adaptation.sweep takes every frame, and leaves the policy none")
        if self.scoring == "none":
            raise ValueError(
                "scoring=none is for `quantmimo design`, which takes a checkpoint too: remove it"
            )
        if neural and self.trainer.warmup_rounds >= self.trainer.rounds:
            raise ValueError("trainer.rounds must exceed trainer.warmup_rounds")
        return self

    @property
    def learning(self) -> LearningSettings:
        keys = {key: getattr(self, key) for key in LearningSettings.model_fields}
        return LearningSettings.model_construct(**keys)

    def task(self, modes: int, hardware: Hardware = FREE) -> Task:
        """For `hardware` that is tied to the link."""
        link = self.adc.build(), modes, hardware, self.objective, self.ofdm.build()
        if (loop := self.pilots) is None:
            return Task(*link, self.impairment_record)
        budget = loop.budget("policy", self.ofdm.build())
        actions = -(-(budget.calibration + budget.tuning) // budget.stride)
        return Task(*link, self.impairment_record, actions, budget.stride * budget.pilots)


class DesignSettings(LinkSettings):
    checkpoint: Text | None
    refine: bool
    keep_designs: bool

    @model_validator(mode="after")
    def _keeps_something(self) -> "DesignSettings":
        if self.scoring == "none" and not self.keep_designs:
            raise ValueError("keep_designs=false with scoring=none would keep nothing: remove it")
        return self


class BudgetSettings(Section):
    budget_w: Positive | None


class ArchitectureSettings(BudgetSettings):
    receivers: Choices[Literal["digital", "phase_shifters", "subarrays", "switches"]]
    chains: Choices[Annotated[int, Field(ge=1, le=limits.MAX_ADCS)]] | None
    adc_bits: Choices[Annotated[int, Field(ge=1, le=10)]]
    phase_bits: Choices[Annotated[int, Field(ge=1, le=limits.MAX_PHASE_BITS)] | None]


class ExploreSettings(DesignSettings):
    explore: ArchitectureSettings


class ScoreSettings(CommandSettings):
    power: PowerSettings
    explore: BudgetSettings
    designs: Text
    samples: Samples
    seed: Natural
    scoring: Literal["thorough", "quick"]
    detection: DetectionSettings


class FigureSettings(Section):
    curves: Annotated[Texts, Field(max_length=20)]
    labels: Texts
    size: Literal["one_column", "two_columns"]
    quantity: Literal["rate", "ser", "ber", "bler"]
    x: Literal["snr", "eb_n0", "inr"]
    intervals: bool

    @model_validator(mode="after")
    def _consistent(self) -> "FigureSettings":
        if self.labels and len(self.labels) != len(self.curves):
            raise ValueError(
                f"labels has {len(self.labels)} entries, for {len(self.curves)} curves"
            )
        if self.x == "eb_n0" and self.quantity == "rate":
            raise ValueError("x=eb_n0 is for error rates: set figure.quantity to ser, ber or bler")
        return self


class ReportSettings(CommandSettings):
    runs: Text
    power: PowerSettings
    explore: BudgetSettings
    figure: FigureSettings
    publish: bool
    share_link: bool


class TheoremSettings(CommandSettings):
    snr_db: Snr
    m: Annotated[list[Step], BeforeValidator(listed), Field(min_length=1)]
    delta: Annotated[list[Step], BeforeValidator(listed), Field(min_length=1)]
    discount: Annotated[float, Field(ge=0, lt=1)]
    max_step: Step
