"""Which rater a design has. Its callers then need not ask for its band or its input."""

from quantmimo.link.design import Design
from quantmimo.rates.raters.cells import CellRater
from quantmimo.rates.raters.interface import Rater


def rater_of(design: Design) -> Rater:
    """One subcarrier has the fast path. The other raters import torch, which is slow."""
    rater: Rater = CellRater()
    if design.grid.is_wide:
        from quantmimo.rates.raters.band import BandRater

        rater = BandRater()
    if design.is_gaussian:
        from quantmimo.rates.raters.gaussian import GaussianRater

        rater = GaussianRater(rater)
    return rater
