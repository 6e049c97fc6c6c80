"""A policy with the MDP and the estimator that it was trained with."""

import numpy as np
import torch
from torch import nn

from quantmimo.config.settings import PolicySettings, StudySettings
from quantmimo.estimators.building import OBJECTIVE_KEYS, OUR_KEYS, build_estimator
from quantmimo.estimators.chain import AuxiliaryDecoder
from quantmimo.estimators.exact import ExactEstimator
from quantmimo.estimators.interface import Estimator
from quantmimo.estimators.neural import NeuralEstimator
from quantmimo.estimators.neural_chain import NeuralChainEstimator
from quantmimo.link.hardware.hardware import FREE, Hardware
from quantmimo.link.layout import Layout
from quantmimo.link.links import Links
from quantmimo.link.solution import Solution
from quantmimo.link.user_layout import UserLayout, UserSolution
from quantmimo.rl.inference import choose, shortlist, walk
from quantmimo.rl.learned_starts import LearnedStarts, as_shapes
from quantmimo.rl.mdp import Mdp, UserMdp
from quantmimo.rl.policy import Policy
from quantmimo.runtime.compiled import map_chunks
from quantmimo.runtime.components import build, target_class, unread_keys
from quantmimo.search.gradient import refine
from quantmimo.search.objective import pack
from quantmimo.search.starts import portfolio

LINKS_AT_ONCE, BELIEVED_DRAWS = 64, 16


class Agent(nn.Module):
    def __init__(self, settings: StudySettings, modes: int, hardware: Hardware = FREE) -> None:
        super().__init__()
        self.settings = settings
        self.mdp = self._mdp(modes, hardware)
        self.layout = self.mdp.layout
        self.policy = self.fresh_policy()
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(settings.seed + 2**31)
            self.estimator = build_estimator(self.layout, settings)
        self.learned_starts: LearnedStarts | None = None
        if self.mdp.carries_logits:
            shapes = as_shapes(self.layout, portfolio(self.layout))
            self.learned_starts = LearnedStarts(self.layout, settings.starts, shapes)

    def _mdp(self, modes: int, hardware: Hardware) -> Mdp:
        adcs, settings = self.settings.adc.build(), self.settings.mdp
        return Mdp(Layout.for_adcs(adcs, modes, settings.spare_points, hardware), settings)

    def references(self) -> dict[str, Estimator]:
        """By metric: what the estimator is monitored against."""
        is_ideal = self.settings.impairment_record is None
        return {"rate/exact_bits": ExactEstimator(self.layout)} if is_ideal else {}

    def beliefs(self, solution: Solution, links: Links, rng: np.random.Generator) -> np.ndarray:
        """The estimator's rates for one of this agent's solutions."""
        return solution.believed_bits

    @property
    def approximates(self) -> bool:
        """Whether the estimator's belief is worth reporting beside the true rate."""
        return type(self.estimator) is not ExactEstimator

    def unread_keys(self) -> tuple[str, ...]:
        """Keys that our config files set, and that a user's class in their place does not take."""
        unread = unread_keys("policy", type(self.policy), PolicySettings.model_fields)
        if isinstance(self.estimator, NeuralEstimator | NeuralChainEstimator):
            return unread + unread_keys("estimator", type(self.estimator.objective), OBJECTIVE_KEYS)
        return unread + unread_keys("estimator", type(self.estimator), OUR_KEYS)

    def fresh_policy(self) -> Policy:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(self.settings.seed)
            record = self.settings.policy.model_dump()
            kind = target_class("policy", record, Policy)
            return build("policy", kind, record, self.layout, ours=PolicySettings.model_fields)

    def fixed_starts(self, links: Links) -> np.ndarray:
        return np.tile(self.mdp.starts, (len(links), 1, 1))

    def starts(self, links: Links) -> np.ndarray:
        """The policy's own: [links, starts, width]."""
        if self.learned_starts is None:
            return self.fixed_starts(links)
        return self.mdp.step(self.learned_starts.propose(links), np.zeros(self.layout.size))

    def explore(
        self,
        policy: Policy | None,
        starts: np.ndarray,
        links: Links,
        rng: np.random.Generator,
        previous: Solution | None,
    ) -> tuple[np.ndarray, int]:
        """Candidates for the design, and the rate evaluations spent on them.

        When tracking, the `previous` design replaces fixed starts, and competes with learned ones.
        """
        limits = self.settings.inference
        mdp = self.mdp
        spent = 0
        if mdp.carries_logits:
            if previous is not None:
                last = pack(previous.states, previous.probabilities, self.layout.points)
                starts = np.concatenate([starts, last[:, None]], axis=1)
            spent = starts[..., 0].size
            starts = shortlist(mdp, self.estimator, starts, links, rng, limits.effort, limits.paths)
        elif previous is not None:
            starts = previous.states[:, None]
        if policy is None:
            return starts, spent
        steps = limits.max_steps if previous is None else limits.tracking_steps
        ends, walked = walk(policy, mdp, self.estimator, starts, links, rng, steps, limits.patience)
        if mdp.carries_logits:  # They are hard to beat, and a step may have won by luck.
            ends = np.concatenate([starts, ends], axis=1)
        return ends, spent + walked

    def design(
        self,
        policy: Policy | None,
        links: Links,
        rng: np.random.Generator,
        previous: Solution | None = None,
        fixed_starts: bool = False,
    ) -> Solution:
        """With no policy, the best start as it stands."""
        starts = self.fixed_starts(links) if fixed_starts else self.starts(links)
        candidates, evaluations = self.explore(policy, starts, links, rng, previous)
        effort = self.settings.inference.effort
        solution = choose(self.mdp, self.estimator, candidates, links, rng, effort)
        return solution._replace(evaluations=solution.evaluations + evaluations)

    def refined_design(
        self,
        links: Links,
        rng: np.random.Generator,
        previous: Solution | None = None,
        effort: float = 1.0,
    ) -> Solution:
        """Gradient ascent on the exact rate, from where the policy ends."""
        candidates, evaluations = self.explore(
            self.policy, self.starts(links), links, rng, previous
        )
        solution = refine(self.layout, links, candidates, rng, effort)
        return solution._replace(evaluations=solution.evaluations + evaluations)


class UserAgent(Agent):
    """At real sizes. The design is the end of the policy's mean path: no estimator picks it."""

    layout: UserLayout

    def _mdp(self, modes: int, hardware: Hardware) -> Mdp:
        return UserMdp(UserLayout(self.settings.adc.build(), modes, 0, hardware), self.settings.mdp)

    def references(self) -> dict[str, Estimator]:
        return {"rate/decoder_bits": AuxiliaryDecoder(self.layout, self.estimator.impairment)}

    def beliefs(self, solution: Solution, links: Links, rng: np.random.Generator) -> np.ndarray:
        effort = self.settings.inference.effort
        draws = min(effort, BELIEVED_DRAWS) if links.error_variance else 1
        states = solution.states.repeat(draws, axis=0)[:, None]
        bits = self.estimator.estimate(states, links.repeat(draws), rng, effort // draws).bits
        return bits.reshape(-1, draws).mean(axis=1)

    def design(
        self,
        policy: Policy | None,
        links: Links,
        rng: np.random.Generator,
        previous: Solution | None = None,
        fixed_starts: bool = False,
    ) -> Solution:
        def walked(batch: slice) -> np.ndarray:
            states = self.fixed_starts(links[batch])
            if policy is not None:
                context = policy.context(links[batch])
                for _ in range(self.settings.inference.max_steps):
                    states = self.mdp.step(states, policy.act(states, context)[0])
            return states

        states = np.concatenate(map_chunks(walked, len(links), LINKS_AT_ONCE))
        unknown = np.empty((len(links), 0)), np.full(len(links), np.nan)
        return UserSolution(self.layout, states[:, 0], *unknown, 0)


def build_agent(settings: StudySettings, modes: int, hardware: Hardware = FREE) -> Agent:
    return (UserAgent if settings.mdp.state == "users" else Agent)(settings, modes, hardware)
