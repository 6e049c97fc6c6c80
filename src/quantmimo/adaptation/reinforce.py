"""The paper's update on one link, with no model: REINFORCE with a KL penalty, and CORTICAL.

An action turns every phase shifter and scales each chain's thresholds. A round measures mirrored
pairs of actions, one frame each. CORTICAL rates them, the Gaussian's mean moves, and CORTICAL then
trains on the same frames. A chain is rewarded by what it tells of its own user.
"""

import math
from collections import deque

import numpy as np
import torch

from quantmimo.adaptation.bench import Bench, Setting
from quantmimo.adaptation.calibration import ladders
from quantmimo.adaptation.taps import Taps
from quantmimo.adaptation.tuners import Tuner, Unmoved, layout_of
from quantmimo.config.learning_settings import UpdateSettings
from quantmimo.config.loop_settings import ReinforceSettings
from quantmimo.learning.estimators.measured_discriminator import (
    MeasuredDiscriminator,
    counted_nats,
    sinr_nats,
)
from quantmimo.learning.estimators.objectives import Cortical
from quantmimo.learning.reinforce import Tried, improve
from quantmimo.link.gaussian_cells import level_masses
from quantmimo.link.problem import Problem

PAIRS, EPOCHS = 4, 2
ROUND_FRAMES = 2 * PAIRS
WARMUP_STEPS, ESTIMATOR_STEPS, REPLAYED_ROUNDS = 60, 3, 1
# Of the learning rate and of the spread. It goes on at those once its budget is spent.
LEAST_RATE_SHARE, LEAST_SPREAD_SHARE = 0.05, 0.2
FREE_SIZES = 1.0, 1.3  # The mean size of an output that is left to REINFORCE, over a Gaussian's.
CHAIN_SHARE = 0.3  # A chain's turn and scale act on its rate directly, so they move less.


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
        self.settings, self.rounds, self.round = settings, max(1, frames // ROUND_FRAMES), 0
        self.setting, self.taps = Unmoved(link, bench, pilots, rng).best(), Taps.of(link)
        layout, (chains, antennas) = layout_of(link), self.setting.chains.shape
        self.owners = layout.uplink(link.links, torch.zeros(0)).order[0].numpy()[layout.owners]
        self.streams = (self.owners[:, None] + [0, layout.qam.users]).ravel()
        self.mean = torch.zeros(chains, 1, antennas + 2, requires_grad=True)
        self.optimizer = torch.optim.Adam([self.mean], betas=(0.7, 0.99))
        self.centres = self.setting.centres / np.abs(self.setting.centres).mean(
            axis=1, keepdims=True
        )
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(int(rng.integers(2**62)))
            basis = torch.tensor(self.taps.basis, dtype=torch.complex64)
            given = basis, bench.sides[self.owners], torch.tensor(self.centres).float()
            self.discriminator = MeasuredDiscriminator(link.grid, *given)
        self.objective = Cortical(alpha=1.0)
        self.estimator_optimizer = torch.optim.Adam(
            self.discriminator.parameters(),
            settings.estimator_learning_rate,
            maximize=True,
            fused=True,
        )
        self.replayed: deque[tuple[torch.Tensor, ...]] = deque(maxlen=REPLAYED_ROUNDS)
        self.frames: list[tuple[np.ndarray, np.ndarray]] = []
        self.actions = np.zeros(0)  # [chains, frames, size]

    def best(self) -> Setting:
        return self.setting

    @property
    def remaining(self) -> float:
        """From one down to zero, over the budget."""
        return 0.5 + 0.5 * math.cos(math.pi * min(1, self.round / self.rounds))

    @property
    def spread(self) -> float:
        return self.settings.spread * LEAST_SPREAD_SHARE ** (1 - self.remaining)

    def moved(self, action: np.ndarray) -> Setting:
        """By [chains, a turn of each weight, then one of them all, and ln of a scale]."""
        turn, stretch = CHAIN_SHARE * action[:, -2:-1], CHAIN_SHARE * action[:, -1:]
        chains = self.setting.chains * np.exp(1j * (action[:, :-2] + turn))
        return Setting.of(chains, self.setting.thresholds * np.exp(stretch).repeat(2, axis=0))

    def step(self) -> None:
        place = len(self.frames)
        if not place:
            normal = self.rng.standard_normal((len(self.mean), PAIRS, 1, self.mean.shape[-1]))
            mirrored = self.spread * normal * np.array([[1], [-1]])
            self.actions = mirrored.reshape(len(normal), ROUND_FRAMES, -1)
        sent = self.frames[-1][0] if place % 2 else self.bench.drawn(self.pilots, self.rng)
        self.frames.append((sent, self.bench.measure(self.moved(self.actions[:, place]), sent)))
        if len(self.frames) == ROUND_FRAMES:
            self._end_round()

    @torch.enable_grad()
    def _end_round(self) -> None:
        frames, self.frames = self.frames, []
        if self.settings.reward != "cortical":
            reward = self._counted if self.settings.reward == "count" else self._linear
            self._update(np.array([reward(*frame) for frame in frames]).T)
        else:
            sent, outputs = (torch.tensor(np.stack(each)) for each in zip(*frames, strict=True))
            measured = sent[:, self.streams], outputs
            if self.round:
                with torch.no_grad():
                    nats = self.discriminator(*measured).nats(self.objective).numpy()
                self._update((nats[:, ::2] + nats[:, 1::2]).T)
            self.replayed.append(measured)
            self._train_estimator(ESTIMATOR_STEPS if self.round else WARMUP_STEPS)
        self._control_gains(np.hstack([outputs for _, outputs in frames]))
        self.round += 1

    def _control_gains(self, outputs: np.ndarray) -> None:
        """A step that is far too large or small leaves only signs, whose reward has no slope."""
        sizes = np.abs(self.centres)
        usual = np.sum(level_masses(ladders(self.link, 1)) * sizes, axis=1)
        shares = np.take_along_axis(sizes, outputs, axis=1).mean(axis=1) / usual
        shares = (shares[::2] + shares[1::2]) / 2
        scales = (shares / shares.clip(*FREE_SIZES)).repeat(2)[:, None]
        self.setting = self.setting._replace(thresholds=self.setting.thresholds * scales)

    def _counted(self, sent: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """[chains]: between each of a chain's two ADCs and that axis of its user."""
        nats = np.array(list(map(counted_nats, sent[self.streams], outputs)))
        return nats[::2] + nats[1::2]

    def _linear(self, sent: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """[chains]: from the SINR of each one's user in the cells' centres."""
        values = np.take_along_axis(self.centres, outputs, axis=1)
        signals = self.taps.signals(self.bench.symbols(sent))
        own = signals.reshape(*self.taps.gains.shape[1:], -1)[self.owners]
        return np.array(list(map(sinr_nats, own, values[::2] + 1j * values[1::2])))

    def _update(self, nats: np.ndarray) -> None:
        """Each chain's mirrored pair is a trajectory of one step. `nats` are [chains, frames]."""
        (group,) = self.optimizer.param_groups
        group["lr"] = self.settings.learning_rate * max(LEAST_RATE_SHARE, self.remaining) / EPOCHS
        actions = self.actions.reshape(-1, 1, 2, self.mean.shape[-1]).astype(np.float32)
        std = np.full_like(actions[:, :, 0], self.spread)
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
            self.setting = self.moved(self.mean[:, 0].double().numpy())
            self.mean.zero_()

    def _train_estimator(self, steps: int) -> None:
        sent, outputs = (torch.cat(each) for each in zip(*self.replayed, strict=True))
        for _ in range(steps):
            self.estimator_optimizer.zero_grad()
            self.discriminator(sent, outputs).gain(self.objective).backward()
            self.estimator_optimizer.step()
