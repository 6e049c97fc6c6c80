"""Results that are saved batch by batch, so that a killed job goes on where it was."""

import json
import os
from collections.abc import Sequence
from pathlib import Path

from quantmimo.errors import InputError
from quantmimo.files import outcomes
from quantmimo.files.designs import as_line, to_record
from quantmimo.files.outcomes import Outcome
from quantmimo.files.storage import require_version, write_atomically
from quantmimo.link.design import Design

FORMAT_VERSION = 1
NAME = "progress.json"
DESIGNS = "designs.jsonl"


class Journal:
    """`progress.json` counts the channels done, once for each method, and each file's bytes."""

    def __init__(self, directory: Path, keep_designs: bool) -> None:
        self.directory = directory
        self.channels = 0
        self.sizes = dict.fromkeys([outcomes.NAME, *[DESIGNS] * keep_designs], 0)

    def resume(self) -> None:
        path = self.directory / NAME
        if not path.exists():
            return
        try:
            saved = json.loads(path.read_bytes())
            require_version(saved["format_version"], FORMAT_VERSION)
            self.channels = int(saved["channels"])
            self.sizes = {name: int(saved["bytes"][name]) for name in self.sizes}
            if any((self.directory / name).stat().st_size < n for name, n in self.sizes.items()):
                raise ValueError("a file is shorter than it was")
        except (ValueError, KeyError, TypeError, OSError) as error:
            raise InputError(
                f"{path} does not fit its files ({error}): set overwrite=true to start again."
            ) from error

    def append(self, designs: Sequence[Design], channels: int) -> None:
        for name, size in self.sizes.items():
            records = (to_record(d) if name == DESIGNS else Outcome.of(d).record() for d in designs)
            with (self.directory / name).open("ab") as stream:
                stream.truncate(size)  # Whatever a killed job wrote past its last batch.
                self.sizes[name] += stream.write("".join(map(as_line, records)).encode())
                stream.flush()
                os.fsync(stream.fileno())
        self.channels += channels
        progress = {
            "format_version": FORMAT_VERSION,
            "channels": self.channels,
            "bytes": self.sizes,
        }
        write_atomically(self.directory / NAME, json.dumps(progress))
