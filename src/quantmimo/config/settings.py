"""What each config key may hold. Defaults and meanings are in `conf/`."""

from typing import Annotated, Literal, NamedTuple, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    model_validator,
)

from quantmimo import limits
from quantmimo.link.adc import Adcs, count_of, levels_of, mixed_levels
from quantmimo.link.band import NARROW, Band
from quantmimo.link.carrier_order import Order
from quantmimo.link.hardware.hardware import FREE, Hardware
from quantmimo.link.hardware.power import PowerModel
from quantmimo.link.knowledge import ChannelKnowledge
from quantmimo.link.miscalibration import Miscalibration
from quantmimo.link.objectives import Goal
from quantmimo.rate.scored import Scoring
from quantmimo.records import Config, Record
from quantmimo.runtime.components import ESTIMATORS, POLICY, USER_POLICY


def _listed(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _text(value: object) -> object:
    """Hydra reads `name=2024` as a number."""
    return str(value) if type(value) in (int, float) else value


Count = Annotated[int, Field(ge=1, le=limits.MAX_SIZE)]
Duration = Annotated[int, Field(ge=1, le=2**40)]  # It costs time, but no memory.
Samples = Annotated[int, Field(ge=1024, le=limits.MAX_SAMPLES)]
Step = Annotated[float, Field(ge=1e-6, le=1e6)]
Natural = Annotated[int, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Snr = Annotated[float, Field(ge=-limits.MAX_ABS_SNR_DB, le=limits.MAX_ABS_SNR_DB)]
Snrs = Annotated[
    list[Snr], BeforeValidator(_listed), Field(min_length=1, max_length=limits.MAX_SNRS)
]
Text = Annotated[str, BeforeValidator(_text)]
Texts = Annotated[list[Text], BeforeValidator(_listed)]
Width = Annotated[int, Field(ge=1, le=limits.MAX_WIDTH)]
Widths = Annotated[list[Width], Field(min_length=1, max_length=limits.MAX_DEPTH)]
Antennas = Annotated[int, Field(ge=1, le=limits.MAX_ANTENNAS // 2)]
Choice = TypeVar("Choice")
Choices = Annotated[list[Choice], BeforeValidator(_listed), Field(min_length=1)]
LEAST_CHECK_USES = 512
USUAL_FRAMES, USUAL_PILOTS = 8, 64
MODEL_FREE_FRAMES, MODEL_FREE_PILOTS = 1200, 128  # Without a model, a frame teaches little.
Rival = Literal[
    "mmse",
    "nulling",
    "aqnm_ascent",
    "pe_altmin",
    "mo_altmin",
    "omp",
    "sohrabi_yu",
    "two_stage",
    "best_classical",
]
Baseline = Literal["gradient", "smoothed", "brute_force", "classical", "pam", "qam", "psk", Rival]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


class AdcSettings(Section):
    count: Count
    levels: Annotated[int, Field(ge=2)]
    thresholds: str
    mixed_levels: list[int] | None = None  # From a list of bits that differ.
    is_listed: bool = Field(False, exclude=True)  # Whether a list of bits has set the count.

    @model_validator(mode="before")
    @classmethod
    def _bits_as_levels(cls, given: object) -> object:
        """Two levels are the default, so they alone may give way to `bits`."""
        if not isinstance(given, dict) or "bits" not in given:
            return given
        others = {key: value for key, value in given.items() if key != "bits"}
        stated = None if given["bits"] is not None and given["levels"] == 2 else given["levels"]
        if given["bits"] is None:
            return others
        listed = {"count": count_of(None, given["bits"]) or given["count"]}
        mixed: Config = {"mixed_levels": mixed_levels(given["bits"])}
        mixed |= {"is_listed": isinstance(given["bits"], list)}
        return others | listed | mixed | {"levels": levels_of(stated, given["bits"])}

    def build(self) -> Adcs:
        return Adcs(self.count, self.levels)


class FileSettings(Section):
    """Which array of a file to read, and how."""

    file: Text | None
    key: Text | None
    axes: Texts | None
    select: dict[str, int | str | list[int]] | None
    header: bool | None
    order: Order | None
    delays: Text | None


class ChannelSettings(FileSettings):
    normalize: bool | Literal["stack"]
    missing: Literal["refuse", "skip"]


class HardwareSettings(Section):
    """A kind of combiner or input. Its class says which other keys it takes, and checks them."""

    model_config = ConfigDict(extra="allow")
    name: str


class PowerSettings(Section):
    name: Text
    lna_w: NonNegative
    rf_chain_w: NonNegative
    phase_shifter_w: NonNegative
    splitter_w: NonNegative
    combiner_w: NonNegative
    adc_step_j: Positive
    sample_rate_hz: Positive

    def build(self) -> PowerModel:
        return PowerModel(**self.model_dump(exclude={"name"}))


class CsiSettings(Section):
    error_variance: Annotated[float, Field(ge=0, le=1e6)]
    relative: bool
    estimate_file: Text | None

    def build(self) -> ChannelKnowledge:
        return ChannelKnowledge(self.error_variance, self.relative)


class InterferenceSettings(FileSettings):
    count: Annotated[int, Field(ge=0, le=limits.MAX_INTERFERERS)]
    inr_db: Annotated[float, Field(ge=-limits.MAX_ABS_SNR_DB, le=limits.MAX_INR_DB)] | None

    @model_validator(mode="after")
    def _one_source(self) -> "InterferenceSettings":
        if self.file is not None and self.count:
            raise ValueError("file gives the interferers: remove interference.count")
        return self


class OfdmSettings(Section):
    subcarriers: Count | None
    used: Count | list[int] | None
    null_dc: bool
    spacing_khz: Annotated[float, Field(gt=0, le=1e6)]
    delay_spread_ns: Annotated[float, Field(ge=0, le=1e6)]
    taps: Count

    def build(self) -> Band:
        if self.subcarriers is None:
            return NARROW
        drawing = {"spacing_hz": 1e3 * self.spacing_khz, "taps": self.taps}
        drawing["delay_spread_s"] = 1e-9 * self.delay_spread_ns
        return Band.of(self.subcarriers, self.used, self.null_dc, **drawing)


class ScenarioSettings(Section):
    name: Text
    transmit_antennas: Antennas
    receive_antennas: Antennas
    complex: bool
    fading: bool
    drift: Annotated[float, Field(ge=0, le=1e3)]
    draws: Annotated[int, Field(ge=1, le=limits.MAX_CHANNELS)]
    steps: Count
    paths: Annotated[int, Field(ge=1, le=limits.MAX_PATHS)] | None
    profile: Literal["A", "B", "C", "D", "E"] | None
    cell: Literal["umi", "uma"] | None
    path_loss: bool
    separate_users: bool
    spread_db: Annotated[float, Field(ge=0, le=limits.MAX_SPREAD_DB)]
    model: Config | None

    @model_validator(mode="after")
    def _consistent(self) -> "ScenarioSettings":
        if self.paths and not (self.fading and self.complex):
            raise ValueError("paths make a complex, fading channel: keep complex and fading true")
        if self.profile and (self.paths or self.model or not (self.fading and self.complex)):
            raise ValueError("profile is for the complex, fading channels of scenario=cdl alone")
        if self.cell and (
            self.paths or self.profile or self.model or not (self.fading and self.complex)
        ):
            raise ValueError(
                "cell is for the complex, fading channels of scenario=umi or uma alone"
            )
        if self.model and not self.fading:
            raise ValueError("model draws fading channels: add scenario=rayleigh")
        return self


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


class Component(Section):
    """A class, by `_target_`, and its keys. The class itself refuses those it does not know."""

    model_config = ConfigDict(extra="allow")
    name: Text

    @property
    def target(self) -> str:
        return str((self.model_extra or {})["_target_"])


def _with_target(known: dict[str, str], default: str | None) -> BeforeValidator:
    """A name of ours implies its class. Another class under such a name takes its own."""

    def complete(given: object) -> object:
        if not isinstance(given, dict):
            return given
        implied = known.get(str(given.get("name")))
        target = given.get("_target_") or implied or default
        if not isinstance(target, str):
            raise ValueError(f"give a _target_, or one of the names {', '.join(known)}")
        is_foreign = "name" not in given or implied not in (None, target)
        return (
            given
            | {"_target_": target}
            | ({"name": target.rpartition(".")[2]} if is_foreign else {})
        )

    return BeforeValidator(complete)


def _by_key(**kinds: str) -> Discriminator:
    """The first kind whose telling key the section has, or else "own"."""

    def kind(given: object) -> str:
        keys = given if isinstance(given, dict) else getattr(given, "__dict__", ())
        return next((tag for tag, key in kinds.items() if key in keys), "own")

    return Discriminator(kind)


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


class SearchSettings(Section):
    effort: Annotated[float, Field(gt=0, le=1000)]


class BruteForceSettings(Section):
    threshold_step: Step
    threshold_reach: Step
    point_step: Step
    point_reach: Annotated[float, Field(ge=1, le=1e6)]


class DetectionSettings(Section):
    """`Detection` checks the values."""

    model_config = ConfigDict(extra="allow")
    name: Literal["none", "uncoded", "ldpc"]


class BayesianSettings(Section):
    phase_deg: Annotated[float, Field(ge=0, le=180)]
    gain_db: Annotated[float, Field(ge=0, le=20)]


class ReinforceSettings(Section):
    reward: Literal["cortical", "count"]
    spread: Annotated[float, Field(ge=1e-4, le=1)]
    learning_rate: Fraction
    estimator_learning_rate: Fraction
    kl_weight: NonNegative


class Budget(NamedTuple):
    """The uses in each frame, and the frames of each stage of an adaptation."""

    pilots: int
    calibration: int
    sweep: int
    tuning: int


class PilotSettings(Section):
    name: Literal["pilots"]
    method: Choices[Literal["policy", "reinforce", "bayesian", "cancelling"]] | None
    frames: Count | None
    pilots: Annotated[int, Field(ge=1, le=2**14)] | None
    sweep: Natural
    check_uses: Annotated[int, Field(ge=0, le=2**20)]
    testbed: Config | None
    bayesian: BayesianSettings
    reinforce: ReinforceSettings

    @model_validator(mode="after")
    def _consistent(self) -> "PilotSettings":
        if self.sweep > min(map(self.frames_for, self.methods(False))):
            raise ValueError("sweep counts among the frames, so it cannot exceed them")
        if 0 < self.check_uses < LEAST_CHECK_USES:
            raise ValueError(f"check_uses must be 0, or at least {LEAST_CHECK_USES} for a bound")
        return self

    def methods(self, has_policy: bool) -> list[str]:
        """Those asked for, or else the default."""
        return list(self.method or ["policy" if has_policy else "bayesian"])

    def frames_for(self, method: str) -> int:
        return self.frames or (MODEL_FREE_FRAMES if method == "reinforce" else USUAL_FRAMES)

    def budget(self, method: str) -> Budget:
        """An eighth of the frames calibrate the chains: at least one, and at most four."""
        frames = self.frames_for(method)
        pilots = self.pilots or (MODEL_FREE_PILOTS if method == "reinforce" else USUAL_PILOTS)
        calibration = min(max(frames // 8, 1), 4)
        sweep = min(self.sweep, frames - calibration)
        tuning = 0 if method == "open_loop" else frames - calibration - sweep
        return Budget(pilots, calibration, sweep, tuning)


class OpenLoopSettings(Section):
    name: Literal["none"]


class CommandSettings(Section):
    """Keys that every command has. They never change a result."""

    threads: Annotated[int, Field(ge=1, le=4096)] | None
    overwrite: bool
    imports: Texts


class CheckpointSettings(CommandSettings):
    """What `evaluate` needs before it opens its checkpoint."""

    checkpoint: Text | None
    resume: Text | None


class LinkSettings(CommandSettings):
    """A link as it is asked for, by a command's keys or by Python's options."""

    seed: Natural
    snr_db: Snrs
    objective: Goal
    adc: AdcSettings
    channel: ChannelSettings
    csi: CsiSettings
    interference: InterferenceSettings
    ofdm: OfdmSettings
    impairment: Record
    search: SearchSettings
    scenario: ScenarioSettings
    receiver: HardwareSettings
    input: HardwareSettings
    power: PowerSettings
    baselines: Annotated[list[Baseline], BeforeValidator(_listed)]
    designers: dict[str, Config | None]
    detection: DetectionSettings
    scoring: Scoring
    adaptation: Annotated[
        Annotated[PilotSettings, Tag("pilot_keys")] | Annotated[OpenLoopSettings, Tag("own")],
        _by_key(pilot_keys="check_uses"),
    ]

    @model_validator(mode="after")
    def _one_source(self) -> "LinkSettings":
        if self.scenario.fading and self.channel.file is not None:
            raise ValueError(
                f"scenario={self.scenario.name} draws its own channels: remove channel.file"
            )
        return self

    @model_validator(mode="after")
    def _complex_band(self) -> "LinkSettings":
        if self.ofdm.subcarriers and self.channel.file is None and not self.scenario.complex:
            raise ValueError("OFDM symbols are complex: set scenario.complex=true")
        return self

    @property
    def channel_files(self) -> dict[str, str | None]:
        return {
            "channel.file": self.channel.file,
            "csi.estimate_file": self.csi.estimate_file,
            "interference.file": self.interference.file,
        }

    @property
    def hardware(self) -> Hardware:
        sections = {"receiver": self.receiver.model_dump(), "input": self.input.model_dump()}
        record: Record = {"thresholds": self.adc.thresholds, "mixed_levels": self.adc.mixed_levels}
        for group, keys in sections.items():
            record |= {group: keys.pop("name"), **keys}
        return Hardware.from_record(record)

    @property
    def impairment_record(self) -> Record | None:
        """Of one that designers are told of."""
        is_untold = self.impairment == {"name": "none"} or self.miscalibration
        return None if is_untold else self.impairment

    @property
    def miscalibration(self) -> Miscalibration | None:
        return Miscalibration.of(self.impairment)

    @property
    def pilots(self) -> PilotSettings | None:
        return self.adaptation if isinstance(self.adaptation, PilotSettings) else None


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
        _by_key(networks="receiver_widths"),
        _with_target(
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
        _by_key(exact="gap_bits", networks="discriminator_widths"),
        _with_target(ESTIMATORS, None),
    ]
    mixture: MixtureSettings | None = None

    def walk_steps(self, most: int, entries: int) -> int:
        """A mixture's policy takes fewer than `most` where each step reads many `entries`."""
        if self.mixture is None or self.mixture.walk_entries is None:
            return most
        return min(most, max(2, self.mixture.walk_entries // entries))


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
        if self.pilots and self.mixture:
            raise ValueError("a closed loop's policy trains on one kind of link: remove mixture")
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
        frames = loop.frames_for("policy") - loop.sweep
        return Task(*link, self.impairment_record, frames, loop.budget("policy").pilots)


class DesignSettings(LinkSettings):
    checkpoint: Text | None
    refine: bool
    keep_designs: bool

    @model_validator(mode="after")
    def _keeps_something(self) -> "DesignSettings":
        if self.scoring == "none" and not self.keep_designs:
            raise ValueError("keep_designs=false with scoring=none would keep nothing: remove it")
        return self


class ScoreSettings(CommandSettings):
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
    figure: FigureSettings
    publish: bool
    share_link: bool


class TheoremSettings(CommandSettings):
    snr_db: Snr
    m: Annotated[list[Step], BeforeValidator(_listed), Field(min_length=1)]
    delta: Annotated[list[Step], BeforeValidator(_listed), Field(min_length=1)]
    discount: Annotated[float, Field(ge=0, lt=1)]
    max_step: Step
