"""The paper's update on one link, with no model: REINFORCE with a KL penalty, and CORTICAL.

A round measures mirrored pairs of actions, one frame each. CORTICAL rates them, the Gaussian's
mean moves, and CORTICAL then trains on the same frames. A chain is rewarded by its own user's rate.
"""

import math
from collections import deque

import numpy as np
import torch

from quantmimo.adaptation.bench import Bench, Setting
from quantmimo.adaptation.tuners import Tuner, as_setting
from quantmimo.config.settings import ReinforceSettings
from quantmimo.estimators.measured import MeasuredCortical, counted_nats
from quantmimo.link.problem import Problem
from quantmimo.rl.reinforce import objective_terms

PAIRS, EPOCHS = 4, 2
ROUND_FRAMES = 2 * PAIRS
WARMUP_STEPS, ESTIMATOR_STEPS, REPLAYED_ROUNDS = 60, 4, 4
LEAST_RATE_SHARE = 0.05  # Of the learning rate. It goes on at that once its budget is spent.


class Reinforce(Tuner):
    def __init__(
        self,
        link: Problem,
        bench: Bench,
        pilots: int,
        rng: np.random.Generator,
        settings: ReinforceSettings,
        frames: int,
    ) -> None:
        super().__init__(link, bench, pilots, rng)
        layout = self.layout
        self.settings, self.rounds, self.round = settings, max(1, frames // ROUND_FRAMES), 0
        self.owners = self.uplink.order[0].numpy()[layout.owners]
        self.mean = torch.zeros(layout.chains, 1, layout.size // layout.chains, requires_grad=True)
        self.optimizer = torch.optim.Adam([self.mean], betas=(0.7, 0.99), maximize=True)
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(int(rng.integers(2**62)))
            sizes = 2 * layout.qam.users, layout.qam.side, link.adcs.count, link.adcs.levels
            self.estimator = MeasuredCortical(*sizes)
        self.estimator_optimizer = torch.optim.Adam(
            self.estimator.parameters(), settings.estimator_learning_rate, maximize=True
        )
        self.replayed: deque[tuple[torch.Tensor, ...]] = deque(maxlen=REPLAYED_ROUNDS)
        self.frames: list[tuple[np.ndarray, np.ndarray]] = []
        self.actions = torch.zeros(0)
        self.tried: list[Setting] = []

    def step(self) -> None:
        place = len(self.frames)
        if not place:
            normal = self.rng.standard_normal((len(self.mean), PAIRS, 1, self.mean.shape[-1]))
            mirrored = torch.tensor(normal * np.array([[1], [-1]]), dtype=torch.float32)
            self.actions = self.settings.spread * mirrored.flatten(1, 2)
            tried = self.layout.moved(self.state, self.actions.transpose(0, 1).flatten(1))
            built = self.layout.receivers(tried, self.uplink)
            self.tried = [as_setting(built, k) for k in range(ROUND_FRAMES)]
        sent = self.frames[-1][0] if place % 2 else self.fresh_pilots()
        self.frames.append((sent, self.bench.measure(self.tried[place], sent)))
        if len(self.frames) == ROUND_FRAMES:
            self._end_round()

    @torch.enable_grad()
    def _end_round(self) -> None:
        measured = tuple(
            torch.from_numpy(np.stack(each)) for each in zip(*self.frames, strict=True)
        )
        self.frames.clear()
        if self.settings.reward == "count":
            self._update(self._counted(*(each.numpy() for each in measured)))
        else:
            if self.round:
                by_user = self.estimator.nats(*measured).reshape(ROUND_FRAMES, 2, -1).sum(axis=1)
                self._update(by_user[:, self.owners].T)
            self.replayed.append(measured)
            self._train_estimator(ESTIMATOR_STEPS if self.round else WARMUP_STEPS)
        self.round += 1

    def _counted(self, sent: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """[chains, frames]: between each of a chain's two ADCs and that axis of its user."""
        streams = (self.owners[:, None] + [0, self.layout.qam.users]).ravel()
        nats = [
            [
                counted_nats(symbols[stream], own[[adc]])
                for symbols, own in zip(sent, outputs, strict=True)
            ]
            for adc, stream in enumerate(streams)
        ]
        return np.reshape(nats, (-1, 2, len(sent))).sum(axis=1)

    def _update(self, rewards: np.ndarray) -> None:
        """Each chain is a trajectory of one step, and each pair is its own baseline."""
        paired = rewards.reshape(len(rewards), PAIRS, 2)
        advantages = torch.tensor(paired - paired.mean(axis=-1, keepdims=True)).flatten(1)[:, None]
        remaining = 0.5 + 0.5 * math.cos(math.pi * min(1, self.round / self.rounds))
        (group,) = self.optimizer.param_groups
        group["lr"] = self.settings.learning_rate * max(LEAST_RATE_SHARE, remaining) / EPOCHS
        std = torch.full_like(self.mean, self.settings.spread)
        for _ in range(EPOCHS):
            collected = torch.zeros_like(std), std, self.actions[:, None], advantages.float()
            gain, divergence = objective_terms(self.mean, std, *collected)
            self.optimizer.zero_grad()
            (gain - self.settings.kl_weight * divergence).backward()
            self.optimizer.step()
        with torch.no_grad():
            self.state = self.layout.moved(self.state, self.mean.flatten())
            self.mean.zero_()

    def _train_estimator(self, steps: int) -> None:
        sent, outputs = (torch.cat(each) for each in zip(*self.replayed, strict=True))
        for _ in range(steps):
            self.estimator_optimizer.zero_grad()
            self.estimator.gain(sent, outputs).backward()
            self.estimator_optimizer.step()
