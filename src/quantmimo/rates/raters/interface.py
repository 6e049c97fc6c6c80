"""What scoring and search may ask of a design's rate, whatever its link."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from quantmimo.link.design import Design
from quantmimo.link.details import Details
from quantmimo.link.hardware.hardware import Hardware
from quantmimo.link.knowledge import ChannelKnowledge
from quantmimo.link.objectives import Goal, fair_value
from quantmimo.rates.scored import Rates, Scored, weakest
from quantmimo.runtime.compiled import map_items

# Reported rates have a stream of their own, so their samples have chosen nothing.
SCORING_STREAM, CHOOSING_STREAM = 0x5C04E, 9
QUICK_SAMPLES, SAMPLES_PER_ERROR = 2**16, 2**16
CHOOSING_DRAWS = 64  # Of the CSI error.
# A design with a large transition matrix: its share of the draws, up to this size, and of samples.
LARGE_SHARE, LARGE_SIZE, LARGE_SAMPLES, LEAST_DRAWS = 0.32, 2**10, 4, 8
Measure = Callable[[Design, int, int, int], Scored]  # It takes the arguments of `Rater.joint`.


@dataclass(frozen=True)
class Rater:
    """The work is that of about `samples` draws, which `seed` and `stream` fix."""

    has_looser_quick_bound = False  # If so, a stack checks it on a few channels.

    def joint(self, design: Design, samples: int, seed: int, stream: int) -> Scored:
        raise NotImplementedError

    def by_user(
        self, design: Design, samples: int, seed: int, stream: int, joint: Scored | None = None
    ) -> list[Scored]:
        """Empty unless each transmit antenna is a user. A known `joint` rate may spare work."""
        raise NotImplementedError

    def rates(self, design: Design, samples: int, seed: int) -> Rates:
        """All that `score` states."""
        joint = self.joint(design, samples, seed, SCORING_STREAM)
        return Rates(joint, self.by_user(design, samples, seed, SCORING_STREAM, joint))

    def aqnm_bits(self, design: Design, distortions: np.ndarray) -> float:
        """The additive quantisation noise model: the field's usual approximation, never our rate.

        Behind the combiner V, a Gaussian input of the design's covariance K gives the signal
        S = V H K H^T V^T. With each ADC's distortion rho the noise is N = V V^T + rho / (1 - rho)
        diag(S + V V^T), and the rate is the mean over the band of log2 det(I + N^-1 S) / 2.
        """
        raise NotImplementedError

    def ceilings(self, design: Design, hardware: Hardware) -> Details:
        """In Gaussian noise: `upper_bound_bits` for any design on this link and hardware."""
        raise NotImplementedError

    def quick(self, design: Design, sharing: int, seed: int, stream: int) -> Scored:
        """For a mean over `sharing` designs. A lower bound has not yet given up its error."""
        return self.joint(design, QUICK_SAMPLES, seed, stream).before_its_error()

    def quick_together(
        self, designs: Mapping[int, Design], sharing: int, rng: np.random.Generator
    ) -> dict[int, Scored]:
        """The same, for those of the designs that can be simulated in batches."""
        return {}

    def is_small(self, design: Design) -> bool:
        """Whether its rate is cheap enough to repeat on hundreds of channels."""
        return False

    def exact_rates(self, design: Design, channels: np.ndarray) -> np.ndarray | None:
        """On each of `channels` at once, if there is a closed form."""
        return None

    def expected(
        self,
        design: Design,
        knowledge: ChannelKnowledge,
        seed: int,
        draws: int,
        stream: int = SCORING_STREAM,
        measure: Measure | None = None,
    ) -> Scored:
        """The mean of the joint rate, or of `measure`, if `design.channel` is only an estimate.

        Its error bound joins three standard errors over the draws with the draws' own bounds.
        Large designs get fewer `draws`.
        """
        rng, design = np.random.default_rng([stream, seed, 1]), design.delivered()
        samples = SAMPLES_PER_ERROR
        if not self.is_small(design):
            size = len(design.combiner) * sum(len(each.probabilities) for each in design.inputs)
            draws = max(LEAST_DRAWS, int(draws * min(LARGE_SHARE, LARGE_SIZE / size)))
            samples *= LARGE_SAMPLES
        channels = knowledge.draw(
            rng, np.broadcast_to(design.channel, (draws, *design.channel.shape))
        )
        known = design.interference
        normal = rng.standard_normal((draws, *known.shape))
        roots = known + knowledge.errors(normal, knowledge.root_variances(known))
        if measure is None and (exact := self.exact_rates(design, channels)) is not None:
            return Scored(float(exact.mean()), float(3 * exact.std(ddof=1) / draws**0.5), "sampled")

        def on(draw: int) -> Scored:
            drawn = replace(design, channel=channels[draw], interferers=roots[draw])
            return (measure or self.joint)(drawn, samples, draw, stream)

        rates = map_items(on, range(draws))
        bits = np.array([rate.likeliest for rate in rates])
        own = np.mean([r.error_bits * (r.kind == "sampled") for r in rates])
        error = float(np.hypot(3 * bits.std(ddof=1) / draws**0.5, own))
        kind = weakest(["sampled", *(rate.kind for rate in rates)])
        return Scored(max(0.0, float(bits.mean()) - error * (kind == "lower_bound")), error, kind)

    def comparable(
        self, design: Design, goal: Goal, knowledge: ChannelKnowledge, samples: int, seed: int
    ) -> Scored:
        """The objective, to choose by. Designs that are given one seed meet the same draws."""
        measure = None if goal == "sum" else partial(self._fair_value, goal)
        if not knowledge.error_variance:
            return (measure or self.joint)(design, samples, seed, CHOOSING_STREAM)
        mean = self.expected(design, knowledge, seed, CHOOSING_DRAWS, CHOOSING_STREAM, measure)
        return Scored(mean.likeliest, 0.0, "sampled")

    def glance(
        self, design: Design, goal: Goal, knowledge: ChannelKnowledge, samples: int, seed: int
    ) -> Scored:
        """The same, only to leave a few of many designs."""
        return self.comparable(design, goal, knowledge, samples, seed)

    def _fair_value(
        self, goal: Goal, design: Design, samples: int, seed: int, stream: int
    ) -> Scored:
        rates = [rate.likeliest for rate in self.by_user(design, samples, seed, stream)]
        return Scored(float(fair_value(goal, np.array(rates or [0.0]))), 0.0, "sampled")
