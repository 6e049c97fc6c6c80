"""One W&B run per job, through Lightning's logger."""

import netrc
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from quantmimo.errors import InputError
from quantmimo.files.run_record import RunRecord
from quantmimo.reporting.summary import Row
from quantmimo.settings import LoggerSettings

if TYPE_CHECKING:
    from pytorch_lightning.loggers import WandbLogger

MAX_NAME = 128


def is_logged_in() -> bool:
    """Looks where `wandb login` leaves its key, without touching the network."""
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    host = urlsplit(os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")).netloc
    for file in [os.environ["NETRC"]] if "NETRC" in os.environ else ["~/.netrc", "~/_netrc"]:
        try:
            hosts = netrc.netrc(Path(file).expanduser()).hosts
        except (OSError, netrc.NetrcParseError):
            continue
        if host in hosts or (
            "WANDB_BASE_URL" not in os.environ and any("wandb" in h for h in hosts)
        ):
            return True
    return False


def require_login_if_online(settings: LoggerSettings) -> None:
    if settings.mode == "online" and not is_logged_in():
        raise InputError(
            "logger=online needs a W&B login: run `wandb login`, or use logger=offline."
        )


def run_identity(settings: LoggerSettings, record: RunRecord, sweep: str | None) -> dict[str, Any]:
    """A resumed job keeps the id that its record holds."""
    return {
        "id": record.wandb.get("id") or secrets.token_hex(6),
        "name": record.wandb.get("name") or " ".join(record.overrides)[:MAX_NAME] or record.command,
        "group": record.wandb.get("group") or (sweep and sweep[-MAX_NAME:]),
        **settings.model_dump(),
    }


@contextmanager
def tracked(directory: Path, record: RunRecord) -> Iterator["WandbLogger | None"]:
    """The run ends as failed if the block raises."""
    if record.wandb["mode"] == "disabled":
        yield None
        return
    if record.wandb["mode"] == "offline":
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    import wandb
    from pytorch_lightning.loggers import WandbLogger

    online = record.wandb["mode"] == "online"
    try:
        logger = WandbLogger(
            **record.wandb,
            save_dir=directory,
            job_type=record.command,
            config=record.config,
            resume="allow" if online else None,
            settings=wandb.Settings(silent=not online, console="off", x_disable_stats=not online),
        )
        # Lightning always passes this retired option, and W&B warns about it.
        logger._wandb_init.pop("anonymous", None)
        run = logger.experiment
    except (wandb.Error, ValueError) as error:
        raise InputError(f"W&B could not start ({error}): check the logger keys.") from error
    exit_code = 1
    try:
        yield logger
        exit_code = 0
    finally:
        run.finish(exit_code)


def log_results(logger: "WandbLogger", rows: list[Row], figures: Path) -> None:
    names = list(dict.fromkeys(name for row in rows for name in row))
    logger.log_table("results", names, [[row.get(name) for name in names] for row in rows])
    for path in sorted(figures.glob("*.png")):
        logger.log_image(f"figures/{path.stem}", [str(path)])
    for method in dict.fromkeys(row["method"] for row in rows):
        rates = [row["rate_bits"] for row in rows if row["method"] == method]
        logger.experiment.summary[f"mean_rate_bits/{method}"] = sum(rates) / len(rates)
