"""Where channels come from, what the designer is told about them, and what it has to work with."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from quantmimo.link.adc import Adcs
from quantmimo.link.band import NARROW, Band
from quantmimo.link.channel_models import ChannelModel, checked_draw
from quantmimo.link.channels import real_form, usable_rank
from quantmimo.link.drift import drifted, with_delays_of
from quantmimo.link.hardware.combiners import PhaseShifters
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

    def moved_to(self, true: np.ndarray) -> "Moment":
        """After drift. A given estimate follows its channel, and keeps its error."""
        return self if true is self.true else Moment(true, true + (self.estimate - self.true))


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
    # J [1 or channels, n_r, count], not in real form.
    interferers: np.ndarray = field(default_factory=lambda: np.zeros((1, 0, 0)))
    interferer_model: ChannelModel | None = None  # Draws others, for the channels of `model`.
    hides_interferers: bool = False  # Whether they are on the link, and no designer is told.
    objective: Goal = "sum"
    miscalibration: Miscalibration | None = None
    band: Band = NARROW  # Every matrix has the columns of each used subcarrier.

    def __post_init__(self) -> None:
        if not self.interferers.size:
            none = np.zeros((1, self.shape(1)[1], 0), complex if self.is_complex else float)
            object.__setattr__(self, "interferers", none)

    @property
    def features(self) -> set[str]:
        """Those of its features that the table of refusals names."""
        hardware, sent = self.hardware, self.hardware.input
        is_qam, is_jammed = sent.point_count is not None, self.interferers.size > 0
        holds = {
            "wide band": self.band.is_wide,
            "real signals": not self.is_complex,
            "odd number of ADCs": self.adcs.count % 2,
            "interferers": is_jammed,
            "interferers to null": is_jammed and self.example().is_jammed,
            "impairment": self.impairment,
            "fair objective": self.objective != "sum",
            "free input": not is_qam,
            "Gaussian input": sent.is_gaussian,
            "shaping": is_qam and sent.is_shaped,
            "power control": getattr(sent, "power_control", False),
            "unlike ADCs": hardware.thresholds.mixed_levels,
            "unlike orders": isinstance(getattr(sent, "order", None), tuple),
            "no phase shifters": not isinstance(hardware.combiner, PhaseShifters),
            "phases under 3 bits": (getattr(hardware.combiner, "phase_bits", None) or 3) < 3,
            "nothing to choose": hardware.fixes_the_design(self.adcs),
        }
        return {name for name, is_so in holds.items() if is_so}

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
        return receive, columns // self.band.used

    @property
    def is_random(self) -> bool:
        draws_errors = self.error_variance > 0 and self.estimates is None
        return self.model is not None or self.drift > 0 or draws_errors

    @property
    def is_varied(self) -> bool:
        return self.is_random or len(self.pool) > 1

    def usable_modes(self, snrs_db: Sequence[float]) -> int:
        """What `modes` should be, for designs up to the highest of these SNRs."""
        if self.band.is_wide:  # Each subcarrier has modes of its own.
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

    def told(self, known: np.ndarray, snr_db: ArrayLike) -> Problem:
        """The same, without any interferers that designers are not told of."""
        problem = self.problem(known, snr_db)
        return replace(problem, interferers=None) if self.hides_interferers else problem

    def parted(self, moment: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its channels, and the root of its interferers' covariance."""
        return parted(moment, self.interferers.shape[2], self.is_complex)

    def links(self, known: np.ndarray, snr_db: ArrayLike, modes: int) -> Links:
        """As a policy with so many modes sees them."""
        return replace(self.told(known, snr_db), modes=modes).simplified.links

    def example(self) -> Problem:
        """A link of this size, to ask designers whether they apply."""
        return self.told(self.stored(np.arange(1)).true, 0.0).simplified

    def shape(self, count: int) -> tuple[int, int, int]:
        """Of `count` channels, as a model draws them."""
        receive, transmit = (size // (1 + self.is_complex) for size in self.antennas)
        return count, receive, transmit

    def initial(self, rng: np.random.Generator, count: int) -> Moment:
        """Fresh channels, before any drift. See `observe` for their estimates."""
        if self.model is None:
            return self.stored(rng.integers(len(self.pool), size=count))
        drawn = checked_draw(self.model, rng, self.shape(count), self.is_complex, self.band)
        others = self.interferers[:1].repeat(count, axis=0)
        if self.interferer_model is not None:
            shape = count, others.shape[1], others.shape[2] // self.band.used
            others = checked_draw(self.interferer_model, rng, shape, self.is_complex, self.band)
        both = joined(real_form(drawn), real_form(others), self.is_complex)
        return Moment(both, both)

    def stored(self, index: np.ndarray | int) -> Moment:
        """Channels of the pool, with the given estimates or else with themselves."""
        others = real_form(self.interferers[index % len(self.interferers)])
        true = joined(real_form(self.pool[index]), others, self.is_complex)
        if self.estimates is None:
            return Moment(true, true)
        return Moment(true, joined(real_form(self.estimates[index]), others, self.is_complex))

    def advance(
        self, rng: np.random.Generator, current: np.ndarray, initial: np.ndarray, steps: int = 1
    ) -> np.ndarray:
        """The users' and the interferers' channels drift alike."""
        if not self.drift:
            return current
        normal = self.knowledge.errors(rng.standard_normal(current.shape), 1.0)
        pairs = zip(self.parted(normal), self.parted(initial), strict=True)
        users, others = (with_delays_of(*pair, self.band) for pair in pairs)
        normal = joined(users, others * np.sqrt(1 + self.is_complex), self.is_complex)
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
        now = first.moved_to(self.settled(rng, first.true))
        return Moment(now.true, self.observe(rng, now.estimate))
