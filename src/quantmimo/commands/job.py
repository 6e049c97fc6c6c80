"""A job's claim on its run directory. Earlier results are replaced only on request."""

import hashlib
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from quantmimo.config.checking import import_trusted
from quantmimo.config.fields import CommandSettings
from quantmimo.errors import InputError, QuantmimoWarning
from quantmimo.files import explored, journal, outcomes, run_record
from quantmimo.files.run_record import RunRecord, is_under, override_key, provenance
from quantmimo.files.storage import set_aside
from quantmimo.link.adc import count_of, levels_of
from quantmimo.records import Config
from quantmimo.runtime import compiled
from quantmimo.runtime.compiled import available_cores
from quantmimo.runtime.components import target_modules

RESULTS = (
    "designs.jsonl",
    "designs.mat",
    "rates.jsonl",
    "architectures.csv",
    "channels.csv",
    "settings.csv",
    "results.csv",
    "results.tex",
    "error_rates.csv",
    "differences.csv",
    "report.html",
)
MEASUREMENTS = "measurements"
RESULT_FOLDERS = ("checkpoints", "figures", MEASUREMENTS)
FIGURES = (
    "*rate",
    "*designs",
    "*training",
    "*validation",
    "*estimate",
    "*distribution",
    "*adc-bits",
    "*power",
    "*efficiency",
    "*watts",
    "*snr",
    "*error-rates",
    "*differences",
    "*pilots",
    "*beams",
    "*band",
    "overview",
    "paper",
    "theorem",
)


class AlreadyFinished(Exception):
    """The directory holds this very job's results."""


class Accepted(Exception):
    """A trial job has passed every check."""


@dataclass
class Job:
    """A command calls `claim` early, `accept` after its checks, and `occupy` before it writes."""

    directory: Path
    record: RunRecord
    origin: Path  # Where the command was typed.
    sweep: str | None = None
    workers: int = 1
    replacing: bool = False
    redrawing: bool = False  # The rates saved here are on channels that are drawn no more.
    occupying: bool = False
    is_trial: bool = False  # It only checks its input, and leaves the directory alone.
    is_accepted: bool = False
    resolved: Callable[[Config], Config] = dict  # This command's config, for another `size`.

    def __post_init__(self) -> None:
        # The keys and groups on this command line. A resumed record keeps the first one's.
        self.named = {override_key(override) for override in self.record.overrides}
        self.binding = set(self.named)  # Those that must take effect.

    @property
    def prices_anew(self) -> bool:
        """Whether stored designs are to take this command's power model, and not keep their own."""
        return any(is_under(key, ("power",)) for key in self.named)

    def prepare(self, settings: CommandSettings) -> None:
        """Set the threads, and import the modules that the user named."""
        compiled.set_threads(settings.threads or max(1, available_cores() // self.workers))
        if {
            "adc.bits",
            "adc.levels",
        } <= self.named:  # Only here does a typed 2 differ from the default.
            levels_of(*(self.record.config["adc"][key] for key in ("levels", "bits")))
        if {"adc.bits", "adc.count"} <= self.named:
            count_of(*(self.record.config["adc"][key] for key in ("count", "bits")))
        import_trusted([*settings.imports, *target_modules(self.record.config)], self.origin)

    def claim(self, settings: CommandSettings, inputs: dict[str, str | None] | None = None) -> None:
        """Check that the directory is this job's to use. It changes no earlier result."""
        if self.is_trial:
            return
        self.record.config = settings.model_dump()
        self.record.provenance = provenance()
        files = {key: Path(file).expanduser() for key, file in (inputs or {}).items() if file}
        for key, file in files.items():
            with file.open("rb") as stream:
                self.record.inputs[key] = hashlib.file_digest(stream, "sha256").hexdigest()
        if not self._holds_results():
            self.occupy()
        elif not settings.overwrite:
            self._continue_earlier()
        else:
            self.replacing = True
            doomed = {path.resolve() for path in self._result_files()}
            for file in (file for file in files.values() if file.resolve() in doomed):
                raise InputError(
                    f"overwrite=true would delete the input {file}: use another directory."
                )

    def accept(self) -> None:
        if self.is_trial:
            raise Accepted
        self.is_accepted = True

    def occupy(self) -> None:
        """From here on the directory describes this job."""
        if self.occupying:
            return
        for path in self._result_files() if self.replacing else ():
            path.unlink(missing_ok=True)
        for name in (journal.NAME, journal.DESIGNS, outcomes.NAME) if self.redrawing else ():
            if (self.directory / name).exists():
                set_aside(self.directory / name)
        self.record.other_draws = None
        self.record.save(self.directory)
        self.replacing = self.redrawing = False
        self.occupying = True

    def end(self, status: str, error: str | None = None) -> None:
        """A job that was refused is recorded too, unless the directory is another's."""
        taken = self._holds_results() or (self.directory / run_record.NAME).exists()
        if self.occupying or not taken:
            self.record.status = status
            self.record.error = error
            self.record.save(self.directory)

    def _holds_results(self) -> bool:
        return any(path.exists() for path in self._result_files())

    def _result_files(self) -> list[Path]:
        patterns = [f"figures/{name}.{kind}" for name in FIGURES for kind in ("png", "pdf")]
        figures = [path for pattern in patterns for path in self.directory.glob(pattern)]
        return [
            *(
                self.directory / name
                for name in (
                    *RESULTS,
                    journal.NAME,
                    run_record.LAST_CHECKPOINT,
                    run_record.BEST_CHECKPOINT,
                )
            ),
            *figures,
            *self.directory.glob(f"{MEASUREMENTS}/*.jsonl"),
            *self.directory.glob(f"{explored.FOLDER}/*.jsonl"),
        ]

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
        if earlier.other_draws and (self.directory / journal.NAME).exists():
            self.redrawing = True
            message = "Its evaluation starts again, and what it had saved is kept as *.earlier-N."
            warnings.warn(f"{earlier.other_draws} {message}", QuantmimoWarning, stacklevel=1)
        self.record.wandb = earlier.wandb
        self.record.overrides = earlier.overrides
        self.record.warnings = list(dict.fromkeys(earlier.warnings + self.record.warnings))
        now = self.record.provenance
        self.record.provenance = earlier.provenance
        if any(earlier.provenance.get(key) != now[key] for key in ("commit", "packages")):
            self.record.provenance["resumed_with"] = now
