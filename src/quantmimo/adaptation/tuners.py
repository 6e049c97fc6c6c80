"""What every method of adapting does, and the two that read the gains off each frame."""

from abc import ABC, abstractmethod

import numpy as np
import torch
from torch import Tensor

from quantmimo.adaptation.bench import Bench, Setting
from quantmimo.adaptation.taps import Taps
from quantmimo.config.loop_settings import Budget
from quantmimo.learning.policy import Policy
from quantmimo.learning.real_sizes.listening import listener_for
from quantmimo.learning.real_sizes.loop_layout import LoopLayout
from quantmimo.learning.real_sizes.user_layout import UserLayout
from quantmimo.link.arrays import like, phases, squared
from quantmimo.link.problem import Problem
from quantmimo.link.receivers import Built

CANCELLED_SHARE = 0.7


class Tuner(ABC):
    """It knows an estimate of one link, and what the bench returns. All start from nulling."""

    def __init__(self, link: Problem, bench: Bench, pilots: int, rng: np.random.Generator) -> None:
        self.link, self.bench, self.pilots, self.rng = link, bench, pilots, rng

    @abstractmethod
    def step(self) -> None:
        """Measure one frame, and learn from it."""

    @abstractmethod
    def best(self) -> Setting:
        """What it would command if it stopped now."""

    def drift(self, variance: float) -> None:  # noqa: B027
        """Since the last frame, each entry of the channel has changed by this much."""


class Unmoved(Tuner):
    """The design for the estimate, with thresholds for the noise that calibration has found."""

    def step(self) -> None:
        pass

    def best(self) -> Setting:
        start = nulling(self.link)
        powers = Taps.of(self.link).powers(start.chains)
        scales = np.sqrt((powers + self.bench.noise) / (powers + 1)).repeat(2)[:, None]
        return start._replace(thresholds=scales * start.thresholds)


class Walking(Tuner):
    """What it measures enters the state, and an action follows."""

    def __init__(
        self, link: Problem, bench: Bench, pilots: int, rng: np.random.Generator, budget: Budget
    ) -> None:
        super().__init__(link, bench, pilots, rng)
        self.layout = LoopLayout(link.adcs, link.modes, link.hardware, link.objective, link.grid)
        self.state = torch.tensor(self.layout.start(), dtype=torch.float32)[None, None]
        self.uplink = self.layout.uplink(link.links, self.state)
        self.frames_left, self.stride = budget.tuning, budget.stride
        given = bench.noise.mean(keepdims=True), -(-budget.tuning // self.stride)
        self.listener = listener_for(self.layout)(self.layout, self.uplink, *given, rng)
        self.saved = 0

    def best(self) -> Setting:
        return as_setting(self.layout.receivers(self.state, self.uplink))

    @torch.inference_mode()
    def step(self) -> None:
        """Many short frames are saved up, and sent as a few long ones."""
        self.saved, self.frames_left = self.saved + self.pilots, self.frames_left - 1
        if self.frames_left > 0 and self.frames_left % self.stride:
            return
        bench, uses, self.saved = self.bench, self.saved, 0
        probes = self.listener.probes(self.state, uses)
        count = probes.combiner.shape[1]
        settings = [as_setting(probes, probe) for probe in range(count)]
        sent = [bench.drawn(uses // count, self.rng) for _ in settings]
        outputs = torch.from_numpy(np.array([list(map(bench.measure, settings, sent))]))
        rounded = zip(*map(bench.rounded, settings), strict=True)
        probes = Built(*(like(np.array(each)[None], self.state) for each in rounded))
        symbols = like([list(map(bench.levels, sent))], self.state)
        self.state = self.listener.observed(self.state, probes, symbols, outputs)
        self.state = self.layout.moved(self.state, self.action())

    @abstractmethod
    def action(self) -> Tensor:
        """[1, 1, size]"""


class Trained(Walking):
    """A policy's mean action."""

    def __init__(
        self,
        link: Problem,
        bench: Bench,
        pilots: int,
        rng: np.random.Generator,
        budget: Budget,
        policy: Policy,
    ) -> None:
        super().__init__(link, bench, pilots, rng, budget)
        self.policy, self.context = policy, policy.context(link.links)

    def action(self) -> Tensor:
        return torch.from_numpy(self.policy.act(self.state.numpy(), self.context)[0])


class Cancelling(Walking):
    """A fixed rule: cancel most of each measured leak, and fit the turn and the step."""

    def action(self) -> Tensor:
        layout, state = self.layout, self.state
        gains = layout.believed_gains(state, layout.steered(state, self.uplink).rows, self.uplink)
        own = like(np.eye(layout.qam.users)[layout.owners], state)
        mix, first = layout.mix(state), layout.mix(like(layout.start(), state))
        leaks = gains * (1 - own) * (1 + squared(gains).sum(dim=-1, keepdim=True)).rsqrt()
        leaks = layout.band.flat_part(leaks)
        turns = phases((first * gains.conj()).sum(dim=-1, keepdim=True))
        change = torch.view_as_real((mix - CANCELLED_SHARE * leaks) * turns - mix).flatten(-2)
        stretch = CANCELLED_SHARE * layout.wanted_stretch(state, gains, self.uplink)
        return torch.cat([stretch, 0 * stretch, 0 * stretch, change], dim=-1).flatten(-2)


def as_setting(built: Built, candidate: int = 0) -> Setting:
    """Of a single link."""
    return Setting(*(each[0, candidate].detach().double().numpy() for each in built))


def layout_of(link: Problem) -> UserLayout:
    return UserLayout(link.adcs, link.modes, link.hardware, link.objective, link.grid)


@torch.inference_mode()
def nulling(link: Problem) -> Setting:
    """Each chain takes a user in turn, and nulls all else that the link knows of."""
    layout = layout_of(link)
    state = torch.tensor(layout.start())[None, None]
    return as_setting(layout.receivers(state, layout.uplink(link.links, state)))
