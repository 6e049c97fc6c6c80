"""Fitting Lightning's own settings and callbacks to a run that is one epoch of rounds."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
from pytorch_lightning.callbacks import ModelCheckpoint

from quantmimo.errors import InputError
from quantmimo.learning.training.validation import METRICS

LOGGED = (
    *METRICS,
    *("policy/reward", "policy/kl", "policy/std", "rate/estimated_bits", "rate/exact_bits"),
    *("rate/decoder_bits", "estimator/discriminator_loss", "estimator/generator_loss"),
    *("step", "epoch"),  # A ModelCheckpoint may follow these too.
)
WITHIN_THE_EPOCH = 0.5  # Any interval but 1 has callbacks act after each validation.


class ValidationSchedule(pl.Callback):
    """Has Lightning validate after just those rounds that had a check, in a resumed run too.

    In the warm-up the estimate moves only because the estimator does, so those are passed over.
    """

    def on_train_batch_end(self, trainer: pl.Trainer, pl_module: Any, *_: object) -> None:
        is_due = pl_module.latest_check and pl_module.round > pl_module.warmup_rounds
        trainer.val_check_batch = 1 if is_due else pl_module.settings.trainer.rounds + 1


def monitors(callbacks: Iterable[pl.Callback]) -> list[str]:
    return [str(name) for each in callbacks if (name := getattr(each, "monitor", None))]


def require_effect(callbacks: Mapping[str, pl.Callback], checks: int, is_ours: bool) -> None:
    """Refuses callbacks that would never act. Unless all `is_ours`, other code may log metrics."""
    for name, callback in callbacks.items():
        is_timed = "timedelta" in callback.state_key
        if isinstance(callback, ModelCheckpoint) and is_timed:
            raise InputError(
                f"{name}: Lightning ignores train_time_interval under manual optimisation, which "
                "this module uses. Set every_n_train_steps, in rounds; or with `quantmimo train`, "
                "trainer.checkpoint_every_s."
            )
        for monitor in monitors([callback]):
            is_validation = monitor.startswith("validation/")
            if is_validation and not checks:
                raise InputError(f"{name} needs validation.checks above 0.")
            if monitor not in LOGGED and (is_validation or is_ours):
                raise InputError(
                    f"{name}.monitor is {monitor}, which is never logged: it must be one of "
                    f"{', '.join(METRICS if is_validation else LOGGED[:-2])}."
                )


def is_stock(callback: pl.Callback) -> bool:
    """Whether it is Lightning's or ours, and so logs no metric to monitor."""
    package = type(callback).__module__.partition(".")[0]
    return (
        package in ("pytorch_lightning", "quantmimo") and "Monitor" not in type(callback).__name__
    )


def require_single_precision(trainer: pl.Trainer) -> None:
    if trainer.precision != "32-true":
        raise InputError(
            f"Trainer(precision={trainer.precision!r}): the networks train in single precision, "
            "and rates are always scored in double. Leave precision at 32-true."
        )


def count_steps_from(trainer: pl.Trainer, done_rounds: int) -> None:
    """So that a resumed run's `global_step`, which names checkpoints, is still the round."""
    trainer.fit_loop.epoch_loop.manual_optimization.optim_step_progress.total.completed = (
        done_rounds
    )


def reopen_epoch(checkpoint: dict[str, Any]) -> None:
    """A Trainer that stops early counts its epoch as done, and would resume with none left."""
    checkpoint["epoch"] = 0
    if loop := checkpoint.get("loops", {}).get("fit_loop"):
        for counts in loop["epoch_progress"].values():
            counts.update(ready=1, started=1, processed=0, completed=0)


def restore_callback(callback: pl.Callback, state: dict[str, Any]) -> None:
    """A ModelCheckpoint would drop its best scores if its folder has moved with the run."""
    if isinstance(callback, ModelCheckpoint) and callback.dirpath and state.get("dirpath"):
        folder = Path(callback.dirpath)

        def moved(path: str) -> str:
            return path and str(folder / Path(path).relative_to(state["dirpath"]))

        best = {moved(path): score for path, score in state.get("best_k_models", {}).items()}
        if all(Path(path).exists() for path in best):
            paths = ("best_model_path", "kth_best_model_path", "last_model_path")
            state = state | {key: moved(state.get(key, "")) for key in paths}
            state |= {"dirpath": callback.dirpath, "best_k_models": best}
    callback.load_state_dict(state)
