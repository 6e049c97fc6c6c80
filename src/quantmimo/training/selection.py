"""Early stopping and the best checkpoint, on the validation curve.

Both follow what the estimator believes, so a neural estimator's run still never sees the exact
rate. They read the module's history and keep nothing themselves, so they survive a resume.
"""

from pathlib import Path

import pytorch_lightning as pl

from quantmimo.errors import InputError
from quantmimo.files.run_record import BEST_CHECKPOINT
from quantmimo.training.module import CoTraining

FOLLOWED = "validation/estimated_bits"


class _OnValidation(pl.Callback):
    def setup(self, trainer: pl.Trainer, pl_module: pl.LightningModule, stage: str) -> None:
        if not (isinstance(pl_module, CoTraining) and pl_module.settings.validation.checks):
            raise InputError(f"{type(self).__name__} needs validation.checks above 0.")

    def on_train_batch_end(
        self, trainer: pl.Trainer, pl_module: pl.LightningModule, *_: object
    ) -> None:
        assert isinstance(pl_module, CoTraining)
        checks = [entry for entry in pl_module.history if FOLLOWED in entry]
        # In the warm-up the estimate moves only because the estimator does.
        rates = [entry[FOLLOWED] for entry in checks if entry["round"] > pl_module.warmup_rounds]
        if rates and checks[-1]["round"] == pl_module.round:
            self.after_check(pl_module, rates)

    def after_check(self, module: CoTraining, rates: list[float]) -> None:
        raise NotImplementedError


class EarlyStopping(_OnValidation):
    """Stops once the last `patience` checks have gained under `min_gain_bits` on those before."""

    def __init__(self, patience: int, min_gain_bits: float) -> None:
        if not (
            isinstance(patience, int) and patience >= 1 and isinstance(min_gain_bits, int | float)
        ):
            raise InputError(
                "Early stopping needs a whole patience >= 1 and a number min_gain_bits."
            )
        self.patience = patience
        self.min_gain_bits = min_gain_bits

    def after_check(self, module: CoTraining, rates: list[float]) -> None:
        earlier = rates[: -self.patience]
        recent = rates[-self.patience :]
        if earlier and max(recent) < max(earlier) + self.min_gain_bits:
            module.trainer.should_stop = True


class BestCheckpoint(_OnValidation):
    """A check is the last thing in its round, so these are the very weights that it scored."""

    def after_check(self, module: CoTraining, rates: list[float]) -> None:
        if rates[-1] >= max(rates):
            module.checkpoint(Path(module.trainer.default_root_dir) / BEST_CHECKPOINT).save()
