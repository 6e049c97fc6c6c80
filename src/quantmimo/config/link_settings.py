"""The keys that describe a link, and how it is designed and scored."""

from typing import Annotated, Literal

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    Tag,
    model_validator,
)

from quantmimo import limits
from quantmimo.config.fields import (
    Antennas,
    CommandSettings,
    Count,
    Natural,
    NonNegative,
    Positive,
    Section,
    Snrs,
    Text,
    Texts,
    by_key,
    listed,
)
from quantmimo.config.loop_settings import (
    OpenLoopSettings,
    PilotSettings,
)
from quantmimo.link.adc import Adcs, count_of, levels_of, mixed_levels
from quantmimo.link.band import NARROW, Band
from quantmimo.link.carrier_order import Order
from quantmimo.link.hardware.hardware import Hardware
from quantmimo.link.hardware.power import PowerModel
from quantmimo.link.knowledge import ChannelKnowledge
from quantmimo.link.miscalibration import Miscalibration
from quantmimo.link.objectives import Goal
from quantmimo.rates.scored import Scoring
from quantmimo.records import Config, Record

Rival = Literal[
    "mmse",
    "nulling",
    "aqnm_ascent",
    "pe_altmin",
    "mo_altmin",
    "omp",
    "sohrabi_yu",
    "two_stage",
    "antenna_selection",
    "best_classical",
]
Baseline = Literal["gradient", "smoothed", "brute_force", "classical", "pam", "qam", "psk", Rival]


def _as_stored(names: object) -> object:
    """Search is stored under the label `gradient`."""
    given = listed(names)
    return (
        [{"search": "gradient"}.get(str(n), n) for n in given] if isinstance(given, list) else given
    )


class AdcSettings(Section):
    count: Count
    levels: Annotated[int, Field(ge=2)]
    thresholds: str
    gain_step_db: Annotated[float, Field(gt=0, le=20)] | None = None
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
    phase_shifter_bits: Count
    switch_w: NonNegative
    shared_w: NonNegative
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
    known: bool = True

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


class SearchSettings(Section):
    effort: Annotated[float, Field(gt=0, le=1000)]


class DetectionSettings(Section):
    """`Detection` checks the values."""

    model_config = ConfigDict(extra="allow")
    name: Literal["none", "uncoded", "ldpc"]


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
    baselines: Annotated[list[Baseline], BeforeValidator(_as_stored)]
    designers: dict[str, Config | None]
    detection: DetectionSettings
    scoring: Scoring
    adaptation: Annotated[
        Annotated[PilotSettings, Tag("pilot_keys")] | Annotated[OpenLoopSettings, Tag("own")],
        by_key(pilot_keys="check_uses"),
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
        record["gain_step_db"] = self.adc.gain_step_db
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
