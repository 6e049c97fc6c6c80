"""One W&B run per job. Tracking never costs a result: if W&B fails, the job warns and goes on."""

import netrc
import os
import secrets
import tempfile
from collections.abc import Iterator, Set
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from quantmimo.config.settings import LoggerSettings
from quantmimo.errors import InputError
from quantmimo.files.run_record import RunRecord

if TYPE_CHECKING:
    from quantmimo.report.wandb_logger import GuardedLogger

MAX_NAME = 128
DEFAULTS = {"mode": "offline", "project": "quantmimo", "entity": None}
MODES = {"dryrun": "offline", "run": "online", "shared": "online"}  # W&B's other spellings.
# From 0.32 W&B has a new default host, and still takes the login that was made for the old one.
EARLIER_HOSTS = {"api.forge.coreweave.com": "api.wandb.ai", "forge.coreweave.com": "api.wandb.ai"}
HOME_FOLDERS = ("WANDB_CACHE_DIR", "WANDB_DATA_DIR", "WANDB_CONFIG_DIR")


def is_logged_in() -> bool:
    """From the places that W&B's `login` documents, without touching the network."""
    import wandb

    settings = wandb.Settings()
    try:
        settings.update_from_system_settings()
        settings.update_from_env_vars(dict(os.environ))
    except (wandb.Error, ValueError) as error:
        raise InputError(f"The W&B login is not valid ({error}): run `wandb login`.") from error
    if settings.api_key or settings.identity_token_file:
        return True
    named = os.environ.get("NETRC")
    for file in [named] if named else ["~/.netrc", "~/_netrc"]:
        with suppress(OSError, RuntimeError, netrc.NetrcParseError):
            host = urlsplit(settings.base_url)
            known = netrc.netrc(Path(file).expanduser())
            name = host.hostname or ""
            if any(map(known.authenticators, (host.netloc, name, EARLIER_HOSTS.get(name, name)))):
                return True
    return False


def destination(settings: LoggerSettings, named: Set[str]) -> dict[str, str | None]:
    """Mode, project and entity: an explicit choice wins, then the environment, then our default."""
    chosen = settings.model_dump()
    for key, default in DEFAULTS.items():
        is_explicit = f"logger.{key}" in named or (key == "mode" and "logger" in named)
        if not is_explicit and chosen[key] == default:
            chosen[key] = os.environ.get(f"WANDB_{key.upper()}") or default
    chosen["mode"] = MODES.get(chosen["mode"], chosen["mode"])
    if chosen["mode"] not in ("online", "offline", "disabled"):
        raise InputError(f"WANDB_MODE={chosen['mode']}: it must be online, offline or disabled.")
    if chosen["mode"] == "online" and not is_logged_in():
        raise InputError(
            "Logging online needs a W&B login: run `wandb login`, or use logger=offline."
        )
    return chosen


def run_identity(
    place: dict[str, str | None], record: RunRecord, sweep: str | None
) -> dict[str, str | None]:
    """A resumed job stays the run that it was."""
    fresh = {
        "id": secrets.token_hex(6),
        "name": " ".join(record.overrides)[:MAX_NAME] or record.command,
        "group": sweep and sweep[-MAX_NAME:],
    }
    earlier = {key: value for key, value in record.wandb.items() if value and key != "mode"}
    return fresh | place | (earlier if record.wandb.get("mode") != "disabled" else {})


@contextmanager
def tracked(
    directory: Path, record: RunRecord, done_rounds: int
) -> Iterator["GuardedLogger | None"]:
    """The run ends as failed if the block raises."""
    if record.wandb["mode"] == "disabled":
        yield None
        return
    if record.wandb["mode"] == "offline":
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    from quantmimo.report.wandb_logger import GuardedLogger

    with _writable_folders(directory / "wandb" / "home"):
        logger = GuardedLogger(directory, record)
        exit_code = 1
        try:
            logger.start(done_rounds)
            record.save(directory)
            yield logger
            exit_code = 0
        finally:
            logger.close(exit_code)


@contextmanager
def _writable_folders(fallback: Path) -> Iterator[None]:
    """W&B keeps caches under the home directory, which a compute node may not be able to write."""
    from wandb import env

    unset = [name for name in HOME_FOLDERS if name not in os.environ]
    try:
        for folder in (Path(env.get_data_dir()), Path(env.get_cache_dir())):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        unset = []
    except (OSError, RuntimeError):
        os.environ.update(dict.fromkeys(unset, str(fallback)))
    try:
        yield
    finally:
        for name in unset:
            del os.environ[name]
