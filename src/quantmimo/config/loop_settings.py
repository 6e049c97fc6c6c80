"""The keys of the closed loop."""

from typing import Annotated, Literal, NamedTuple

from pydantic import (
    Field,
    model_validator,
)

from quantmimo.config.fields import (
    Choices,
    Count,
    Fraction,
    Natural,
    NonNegative,
    Section,
)
from quantmimo.link.band import NARROW, Band
from quantmimo.records import Config

LEAST_CHECK_USES = 512
USUAL_PILOTS, CALIBRATING_PROBES = 128, 8
REINFORCE_FRAMES = 1200  # Without a model, finding an interferer takes far more.


class LoopDefaults(NamedTuple):
    frames: int
    swept_frames: int  # At most, where there is no estimate.
    actions: int  # Of a policy in one adaptation. More take time, and gain nothing.
    recovery_uses: int  # To find interferers that have changed.
    directions: int  # Of the interferers, that are kept however weak they seem.
    policy: str  # The one that ships.


def loop_defaults(band: Band) -> LoopDefaults:
    """On a wide band each of an interferer's paths is a direction to find, which takes longer."""
    if band.is_wide:
        return LoopDefaults(
            96, 64, actions=16, recovery_uses=4096, directions=3, policy="loop-wide"
        )
    return LoopDefaults(64, 32, actions=8, recovery_uses=2048, directions=1, policy="loop")


class BayesianSettings(Section):
    phase_deg: Annotated[float, Field(ge=0, le=180)]
    gain_db: Annotated[float, Field(ge=0, le=20)]


class ReinforceSettings(Section):
    reward: Literal["cortical", "sinr", "count"]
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
    stride: int  # A policy acts after so many frames.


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

    def frames_for(self, method: str, band: Band = NARROW) -> int:
        usual = loop_defaults(band).frames
        return self.frames or (REINFORCE_FRAMES if method == "reinforce" else usual)

    def budget(self, method: str, band: Band = NARROW) -> Budget:
        """An eighth of the frames calibrate the chains: at least one, and mostly four at most."""
        frames, subcarriers = self.frames_for(method, band), band.subcarriers
        pilots = self.pilots or -(-USUAL_PILOTS // subcarriers) * subcarriers
        calibration = min(max(frames // 8, 1), max(4, CALIBRATING_PROBES * subcarriers // pilots))
        sweep = min(self.sweep, frames - calibration)
        tuning = 0 if method == "open_loop" else frames - calibration - sweep
        stride = max(1, -(-tuning // loop_defaults(band).actions))
        return Budget(pilots, calibration, sweep, tuning, stride)


class OpenLoopSettings(Section):
    name: Literal["none"]
