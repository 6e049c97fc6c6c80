"""The channels of an evaluation. Every method, SNR and command meets the same ones."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from quantmimo.link.scenario import Moment, Scenario

TRACK_STREAM, FAULT_STREAM = 10, 13


@dataclass(frozen=True)
class Draws:
    """Draw i starts from channel i of the scenario's pool, which repeats if it is shorter."""

    scenario: Scenario
    count: int
    seed: int
    steps: int = 0

    def moments(self, chosen: range) -> Iterator[Moment]:
        """With drift, from step 0 to `steps`. Each draw has random numbers of its own."""
        pool = self.scenario.pool
        rngs = {draw: np.random.default_rng([TRACK_STREAM, self.seed, draw]) for draw in chosen}
        stored = self.scenario.stored
        tracks = [self._track(rng, stored(draw % len(pool))) for draw, rng in rngs.items()]
        for moments in zip(*tracks, strict=True):
            yield Moment(*map(np.stack, zip(*moments, strict=True)))

    def faults(self, chosen: range) -> np.ndarray | None:
        """[draws, n_q, antennas], if the hardware has any."""
        if self.scenario.miscalibration is None:
            return None
        rngs = (np.random.default_rng([FAULT_STREAM, self.seed, draw]) for draw in chosen)
        return np.concatenate([self.scenario.faults(rng, 1) for rng in rngs])

    def _track(self, rng: np.random.Generator, initial: Moment) -> Iterator[Moment]:
        now = initial
        for _ in range(self.steps + 1):
            yield Moment(now.true, self.scenario.observe(rng, now.estimate))
            now = initial.moved_to(self.scenario.advance(rng, now.true, initial.true))
