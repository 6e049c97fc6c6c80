"""Around the training loop: checkpoints, signals and the progress bar."""

import signal
import threading
import time
from pathlib import Path

import pytorch_lightning as pl

from quantmimo.learning.training.module import CoTraining
from quantmimo.runtime.progress import progress_bar

# Slurm, through submitit, announces pre-emption with SIGUSR2.
SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR2") if hasattr(signal, name)
]


class Saver(pl.Callback):
    """Saves between rounds. A signal waits for the round and the save, then takes its course."""

    def __init__(self, module: CoTraining, path: Path) -> None:
        self.module = module
        self.path = path
        self.saved_at = time.monotonic()
        self.pending: list[int] = []
        in_main = threading.current_thread() is threading.main_thread()
        current = {number: signal.getsignal(number) for number in SIGNALS if in_main}
        self.handlers = {
            number: handler for number, handler in current.items() if callable(handler)
        }

    def on_train_start(self, *_: object) -> None:
        for number in self.handlers:
            signal.signal(number, lambda received, _: self.pending.append(received))
        self._save()

    def on_train_batch_start(self, *_: object) -> None:
        """By now the last round's validation has run, and every callback has seen it."""
        due = time.monotonic() - self.saved_at >= self.module.settings.trainer.checkpoint_every_s
        received = self.pending
        self.pending = []
        if due or received:
            self._save()
        for number in received:
            self.handlers[number](number, None)

    def on_train_end(self, *_: object) -> None:
        self.module.stopped_early |= not self.module.finished
        self._save()

    def release_signals(self) -> None:
        for number, handler in self.handlers.items():
            signal.signal(number, handler)
        for number in self.pending:
            self.handlers[number](number, None)

    def _save(self) -> None:
        now = time.monotonic()
        self.module.seconds += now - self.saved_at
        self.saved_at = now
        self.module.checkpoint(self.path).save()


class Progress(pl.Callback):
    """Lightning's own bar would restart from zero in a resumed run."""

    def __init__(self, module: CoTraining) -> None:
        self.module = module
        settings = module.settings.trainer
        self.bar = progress_bar(
            "Training", "round", settings.rounds, module.round, settings.progress_bar
        )

    def on_train_batch_end(self, *_: object) -> None:
        latest = self.module.history[-1] if self.module.history else {}
        if (rate := latest.get("validation/rate_bits")) is not None:
            self.bar.set_postfix_str(f"validation {rate:.4f} bit", refresh=False)
        self.bar.update()
