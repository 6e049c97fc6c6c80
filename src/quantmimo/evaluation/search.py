"""Search, as `design` and the baselines run it: the best of all our designers that apply."""

from dataclasses import dataclass

import numpy as np

from quantmimo.designers.ascent import Ascent
from quantmimo.designers.best_of import BestOf
from quantmimo.designers.classical_rivals import BestClassical, separates_users
from quantmimo.designers.independent_streams import IndependentStreams
from quantmimo.designers.integer_forcing import IntegerForcing
from quantmimo.designers.interface import Designer, Hints, proposal, suits
from quantmimo.designers.joint import Joint, OnOff, Planar
from quantmimo.designers.power_control import PowerControl
from quantmimo.designers.precoded_signs import PrecodedSigns
from quantmimo.designers.recipes import Recipes
from quantmimo.designers.smoothed import Smoothed
from quantmimo.designers.spare_chains import SpareChain
from quantmimo.designers.switching import Switching
from quantmimo.evaluation.pretrained import Pretrained
from quantmimo.link.design import Design
from quantmimo.link.problem import Problem

STARTED_SHARE, STARTED_BLOCK_WORK = 0.4, 600


class UnservedRecipes(Recipes):
    """Where nulling gives each user a chain, trying every recipe adds only time."""

    def applies(self, problem: Problem) -> bool:
        return super().applies(problem) and not separates_users(problem)


class StartedAscent(Ascent):
    """Ascent that leaves out what the designers before it have settled."""

    def propose(self, problem: Problem, rng: np.random.Generator, hints: Hints) -> list[Design]:
        ascent, is_started = Ascent(self.effort), suits(Pretrained(), problem)
        is_plain = problem.objective == "sum" and problem.impairment is None
        if is_started and problem.is_jammed:
            # Here the policy's design would displace starts that climb higher.
            hints = [each for each in hints if each[0].details.get("structure") != Pretrained.name]
        elif is_started and is_plain and separates_users(problem):
            # That design is near the top, and a decoder with smaller blocks serves as well.
            ascent = Ascent(self.effort * STARTED_SHARE, STARTED_BLOCK_WORK)
        elif is_plain and not problem.error_variance and suits(PrecodedSigns(), problem):
            ascent = Ascent(self.effort, climbs_binary=False)  # Those climbed on the exact rate.
        return ascent.propose(problem, rng, hints)


@dataclass(frozen=True)
class Unimpaired(Designer):
    """A start where only an impairment keeps a free combiner from whitening its interferers."""

    effort: float

    def applies(self, problem: Problem) -> bool:
        return problem.hardware.is_free and problem.is_jammed

    def propose(self, problem: Problem, rng: np.random.Generator, hints: Hints) -> list[Design]:
        return proposal(search(self.effort), problem.ideal(), rng)


def search(effort: float, depth: int = 0) -> BestOf:
    """`depth` counts the chains that `SpareChain` has taken off the link."""
    quick = (BestClassical(), OnOff(), UnservedRecipes(effort), IndependentStreams(effort))
    starts = (Switching(effort), SpareChain(search, effort, depth))
    exact = (Planar(effort), Joint(effort), PrecodedSigns(effort), Unimpaired(effort))
    climbing = (Pretrained(), PowerControl(effort), StartedAscent(effort), IntegerForcing(effort))
    last = (PowerControl(effort), Smoothed(effort))
    return BestOf((*quick, *starts, *exact, *climbing, *last), effort)
