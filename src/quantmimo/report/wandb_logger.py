"""Lightning's W&B logger, made safe to lose and whole after a resume."""

import json
import threading
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

import wandb
from pytorch_lightning.loggers import WandbLogger
from pytorch_lightning.utilities import rank_zero_only

from quantmimo.errors import QuantmimoWarning
from quantmimo.files.run_record import RunRecord
from quantmimo.files.storage import write_atomically
from quantmimo.report.error_rates import RATES
from quantmimo.report.summary import Row, mean_rate

STEP = "trainer/global_step"
FAILED = "W&B failed"
FINISH_SECONDS = {"offline": 60, "online": 900}


class GuardedLogger(WandbLogger):
    """After W&B's first failure it warns once and does nothing more.

    It also keeps every logged row in `wandb/curves.jsonl`, because a killed W&B loses its buffer.
    """

    def __init__(self, directory: Path, record: RunRecord) -> None:
        # Each job is a run of its own, whichever Slurm task it is.
        rank_zero_only.rank = 0  # type: ignore[attr-defined]
        online = record.wandb["mode"] == "online"
        super().__init__(
            **record.wandb,
            save_dir=directory,
            job_type=record.command,
            config=record.config,
            resume="allow",
            settings=wandb.Settings(silent=not online, console="off", x_disable_stats=not online),
        )
        self._wandb_init.pop("anonymous", None)  # Lightning passes this retired option.
        self.record = record
        self.folder = directory / "wandb"
        self.curves = self.folder / "curves.jsonl"
        self.failed = False

    def start(self, done_rounds: int) -> None:
        self.record.warnings[:] = [w for w in self.record.warnings if not w.startswith(FAILED)]
        rows = self._rows_up_to(done_rounds)
        write_atomically(self.curves, "".join(json.dumps(row) + "\n" for row in rows))
        # The new offline run repeats the curves, so `wandb sync` needs no other.
        for earlier in self.folder.glob(f"offline-run-*-{self.record.wandb['id']}"):
            earlier.rename(earlier.with_name(earlier.name.replace("offline-run", "superseded", 1)))

        def begin() -> None:
            run = self.experiment
            self.record.wandb |= {
                "id": run.id,
                "project": run.project,
                "entity": run.entity or None,
            }
            held = run.summary.get(STEP, -1) if run.resumed else -1
            for row in rows:
                if (step := row.pop("round")) > held:
                    WandbLogger.log_metrics(self, row, int(step))

        self._guarded(begin)

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        if step is not None:
            with suppress(OSError, TypeError), self.curves.open("a") as stream:
                stream.write(json.dumps({"round": step, **metrics}) + "\n")
        self._guarded(lambda: WandbLogger.log_metrics(self, metrics, step))

    def log_results(self, rows: list[Row], figures: Path) -> None:
        def log() -> None:
            self._log_rows("results", rows)
            for path in sorted(figures.glob("*.png")):
                self.log_image(f"figures/{path.stem}", [str(path)])
            for method in dict.fromkeys(row["method"] for row in rows):
                self.experiment.summary[f"mean_rate_bits/{method}"] = mean_rate(rows, method)

        self._guarded(log)

    def log_error_rates(self, rows: list[Row]) -> None:
        """The table, and a curve against `snr_db` for each rate, method and detector."""

        def log() -> None:
            self._log_rows("error_rates", rows)
            defined: set[str] = set()
            for row in sorted(rows, key=lambda row: row["snr_db"]):
                measured = (name for name in RATES if row.get(f"{name}_kind") == "measured")
                curve = {
                    f"detection/{n}/{row['method']}/{row['detector']}": row[n] for n in measured
                }
                # By name: a glob would compete with Lightning's own "*", and either may win.
                for name in sorted(curve.keys() - defined):
                    self.experiment.define_metric(name, step_metric="snr_db")
                    defined.add(name)
                self.experiment.log({"snr_db": row["snr_db"], **curve})

        if rows:
            self._guarded(log)

    def close(self, exit_code: int) -> None:
        """Also ends W&B's service, so that the next job in this process gets a fresh one."""
        errors: list[BaseException] = []

        def finish() -> None:
            for step in (lambda: wandb.finish(exit_code), wandb.teardown):
                try:
                    step()
                except (Exception, SystemExit) as error:
                    errors.append(error)

        closing = threading.Thread(target=finish, daemon=True)
        closing.start()
        closing.join(FINISH_SECONDS[self.record.wandb["mode"]])
        if errors or closing.is_alive():
            wandb.run = None  # Or the next job would be handed this dead run.
            self._give_up(errors[0] if errors else TimeoutError("it does not finish"))

    def _log_rows(self, key: str, rows: list[Row]) -> None:
        names = list(dict.fromkeys(name for row in rows for name in row))
        table = wandb.Table(list(names), [[row.get(name) for name in names] for row in rows])
        if self.record.wandb["mode"] == "offline":
            # It is then a file of the run. As an artifact it would be staged outside the run's
            # folder, by an absolute path, and be lost when the run is synced from elsewhere.
            table.bind_to_run(self.experiment, key, self.experiment.step)
        self.experiment.log({key: table})

    def _rows_up_to(self, done_rounds: int) -> list[dict[str, float]]:
        rows = {row["round"]: dict(row) for row in self.record.history}
        with suppress(OSError, ValueError, KeyError):  # The last line may be cut short.
            for line in self.curves.read_text().splitlines():
                row = json.loads(line)
                rows[row["round"]] = rows.get(row["round"], {}) | row
        return [rows[step] for step in sorted(rows) if step <= done_rounds]

    def _guarded(self, action: Callable[[], None]) -> None:
        try:
            if not self.failed:
                action()
        except Exception as error:  # Whatever goes wrong in W&B, the results come first.
            self._give_up(error)

    def _give_up(self, error: BaseException) -> None:
        if not self.failed:
            self.failed = True
            warnings.warn(
                f"{FAILED} ({str(error) or type(error).__name__}), so its run is incomplete. "
                "The job goes on, and its results are not affected.",
                QuantmimoWarning,
                stacklevel=2,
            )
