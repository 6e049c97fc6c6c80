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
USUAL_FRAMES, USUAL_PILOTS = 8, 64
MODEL_FREE_FRAMES, MODEL_FREE_PILOTS = 1200, 128  # Without a model, a frame teaches little.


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
