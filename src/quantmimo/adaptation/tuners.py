"""What every method of adapting does, and the two that read the gains off each frame."""

from abc import ABC, abstractmethod

import numpy as np
import torch
from torch import Tensor

from quantmimo.adaptation.bench import Bench, Setting
from quantmimo.learning.policy import Policy
from quantmimo.learning.real_sizes.loop_layout import LoopLayout
from quantmimo.link.arrays import like, phases, squared
from quantmimo.link.problem import Problem
from quantmimo.link.receivers import Built
from quantmimo.link.sampling import seeded_generator
from quantmimo.link.transmitter import Transmitter, pam_levels

CANCELLED_SHARE = 0.7


class Tuner(ABC):
    """It knows an estimate of one link, and what the bench returns. All start from nulling."""

    def __init__(self, link: Problem, bench: Bench, pilots: int, rng: np.random.Generator) -> None:
        self.link, self.bench, self.pilots, self.rng = link, bench, pilots, rng
        self.layout = LoopLayout(link.adcs, link.modes, link.hardware)
        self.state = torch.tensor(self.layout.start(), dtype=torch.float32)[None, None]
        self.uplink = self.layout.uplink(link.links, self.state)

    @abstractmethod
    def step(self) -> None:
        """Measure one frame, and learn from it."""

    def best(self) -> Setting:
        """What it would command if it stopped now."""
        return as_setting(self.layout.receivers(self.state, self.uplink))

    def fresh_pilots(self) -> np.ndarray:
        qam = self.layout.qam
        return drawn_pilots(2 * qam.users, qam.side, self.pilots, self.rng)


class Walking(Tuner):
    """Each frame enters the state, and an action follows."""

    @torch.inference_mode()
    def step(self) -> None:
        layout, sent = self.layout, self.fresh_pilots()
        commanded = layout.receivers(self.state, self.uplink)
        outputs = torch.from_numpy(self.bench.measure(as_setting(commanded), sent))[None, None]
        symbols = like(pam_levels(layout.qam.side)[sent], self.state)
        self.state = layout.observed(self.state, self.uplink, commanded, symbols, outputs)
        self.state = layout.moved(self.state, self.action())

    @abstractmethod
    def action(self) -> Tensor:
        """[1, 1, size]"""


class Trained(Walking):
    """A policy's mean action."""

    def __init__(
        self, link: Problem, bench: Bench, pilots: int, rng: np.random.Generator, policy: Policy
    ) -> None:
        super().__init__(link, bench, pilots, rng)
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
        turns = phases((first * gains.conj()).sum(dim=-1, keepdim=True))
        change = torch.view_as_real((mix - CANCELLED_SHARE * leaks) * turns - mix).flatten(-2)
        stretch = CANCELLED_SHARE * layout.wanted_stretch(state, gains, self.uplink)
        return torch.cat([stretch, 0 * stretch, 0 * stretch, change], dim=-1).flatten(-2)


def as_setting(built: Built, candidate: int = 0) -> Setting:
    """Of a single link."""
    return Setting(*(each[0, candidate].detach().double().numpy() for each in built))


def drawn_pilots(streams: int, side: int, uses: int, rng: np.random.Generator) -> np.ndarray:
    """[streams, uses]: each stream sends its points equally often, in a random order."""
    transmitter = Transmitter.pam(streams, side, torch.zeros(0))
    return transmitter.draw(uses, seeded_generator(rng), even=True).numpy()
