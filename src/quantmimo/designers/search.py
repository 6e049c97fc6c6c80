"""Search, as `design` and the baselines run it: the best of our designers that need no training."""

from quantmimo.designers.ascent import Ascent
from quantmimo.designers.best_of import BestOf
from quantmimo.designers.independent_streams import IndependentStreams
from quantmimo.designers.joint import Joint, OnOff, Planar
from quantmimo.designers.recipes import Recipes
from quantmimo.designers.smoothed import Smoothed
from quantmimo.designers.textbook import Textbook


def search(effort: float) -> BestOf:
    quick = (Textbook(), OnOff(), Recipes(effort), IndependentStreams(effort))
    thorough = (Planar(effort), Joint(effort), Ascent(effort), Smoothed(effort))
    return BestOf((*quick, *thorough), effort)
