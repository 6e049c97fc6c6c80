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
from quantmimo.records import Config

LEAST_CHECK_USES = 512
# Finding an interferer takes many frames: more on a wide band, and far more without a model.
USUAL_PILOTS, USUAL_FRAMES, BAND_FRAMES, REINFORCE_FRAMES = 128, 64, 96, 1200
# Of a policy in one adaptation. A wide band takes twice as many, as an interferer then has several
# directions to find. More take time, and gain nothing.
MOST_ACTIONS = 8
CALIBRATING_PROBES = 8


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

    def frames_for(self, method: str, subcarriers: int = 1) -> int:
        usual = BAND_FRAMES if subcarriers > 1 else USUAL_FRAMES
        return self.frames or (REINFORCE_FRAMES if method == "reinforce" else usual)

    def budget(self, method: str, subcarriers: int = 1) -> Budget:
        """An eighth of the frames calibrate the chains: at least one, and mostly four at most."""
        frames = self.frames_for(method, subcarriers)
        pilots = self.pilots or -(-USUAL_PILOTS // subcarriers) * subcarriers
        calibration = min(max(frames // 8, 1), max(4, CALIBRATING_PROBES * subcarriers // pilots))
        sweep = min(self.sweep, frames - calibration)
        tuning = 0 if method == "open_loop" else frames - calibration - sweep
        stride = max(1, -(-tuning // (MOST_ACTIONS * (1 + (subcarriers > 1)))))
        return Budget(pilots, calibration, sweep, tuning, stride)


class OpenLoopSettings(Section):
    name: Literal["none"]
