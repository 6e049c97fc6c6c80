"""The rater of a QAM on a wide band, whose decoders work across the FFT."""

import numpy as np

from quantmimo.link.channels import require_workable_gain
from quantmimo.link.design import Design
from quantmimo.link.details import Details
from quantmimo.link.hardware.hardware import Hardware
from quantmimo.link.knowledge import ChannelKnowledge
from quantmimo.link.objectives import Goal
from quantmimo.rates.gaussian_input import spectra_of
from quantmimo.rates.raters.interface import CHOOSING_STREAM, QUICK_SAMPLES, SCORING_STREAM, Rater
from quantmimo.rates.scored import Rates, Scored
from quantmimo.rates.wideband import band_figures, band_rates, comparable_bits


class BandRater(Rater):
    """The linear decoder gives users' own rates and quick ones, and the iterative one the rest."""

    has_looser_quick_bound = True

    def joint(self, design: Design, samples: int, seed: int, stream: int) -> Scored:
        return _simulated(design, samples, seed, stream, is_linear=False).joint

    def by_user(
        self, design: Design, samples: int, seed: int, stream: int, joint: Scored | None = None
    ) -> list[Scored]:
        return _simulated(design, samples, seed, stream, is_linear=True).users

    def rates(self, design: Design, samples: int, seed: int) -> Rates:
        return _simulated(design, samples, seed, SCORING_STREAM, is_linear=False)

    def aqnm_bits(self, design: Design, distortions: np.ndarray) -> float:
        return spectra_of(design).aqnm_bits(distortions)

    def ceilings(self, design: Design, hardware: Hardware) -> Details:
        if design.is_gaussian:  # These figures are for a QAM.
            return {}
        upper_bits, bussgang_bits = band_figures(design)
        return {"upper_bound_bits": upper_bits, "bussgang_rate_bits": bussgang_bits}

    def quick(self, design: Design, sharing: int, seed: int, stream: int) -> Scored:
        linear = _simulated(design, QUICK_SAMPLES, seed, stream, is_linear=True)
        return linear.joint.before_its_error()

    def comparable(
        self, design: Design, goal: Goal, knowledge: ChannelKnowledge, samples: int, seed: int
    ) -> Scored:
        """On the estimate alone, as this decoder is too slow to repeat on many errors."""
        rng = np.random.default_rng([CHOOSING_STREAM, seed])
        return Scored(comparable_bits(design, goal, samples, rng), 0.0)

    def glance(
        self, design: Design, goal: Goal, knowledge: ChannelKnowledge, samples: int, seed: int
    ) -> Scored:
        """Bussgang's approximation. Its error is unknown, so it ranks, but rules nothing out."""
        bits = self.comparable(design, goal, knowledge, 0, seed).bits
        return Scored(bits, abs(bits), "sampled")


def _simulated(design: Design, samples: int, seed: int, stream: int, is_linear: bool) -> Rates:
    require_workable_gain(design.channel, design.snr_db)
    return band_rates(design, samples, np.random.default_rng([stream, seed]), is_linear)
