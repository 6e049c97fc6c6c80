"""Lightning's early stopping and best checkpoint, under our keys.

Both follow what the estimator believes, so a neural estimator's run never sees the exact rate.
"""

from pathlib import Path

import pytorch_lightning as pl
from pytorch_lightning import callbacks

from quantmimo.errors import InputError
from quantmimo.files.run_record import BEST_CHECKPOINT

FOLLOWED = "validation/estimated_bits"


class EarlyStopping(callbacks.EarlyStopping):
    def __init__(self, patience: int, min_gain_bits: float) -> None:
        if not (
            isinstance(patience, int) and patience >= 1 and isinstance(min_gain_bits, int | float)
        ):
            raise InputError(
                "Early stopping needs a whole patience >= 1 and a number min_gain_bits."
            )
        super().__init__(FOLLOWED, min_gain_bits, patience, mode="max")


class BestCheckpoint(callbacks.ModelCheckpoint):
    def __init__(self) -> None:
        name = Path(BEST_CHECKPOINT).stem
        super().__init__(filename=name, monitor=FOLLOWED, mode="max", enable_version_counter=False)

    def setup(self, trainer: pl.Trainer, pl_module: pl.LightningModule, stage: str) -> None:
        self.dirpath = str(Path(trainer.default_root_dir, BEST_CHECKPOINT).parent.resolve())
        super().setup(trainer, pl_module, stage)
