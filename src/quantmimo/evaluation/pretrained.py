"""The policy that ships with the package, as one of search's designers."""

from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from quantmimo.designers.interface import Designer, Hints
from quantmimo.link.design import Design
from quantmimo.link.problem import Problem
from quantmimo.runtime.packaged import PRETRAINED

if TYPE_CHECKING:
    from quantmimo.learning.training.checkpoints import Checkpoint


@cache
def _shipped() -> "Checkpoint":
    from quantmimo.learning.training.checkpoints import Checkpoint  # Imports torch, which is slow.

    return Checkpoint.load(PRETRAINED)


class Pretrained(Designer):
    """For links within the range that it was trained on."""

    name = PRETRAINED

    def applies(self, problem: Problem) -> bool:
        hardware = problem.hardware
        is_plain = not (hardware.input.is_shaped or getattr(hardware.input, "power_control", False))
        if not is_plain or hardware.input.is_gaussian or hardware.fixes_the_design(problem.adcs):
            return False
        from quantmimo.learning.training.coverage import unmet_in

        mixture = _shipped().settings.mixture
        return mixture is not None and not unmet_in(mixture, problem)

    def batch_size(self, problem: Problem) -> int:
        return 128

    def propose(self, problem: Problem, rng: np.random.Generator, hints: Hints) -> list[Design]:
        agent = _shipped().agent_for(problem)
        found = agent.design(agent.policy, problem.links, rng).designs(problem)
        return [design.listed_if_few() for design in found]
