"""A design in milliseconds, to rank architectures by: the first quick designer that suits."""

import numpy as np

from quantmimo.designers.classical_rivals import RIVALS, Rival
from quantmimo.designers.interface import Designer, Hints, suits
from quantmimo.designers.textbook import Textbook
from quantmimo.link.design import Design
from quantmimo.link.problem import Problem


class Screening(Designer):
    """`policy` comes before the rivals, where it applies."""

    name = "screening"
    takes_wideband = True

    def __init__(self, policy: Designer) -> None:
        self.policy = policy

    def propose(self, problem: Problem, rng: np.random.Generator, hints: Hints) -> list[Design]:
        users = problem.channels.shape[2] // problem.grid.used
        parts_users = problem.adcs.count >= users and not problem.hardware.input.is_gaussian
        names = ["antenna_selection", *["nulling"] * parts_users, "aqnm_ascent"]
        designers = [self.policy, *(RIVALS[name] for name in names), Textbook()]
        first = next(each for each in designers if suits(each, problem))
        return (
            first.untuned(problem) if isinstance(first, Rival) else first.propose(problem, rng, ())
        )
