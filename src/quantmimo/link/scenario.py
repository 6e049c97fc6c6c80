"""Where channels come from, what the designer is told about them, and what it has to work with."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from quantmimo.link.adc import Adcs
from quantmimo.link.band import Band
from quantmimo.link.channel_models import ChannelModel, checked_draw
from quantmimo.link.channels import drifted, real_form, usable_rank
from quantmimo.link.hardware.hardware import FREE, Hardware
from quantmimo.link.interference import joined, parted
from quantmimo.link.knowledge import PERFECT, ChannelKnowledge
from quantmimo.link.links import Links
from quantmimo.link.miscalibration import Miscalibration
from quantmimo.link.objectives import Goal
from quantmimo.link.problem import Problem
from quantmimo.records import Record

SETTLED_STEPS = 100  # By then a drifting channel has its long-run spread.


class Moment(NamedTuple):
    """Channels at one time step, and what a designer is told of them.

    They are real forms [..., n_r, columns], in which any interferers are `joined` to the users.
    """

    true: np.ndarray
    estimate: np.ndarray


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
    knowledge: ChannelKnowledge = PERFECT
    impairment: Record | None = None
    drift: float = 0.0
    model: ChannelModel | None = None
    estimates: np.ndarray | None = None  # One for each channel of the pool, in place of drawn ones.
    interferers: np.ndarray | None = None  # J [1 or channels, n_r, count], not in real form.
    interferer_model: ChannelModel | None = None  # Draws others, for the channels of `model`.
    objective: Goal = "sum"
    miscalibration: Miscalibration | None = None
    band: Band | None = None  # With one, every matrix has the columns of each used subcarrier.

    @property
    def used(self) -> int:
        return 1 if self.band is None else self.band.used

    @property
    def interferer_count(self) -> int:
        return 0 if self.interferers is None else self.interferers.shape[2]

    @property
    def unwhitened_interferers(self) -> int:
        """How many a designer meets: a free combiner whitens them away."""
        return self.interferer_count * (self.hardware.combiner != FREE.combiner)

    @property
    def error_variance(self) -> float:
        return self.knowledge.error_variance

    @property
    def has_estimates(self) -> bool:
        """Whether designers are told something other than the truth."""
        return self.error_variance > 0 or self.estimates is not None

    @property
    def antennas(self) -> tuple[int, ...]:
        """(n_r, n_t), in real dimensions."""
        receive, columns = (size * (1 + np.iscomplexobj(self.pool)) for size in self.pool.shape[1:])
        return receive, columns // self.used

    @property
    def is_random(self) -> bool:
        draws_errors = self.error_variance > 0 and self.estimates is None
        return self.model is not None or self.drift > 0 or draws_errors

    @property
    def is_varied(self) -> bool:
        return self.is_random or len(self.pool) > 1

    def usable_modes(self, snrs_db: Sequence[float]) -> int:
        """What `modes` should be, for designs up to the highest of these SNRs."""
        if self.band is not None:
            return self.antennas[0]
        rank = min(self.antennas)
        if not (self.is_random or self.has_estimates):
            rank = usable_rank(self.pool, max(snrs_db))
        elif self.model and self.model.max_rank and not (self.drift or self.error_variance):
            rank = min(rank, self.model.max_rank * (1 + self.is_complex))
        # A constrained receiver cannot pick the strongest modes, so all of them matter.
        return min(rank, self.adcs.count) if self.hardware.is_free else rank

    def problem(self, known: np.ndarray, snr_db: ArrayLike) -> Problem:
        """For the `estimate` of a moment."""
        known, roots = self.parted(known)
        return Problem(
            known,
            np.broadcast_to(np.asarray(snr_db, dtype=float), len(known)),
            self.adcs,
            self.modes,
            self.hardware,
            self.is_complex,
            self.error_variance,
            self.impairment,
            self.knowledge.is_relative,
            roots,
            self.objective,
            band=self.band,
        )

    def parted(self, moment: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Its channels, and the root of its interferers' covariance."""
        return parted(moment, self.interferer_count, self.is_complex)

    def links(self, known: np.ndarray, snr_db: ArrayLike, modes: int) -> Links:
        """As a policy with so many modes sees them."""
        return replace(self.problem(known, snr_db), modes=modes).simplified.links

    def example(self) -> Problem:
        """A link of this size, to ask designers whether they apply."""
        return self.problem(self.stored(np.arange(1)).true, 0.0).simplified

    def shape(self, count: int) -> tuple[int, int, int]:
        """Of `count` channels, as a model draws them."""
        receive, transmit = (size // (1 + self.is_complex) for size in self.antennas)
        return count, receive, transmit

    def initial(self, rng: np.random.Generator, count: int) -> Moment:
        """Fresh channels, before any drift. See `observe` for their estimates."""
        if self.model is None:
            return self.stored(rng.integers(len(self.pool), size=count))
        drawn = real_form(
            checked_draw(self.model, rng, self.shape(count), self.is_complex, self.band)
        )
        if self.interferers is not None:
            shape = count, self.interferers.shape[1], self.interferer_count // self.used
            others = self.interferers[:1].repeat(count, axis=0)
            if self.interferer_model is not None:
                others = checked_draw(self.interferer_model, rng, shape, self.is_complex, self.band)
            drawn = joined(drawn, real_form(others), self.is_complex)
        return Moment(drawn, drawn)

    def stored(self, index: np.ndarray | int) -> Moment:
        """Channels of the pool, with the given estimates or else with themselves."""
        true = real_form(self.pool[index])
        told = true if self.estimates is None else real_form(self.estimates[index])
        if self.interferers is None:
            return Moment(true, told)
        others = real_form(self.interferers[index % len(self.interferers)])
        return Moment(*(joined(each, others, self.is_complex) for each in (true, told)))

    def advance(
        self, rng: np.random.Generator, current: np.ndarray, initial: np.ndarray, steps: int = 1
    ) -> np.ndarray:
        if not self.drift:
            return current
        normal = self.knowledge.errors(rng.standard_normal(current.shape), 1.0)
        return drifted(normal, current, initial, self.drift, steps)

    def settled(self, rng: np.random.Generator, initial: np.ndarray) -> np.ndarray:
        return self.advance(rng, initial, initial, SETTLED_STEPS)

    def observe(self, rng: np.random.Generator, channels: np.ndarray) -> np.ndarray:
        """Adds a fresh error to the `estimate` of an initial moment, unless it was given."""
        return self.knowledge.draw(rng, channels) if self.estimates is None else channels

    def faults(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """[count, n_q, antennas]. A chain's I and Q share their weights, and so their faults."""
        antennas, adcs = self.shape(1)[1], np.arange(self.adcs.count)
        chains = adcs // (1 + self.is_complex) * (not self.hardware.combiner.adc_count(1))
        kind = self.miscalibration or Miscalibration(0, 0)
        drawn = kind.draw(rng, count * (chains[-1] + 1), antennas).reshape(count, -1, antennas)
        return drawn[:, chains] if self.is_complex else np.abs(drawn[:, chains]) + 0j

    def typical(self, rng: np.random.Generator, count: int) -> Moment:
        """Fresh channels after any drift has settled, with their estimates."""
        first = self.initial(rng, count)
        settled = self.settled(rng, first.estimate)
        return Moment(settled if self.drift else first.true, self.observe(rng, settled))
