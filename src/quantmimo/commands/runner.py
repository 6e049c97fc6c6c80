"""Running one Hydra job: its lock, its signals, and a record of how it ended."""

import logging
import re
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import filelock
from hydra import compose
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from quantmimo.commands.arguments import PATH_KEYS
from quantmimo.commands.job import Accepted, AlreadyFinished, Job
from quantmimo.commands.mending import explained, intended_key
from quantmimo.config.presets import expand_presets
from quantmimo.config.scenarios import user_count
from quantmimo.config.sizes import resolved_config
from quantmimo.errors import InputError, JobFailedError, QuantmimoError, QuantmimoWarning, Stopped
from quantmimo.files.run_record import RunRecord, flattened, override_key
from quantmimo.records import Config
from quantmimo.report.runs import Run
from quantmimo.runtime.compiled import available_cores
from quantmimo.runtime.components import ESTIMATORS
from quantmimo.runtime.console import print_any_text
from quantmimo.runtime.packaged import config_directory
from quantmimo.runtime.stopping import LOCK_NAME, stoppable

log = logging.getLogger(__name__)


def run_job(command: str, config: DictConfig) -> float | None:
    """Returns the leading method's mean rate, for a sweeper to maximise."""
    print_any_text()  # A launcher's worker has not been through `main`.
    hydra = HydraConfig.get()
    unresolved: Any = OmegaConf.to_container(config)
    typed: Any = OmegaConf.to_container(hydra.overrides.task)
    record = RunRecord(command, unresolved, typed)
    job = Job(Path(hydra.runtime.output_dir), record, origin=Path(hydra.runtime.cwd))
    if hydra.mode == RunMode.MULTIRUN:
        job.sweep = job.directory.parent.name
        job.workers = _workers(hydra.launcher)
    for handler in logging.getLogger().handlers:
        if handler.name == "console":  # Errors go to the job's log and to stderr, not to stdout.
            handler.addFilter(lambda entry: entry.levelno < logging.ERROR)
    try:
        with stoppable(_is_local(hydra.launcher)), _locked(job.directory), _noting_warnings(job):
            return _run_recorded(job, config)
    except AlreadyFinished:
        log.info("%s is already finished. Set overwrite=true to run it again.", job.directory)
        if command in ("report", "theorem"):
            return None
        return Run.load(job.directory, RunRecord.load(job.directory)).mean_rate
    except Stopped as stop:
        again = (
            f"quantmimo train resume={job.directory}" if command == "train" else "the same command"
        )
        _report(f"Stopped by {signal.Signals(stop.args[0]).name}. To go on, run {again}")
        sys.exit(128 + stop.args[0])
    except (QuantmimoError, OSError, MemoryError) as error:
        reasons = _all_reasons(job, error, typed)
        _report(f"Error: {'Out of memory. ' * isinstance(error, MemoryError)}{reasons}")
        if job.sweep is None:
            sys.exit(1)
        raise JobFailedError(str(job.directory)) from None
    except Exception:
        log.exception("The job crashed.")
        raise


def _locked(directory: Path) -> AbstractContextManager[object]:
    """One job at a time in a run directory. The lock dies with the process."""
    try:
        return filelock.FileLock(directory / LOCK_NAME).acquire(blocking=False)
    except filelock.Timeout as error:
        raise InputError(f"Another job is running in {directory}: wait for it to end.") from error


def _run_recorded(job: Job, config: DictConfig) -> float | None:
    try:
        rate = _run(job, config)
    except AlreadyFinished:
        raise
    except BaseException as error:
        with suppress(OSError):  # On a full disk, the first error is the one to show.
            stopped = not isinstance(error, Exception)
            job.end(*(("stopped", None) if stopped else ("failed", str(error) or repr(error))))
        raise
    job.end("finished")
    return rate


def _run(job: Job, config: DictConfig) -> float | None:
    if own := sorted(key for key in job.named if key.startswith("size.")):
        raise InputError(f"{own[0]} is only a default: set the key that reads it instead.")
    job.resolved = partial(_resolved, job, config)
    job.record.config = _resolved(job, config)
    return import_module(f"quantmimo.commands.{job.record.command}").run(job)


def _all_reasons(job: Job, error: Exception, typed: list[str]) -> str:
    command = job.record.command
    if unknown := re.fullmatch(r"There is no key (\S+)\. Remove it\.", str(error)):
        hint = did_you_mean(command, unknown[1], typed, job.origin)
        return f"There is no key {unknown[1]}.{hint or ' Remove it.'}"
    is_mendable = command in ("design", "train", "evaluate") and "resume" not in job.named
    if not (isinstance(error, InputError) and is_mendable) or job.is_accepted or job.sweep:
        return str(error)
    check = partial(_try_out, command, job.directory, job.origin)
    sources = HydraConfig.get().runtime.config_sources
    folders = [f"--config-dir={each.path}" for each in sources if each.provider == "command-line"]
    return explained(error, [command, *folders], typed, check)


def did_you_mean(command: str, unknown: str, typed: list[str], origin: Path) -> str:
    """Hydra must be initialised. A sweep is tried with the first of each key's values."""
    parsed = OverridesParser.create().parse_overrides(typed)
    firsts = [
        f"{each.get_key_element()}={next(each.sweep_string_iterator())}"
        if each.is_discrete_sweep()
        else str(each.input_line)
        for each in parsed
        if not each.is_hydra_override()
    ]
    root = config_directory()
    groups = [path.name for path in root.iterdir() if path.is_dir()]
    chosen = [each for each in firsts if override_key(each) in {*groups} - {unknown}]
    try:
        defaults: Any = OmegaConf.to_container(compose(command, chosen))
    except HydraException:
        return ""
    check = partial(_try_out, command, origin / "outputs" / command, origin)
    return intended_key(unknown, [*flattened(defaults), *groups], firsts, check)


def _try_out(command: str, directory: Path, origin: Path, overrides: list[str]) -> None:
    """Raises the refusal of these overrides, if they have one. It writes nothing."""
    trial = Job(directory, RunRecord(command, {}, overrides), origin, is_trial=True)
    with suppress(Accepted):
        _run(trial, compose(command, overrides))


def _resolved(job: Job, config: DictConfig, size: Config | None = None) -> Config:
    """Input paths are from where the command was typed, even under `hydra.job.chdir`."""
    plain, origin = resolved_config(config, size), job.origin
    if "estimator.name" in job.named and "estimator._target_" not in job.named:
        _follow_the_name(plain.get("estimator", {}))
    for key in PATH_KEYS if Path.cwd() != origin else ():
        parent, _, leaf = key.rpartition(".")
        section = plain.get(parent) if parent else plain
        if isinstance(section, dict) and section.get(leaf) is not None:
            section[leaf] = str(origin / Path(str(section[leaf])).expanduser())
    job.named |= expand_presets(
        plain, set(map(override_key, job.record.overrides)), partial(user_count, plain)
    )
    return plain


def _follow_the_name(estimator: Config) -> None:
    """`estimator.name=mine` picks that estimator, whichever of our files the rest came from."""
    if estimator.get("name") in ESTIMATORS and estimator.get("_target_") in ESTIMATORS.values():
        del estimator["_target_"]


def _report(message: str) -> None:
    log.error(message)
    print(message, file=sys.stderr)


def _is_local(launcher: DictConfig) -> bool:
    return str(launcher.get("_target_", "")).endswith("LocalLauncher")


def _workers(launcher: DictConfig) -> int:
    """How many jobs share this machine's cores. Slurm gives each job cores of its own."""
    cores = available_cores()
    if "n_jobs" in launcher:
        return launcher.n_jobs if launcher.n_jobs > 0 else max(1, cores + 1 + launcher.n_jobs)
    return cores if _is_local(launcher) else 1


@contextmanager
def _noting_warnings(job: Job) -> Iterator[None]:
    """Our warnings go to the console, the log and the report."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", QuantmimoWarning)
        show_other = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
            if not issubclass(category, QuantmimoWarning):
                show_other(message, category, *place, **more)
                return
            log.warning("Warning: %s", message)
            if str(message) not in job.record.warnings:
                job.record.warnings.append(str(message))

        warnings.showwarning = show
        yield
