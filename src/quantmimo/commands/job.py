"""The life of one job in its run directory: claim it, run, and record how it ended."""

import hashlib
import logging
import shutil
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from quantmimo import compiled
from quantmimo.commands.validation import import_trusted
from quantmimo.errors import InputError, JobFailedError, QuantmimoError, Stopped
from quantmimo.files import run_record
from quantmimo.files.run_record import RunRecord, provenance
from quantmimo.settings import CommandSettings

log = logging.getLogger(__name__)
RESULTS = ("designs.jsonl", "designs.mat", "results.csv", "results.tex", "report.html")
RESULT_FOLDERS = ("checkpoints", "figures")


class AlreadyFinished(Exception):
    """The directory holds this very job's results."""


@dataclass
class Job:
    directory: Path
    record: RunRecord
    sweep: str | None = None
    workers: int = 1
    claimed: bool = False

    def prepare(self, settings: CommandSettings) -> None:
        """Set the threads, and import the modules that the user named."""
        compiled.set_threads(settings.threads or max(1, compiled.available_cores() // self.workers))
        module = str(self.record.config.get("impairment", {}).get("_target_", "")).rpartition(".")[
            0
        ]
        import_trusted([*settings.imports, *filter(None, [module])])

    def claim(self, settings: CommandSettings, inputs: dict[str, str | None] | None = None) -> None:
        """Call once the input is known to be good. Earlier work here is kept unless `overwrite`."""
        self.record.config = settings.model_dump()
        for key, file in (inputs or {}).items():
            if file is not None:
                with Path(file).expanduser().open("rb") as stream:
                    self.record.inputs[key] = hashlib.file_digest(stream, "sha256").hexdigest()
        occupied = any((self.directory / name).exists() for name in (*RESULTS, *RESULT_FOLDERS))
        if settings.overwrite:
            self._clear(
                [Path(file).expanduser().resolve() for file in (inputs or {}).values() if file]
            )
        elif occupied:
            self._continue_earlier()
        if not self.record.provenance:
            self.record.provenance = provenance()
        self.record.save(self.directory)
        self.claimed = True

    def _continue_earlier(self) -> None:
        advice = "Choose another directory, or set overwrite=true to replace them."
        if not (self.directory / run_record.NAME).exists():
            raise InputError(f"{self.directory} already holds result files. {advice}")
        earlier = RunRecord.load(self.directory)
        old, new = (
            record.task | {f"the contents of {k}": v for k, v in record.inputs.items()}
            for record in (earlier, self.record)
        )
        if changed := [key for key in new | old if old.get(key) != new.get(key)]:
            raise InputError(
                f"{self.directory} holds the results of a run that differs in "
                f"{', '.join(changed[:4])}. {advice}"
            )
        if earlier.status == "finished":
            raise AlreadyFinished
        self.record.wandb, self.record.overrides = earlier.wandb, earlier.overrides
        now = provenance()
        self.record.provenance = earlier.provenance
        if any(earlier.provenance.get(key) != now[key] for key in ("commit", "packages")):
            self.record.provenance["resumed_with"] = now

    def _clear(self, inputs: list[Path]) -> None:
        ours = (self.directory / run_record.NAME).exists()
        doomed = [self.directory / name for name in (*RESULTS, *RESULT_FOLDERS)]
        for source in inputs:
            if any(source.is_relative_to(path.resolve()) for path in doomed):
                raise InputError(
                    f"overwrite=true would delete the input {source}: use another directory."
                )
        (self.directory / "checkpoints" / "last.ckpt").unlink(missing_ok=True)
        if ours:  # Otherwise the folder may hold the user's own figures.
            for name in RESULTS:
                (self.directory / name).unlink(missing_ok=True)
            shutil.rmtree(self.directory / "figures", ignore_errors=True)

    def end(self, status: str, error: str | None = None) -> None:
        """A job that was refused is recorded too, unless that would replace another's record."""
        if self.claimed or not (self.directory / run_record.NAME).exists():
            self.record.status, self.record.error = status, error
            self.record.save(self.directory)


def run_job(command: str, config: DictConfig) -> None:
    hydra = HydraConfig.get()
    plain: Any = OmegaConf.to_container(config, resolve=True)
    job = Job(Path(hydra.runtime.output_dir), RunRecord(command, plain, list(hydra.overrides.task)))
    if hydra.mode == RunMode.MULTIRUN:
        job.sweep, job.workers = job.directory.parent.name, _workers(hydra.launcher)
    for handler in logging.getLogger().handlers:
        if handler.name == "console":  # Errors go to the job's log and to stderr, not to stdout.
            handler.addFilter(lambda entry: entry.levelno < logging.ERROR)
    try:
        with _exclusive(job.directory), _stoppable():
            _run_recorded(job)
    except AlreadyFinished:
        log.info("%s is already finished. Set overwrite=true to run it again.", job.directory)
    except Stopped as stop:
        again = (
            f"quantmimo train resume={job.directory}" if command == "train" else "the same command"
        )
        _report(f"Stopped by {signal.Signals(stop.args[0]).name}. To go on, run {again}")
        sys.exit(128 + stop.args[0])
    except (QuantmimoError, OSError) as error:
        _report(f"Error: {error}")
        if job.sweep is None:
            sys.exit(1)
        raise JobFailedError(str(job.directory)) from None
    except Exception:
        log.exception("The job crashed.")
        raise


def _run_recorded(job: Job) -> None:
    try:
        import_module(f"quantmimo.commands.{job.record.command}").run(job)
    except AlreadyFinished:
        raise
    except BaseException as error:
        with suppress(OSError):  # On a full disk, the first error is the one to show.
            stopped = not isinstance(error, Exception)
            job.end(*(("stopped", None) if stopped else ("failed", str(error) or repr(error))))
        raise
    job.end("finished")


def _report(message: str) -> None:
    log.error(message)
    print(message, file=sys.stderr)


def _workers(launcher: Any) -> int:
    """How many jobs share this machine's cores. Slurm gives each job cores of its own."""
    cores = compiled.available_cores()
    if "n_jobs" in launcher:
        return launcher.n_jobs if launcher.n_jobs > 0 else max(1, cores + 1 + launcher.n_jobs)
    return cores if launcher.get("_target_", "").endswith("LocalLauncher") else 1


@contextmanager
def _stoppable() -> Iterator[None]:
    """Make Ctrl-C and SIGTERM raise Stopped, unless a launcher handles them itself."""

    def stop(number: int, _: Any) -> None:
        raise Stopped(number)

    defaults = (signal.SIG_DFL, signal.default_int_handler)
    numbers = (
        (signal.SIGINT, signal.SIGTERM)
        if threading.current_thread() is threading.main_thread()
        else ()
    )
    previous = {n: signal.signal(n, stop) for n in numbers if signal.getsignal(n) in defaults}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextmanager
def _exclusive(directory: Path) -> Iterator[None]:
    """The lock dies with the process. Where locks are unsupported, the job runs without one."""
    with (directory / ".lock").open("w") as handle:
        try:
            import fcntl

            fcntl.lockf(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError) as error:
            raise InputError(
                f"Another job is running in {directory}: wait for it to end."
            ) from error
        except (ImportError, OSError):
            pass
        yield
