"""Where channels come from, and what the designer is told about them."""

from dataclasses import dataclass

import numpy as np

from quantmimo.link.adc import Adcs
from quantmimo.link.channels import drifted, noisy_estimate, rayleigh, usable_rank

SETTLED_STEPS = 100  # By then a drifting channel has its long-run spread.


@dataclass(frozen=True)
class Scenario:
    """Channels are drawn from `pool` [channels, n_r, n_t], or are Rayleigh if `fading`."""

    pool: np.ndarray
    fading: bool = False
    is_complex: bool = False
    drift: float = 0.0
    error_variance: float = 0.0

    @property
    def is_random(self) -> bool:
        return self.fading or self.drift > 0 or self.error_variance > 0

    def modes(self, adcs: Adcs) -> int:
        rank = min(self.pool.shape[1:]) if self.is_random else usable_rank(self.pool)
        return min(rank, adcs.count)

    def initial(self, rng: np.random.Generator, count: int) -> np.ndarray:
        if not self.fading:
            return self.pool[rng.integers(len(self.pool), size=count)]
        receive, transmit = (size // (1 + self.is_complex) for size in self.pool.shape[1:])
        return rayleigh(rng, (count, receive, transmit), self.is_complex)

    def advance(
        self, rng: np.random.Generator, current: np.ndarray, initial: np.ndarray, steps: int = 1
    ) -> np.ndarray:
        return drifted(rng, current, initial, self.drift, steps) if self.drift else current

    def settled(self, rng: np.random.Generator, initial: np.ndarray) -> np.ndarray:
        return self.advance(rng, initial, initial, SETTLED_STEPS)

    def observe(self, rng: np.random.Generator, channels: np.ndarray) -> np.ndarray:
        if self.error_variance == 0:
            return channels
        return noisy_estimate(rng, channels, self.error_variance)
