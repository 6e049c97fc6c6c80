"""Running the Trainer until the module has finished."""

import logging
import warnings
from pathlib import Path

import pytorch_lightning as pl
from lightning_fabric.utilities.exceptions import MisconfigurationException
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.loggers import Logger
from pytorch_lightning.plugins.environments import LightningEnvironment

from quantmimo.errors import DivergedError, InputError, QuantmimoWarning
from quantmimo.files.run_record import LAST_CHECKPOINT
from quantmimo.learning.training.callbacks import Progress, Saver
from quantmimo.learning.training.module import CoTraining
from quantmimo.learning.training.trainer_settings import (
    WITHIN_THE_EPOCH,
    ValidationSchedule,
    count_steps_from,
    monitors,
)


def fit(module: CoTraining, directory: Path, logger: Logger | None = None) -> None:
    if module.finished:
        return
    for name in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    warnings.filterwarnings("ignore", ".*`srun` command is available")  # submitit runs it for us.
    settings = module.settings.trainer
    checkpoint = directory / LAST_CHECKPOINT
    try:
        trainer = pl.Trainer(
            accelerator=settings.accelerator,
            devices=1,
            max_epochs=1,
            logger=logger or False,
            log_every_n_steps=1,
            val_check_interval=WITHIN_THE_EPOCH,
            num_sanity_val_steps=0,
            # Otherwise Lightning would take over a Slurm job's signals, which are submitit's.
            plugins=[LightningEnvironment()],
            default_root_dir=directory,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        )
    except (MisconfigurationException, ValueError) as error:
        reason = str(error).split(". ")[0]
        raise InputError(
            f"trainer.accelerator={settings.accelerator}: {reason}. Use cpu."
        ) from error
    for callback in module.configure_callbacks():  # Lightning would follow the logger's folders.
        if isinstance(callback, ModelCheckpoint) and callback.dirpath is None:
            callback.dirpath = str(checkpoint.parent.resolve())
    count_steps_from(trainer, module.round)
    saver = Saver(module, checkpoint)
    progress = Progress(module)
    module.helpers = [ValidationSchedule(), progress, saver]
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pytorch_lightning")
            trainer.fit(module)
    except DivergedError as error:
        raise DivergedError(
            f"Training diverged in round {module.round + 1}. {error} The last good checkpoint is "
            f"{checkpoint}. Lower the learning_rate of algorithm, starts or estimator."
        ) from error
    except (MisconfigurationException, RuntimeError) as error:
        if unlogged := [name for name in _unlogged(trainer, module) if name in str(error)]:
            raise InputError(_never_logged(unlogged[0], trainer)) from error
        raise
    finally:
        progress.bar.close()
        saver.release_signals()
    for name in _unlogged(trainer, module):
        warnings.warn(_never_logged(name, trainer), QuantmimoWarning, stacklevel=1)


def _unlogged(trainer: pl.Trainer, module: CoTraining) -> list[str]:
    logged = (*trainer.callback_metrics, "step", "epoch")
    return [name for name in monitors(module.configure_callbacks()) if name not in logged]


def _never_logged(name: str, trainer: pl.Trainer) -> str:
    logged = ", ".join(trainer.callback_metrics)
    return f"A callback's monitor is {name}, which this run never logs. It logs {logged}."
