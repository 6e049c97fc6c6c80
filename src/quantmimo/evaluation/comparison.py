"""Evaluating a policy and the baselines on the same channels, and scoring each on the truth."""

import logging
import time
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from quantmimo.evaluation.context import finalised, tidied
from quantmimo.evaluation.methods import (
    Found,
    Method,
    baseline_methods,
    learned_methods,
    search_method,
)
from quantmimo.link.design import Design
from quantmimo.link.links import Links
from quantmimo.link.scenario import Scenario
from quantmimo.link.solution import Solution
from quantmimo.rate.scoring import score
from quantmimo.records import Record
from quantmimo.rl.agent import Agent

log = logging.getLogger(__name__)
EVALUATION_STREAM = 3
BELIEVERS = ("policy", "learned_start", "start", "untrained")


@dataclass(frozen=True)
class Moment:
    """One time step of every draw, at every SNR: arrays have a row per (SNR, draw)."""

    true: np.ndarray
    known: np.ndarray
    links: Links
    draws: np.ndarray
    step: int | None

    def repeat(self, times: int) -> "Moment":
        rows = np.repeat(np.arange(len(self.links)), times)
        draws = self.draws[rows] * times + np.tile(np.arange(times), len(self.links))
        return Moment(self.true[rows], self.known[rows], self.links[rows], draws, self.step)


def evaluate(agent: Agent, scenario: Scenario) -> list[Design]:
    settings = agent.settings
    noisy = scenario.error_variance > 0
    moments = list(_moments(agent, scenario))
    learned = learned_methods(agent)
    methods = learned | baseline_methods(agent, noisy, scenario.drift > 0)
    runs = 1 if scenario.is_random or len(scenario.pool) > 1 else settings.inference.runs
    designs: list[Design] = []
    for name, method in methods.items():
        log.info("Evaluating %s", name)
        times = runs if name in learned and not name.endswith("start") else 1
        designs += _follow(agent, name, method, [moment.repeat(times) for moment in moments])
    if "gradient" in settings.baselines:
        designs += _references(agent, scenario, moments)
    samples = settings.inference.scoring_samples
    impairment = settings.impairment_record
    log.info("Scoring %d designs", len(designs))
    hardware = scenario.constraints, settings.power.build(), scenario.is_complex
    scored = []
    for index, design in enumerate(designs):
        design = finalised(replace(design, impairment=impairment), *hardware)
        scored.append(score(design, samples=samples, seed=settings.seed * 2**32 + index))
    return scored


def _rng(agent: Agent, purpose: str) -> np.random.Generator:
    return np.random.default_rng(
        [EVALUATION_STREAM, agent.settings.seed, zlib.crc32(purpose.encode())]
    )


def _moments(agent: Agent, scenario: Scenario) -> Iterator[Moment]:
    """All SNRs and methods meet the same draws, and training has met none of them."""
    settings = agent.settings
    rng = _rng(agent, "channels")
    count = settings.scenario.draws if scenario.is_random else len(scenario.pool)
    initial = current = scenario.initial(rng, count) if scenario.is_random else scenario.pool
    draws = np.tile(np.arange(count), len(settings.snr_db))
    snrs = np.repeat(settings.snr_db, count)
    for step in range(settings.scenario.steps + 1) if scenario.drift else [None]:
        known = scenario.observe(rng, current)[draws]
        links = Links.from_channels(known, snrs, agent.layout.modes, scenario.error_variance)
        yield Moment(current[draws], known, links, draws, step)
        current = scenario.advance(rng, current, initial)


def _follow(agent: Agent, name: str, method: Method, moments: list[Moment]) -> list[Design]:
    """Step 0 of a drifting channel only provides the design to track from."""
    rng = _rng(agent, name)
    last = None
    designs: list[Design] = []
    for moment in moments:
        started = time.perf_counter()
        last = method(moment.links, rng, last)
        seconds = time.perf_counter() - started
        if moment.step != 0:
            designs += _designs(agent, name, last, moment, moment.links, seconds)
    return designs


def _designs(
    agent: Agent, name: str, solution: Found, moment: Moment, links: Links, seconds: float
) -> Iterator[Design]:
    for index, draw in enumerate(moment.draws):
        details: Record = {
            "repeat": int(draw),
            "seconds": seconds / len(links),
            "evaluations": solution.evaluations / len(links),
        }
        if agent.approximates and name in BELIEVERS:
            details["estimated_rate_bits"] = float(solution.believed_bits[index])
        if links.error_variance:
            details["channel_estimate"] = moment.known[index]
        if moment.step is not None:
            details["step"] = moment.step
        design = solution.design(
            links, index, channel=moment.true[index], method=name, details=details
        )
        yield tidied(design, links.known_channel(index), agent.layout.constraints)


def _references(agent: Agent, scenario: Scenario, moments: list[Moment]) -> list[Design]:
    """What noisy CSI and drift are measured against."""
    designs: list[Design] = []
    if scenario.error_variance:
        log.info("Evaluating perfect_csi")
        informed = [
            replace(m, links=Links.from_channels(m.true, m.links.snr_db, m.links.modes))
            for m in moments
        ]
        designs += _follow(agent, "perfect_csi", _once_per_channel(agent), informed)
    if scenario.drift:
        first = moments[0]
        held = _once_per_channel(agent)(first.links, _rng(agent, "frozen"), None)
        held = held._replace(evaluations=0)
        for moment in moments[1:]:
            stale = replace(moment, known=first.known)
            designs += _designs(agent, "frozen", held, stale, first.links, 0.0)
            if isinstance(held, Solution):
                designs += _designs(agent, "realigned", held, moment, moment.links, 0.0)
    return designs


def _once_per_channel(agent: Agent) -> Method:
    """Search that pools the effort of identical links, up to that of a full search."""

    def search(links: Links, rng: np.random.Generator, last: Found | None) -> Found:
        if agent.layout.constraints:  # Equal gains no longer make equal links.
            return search_method(agent, agent.settings.search.effort, True)(links, rng, last)
        _, first, copy = np.unique(links.gains, axis=0, return_index=True, return_inverse=True)
        effort = agent.settings.search.effort
        effort = max(effort, min(1.0, effort * len(links) / len(first)))
        hint = None if last is None else last.select(first)
        return search_method(agent, effort, robust=True)(links[first], rng, hint).select(copy)

    return search
