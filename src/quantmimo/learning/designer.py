"""A policy as a designer: for a link of its own size, or for the streams of a larger one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import cast

import numpy as np

from quantmimo.designers.ascent import Ascent
from quantmimo.designers.interface import Designer, Hints
from quantmimo.designers.power_control import PowerControl
from quantmimo.designers.recipes import RECIPE_LINKS
from quantmimo.designers.search.allocation import equivalent_power, share_power
from quantmimo.designers.search.plans import (
    STREAM_LINKS,
    Piece,
    Plan,
    planned_bits,
    planned_designs,
)
from quantmimo.designers.search.rate_tables import on_fine_grid
from quantmimo.designers.search.solution import Solution
from quantmimo.learning.agent import Agent
from quantmimo.learning.mdp import Proposal
from quantmimo.learning.policy import Policy
from quantmimo.link.design import Design
from quantmimo.link.links import Links
from quantmimo.link.problem import Problem

TABLE_DB = np.arange(-20.0, 50.0, 2.0)


@dataclass(frozen=True)
class Learned(Designer):
    """With no `policy`, the best start as it stands. `refining` is the effort of ascent from it."""

    name = "joint"
    takes_wideband = True
    agent: Agent
    policy: Policy | None
    fixed_starts: bool = False
    refining: float = 0.0
    believed: list[Callable[[], np.ndarray]] = field(default_factory=list)

    def batch_size(self, problem: Problem) -> int:
        return RECIPE_LINKS if self._ascends(problem) else self.agent.mdp.links_at_once

    def propose(self, problem: Problem, rng: np.random.Generator, hints: Hints) -> list[Design]:
        agent = self.agent
        previous = hints[0] if hints and self.policy is not None else ()
        if self._ascends(problem):
            starts = agent.design(self.policy, problem.links, rng, previous).designs(problem)
            found = Ascent(self.refining).refined(problem, starts, rng)
            control = PowerControl(self.refining)
            return control.propose(problem, rng, [found]) if control.applies(problem) else found
        solution = self._solve(problem.links, rng, previous)
        self.believed[:] = [partial(agent.beliefs, solution, problem.links, rng)]
        return solution.designs(problem)

    def beliefs(self) -> np.ndarray | None:
        """The estimator's rates for the last proposal, if they are worth reporting."""
        return self.believed.pop()() if self.agent.approximates and not self.refining else None

    def _ascends(self, problem: Problem) -> bool:
        """Exact refinement needs the formula for free, ideal hardware."""
        return bool(self.refining and (problem.impairment or not problem.hardware.is_free))

    def _solve(
        self, links: Links, rng: np.random.Generator, last: Sequence[Design] = ()
    ) -> Proposal:
        if self.refining:
            return self.agent.refined_design(links, rng, last, self.refining)
        return self.agent.design(self.policy, links, rng, last, self.fixed_starts)


class LearnedStreams(Learned):
    """Streams take the modes in order. Power follows the rates that the policy believes in."""

    name = "streams"

    def batch_size(self, problem: Problem) -> int:
        return STREAM_LINKS

    def propose(self, problem: Problem, rng: np.random.Generator, hints: Hints) -> list[Design]:
        links, layout = problem.links, self.agent.layout
        width = layout.modes
        count = problem.adcs.count // layout.adcs.count
        equal = Links.from_channels(np.tile(np.eye(width), (len(TABLE_DB), 1, 1)), TABLE_DB, width)
        table = on_fine_grid(TABLE_DB, self._streams(equal, rng).believed_bits)
        full = [equivalent_power(gains, width)[::width][:count] for gains in links.gains]
        powers = np.array([share_power(np.tile(table, (count, 1)), each)[0] for each in full])

        owners, places = np.nonzero(powers)
        shares = powers[owners, places]
        gains = links.gains[:, : count * width].reshape(len(links), count, width)[owners, places]
        axes = np.tile(np.eye(width), (len(gains), 1, 1))
        snr_db = links.snr_db[owners] + 10 * np.log10(shares)
        streams = Links.from_modes(snr_db, gains * np.sqrt(shares)[:, None], axes, axes)
        found = self._streams(streams, rng)
        plans: list[Plan] = [[] for _ in powers]
        for owner, place, share, *design in zip(owners, places, shares, *found[1:4], strict=True):
            plans[owner].append(Piece(int(place) * width, float(share), found.layout, *design))
        self.believed[:] = [lambda: np.array(list(map(planned_bits, plans)))]
        return planned_designs(problem, plans)

    def _streams(self, links: Links, rng: np.random.Generator) -> Solution:
        """Streams need free hardware, whose states list their points."""
        return cast(Solution, self._solve(links, rng))
