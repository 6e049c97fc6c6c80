"""Shared by the studies."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from quantmimo.detection.statistics import mean_with_interval
from quantmimo.files.outcomes import Outcome
from quantmimo.files.run_record import LAST_CHECKPOINT
from quantmimo.link.design import Design
from quantmimo.report.runs import Run, gather

HYBRID = {"receiver": "phase_shifters", "adc_thresholds": "uniform", "input": "qam", "adc_bits": 2}
SNRS = np.arange(-10, 41, 5)
# A child's peak memory starts at its parent's, so a small process stands in between.
WATCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def sweep(folder: Path, name: str) -> list[Run]:
    if not (folder / "runs").is_dir():
        sys.exit(f"{folder} has no runs: run scripts/reproduce, or name its folder with --folder.")
    return [run for each in (folder / "runs").glob(f"*-{name}") for run in gather(each)[0]]


def load_agent(directory: Path) -> Any:
    from quantmimo.learning.agent import Agent
    from quantmimo.learning.training.checkpoints import Checkpoint

    saved = Checkpoint.load(directory / LAST_CHECKPOINT)
    return saved.restore(Agent(saved.settings.learning, saved.settings.task(saved.modes)))


def curve(designs: Sequence[Design | Outcome], method: str) -> np.ndarray:
    """Mean rate at each SNR, in ascending order."""
    chosen = [design for design in designs if design.method == method]
    snrs = sorted({design.snr_db for design in chosen})
    return np.array([np.mean([d.rate_bits for d in chosen if d.snr_db == snr]) for snr in snrs])


def command(*arguments: object) -> list[str]:
    """Wall time in seconds and peak memory in MB."""
    started = time.perf_counter()
    words = [sys.executable, "-m", "quantmimo", *map(str, arguments)]
    done = subprocess.run([sys.executable, "-c", WATCHER, *words], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    megabytes = int(done.stdout.split()[-1]) / (2**20 if sys.platform == "darwin" else 2**10)
    return [f"{time.perf_counter() - started:.1f}", f"{megabytes:.0f}"]


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    started = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - started


def span(values: Iterable[str]) -> str:
    numbers = [float(value) for value in values]
    return f"{min(numbers):.0f} to {max(numbers):.0f}"


def with_interval(differences: Sequence[float]) -> str:
    """Their mean over the channels, and its 95% interval."""
    mean, half = mean_with_interval(differences)
    return f"{round(mean, 2) + 0:+.2f} ± {half:.2f}"


class Table(NamedTuple):
    head: Sequence[Any]
    rows: Sequence[Sequence[Any]]

    def __str__(self) -> str:
        lines = ["| " + " | ".join(map(str, line)) + " |" for line in (self.head, *self.rows)]
        return "\n".join([lines[0], "|---" * len(self.head) + "|", *lines[1:]])
