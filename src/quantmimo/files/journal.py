"""Results that are saved batch by batch, so that a killed job goes on where it was."""

import json
import os
from collections.abc import Sequence
from pathlib import Path

from quantmimo.errors import InputError
from quantmimo.files import outcomes
from quantmimo.files.designs import as_line, from_record, to_record
from quantmimo.files.outcomes import Outcome
from quantmimo.files.storage import require_version, write_atomically
from quantmimo.link.design import Design

FORMAT_VERSION = 1
NAME = "progress.json"
DESIGNS = "designs.jsonl"


class Journal:
    """`progress.json` counts the channels done, once for each method, and each file's bytes.

    The files may end in a further batch, `held`, whose designs still lack their error rates.
    """

    def __init__(self, directory: Path, keep_designs: bool, has_rates: bool = True) -> None:
        self.directory = directory
        self.channels = 0
        self.held = {"channels": 0, "designs": 0}
        self.sizes = dict.fromkeys([outcomes.NAME] * has_rates + [DESIGNS] * keep_designs, 0)

    def resume(self) -> None:
        path = self.directory / NAME
        if not path.exists():
            return
        try:
            saved = json.loads(path.read_bytes())
            require_version(saved["format_version"], FORMAT_VERSION)
            self.channels = int(saved["channels"])
            self.held = {key: int(saved.get("held", self.held)[key]) for key in self.held}
            self.sizes = {name: int(saved["bytes"][name]) for name in self.sizes}
            if any((self.directory / name).stat().st_size < n for name, n in self.sizes.items()):
                raise ValueError("a file is shorter than it was")
        except (ValueError, KeyError, TypeError, OSError) as error:
            raise InputError(
                f"{path} does not fit its files ({error}): set overwrite=true to start again."
            ) from error

    def append(self, designs: Sequence[Design], channels: int) -> None:
        """In place of a held batch."""
        self.sizes = self._written(designs)
        self.channels += channels
        self._note(channels=0, designs=0)

    def hold(self, designs: Sequence[Design], channels: int) -> None:
        self._written(designs)
        self._note(channels=channels, designs=len(designs))

    def held_designs(self) -> list[Design]:
        """None unless all are there: a job may have been killed while it replaced them."""
        if not self.held["designs"] or DESIGNS not in self.sizes:
            return []
        with (self.directory / DESIGNS).open("rb") as stream:
            stream.seek(self.sizes[DESIGNS])
            lines = [line for line in stream if line.endswith(b"\n")]
        is_whole = len(lines) == self.held["designs"]
        return [from_record(json.loads(line)) for line in lines] if is_whole else []

    def _written(self, designs: Sequence[Design]) -> dict[str, int]:
        """The files' sizes with this batch after the last one that counts."""
        sizes = {}
        for name, size in self.sizes.items():
            records = (to_record(d) if name == DESIGNS else Outcome.of(d).record() for d in designs)
            with (self.directory / name).open("ab") as stream:
                stream.truncate(size)  # Whatever a killed job wrote past its last batch.
                sizes[name] = size + stream.write("".join(map(as_line, records)).encode())
                stream.flush()
                os.fsync(stream.fileno())
        return sizes

    def _note(self, **held: int) -> None:
        self.held = held
        progress = {
            "format_version": FORMAT_VERSION,
            "channels": self.channels,
            "bytes": self.sizes,
            "held": held,
        }
        write_atomically(self.directory / NAME, json.dumps(progress))
