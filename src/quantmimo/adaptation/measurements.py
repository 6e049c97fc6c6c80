"""The record of one adaptation's measurements, from which it can go on after a failure."""

import json
import os
import re
import warnings
from pathlib import Path

from quantmimo.errors import InputError, QuantmimoWarning
from quantmimo.files.designs import as_line
from quantmimo.files.storage import require_version, set_aside
from quantmimo.records import Record

FORMAT_VERSION = 5
KEYS = {"format_version", "combiner", "thresholds", "snr_db", "sent", "outputs"}
LINE_START = b'{"format_version": 0, "combiner"'


class Measurements:
    """What was measured, in order. With a `path` each is also a line there, as soon as it is made.

    The methods depend only on their seed and these, so replaying them resumes an adaptation.
    """

    def __init__(self, path: str | Path | None = None) -> None:
        self.path = None if path is None else Path(path).expanduser()
        self.records: list[Record] = []
        if self.path is None:
            return
        try:
            self._open(self.path)
        except OSError as error:
            raise InputError(
                f"Measurements cannot be kept in {self.path} ({error.strerror}): name another file."
            ) from error

    def _open(self, path: Path) -> None:
        """A file that holds anything but measurements is refused, and left as it is."""
        content = path.read_bytes() if path.exists() else b""
        last = content[content.rfind(b"\n") + 1 :]
        # A killed job may have left half a line, and an editor a whole one without its end.
        is_half = not last.endswith(b"}") and LINE_START.startswith(
            re.sub(rb"\d", b"0", last[: len(LINE_START)])
        )
        whole = content.removesuffix(last) if is_half else content
        try:
            self.records = [json.loads(line) for line in whole.splitlines() if line.strip()]
            for record in self.records:
                if record.keys() != KEYS:
                    raise ValueError("a line has other keys")
                require_version(record["format_version"], FORMAT_VERSION)
        except (ValueError, AttributeError) as error:
            raise InputError(
                f"{path} is no file of measurements ({error}): name another file."
            ) from error
        if self.records and self.records[0]["format_version"] < FORMAT_VERSION:
            warnings.warn(
                f"{path} was measured before the loop calibrated each chain, so the adaptation "
                f"starts again. Those measurements are kept in {set_aside(path)}.",
                QuantmimoWarning,
                stacklevel=1,
            )
            self.records, whole = [], b""
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("ab") as stream:  # A file that cannot be written fails before any pilot.
            stream.truncate(len(whole))
            stream.write(b"\n" if whole and not whole.endswith(b"\n") else b"")

    def append(self, record: Record) -> None:
        self.records.append(record)
        if self.path is not None:
            with self.path.open("a") as stream:
                stream.write(as_line({"format_version": FORMAT_VERSION} | record))
                stream.flush()
                os.fsync(stream.fileno())

    def foreign(self, reason: str) -> InputError:
        where = "These measurements are" if self.path is None else f"{self.path} is"
        return InputError(
            f"{where} of another adaptation: {reason}. Repeat that one, or keep this one's "
            "measurements in a new file."
        )
