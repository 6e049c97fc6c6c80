"""Where channels come from, what the designer is told about them, and what it has to work with."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from quantmimo.link.adc import Adcs
from quantmimo.link.channel_models import ChannelModel, checked_draw
from quantmimo.link.channels import drifted, noisy_estimate, real_form, usable_rank
from quantmimo.link.hardware.hardware import FREE, Hardware
from quantmimo.link.problem import Problem
from quantmimo.records import Record

SETTLED_STEPS = 100  # By then a drifting channel has its long-run spread.


@dataclass(frozen=True)
class Scenario:
    """Channels come from `pool` [channels, n_r, n_t], or from a `model` in that size.

    A complex pool may be given as it is, or in its real form. All that comes out is in real form.
    """

    pool: np.ndarray
    adcs: Adcs
    modes: int
    hardware: Hardware = FREE
    is_complex: bool = False
    error_variance: float = 0.0
    impairment: Record | None = None
    drift: float = 0.0
    model: ChannelModel | None = None

    @property
    def antennas(self) -> tuple[int, ...]:
        """(n_r, n_t), in real dimensions."""
        return real_form(self.pool[0]).shape

    @property
    def is_random(self) -> bool:
        return self.model is not None or self.drift > 0 or self.error_variance > 0

    @property
    def is_varied(self) -> bool:
        return self.is_random or len(self.pool) > 1

    def usable_modes(self, snrs_db: Sequence[float]) -> int:
        """What `modes` should be, for designs up to the highest of these SNRs."""
        rank = min(self.antennas)
        if not self.is_random:
            rank = usable_rank(self.pool, max(snrs_db))
        elif self.model and self.model.max_rank and not (self.drift or self.error_variance):
            rank = min(rank, self.model.max_rank * (1 + self.is_complex))
        # A constrained receiver cannot pick the strongest modes, so all of them matter.
        return min(rank, self.adcs.count) if self.hardware.is_free else rank

    def problem(self, known: np.ndarray, snr_db: ArrayLike) -> Problem:
        return Problem(
            known,
            np.broadcast_to(np.asarray(snr_db, dtype=float), len(known)),
            self.adcs,
            self.modes,
            self.hardware,
            self.is_complex,
            self.error_variance,
            self.impairment,
        )

    def example(self) -> Problem:
        """A link of this size, to ask designers whether they apply."""
        return self.problem(real_form(self.pool[:1]), 0.0)

    def shape(self, count: int) -> tuple[int, int, int]:
        """Of `count` channels, as a model draws them."""
        receive, transmit = (size // (1 + self.is_complex) for size in self.antennas)
        return count, receive, transmit

    def initial(self, rng: np.random.Generator, count: int) -> np.ndarray:
        if self.model is None:
            return real_form(self.pool[rng.integers(len(self.pool), size=count)])
        return real_form(checked_draw(self.model, rng, self.shape(count), self.is_complex))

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
