"""`run.json`: what a run was asked to do, with which code, and how it ended."""

import json
import platform
import subprocess
from dataclasses import asdict, dataclass, field
from functools import cache
from importlib import metadata
from pathlib import Path

from quantmimo.errors import InputError
from quantmimo.files.formats.upgrades import other_draws, upgraded
from quantmimo.files.storage import require_version, write_atomically
from quantmimo.records import Config, Record

FORMAT_VERSION = 5
NAME = "run.json"
LAST_CHECKPOINT = "checkpoints/last.ckpt"
BEST_CHECKPOINT = "checkpoints/best.ckpt"
# Keys that say how to run, and cannot change a result.
OPERATIONAL = (
    "threads",
    "overwrite",
    "imports",
    "resume",
    "logger",
    "trainer.accelerator",
    "trainer.checkpoint_every_s",
    "trainer.log_every",
    "trainer.progress_bar",
)


def is_under(key: str, parents: tuple[str, ...]) -> bool:
    return any(key == parent or key.startswith(parent + ".") for parent in parents)


def flattened(config: Config, prefix: str = "") -> Config:
    flat: Config = {}
    for key, value in config.items():
        name = f"{prefix}{key}"
        flat |= flattened(value, name + ".") if isinstance(value, dict) else {name: value}
    return flat


def override_key(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


@dataclass
class RunRecord:
    command: str
    config: Config
    overrides: list[str]
    status: str = "running"  # Or finished, stopped, failed.
    error: str | None = None
    inputs: dict[str, str] = field(default_factory=dict)  # SHA-256 of each file read.
    provenance: Record = field(default_factory=dict)
    wandb: Record = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)
    history: list[dict[str, float]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    other_draws: str | None = None  # Why an earlier format's channels are not today's. Not stored.

    @property
    def task(self) -> Config:
        """Everything that determines the results."""
        config = {k: v for k, v in flattened(self.config).items() if not is_under(k, OPERATIONAL)}
        return {"command": self.command, **config}

    def is_same_command(self, other: "RunRecord") -> bool:
        """Whether both were typed alike, as far as results go."""
        typed = [
            [each for each in record.overrides if not is_under(override_key(each), OPERATIONAL)]
            for record in (self, other)
        ]
        return self.command == other.command and sorted(typed[0]) == sorted(typed[1])

    def save(self, directory: Path) -> None:
        content = {"format_version": FORMAT_VERSION, **asdict(self)}
        del content["other_draws"]
        write_atomically(directory / NAME, json.dumps(content, indent=1) + "\n")

    @classmethod
    def load(cls, directory: Path) -> "RunRecord":
        path = directory / NAME
        try:
            content = json.loads(path.read_bytes())
            version = content.pop("format_version")
            require_version(version, FORMAT_VERSION)
            record = cls(**content | {"config": upgraded(content["config"], version)})
            record.provenance.setdefault("first_format", version)
            record.other_draws = other_draws(content["config"], version)
            return record
        except FileNotFoundError as error:
            raise InputError(f"{directory} is no run directory: it has no {NAME}.") from error
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{path} cannot be read: {error}") from error


def provenance() -> Record:
    return {
        **_commit(),
        "first_format": FORMAT_VERSION,
        "python": platform.python_version(),
        "platform": platform.platform(),
        "packages": _packages(),
    }


@cache  # A sweep's jobs share a process.
def _packages() -> Record:
    return dict(sorted({d.name: d.version for d in metadata.distributions() if d.name}.items()))


@cache
def _commit() -> Record:
    """Of quantmimo itself: from its checkout, or from pip's record of a git install."""
    checkout = Path(__file__).parents[3]
    try:
        if (checkout / ".git").exists() and (checkout / "src" / "quantmimo").is_dir():
            head, changes = (
                subprocess.check_output(
                    ["git", "-C", checkout, *words], text=True, stderr=subprocess.DEVNULL
                )
                for words in (["rev-parse", "HEAD"], ["status", "--porcelain", "src", "conf"])
            )
            return {"commit": head.strip(), "modified": bool(changes)}
        origin = json.loads(metadata.distribution("quantmimo").read_text("direct_url.json") or "{}")
        return {"commit": origin.get("vcs_info", {}).get("commit_id")}
    except (OSError, subprocess.CalledProcessError, metadata.PackageNotFoundError):
        return {"commit": None}
