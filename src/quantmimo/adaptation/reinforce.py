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
from quantmimo.config.learning_settings import UpdateSettings
from quantmimo.config.loop_settings import ReinforceSettings
from quantmimo.learning.estimators.measured_discriminator import MeasuredDiscriminator, counted_nats
from quantmimo.learning.estimators.objectives import Cortical
from quantmimo.learning.reinforce import Tried, improve
from quantmimo.link.problem import Problem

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
        self.optimizer = torch.optim.Adam([self.mean], betas=(0.7, 0.99))
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(int(rng.integers(2**62)))
            sizes = 2 * layout.qam.users, layout.qam.side, link.adcs.count, link.adcs.levels
            self.discriminator, self.objective = MeasuredDiscriminator(*sizes), Cortical(alpha=1.0)
        self.estimator_optimizer = torch.optim.Adam(
            self.discriminator.parameters(), settings.estimator_learning_rate, maximize=True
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
                nats = self.discriminator(*measured).nats(self.objective).detach().numpy()
                by_user = nats.reshape(ROUND_FRAMES, 2, -1).sum(axis=1)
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

    def _update(self, nats: np.ndarray) -> None:
        """Each chain's mirrored pair is a trajectory of one step. `nats` are [chains, frames]."""
        remaining = 0.5 + 0.5 * math.cos(math.pi * min(1, self.round / self.rounds))
        (group,) = self.optimizer.param_groups
        group["lr"] = self.settings.learning_rate * max(LEAST_RATE_SHARE, remaining) / EPOCHS
        actions = self.actions.numpy().reshape(-1, 1, 2, self.mean.shape[-1])
        std = np.full_like(actions[:, :, 0], self.settings.spread)
        tried = Tried(0 * std, std, actions, nats.reshape(-1, 1, 2) / math.log(2))
        update = UpdateSettings(
            gradient="mirrored",
            epochs=EPOCHS,
            kl_weight=self.settings.kl_weight,
            discount=1.0,
            reinforce_weight=1.0,
            pathwise_weight=0.0,
        )

        def distribution() -> tuple[torch.Tensor, torch.Tensor]:
            return self.mean.repeat_interleave(PAIRS, dim=0), torch.from_numpy(std)

        def descend(loss: torch.Tensor, _: bool) -> None:
            self.optimizer.zero_grad()
            loss.backward()
            self.optimizer.step()

        improve(distribution, tried, update, descend)
        with torch.no_grad():
            self.state = self.layout.moved(self.state, self.mean.flatten())
            self.mean.zero_()

    def _train_estimator(self, steps: int) -> None:
        sent, outputs = (torch.cat(each) for each in zip(*self.replayed, strict=True))
        for _ in range(steps):
            self.estimator_optimizer.zero_grad()
            self.discriminator(sent, outputs).gain(self.objective).backward()
            self.estimator_optimizer.step()
