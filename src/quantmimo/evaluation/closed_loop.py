"""The closed loop as a designer, and the two designs that it is measured against."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np

from quantmimo.adaptation.bench import Setting
from quantmimo.adaptation.compensation import delivering
from quantmimo.adaptation.loop import Loop
from quantmimo.adaptation.measurements import Measurements
from quantmimo.adaptation.taps import Taps
from quantmimo.adaptation.testbed import Testbed
from quantmimo.adaptation.tuners import nulling
from quantmimo.config.loop_rules import require_adaptable
from quantmimo.config.loop_settings import PilotSettings, loop_defaults
from quantmimo.designers.ascent import Ascent
from quantmimo.designers.guides import guide_for
from quantmimo.designers.interface import Designer, Hints
from quantmimo.errors import InputError, users_code
from quantmimo.evaluation.loop import Method
from quantmimo.evaluation.references import Held, Search
from quantmimo.learning.agent import Agent
from quantmimo.learning.policy import Policy
from quantmimo.learning.training.checkpoints import Checkpoint
from quantmimo.link.design import Design
from quantmimo.link.directions import DIRECTIONS_PER_INTERFERER, strongest_directions
from quantmimo.link.modes import unit_rows
from quantmimo.link.problem import Problem
from quantmimo.link.scenario import Scenario
from quantmimo.runtime.components import build, target_class
from quantmimo.runtime.packaged import shipped_file

MILESTONES = 4


@dataclass(frozen=True)
class ClosedLoop(Designer):
    """Under drift each link's loop goes on, with one more frame at each time step."""

    name = "closed_loop"
    method: str
    settings: PilotSettings
    policy: Policy | None
    drift: float
    folder: Path | None = None  # Where a user's testbed's measurements are kept.
    loops: list[Loop] = field(default_factory=list)

    def propose(self, problem: Problem, rng: np.random.Generator, hints: Hints) -> list[Design]:
        testbeds = problem.testbeds or ()
        if hints:
            return [self._tracked(*pair) for pair in zip(self.loops, testbeds, strict=True)]
        self.loops.clear()
        links = replace(problem, testbeds=None, impairment=None)
        return [self._adapted(*pair, rng) for pair in zip(links, testbeds, strict=True)]

    def _adapted(self, link: Problem, testbed: Testbed, rng: np.random.Generator) -> Design:
        """With the designs on the way to it, as `earlier`."""
        name = f"{self.method}-{len(self.loops) + 1}.jsonl"
        is_kept = self.folder is not None and self.settings.testbed is not None
        kept = Measurements(self.folder / name if self.folder and is_kept else None)
        seed = int(rng.integers(2**62))
        loop = Loop(link, testbed, self.method, self.settings, self.policy, seed, kept)
        self.loops.append(loop)
        frames = loop.budget.tuning
        milestones = {round(frames ** (k / MILESTONES)) for k in range(MILESTONES)} - {frames}
        earlier = [loop.design()] if frames else []
        earlier += [loop.design() for done in loop.frames(frames) if done in milestones]
        # A policy sends several frames at once, so milestones can fall on the same uses.
        distinct = {each.details["pilot_uses"]: each for each in earlier}
        return loop.checked().noted(earlier=list(distinct.values()))

    def _tracked(self, loop: Loop, testbed: Testbed) -> Design:
        loop.bench.testbed = testbed
        loop.tuner.drift(self.drift**2)
        list(loop.frames(1))
        return loop.checked()


@dataclass(frozen=True)
class ToldEverything(Search):
    """Search on the true channel, turned back by the faults' phases, and ascent through them."""

    name = "ascent"

    def propose(self, problem: Problem, rng: np.random.Generator, hints: Hints) -> list[Design]:
        problem = problem.trusted()
        found = super().propose(replace(problem, faults=None), rng, ())
        if problem.faults is None:
            return found
        starts = [
            [_through_faults(link, each) for each in (_setting_of(design), nulling(link))]
            for design, link in zip(found, problem, strict=True)
        ]
        return Ascent().climb(problem, starts, guide_for(problem).compensating, rng)


def _setting_of(design: Design) -> Setting:
    rows, norms = unit_rows(design.combiner)
    return Setting(rows, design.thresholds / norms)


def _through_faults(link: Problem, wanted: Setting) -> Design:
    assert link.faults is not None
    others = strongest_directions(link.interferer_response, DIRECTIONS_PER_INTERFERER)[0]
    rows, thresholds = delivering(wanted, link.faults[0, ::2], Taps.of(link), others)
    return link.qam_designs(rows[None], thresholds[None])[0]


def loop_methods(
    settings: PilotSettings,
    scenario: Scenario,
    agent: Agent | None,
    effort: float,
    seed: int,
    folder: Path | None = None,
) -> list[Method]:
    """On a user's testbed there is no truth to tell, and the open loop only calibrates."""
    has_testbed = settings.testbed is not None
    require_adaptable(settings, scenario, has_testbed, has_policy=agent is not None)
    policy = loop_policy(agent, settings.method or (), scenario.example())
    methods = [
        Method(name, ClosedLoop(name, settings, policy, scenario.drift, folder), measures=True)
        for name in dict.fromkeys(settings.methods(policy is not None))
    ]
    if has_testbed:
        unmoved = ClosedLoop("open_loop", settings, None, 0.0, folder)
        return [*methods, Method("open_loop", unmoved, measures=True)]
    if not settings.sweep:
        methods.append(Method("open_loop", Held(effort, seed=seed)))
    return [
        *methods,
        Method("told_everything", ToldEverything(effort), informed=True, told_faults=True),
    ]


def loop_policy(agent: Agent | None, methods: Sequence[str], link: Problem) -> Policy | None:
    """The checkpoint's, or else the one that ships, if a method needs it."""
    if agent is None:
        name = loop_defaults(link.grid).policy
        return _shipped(name).agent_for(link).policy if "policy" in methods else None
    if not agent.mdp.layout.measures:
        raise InputError(
            "This checkpoint's policy reads no pilots: remove it, or train one with "
            "`quantmimo train adaptation=pilots impairment=miscalibration`, on this link.",
            fix=["~checkpoint", "~refine"],
        )
    if methods and "policy" not in methods:
        raise InputError(
            "Only the method policy reads a checkpoint: add it to adaptation.method.",
            fix=["~adaptation.method"],
        )
    return agent.policy


@cache
def _shipped(name: str) -> Checkpoint:
    return Checkpoint.load(shipped_file(name))


def configured_testbed(settings: PilotSettings) -> Testbed | None:
    if settings.testbed is None:
        return None
    if not settings.check_uses:
        raise InputError(
            "On a testbed, only adaptation.check_uses can give a rate: keep it above 0.",
            fix=["~adaptation.check_uses"],
        )
    kind = target_class("adaptation.testbed", settings.testbed, Testbed)
    with users_code("The testbed"):
        return build("adaptation.testbed", kind, settings.testbed)
