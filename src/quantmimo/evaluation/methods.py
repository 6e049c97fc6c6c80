"""Every way of designing, behind one signature. None of them is given the true channel."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from quantmimo.errors import InputError
from quantmimo.link.modes import Links, Solution
from quantmimo.rl.agent import Agent
from quantmimo.search import classical
from quantmimo.search.best import best_solution
from quantmimo.search.brute_force import Grid, brute_force

log = logging.getLogger(__name__)

# The last argument is the method's own solution for the previous time step, if there is one.
Method = Callable[[Links, np.random.Generator, Solution | None], Solution]


def learned_methods(agent: Agent) -> dict[str, Method]:
    untrained = agent.fresh_policy()
    methods: dict[str, Method] = {
        "policy": lambda links, rng, last: agent.design(agent.policy, links, rng, last),
        "start": lambda links, rng, _: agent.design(None, links, rng, fixed_starts=True),
        "untrained": lambda links, rng, last: agent.design(untrained, links, rng, last, True),
    }
    if agent.learned_starts is not None:
        methods["learned_start"] = lambda links, rng, _: agent.design(None, links, rng)
    if agent.settings.inference.refine and agent.settings.impairment_record is None:
        methods["policy_refined"] = agent.refined_design
    return methods


def search_method(agent: Agent, effort: float, robust: bool) -> Method:
    def search(links: Links, rng: np.random.Generator, last: Solution | None) -> Solution:
        known = links if robust else replace(links, error_variance=0.0)
        return best_solution(agent.layout.adcs, known, rng, effort, last)

    return search


def baseline_methods(agent: Agent, noisy: bool, drifting: bool) -> dict[str, Method]:
    """Those of `baselines` that suit the link; gradient search is named after its role."""
    settings, adcs, modes = agent.settings, agent.layout.adcs, agent.layout.modes
    grid, effort = Grid(**settings.brute_force.model_dump()), settings.search.effort
    fixed: dict[str, tuple[bool, Callable[[Links], Solution]]] = {
        "brute_force": (modes == 1, lambda links: brute_force(adcs, links, grid)),
        "classical": (True, lambda links: classical.classical(adcs, links)),
        "pam": (True, lambda links: classical.pam(adcs, links)),
        "qam": (modes > 1, lambda links: classical.qam(adcs, links)),
        "psk": (modes > 1 and adcs.levels == 2, lambda links: classical.psk(adcs, links)),
    }
    methods: dict[str, Method] = {}
    for name in settings.baselines:
        if name == "gradient":
            role = "reoptimised" if drifting else "robust" if noisy else "gradient"
            methods[role] = search_method(agent, effort, robust=True)
            if noisy:
                methods["plug_in"] = search_method(agent, effort, robust=False)
            continue
        try:
            suits, solve = fixed[name]
            if not suits:
                raise InputError("it does not apply to these antennas and ADCs.")
            if name == "brute_force":
                grid.require_within_limits(adcs)
            methods[name] = _from_scratch(solve)
        except InputError as reason:
            log.info("Leaving out %s: %s", name, reason)
    return methods


def _from_scratch(solve: Callable[[Links], Solution]) -> Method:
    return lambda links, *_: solve(links)
