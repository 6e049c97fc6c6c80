"""Where channels come from, and what the designer is told about them."""

from dataclasses import dataclass

import numpy as np

from quantmimo import limits
from quantmimo.errors import InputError
from quantmimo.link.adc import Adcs
from quantmimo.link.channels import drifted, fading, noisy_estimate, real_form, usable_rank
from quantmimo.link.constraints import FREE, Constraints

DRAW_STREAM = 8
SETTLED_STEPS = 100  # By then a drifting channel has its long-run spread.


@dataclass(frozen=True)
class Scenario:
    """Channels are drawn from `pool` [channels, n_r, n_t], or fade: Rayleigh, or over `paths`."""

    pool: np.ndarray
    fading: bool = False
    is_complex: bool = False
    drift: float = 0.0
    error_variance: float = 0.0
    paths: int | None = None
    constraints: Constraints = FREE

    @property
    def is_random(self) -> bool:
        return self.fading or self.drift > 0 or self.error_variance > 0

    def modes(self, adcs: Adcs) -> int:
        rank = min(self.pool.shape[1:]) if self.is_random else usable_rank(self.pool)
        if self.paths and not (self.drift or self.error_variance):
            rank = min(rank, 2 * self.paths)
        # A constrained receiver cannot pick the strongest modes, so all of them matter.
        return rank if self.constraints else min(rank, adcs.count)

    def initial(self, rng: np.random.Generator, count: int) -> np.ndarray:
        if not self.fading:
            return self.pool[rng.integers(len(self.pool), size=count)]
        receive, transmit = (size // (1 + self.is_complex) for size in self.pool.shape[1:])
        return real_form(fading(rng, (count, receive, transmit), self.is_complex, self.paths))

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


def drawn_stack(
    shape: tuple[int, int, int], is_complex: bool, paths: int | None, seed: int
) -> np.ndarray:
    """Each draw has a seed of its own, so a longer stack begins with the shorter one."""
    if not all(isinstance(size, int | np.integer) and size >= 1 for size in (*shape, paths or 1)):
        raise InputError("The draws, antennas and paths must be whole numbers >= 1.")
    count, receive, transmit = shape
    if count > limits.MAX_CHANNELS or count * receive * transmit > limits.MAX_DRAWN_ENTRIES:
        raise InputError(
            f"{count:,} draws of {receive}x{transmit} pass the limit of {limits.MAX_CHANNELS:,} "
            f"channels or {limits.MAX_DRAWN_ENTRIES:,} entries: lower scenario.draws."
        )
    stack = np.empty(shape, complex if is_complex or paths else float)
    for index in range(count):
        rng = np.random.default_rng([DRAW_STREAM, seed, index])
        stack[index] = fading(rng, (1, receive, transmit), is_complex, paths)[0]
    return stack
