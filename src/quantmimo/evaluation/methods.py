"""Every way of designing, behind one signature. None of them is given the true channel."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from quantmimo.errors import InputError
from quantmimo.link.links import Links
from quantmimo.link.solution import Solution
from quantmimo.rl.agent import Agent
from quantmimo.rl.policy import Policy
from quantmimo.search import classical
from quantmimo.search.best import best_solution
from quantmimo.search.brute_force import Grid, brute_force
from quantmimo.search.strategy import Finished

log = logging.getLogger(__name__)

# The last argument is the method's own solution for the previous time step, if there is one.
Found = Solution | Finished
Method = Callable[[Links, np.random.Generator, Found | None], Found]


def _in_modes(last: Found | None) -> Solution | None:
    return last if isinstance(last, Solution) else None


def learned_methods(agent: Agent) -> dict[str, Method]:
    def walking(policy: Policy | None, fixed_starts: bool) -> Method:
        def method(links: Links, rng: np.random.Generator, last: Found | None) -> Found:
            previous = _in_modes(last) if policy else None
            return agent.design(policy, links, rng, previous, fixed_starts)

        return method

    methods = {
        "policy": walking(agent.policy, fixed_starts=False),
        "start": walking(None, fixed_starts=True),
        "untrained": walking(agent.fresh_policy(), fixed_starts=True),
    }
    if agent.learned_starts is not None:
        methods["learned_start"] = walking(None, fixed_starts=False)
    is_ideal = agent.settings.impairment_record is None and not agent.layout.constraints
    if agent.settings.inference.refine and is_ideal:
        methods["policy_refined"] = lambda links, rng, last: agent.refined_design(
            links, rng, _in_modes(last)
        )
    return methods


def search_method(agent: Agent, effort: float, robust: bool) -> Method:
    def search(links: Links, rng: np.random.Generator, last: Found | None) -> Found:
        known = links if robust else replace(links, error_variance=0.0)
        if agent.layout.constraints:
            return replace(agent.strategy, effort=effort).best(known, rng)
        return best_solution(agent.layout.adcs, known, rng, effort, _in_modes(last))

    return search


def baseline_methods(agent: Agent, noisy: bool, drifting: bool) -> dict[str, Method]:
    """Those of `baselines` that suit the link; gradient search is named after its role."""
    settings = agent.settings
    adcs = agent.layout.adcs
    modes = agent.layout.modes
    grid = Grid(**settings.brute_force.model_dump())
    effort = settings.search.effort
    free = not agent.layout.constraints
    fixed: dict[str, tuple[bool, Callable[[Links], Found]]] = {
        "brute_force": (free and modes == 1, lambda links: brute_force(adcs, links, grid)),
        "classical": (True, agent.strategy.textbook),
        "pam": (free, lambda links: classical.pam(adcs, links)),
        "qam": (free and modes > 1, lambda links: classical.qam(adcs, links)),
        "psk": (free and modes > 1 and adcs.levels == 2, lambda links: classical.psk(adcs, links)),
    }
    methods: dict[str, Method] = {}
    for name in settings.baselines:
        if name == "gradient":
            role = "reoptimised" if drifting else "robust" if noisy else "gradient"
            methods[role] = search_method(agent, effort, robust=True)
            if noisy:
                methods["plug_in"] = search_method(agent, effort, robust=False)
        elif name == "smoothed":
            if settings.impairment_record is not None:
                impaired = replace(agent.strategy, impairment=settings.impairment_record)
                methods[name] = _without_memory(impaired.best)
        else:
            try:
                suits, solve = fixed[name]
                if not suits:
                    raise InputError("it does not apply to these antennas and this hardware.")
                if name == "brute_force":
                    grid.require_within_limits(adcs)
                methods[name] = _from_scratch(solve)
            except InputError as reason:
                log.info("Leaving out %s: %s", name, reason)
    return methods


def _from_scratch(solve: Callable[[Links], Found]) -> Method:
    return lambda links, *_: solve(links)


def _without_memory(solve: Callable[[Links, np.random.Generator], Found]) -> Method:
    return lambda links, rng, _: solve(links, rng)
