"""A testbed behind checks, a budget and a record. No method reaches the testbed in another way."""

import json
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from quantmimo.adaptation.testbed import Testbed
from quantmimo.errors import InputError, users_code
from quantmimo.files.designs import as_line
from quantmimo.files.storage import require_version
from quantmimo.link.channels import power_budget
from quantmimo.link.transmitter import pam_levels
from quantmimo.records import Record

FORMAT_VERSION = 1
TESTBED_STREAM = 14
SAME_COMMAND = 1e-3  # Another machine may round a repeated command a little differently.


class Setting(NamedTuple):
    """A commanded receiver, in real form."""

    combiner: np.ndarray  # [n_q, n_r]
    thresholds: np.ndarray  # [n_q, levels - 1]


class Measurements:
    """What was measured, in order. With a `path` each is also a line there, as soon as it is made.

    The methods depend only on their seed and these, so replaying them resumes an adaptation.
    """

    def __init__(self, path: str | Path | None = None) -> None:
        self.path = None if path is None else Path(path).expanduser()
        self.records: list[Record] = []
        if self.path is not None and self.path.exists():
            content = self.path.read_bytes()
            whole = content[: content.rfind(b"\n") + 1]
            try:
                self.records = [json.loads(line) for line in whole.splitlines()]
                for record in self.records:
                    require_version(record["format_version"], FORMAT_VERSION)
                if not (whole or b'{"format_version"'.startswith(content[:17])):
                    raise ValueError("it has no whole line")
            except (ValueError, KeyError, TypeError) as error:
                raise InputError(f"{self.path} is no file of measurements: {error}") from error
            os.truncate(self.path, len(whole))  # A killed job may have left half a line.

    def append(self, record: Record) -> None:
        self.records.append(record)
        if self.path is not None:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("a") as stream:
                stream.write(as_line({"format_version": FORMAT_VERSION} | record))
                stream.flush()
                os.fsync(stream.fileno())


class Bench:
    """`testbed` may be swapped, as under drift. `allowed` uses are granted by the loop alone."""

    def __init__(
        self, testbed: Testbed, snr_db: float, side: int, seed: int, kept: Measurements
    ) -> None:
        self.testbed, self.seed, self.kept = testbed, seed, kept
        self.snr_db, self.levels = snr_db, pam_levels(side)
        self.calls = self.uses = self.allowed = 0

    def measure(self, setting: Setting, sent: np.ndarray) -> np.ndarray:
        """Outputs [n_q, uses], for the indices [streams, uses] of each user's I and then its Q."""
        assert self.uses + sent.shape[1] <= self.allowed, "a method has passed its budget"
        if self.calls == len(self.kept.records):
            record = setting._asdict() | {"snr_db": self.snr_db, "sent": sent}
            self.kept.append(record | {"outputs": self._measured(setting, sent)})
        outputs = self._replayed(self.kept.records[self.calls], setting, sent)
        self.calls, self.uses = self.calls + 1, self.uses + sent.shape[1]
        return outputs

    def _replayed(self, record: Record, setting: Setting, sent: np.ndarray) -> np.ndarray:
        for key, now in (setting._asdict() | {"snr_db": self.snr_db, "sent": sent}).items():
            then = record.get(key, ())
            if (
                np.shape(then) != np.asarray(now).shape
                or np.abs(then - np.asarray(now)).max() > SAME_COMMAND
            ):
                raise InputError(
                    f"Measurement {self.calls + 1} was made with another {key}, in another "
                    "adaptation: repeat that one's arguments, or keep these measurements elsewhere."
                )
        return np.asarray(record["outputs"])

    def _measured(self, setting: Setting, sent: np.ndarray) -> np.ndarray:
        real, minus_imaginary = np.split(setting.combiner, 2, axis=1)
        in_phase, quadrature = np.split(self.levels[sent].T, 2, axis=1)
        symbols = (in_phase + 1j * quadrature) * np.sqrt(power_budget(self.snr_db) / len(sent))
        rng = np.random.default_rng([TESTBED_STREAM, self.seed, self.calls])
        who = f"In measurement {self.calls + 1}, the testbed {type(self.testbed).__name__}"
        with users_code(who):
            combiner = np.sqrt(2) * (real - 1j * minus_imaginary)
            outputs = np.asarray(
                self.testbed.measure(combiner, setting.thresholds.copy(), symbols, rng)
            )
            return _checked(outputs, (len(symbols), len(combiner)), setting.thresholds.shape[1]).T


def _checked(outputs: np.ndarray, shape: tuple[int, int], top: int) -> np.ndarray:
    if outputs.shape != shape:
        raise InputError(
            f"it returned the shape {list(outputs.shape)}, not [uses, n_q] = {list(shape)}."
        )
    if outputs.dtype.kind not in "biuf":
        raise InputError(f"it returned {outputs.dtype}, and outputs are whole numbers.")
    if not np.isfinite(outputs).all():
        raise InputError("it returned NaN or an infinity.")
    is_wrong = (outputs < 0) | (outputs > top) | (outputs != outputs.astype(int))
    if is_wrong.any():
        raise InputError(
            f"it returned {outputs[is_wrong][0]:g}, which is out of range: an output is a whole "
            f"number from 0 to {top}."
        )
    return outputs.astype(int)
