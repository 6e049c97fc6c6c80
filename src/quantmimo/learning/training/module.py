"""Training as a LightningModule. One step is one round: estimator, starts, then the walk."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Self, cast

import numpy as np
import pytorch_lightning as pl
import torch
from pytorch_lightning.core.optimizer import LightningOptimizer
from torch import Tensor

from quantmimo.config.settings import StudySettings
from quantmimo.errors import DivergedError, InputError
from quantmimo.files.run_record import override_key
from quantmimo.learning.agent import Agent
from quantmimo.learning.environments import Environments
from quantmimo.learning.reinforce import iteration
from quantmimo.learning.training.checkpoints import Checkpoint, callback_states
from quantmimo.learning.training.generations import StartTrainer
from quantmimo.learning.training.mixture import drawn_scenario
from quantmimo.learning.training.real_size import with_size
from quantmimo.learning.training.setup import checked_study, composed, training_scenario
from quantmimo.learning.training.trainer_settings import (
    WITHIN_THE_EPOCH,
    ValidationSchedule,
    count_steps_from,
    is_stock,
    monitors,
    reopen_epoch,
    require_effect,
    require_single_precision,
    restore_callback,
)
from quantmimo.learning.training.validation import Validation
from quantmimo.link.channels import real_form
from quantmimo.link.links import Links
from quantmimo.link.scenario import Scenario
from quantmimo.records import Record
from quantmimo.runtime.components import build, target_class

TRAINING_STREAM = 1
MONITOR_STREAM = 2
MAX_GRADIENT_NORM = 10.0
MAX_HISTORY = 400
RAMP_ROUNDS = 20
FEW_ADCS = 8


class CoTraining(pl.LightningModule):
    """Trains a policy and its estimator.

    A run is one epoch, and a batch or a global step is a round. A round's random numbers come from
    (seed, round), so a resumed run repeats them exactly.

    Args:
        config: A list of `quantmimo train` overrides.
        scenario: For our commands. By default, the one that `config` describes.

    Example:
        >>> import pytorch_lightning as pl
        >>> module = quantmimo.CoTraining(["experiment=smoke", "scenario=siso"])
        >>> trainer = pl.Trainer(
        ...     accelerator="cpu", max_steps=2, logger=False, enable_progress_bar=False,
        ...     enable_checkpointing=False, enable_model_summary=False,
        ... )
        >>> trainer.fit(module)
        >>> module.round
        2
    """

    def __init__(
        self, config: Sequence[str] | StudySettings = (), scenario: Scenario | None = None
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        if isinstance(config, StudySettings):
            scenario = scenario or training_scenario(config)
            settings = with_size(config, scenario, None)
        else:
            overrides = config.split() if isinstance(config, str) else config
            typed, resolved = set(map(override_key, overrides)), partial(composed, overrides)
            settings, built = checked_study(composed(overrides), typed, resolved=resolved)
            scenario = scenario or built
        self.settings = settings
        self.scenario = scenario
        self.agent = Agent(settings.learning, settings.task(scenario.modes, scenario.hardware))
        band_edges_db = self.agent.policy.edges.tolist()
        self.environments = Environments(
            self.agent.mdp, scenario, settings.algorithm, band_edges_db
        )
        self.start_trainer: StartTrainer | None = None
        if self.agent.learned_starts is not None:
            steps = max(1, settings.trainer.rounds - self.warmup_rounds) * settings.starts.steps
            self.start_trainer = StartTrainer(
                self.agent.learned_starts, scenario, settings.mdp.snr_range_db, settings.seed, steps
            )
        self.validation = Validation(self.agent, scenario, settings.snr_db, settings.trainer.rounds)
        self.round = 0
        self.seconds = 0.0
        self.stopped_early = False
        self.history: list[dict[str, float]] = []
        self.helpers: list[pl.Callback] = []  # They run after the configured callbacks.
        self._optimizers: list[torch.optim.Optimizer] = []
        self._optimizer_states: list[Record] = []
        self._callback_states: Record = {}  # Stored ones, until a Trainer has set its callbacks up.
        if not isinstance(config, StudySettings):
            self.take_first_weights()

    def take_first_weights(self) -> None:
        """To fine-tune `checkpoint`. An estimator of another kind than its own starts afresh."""
        if self.settings.checkpoint is None:
            return
        saved = Checkpoint.load(self.settings.checkpoint)
        own = self.agent.state_dict()
        fits = {
            key
            for key, value in saved.state_dict.items()
            if key in own and own[key].shape == value.shape
        }
        is_alike = saved.settings.mdp.starts == self.settings.mdp.starts == "nulling"
        if not (is_alike and fits >= {key for key in own if key.startswith("policy.")}):
            raise InputError(
                f"{saved.path} cannot be fine-tuned here. That needs a real-size policy of format "
                "4 or later, with the same policy.receiver_widths: remove checkpoint to train "
                "afresh, or go on with resume=RUN_DIR.",
                fix=["~checkpoint"],
            )
        if not fits >= own.keys():
            fits = {key for key in fits if key.startswith("policy.")}
        self.agent.load_state_dict(own | {key: saved.state_dict[key] for key in fits})

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls,
        checkpoint_path: str | Path,
        map_location: str | torch.device | None = None,
        **_: object,
    ) -> Self:
        """Opens a checkpoint of any release, weights only, ready to design or to train on."""
        saved = Checkpoint.load(checkpoint_path)
        scenario = training_scenario(saved.settings, saved.stored)
        module = cls(saved.settings, replace(scenario, modes=saved.modes))
        module.resume_from(saved)
        return module if map_location is None else module.to(map_location)

    def checkpoint(self, path: Path = Path("This policy")) -> Checkpoint:
        optimizers = [optimizer.state_dict() for optimizer in self._optimizers]
        progress = {
            "round": self.round,
            "seconds": self.seconds,
            "stopped_early": self.stopped_early,
            "history": self.history,
            "optimizers": optimizers or self._optimizer_states,
            "environments": {k: torch.tensor(v) for k, v in self.environments.arrays.items()},
            "callbacks": self._callback_states
            or callback_states(self._callbacks if self._optimizers else {}),
        }
        modes = self.agent.layout.modes
        pool = real_form(self.scenario.pool)
        is_complex, given = self.scenario.is_complex, self.scenario.estimates
        estimates = None if given is None else real_form(given)
        return Checkpoint(
            path,
            self.settings,
            modes,
            pool,
            self.agent.state_dict(),
            progress,
            is_complex,
            estimates,
            self.scenario.interferers,
        )

    def resume_from(self, checkpoint: Checkpoint) -> None:
        checkpoint.restore(self.agent)
        saved = checkpoint.progress
        self.round = saved["round"]
        self.seconds = saved["seconds"]
        self.stopped_early = saved.get("stopped_early", False)
        self.history = saved["history"]
        self._optimizer_states = saved["optimizers"]
        self.environments.arrays = {k: v.cpu().numpy() for k, v in saved["environments"].items()}
        if self.start_trainer:
            self.start_trainer.done = (
                max(0, self.round - self.warmup_rounds) * self.settings.starts.steps
            )
        self._callback_states = saved.get("callbacks", {})

    def on_save_checkpoint(self, checkpoint: Record) -> None:
        """With these keys, a Trainer's own checkpoint is one of ours too."""
        checkpoint |= self.checkpoint().content() | {"state_dict": checkpoint["state_dict"]}

    def on_load_checkpoint(self, checkpoint: Record) -> None:
        """For `ckpt_path`. One that our commands saved gets what a Trainer expects of it."""
        self.resume_from(Checkpoint.from_content(checkpoint, Path("The checkpoint")))
        if "loops" not in checkpoint:
            count_steps_from(self.trainer, self.round)
            checkpoint |= {"state_dict": self.state_dict()}
            checkpoint |= {"optimizer_states": self._optimizer_states, "lr_schedulers": []}
        if not self.finished:
            reopen_epoch(checkpoint)

    @property
    def finished(self) -> bool:
        is_over = self.round >= self.settings.trainer.rounds or self.environments.exhausted
        return is_over or self.stopped_early

    @property
    def warmup_rounds(self) -> int:
        return self.settings.trainer.warmup_rounds if self.agent.estimator.learns else 0

    @cached_property
    def _callbacks(self) -> dict[str, pl.Callback]:
        records = {name: record for name, record in self.settings.callbacks.items() if record}
        return {
            name: build(
                f"callbacks.{name}", target_class(f"callbacks.{name}", record, pl.Callback), record
            )
            for name, record in records.items()
        }

    def configure_callbacks(self) -> list[pl.Callback]:
        """Under a Trainer's default schedule, callbacks that monitor act after each check."""
        trainer = self._trainer
        given = [] if trainer is None else vars(trainer)["callbacks"]
        named = {
            type(each).__name__: each for each in given if each not in self._callbacks.values()
        }
        named |= {f"callbacks.{name}": each for name, each in self._callbacks.items()}
        is_ours = type(self) is CoTraining and all(map(is_stock, named.values()))
        require_effect(named, self.settings.validation.checks, is_ours)
        schedule = []
        is_watched = self.settings.validation.checks and monitors(named.values())
        if trainer and is_watched and repr(trainer.val_check_interval) == "1.0":  # 1 is a batch.
            trainer.val_check_interval = WITHIN_THE_EPOCH
            schedule.append(ValidationSchedule())
        return [*self._callbacks.values(), *schedule, *self.helpers]

    def setup(self, stage: str) -> None:
        require_single_precision(self.trainer)

    def on_fit_start(self) -> None:
        """Only now do the callbacks know their folders."""
        for name, state in self._callback_states.items():
            restore_callback(self._callbacks[name], state)
        self._callback_states = {}

    def configure_optimizers(self) -> list[torch.optim.Optimizer]:
        """Of the walk, of an estimator that learns, and of learned starts."""
        trained = [self.agent.policy, *[self.agent.estimator] * self.agent.estimator.learns]
        states = [
            optimizer.state_dict() for optimizer in self._optimizers
        ] or self._optimizer_states
        self._optimizers = [
            torch.optim.Adam(part.parameters(), betas=(0.9, 0.99), fused=True) for part in trained
        ]
        if self.start_trainer:
            self._optimizers.append(self.start_trainer.optimizer())
        for optimizer, state in zip(self._optimizers, states, strict=False):
            optimizer.load_state_dict(state)
        return self._optimizers

    def train_dataloader(self) -> range:
        """A batch is only a round's turn: the module draws its own links."""
        return range(self.settings.trainer.rounds)

    def training_step(self, *_: object) -> None:
        if not self.finished:
            self._train_round()
        self.trainer.should_stop |= self.finished

    def val_dataloader(self) -> range:
        """So that callbacks which wait for a validation run, such as `EarlyStopping`, act."""
        return range(int(self.settings.validation.checks > 0))

    def validation_step(self, *_: object) -> None:
        """This round's check, which a Trainer's own schedule may ask for out of turn."""
        if not self.trainer.sanity_checking:
            self.log_dict(self.latest_check or self.validation.check(), logger=False, batch_size=1)

    @property
    def latest_check(self) -> dict[str, float]:
        """The validation metrics, if the last round had a check."""
        entry = self.history[-1] if self.history and self.history[-1]["round"] == self.round else {}
        return {key: value for key, value in entry.items() if key.startswith("validation/")}

    def _train_round(self) -> None:
        settings = self.settings
        rng = np.random.default_rng([TRAINING_STREAM, settings.seed, self.round])
        if settings.mixture is None:
            metrics = self._alternate(self.environments, rng)
        else:
            scenario = drawn_scenario(settings.mixture, self.scenario, rng)
            with self.agent.serving(scenario):
                metrics = self._alternate(self._fresh_environments(scenario), rng)
        if metrics:
            is_due = self.validation.is_due(self.round, self.finished)
            self._record(metrics | (self.validation.check() if is_due else {}))

    def _fresh_environments(self, scenario: Scenario) -> Environments:
        """A link with more than a few chains has fewer trajectories, as each teaches more."""
        algorithm = self.settings.algorithm
        count = math.ceil(algorithm.trajectories * min(1, FEW_ADCS / scenario.adcs.count))
        horizon = self.agent.settings.walk_steps(algorithm.horizon, self.agent.layout.entries)
        algorithm = algorithm.model_copy(update={"trajectories": count, "horizon": horizon})
        return Environments(self.agent.mdp, scenario, algorithm, [])

    def _alternate(self, environments: Environments, rng: np.random.Generator) -> dict[str, float]:
        """One iteration of Algorithm 1. Returns the metrics, if this round is to be logged."""
        descend = None
        if self.round >= self.warmup_rounds:
            descend = partial(self._descend, 0, self.settings.algorithm.learning_rate)
        done = iteration(
            self.agent, environments, partial(self._train_estimator, rng), descend, rng
        )
        self.round += 1
        is_due = self.validation.is_due(self.round, self.finished)
        if is_due or self.round % self.settings.trainer.log_every == 0 or self.finished:
            return done.metrics | self._monitor(done.last_states, done.links)
        return {}

    def _train_estimator(
        self, rng: np.random.Generator, states: np.ndarray, links: Links
    ) -> dict[str, float]:
        """And after the warm-up any learned starts, which take the generator's place."""
        estimator, is_warm = self.agent.estimator, self.round >= self.warmup_rounds
        metrics: dict[str, float] = {}
        for left in reversed(range(self.settings.trainer.estimator_steps * estimator.learns)):
            practice = self.start_trainer.practice(rng) if self.start_trainer else (states, links)
            losses = estimator.losses(*practice, rng, self._remaining())
            loss = torch.stack([*losses.values()]).sum()
            self._descend(1, estimator.learning_rate, loss, not (left or is_warm))
            metrics = {f"estimator/{name}": loss.item() for name, loss in losses.items()}
        if is_warm and self.start_trainer:
            self._update_starts(self.start_trainer, rng)
        return metrics

    def _update_starts(self, start_trainer: StartTrainer, rng: np.random.Generator) -> None:
        optimizer = self._optimizers[-1]
        for _ in range(self.settings.starts.steps):
            optimizer.zero_grad()
            self.manual_backward(start_trainer.loss(self.agent.estimator, rng))
            start_trainer.step(optimizer, self.agent.estimator, rng)

    def _remaining(self) -> float:
        """From one down to nearly zero, along half a cosine."""
        return 0.5 + 0.5 * math.cos(math.pi * self.round / self.settings.trainer.rounds)

    def _optimizer(self, index: int) -> LightningOptimizer:
        optimizers = self.optimizers()
        return cast(
            LightningOptimizer, optimizers[index] if isinstance(optimizers, list) else optimizers
        )

    def _descend(self, index: int, learning_rate: float, loss: Tensor, ends_round: bool) -> None:
        """Lightning counts only the step that ends a round, so its `global_step` is the round."""
        optimizer = self._optimizer(index) if ends_round else self._optimizers[index]
        if self.settings.algorithm.anneal:
            # A function of the round alone, so a resumed run needs no scheduler's state.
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
        estimators = {"rate/estimated_bits": self.agent.estimator, **self.agent.references()}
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
        self.log_dict(metrics, logger=False, batch_size=1)  # For callbacks that monitor a metric.
        for logger in self.loggers:
            logger.log_metrics(metrics, step=self.round)
