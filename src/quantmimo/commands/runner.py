"""Running one Hydra job: its lock, its signals, and a record of how it ended."""

import logging
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from quantmimo import compiled
from quantmimo.commands.job import AlreadyFinished, Job
from quantmimo.errors import InputError, JobFailedError, QuantmimoError, Stopped
from quantmimo.files.run_record import RunRecord

log = logging.getLogger(__name__)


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
