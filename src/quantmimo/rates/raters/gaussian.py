"""The rater of a Gaussian input, on any band. Its bounds take no samples."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special
from torch import Tensor

from quantmimo.link.channels import require_workable_gain
from quantmimo.link.design import Design
from quantmimo.link.details import Details
from quantmimo.link.gaussian_cells import level_masses
from quantmimo.link.hardware.hardware import Hardware
from quantmimo.rates.gaussian_input import spectra_of
from quantmimo.rates.raters.interface import Rater
from quantmimo.rates.scored import Rates, Scored, total
from quantmimo.refusals import require_compatible

MOST_ORDERS = 255  # Of Mehler's series.
ERROR_BITS = 1e-5  # From the cells beyond five standard deviations.


@dataclass(frozen=True)
class GaussianRater(Rater):
    """The figures beside the rate come from the `usual` rater of the same band."""

    usual: Rater

    def joint(self, design: Design, samples: int, seed: int, stream: int) -> Scored:
        return _bounds(design, by_user=False).joint

    def by_user(
        self, design: Design, samples: int, seed: int, stream: int, joint: Scored | None = None
    ) -> list[Scored]:
        return _bounds(design, by_user=True).users

    def rates(self, design: Design, samples: int, seed: int) -> Rates:
        return _bounds(design, by_user=True)

    def aqnm_bits(self, design: Design, distortions: np.ndarray) -> float:
        return self.usual.aqnm_bits(design, distortions)

    def ceilings(self, design: Design, hardware: Hardware) -> Details:
        return self.usual.ceilings(design, hardware)


def _bounds(design: Design, by_user: bool) -> Rates:
    """The upper bound is the least of the rate without ADCs and of the outputs' entropies."""
    require_compatible({"Gaussian input", *["impairment"] * (design.impairment is not None)})
    require_workable_gain(design.channel, design.snr_db)
    spectra = spectra_of(design)
    floor = spectra.noise + spectra.distortion(MOST_ORDERS)
    entropies = special.entr(level_masses(spectra.cuts.numpy())).sum()
    most = min(float(spectra.nats(spectra.noise)), float(entropies)) / math.log(2)

    def bound(nats: Tensor) -> Scored:
        return total([Scored(float(nats) / math.log(2), ERROR_BITS, "lower_bound", most)])

    users = list(map(bound, spectra.user_nats(floor, design.is_complex))) if by_user else []
    return Rates(bound(spectra.nats(floor)), users)
