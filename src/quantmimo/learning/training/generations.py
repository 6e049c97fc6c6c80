"""Training the learned starts: generations of gradient steps, then a polish of the leaders."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from quantmimo.config.learning_settings import StartsSettings
from quantmimo.errors import DivergedError
from quantmimo.learning.estimators.interface import Estimator
from quantmimo.learning.small_links.anchors import place_anchors
from quantmimo.learning.small_links.learned_starts import LearnedStarts
from quantmimo.learning.small_links.renewal import first_generation, rank, renew
from quantmimo.link.links import Links
from quantmimo.link.scenario import Scenario

FIRST_GENERATION_STREAM = 5
POLISH_EFFORT = 2  # Of both links and samples per step.
POLISH_SHARE = 0.25  # The last steps, in which the leaders train alone.
MIN_GENERATION_STEPS = 40
RAMP_STEPS = 5
LEADER_PACE = 0.25
SLOPE_PACE = 0.6
LOGIT_PACE = 3.0
FULL_PACE_DB = 20.0  # Above it, the noise is finer than a full step.


@dataclass(frozen=True)
class Phase:
    """One step's place in its generation, or in the final polish."""

    step: int
    length: int
    polishing: bool
    renews: bool  # Whether another generation follows.

    @classmethod
    def at(cls, step: int, total: int, settings: StartsSettings) -> "Phase":
        evolving = total - int(POLISH_SHARE * total)
        generations = max(1, min(settings.generations, evolving // MIN_GENERATION_STEPS))
        length = evolving // generations
        if step >= length * generations:
            return cls(step - length * generations, total - length * generations, True, False)
        return cls(step % length, length, False, step // length < generations - 1)

    @property
    def is_last(self) -> bool:
        return self.step == self.length - 1

    def pace(self, starts: LearnedStarts) -> Tensor:
        """What multiplies Adam's step, for each entry of the weights."""
        layout = starts.layout
        leaders = starts.settings.leaders
        cooling = min((self.step + 1) / RAMP_STEPS, 1.0) * (1 - self.step / self.length)
        pace = torch.full_like(starts.weights, cooling)
        strongest_db = starts.centres[:, 0] * math.sqrt(layout.modes)
        fineness = 10 ** ((FULL_PACE_DB - strongest_db).clamp(max=0) / 40)
        pace[..., : layout.size] *= fineness[:, None, None, None]
        pace[..., layout.size : -layout.modes] *= LOGIT_PACE
        pace[:, :, 1:] *= SLOPE_PACE
        pace[:, :leaders] *= LEADER_PACE
        return pace


class StartTrainer:
    """Takes `starts` through `total` steps. All it keeps besides them is the count, `done`."""

    def __init__(
        self,
        starts: LearnedStarts,
        scenario: Scenario,
        snr_range_db: list[float],
        seed: int,
        total: int,
    ) -> None:
        self.starts = starts
        self.settings = starts.settings
        self.total = total
        self.done = 0
        self.anchors = place_anchors(
            self.settings, scenario, starts.layout.modes, snr_range_db, seed
        )
        rng = np.random.default_rng([FIRST_GENERATION_STREAM, seed])
        shapes = first_generation(
            rng, starts.layout, len(self.anchors.centres), self.settings.members
        )
        starts.place(self.anchors.centres, shapes)

    def optimizer(self) -> torch.optim.Optimizer:
        """Almost no floor under the steps: the slopes of rare points and of weak links are tiny."""
        rate = self.settings.learning_rate
        return torch.optim.Adam([self.starts.weights], rate, betas=(0.8, 0.97), eps=1e-10)

    def practice(self, rng: np.random.Generator) -> tuple[np.ndarray, Links]:
        """Vectors [links, 1, size + points] like those of the next step, for a neural estimator."""
        with torch.no_grad():
            vectors, links = self._batch(rng)
        return vectors.flatten(end_dim=1)[:, None].cpu().numpy(), links.repeat(self._members)

    def loss(self, estimator: Estimator, rng: np.random.Generator) -> Tensor:
        """Its gradient is minus that of the estimated rate."""
        vectors, links = self._batch(rng)
        slope = estimator.slope(vectors.detach().cpu().double().numpy(), links, rng, self._effort)
        if not np.isfinite(slope).all():
            raise DivergedError("The starts' gradient is NaN.")
        return -(vectors * torch.from_numpy(slope).to(vectors)).sum()

    def step(
        self, optimizer: torch.optim.Optimizer, estimator: Estimator, rng: np.random.Generator
    ) -> None:
        """Adam's step at this phase's pace; then, if a generation is over, the next one."""
        phase = self._phase
        weights = self.starts.weights
        before = weights.detach().clone()
        optimizer.step()
        with torch.no_grad():
            weights.copy_(before.lerp(weights, phase.pace(self.starts)))
        self.starts.tidy()
        if phase.is_last and not phase.polishing:
            rank(self.starts, estimator, self.anchors, rng)
            optimizer.state.clear()
            if phase.renews:
                renew(self.starts, rng)
        self.done += 1

    @property
    def _phase(self) -> Phase:
        return Phase.at(self.done, self.total, self.settings)

    @property
    def _members(self) -> int:
        return self.settings.leaders if self._phase.polishing else self.settings.members

    @property
    def _effort(self) -> int:
        return POLISH_EFFORT if self._phase.polishing else 1

    def _batch(self, rng: np.random.Generator) -> tuple[Tensor, Links]:
        owners, links = self.anchors.draw(rng, self._effort)
        return self.starts(links, owners, self._members), links
