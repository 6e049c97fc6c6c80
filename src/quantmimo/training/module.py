"""Training as a LightningModule. One step is one round: estimator, starts, then the walk."""

import math
from pathlib import Path
from typing import Any, cast

import numpy as np
import pytorch_lightning as pl
import torch
from pytorch_lightning.core.optimizer import LightningOptimizer
from torch import Tensor

from quantmimo.errors import DivergedError
from quantmimo.estimators.exact import ExactEstimator
from quantmimo.estimators.neural import NeuralEstimator
from quantmimo.link.modes import Links
from quantmimo.link.scenario import Scenario
from quantmimo.rl.agent import Agent
from quantmimo.rl.environments import Environments
from quantmimo.rl.reinforce import Rollout, action_weights, objective_terms, roll_out
from quantmimo.settings import StudySettings
from quantmimo.training.checkpoints import Checkpoint
from quantmimo.training.generations import Breeder
from quantmimo.training.validation import Validation

TRAINING_STREAM, MONITOR_STREAM = 1, 2
MAX_GRADIENT_NORM = 10.0
MAX_HISTORY = 400
RAMP_ROUNDS = 20


class CoTraining(pl.LightningModule):
    """A round's random numbers come from (seed, round), so a resumed run repeats them exactly."""

    def __init__(self, settings: StudySettings, scenario: Scenario) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.settings, self.scenario = settings, scenario
        self.agent = Agent(settings, scenario.modes(settings.adc.build()), scenario.constraints)
        self.environments = Environments(
            self.agent.mdp, scenario, settings.algorithm, settings.policy.band_edges_db
        )
        self.breeder: Breeder | None = None
        if self.agent.learned_starts is not None:
            steps = (settings.trainer.rounds - self._warmup_rounds) * settings.starts.steps
            self.breeder = Breeder(self.agent.learned_starts, settings, scenario, steps)
        self.validation = Validation(self.agent, scenario)
        self.round = 0
        self.seconds = 0.0
        self.history: list[dict[str, float]] = []
        self.helpers: list[pl.Callback] = []
        self._optimizer_states: list[dict[str, Any]] = []

    def checkpoint(self, path: Path) -> Checkpoint:
        progress = {
            "round": self.round,
            "seconds": self.seconds,
            "history": self.history,
            "optimizers": [optimizer.state_dict() for optimizer in self.trainer.optimizers],
            "environments": {k: torch.tensor(v) for k, v in self.environments.arrays.items()},
        }
        modes, weights = self.agent.layout.modes, self.agent.state_dict()
        return Checkpoint(
            path,
            self.settings,
            modes,
            self.scenario.pool,
            weights,
            progress,
            self.scenario.is_complex,
        )

    def resume_from(self, checkpoint: Checkpoint) -> None:
        checkpoint.restore(self.agent)
        saved = checkpoint.progress
        self.round, self.seconds, self.history = saved["round"], saved["seconds"], saved["history"]
        self._optimizer_states = saved["optimizers"]
        if self.breeder:
            self.breeder.done = (
                max(0, self.round - self._warmup_rounds) * self.settings.starts.steps
            )
        self.environments.arrays = {k: v.numpy() for k, v in saved["environments"].items()}

    @property
    def finished(self) -> bool:
        return self.round >= self.settings.trainer.rounds or self.environments.exhausted

    def configure_optimizers(self) -> list[torch.optim.Optimizer]:
        trained = [self.agent.policy] + ([self.agent.neural] if self.agent.neural else [])
        optimizers: list[torch.optim.Optimizer] = [
            torch.optim.Adam(part.parameters(), betas=(0.9, 0.99), fused=True) for part in trained
        ]
        if self.breeder:
            optimizers.append(self.breeder.optimizer())
        for optimizer, state in zip(optimizers, self._optimizer_states, strict=False):
            optimizer.load_state_dict(state)
        return optimizers

    def configure_callbacks(self) -> list[pl.Callback]:
        return self.helpers

    def training_step(self, *_: Any) -> None:
        settings, agent = self.settings, self.agent
        rng = np.random.default_rng([TRAINING_STREAM, settings.seed, self.round])
        states, links = self.environments.begin(rng, agent.starts)
        rollout = roll_out(agent.policy, agent.mdp, states, links, settings.algorithm, rng)
        successors = rollout.successors.reshape(-1, *rollout.successors.shape[2:])
        step_links = links.repeat(settings.algorithm.horizon)

        metrics: dict[str, float] = {}
        followed = None
        if agent.neural:
            for _step in range(settings.trainer.estimator_steps):
                practice = self.breeder.practice(rng) if self.breeder else (successors, step_links)
                metrics |= self._update_estimator(agent.neural, *practice, rng)
        if self.round >= self._warmup_rounds:
            if self.breeder:
                self._update_starts(self.breeder, rng)
            estimate = agent.estimator.estimate(successors, step_links, rng)
            rewards = agent.mdp.reward(successors, estimate).reshape(rollout.actions.shape[:3])
            metrics |= self._update_policy(rollout, rewards, links, rng)
            followed = rewards[..., 0]
        self.environments.end(rng, rollout.successors[:, -1, 0], followed)
        self.round += 1
        checked = (
            self.validation.check() if self.validation.is_due(self.round, self.finished) else {}
        )
        if checked or self.round % settings.trainer.log_every == 0 or self.finished:
            self._record(metrics | self._monitor(rollout.successors[:, -1, :1], links) | checked)
        self.trainer.should_stop |= self.finished

    @property
    def _warmup_rounds(self) -> int:
        return self.settings.trainer.warmup_rounds if self.agent.neural else 0

    def _update_starts(self, breeder: Breeder, rng: np.random.Generator) -> None:
        optimizer = self._optimizer(-1)
        for _ in range(self.settings.starts.steps):
            optimizer.zero_grad()
            self.manual_backward(breeder.loss(self.agent.estimator, rng))
            breeder.step(optimizer, self.agent.estimator, rng)

    def _update_estimator(
        self, estimator: NeuralEstimator, states: np.ndarray, links: Links, rng: np.random.Generator
    ) -> dict[str, float]:
        settings = estimator.settings
        bonus = settings.entropy_bonus * self._remaining() ** 2
        chosen = rng.permutation(len(links))[: settings.batch]
        batch = states[chosen, rng.integers(states.shape[1], size=len(chosen)), None]
        discriminator_loss, generator_loss = estimator.losses(batch, links[chosen], rng, bonus)
        self._descend(1, discriminator_loss + generator_loss, settings.learning_rate)
        return {
            "estimator/discriminator_loss": discriminator_loss.item(),
            "estimator/generator_loss": generator_loss.item(),
        }

    def _update_policy(
        self, rollout: Rollout, rewards: np.ndarray, links: Links, rng: np.random.Generator
    ) -> dict[str, float]:
        policy, settings = self.agent.policy, self.settings.algorithm
        arrays = (
            rollout.mean,
            rollout.std,
            rollout.actions,
            action_weights(rewards, rollout, settings),
        )
        collected = [policy.tensor(array) for array in arrays]
        states, context = policy.tensor(rollout.states), policy.context(links)
        pathwise = self._pathwise_gradient(rollout, links, rng) if settings.pathwise_weight else 0.0
        for _ in range(settings.epochs):
            mean, std = policy(states, context)
            gain, divergence = objective_terms(mean, std, *collected)
            gain = gain + settings.pathwise_weight * (pathwise * mean).sum() / len(links)
            self._descend(0, settings.kl_weight * divergence - gain, settings.learning_rate)
        return {
            "policy/reward": float(rewards.mean()),
            "policy/kl": divergence.item(),
            "policy/std": float(rollout.std.mean()),
        }

    def _pathwise_gradient(
        self, rollout: Rollout, links: Links, rng: np.random.Generator
    ) -> Tensor:
        """The estimate's slope at each next state, back through the estimator and the channel."""
        states = self.agent.policy.tensor(rollout.successors[:, :, 0]).requires_grad_()
        bits, _ = self.agent.get_submodule("estimator")(states, links, rng)
        return torch.autograd.grad(bits.sum(), states)[0][..., : self.agent.layout.size]

    def _remaining(self) -> float:
        """From one down to nearly zero, along half a cosine."""
        return 0.5 + 0.5 * math.cos(math.pi * self.round / self.settings.trainer.rounds)

    def _optimizer(self, index: int) -> LightningOptimizer:
        optimizers = self.optimizers()
        return cast(
            LightningOptimizer, optimizers[index] if isinstance(optimizers, list) else optimizers
        )

    def _descend(self, index: int, loss: Tensor, learning_rate: float) -> None:
        optimizer = self._optimizer(index)
        if self.settings.algorithm.anneal:
            learning_rate *= min(1.0, (self.round + 1) / RAMP_ROUNDS) * self._remaining()
        (group,) = optimizer.param_groups
        group["lr"] = learning_rate
        optimizer.zero_grad()
        self.manual_backward(loss)
        norm = torch.nn.utils.clip_grad_norm_(group["params"], MAX_GRADIENT_NORM)
        if not math.isfinite(norm.item() + loss.item()):
            raise DivergedError(f"The {('policy', 'estimator')[index]}'s loss or gradient is NaN.")
        optimizer.step()

    def _monitor(self, states: np.ndarray, links: Links) -> dict[str, float]:
        """On random numbers of its own, so that monitoring cannot affect training."""
        rng = np.random.default_rng([MONITOR_STREAM, self.settings.seed, self.round])
        estimators = {"rate/estimated_bits": self.agent.estimator}
        if self.settings.impairment_record is None:
            estimators["rate/exact_bits"] = ExactEstimator(self.agent.layout)
        return {
            name: float(estimator.estimate(states, links, rng, 2).bits.mean())
            for name, estimator in estimators.items()
        }

    def _record(self, metrics: dict[str, float]) -> None:
        self.history.append({"round": self.round, **metrics})
        if len(self.history) > MAX_HISTORY:  # Drop the most crowded entry: memory stays bounded.
            rounds = np.array([entry["round"] for entry in self.history])
            checks = np.array(["validation/rate_bits" in entry for entry in self.history])
            room = rounds[2:] - rounds[:-2] + self.round * checks[1:-1]
            del self.history[1 + int(room.argmin())]
        for logger in self.loggers:
            logger.log_metrics(metrics, step=self.round)
