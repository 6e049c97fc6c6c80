"""The literature's combiners as designers, and the best of them on each link."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from quantmimo.designers.best_of import judge
from quantmimo.designers.completion import completed
from quantmimo.designers.guides import guide_for
from quantmimo.designers.interface import Designer, Hints
from quantmimo.designers.recipes import RECIPE_LINKS
from quantmimo.designers.rivals.antenna_selection import antenna_selection
from quantmimo.designers.rivals.aqnm_ascent import aqnm_ascent
from quantmimo.designers.rivals.array import Array
from quantmimo.designers.rivals.equalisers import mmse, nulling
from quantmimo.designers.rivals.fitting import array_of
from quantmimo.designers.rivals.mo_altmin import mo_altmin
from quantmimo.designers.rivals.omp import omp
from quantmimo.designers.rivals.pe_altmin import pe_altmin
from quantmimo.designers.rivals.sohrabi_yu import sohrabi_yu
from quantmimo.designers.rivals.two_stage import two_stage
from quantmimo.designers.textbook import Textbook
from quantmimo.link.design import Design
from quantmimo.link.hardware.combiners import PhaseShifters, Switches
from quantmimo.link.problem import Problem
from quantmimo.runtime.compiled import map_items

LINKS_AT_ONCE = 128


@dataclass(frozen=True)
class Rival(Designer):
    """A published combiner, with the thresholds that suit it. It knows of no impairment."""

    takes_wideband = True
    weights: Callable[[Array], np.ndarray]
    needs_users: bool = False
    needs_phase_shifters: bool = True
    needs_complex: bool = True
    needs_switches: bool = False

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.weights.__name__

    def objection(self, problem: Problem) -> str | None:
        hardware = problem.hardware
        reasons = {
            "on free hardware, the singular modes of `classical` need no approximation": (
                hardware.is_free
            ),
            "a digital receiver has no analog combiner": hardware.combiner.adc_count(1),
            "it chooses antennas, so it needs receiver=switches": (
                self.needs_switches and not isinstance(hardware.combiner, Switches)
            ),
            "switches have no weights": (
                isinstance(hardware.combiner, Switches) and not self.needs_switches
            ),
            "it chooses phases, so it needs receiver=phase_shifters": (
                self.needs_phase_shifters and not isinstance(hardware.combiner, PhaseShifters)
            ),
            "it separates users, so it needs input=qam": (
                self.needs_users and hardware.input.alphabets is None
            ),
            "its DFT needs a complex channel": self.needs_complex and not problem.is_complex,
        }
        return next((reason for reason, holds in reasons.items() if holds), None)

    def batch_size(self, problem: Problem) -> int:
        return RECIPE_LINKS if problem.hardware.input.is_shaped else LINKS_AT_ONCE

    def propose(self, problem: Problem, rng: np.random.Generator, hints: Hints) -> list[Design]:
        return list(map(guide_for(problem).finished, self.untuned(problem), problem))

    def untuned(self, problem: Problem) -> list[Design]:
        """On a wide band, with the thresholds for a linear decoder."""
        array = array_of(problem)
        return completed(problem, array, self.weights(array))


RIVALS = {
    rival.name: rival
    for rival in (
        Rival(omp),
        Rival(two_stage, needs_phase_shifters=False),
        Rival(sohrabi_yu),
        Rival(pe_altmin),
        Rival(mo_altmin),
        Rival(aqnm_ascent),
        Rival(mmse, needs_users=True, needs_phase_shifters=False, needs_complex=False),
        Rival(nulling, needs_users=True),
        Rival(
            antenna_selection, needs_phase_shifters=False, needs_complex=False, needs_switches=True
        ),
    )
}


def separates_users(problem: Problem) -> bool:
    """Whether each user has a chain of its own and a fixed QAM, and `nulling` can serve it."""
    sent = problem.hardware.input
    has_chains = problem.adcs.count == problem.channels.shape[2]
    return has_chains and not sent.is_shaped and RIVALS["nulling"].applies(problem)


class BestClassical(Designer):
    """The best of the textbook and the rivals that apply, judged on the channel as it is known."""

    name = "best_classical"
    takes_wideband = True

    def batch_size(self, problem: Problem) -> int:
        return Textbook().batch_size(problem) if problem.hardware.is_free else RECIPE_LINKS

    def propose(self, problem: Problem, rng: np.random.Generator, hints: Hints) -> list[Design]:
        return [ranked[0] for ranked in ranked_rivals(problem)]


@lru_cache(maxsize=1)  # They start search, and the best then stands beside its result.
def ranked_rivals(problem: Problem) -> list[list[Design]]:
    """For each link, the best first, each with its name as its `structure`."""
    running = [rival for rival in RIVALS.values() if rival.applies(problem)]
    proposals = {Textbook.name: Textbook().propose(problem, np.random.default_rng(0), ())}
    proposals |= {rival.name: rival.untuned(problem) for rival in running}

    def ranked(link: int) -> list[Design]:
        rivals = [
            replace(own[link], details={"structure": name}) for name, own in proposals.items()
        ]
        alone = problem[link : link + 1]
        best, *others = (rivals[index] for index in judge(rivals, alone.trusted(), 0))
        return [guide_for(alone).finished(best, alone), *others]

    return map_items(ranked, range(len(problem)))
