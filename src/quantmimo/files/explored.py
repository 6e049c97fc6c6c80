"""What `explore` has done so far: a file of rates for each piece of its work."""

from pathlib import Path
from typing import NamedTuple

from quantmimo.files.designs import as_line, load_designs, save_designs
from quantmimo.files.outcomes import Outcome, load_outcomes
from quantmimo.files.storage import write_atomically
from quantmimo.link.design import Design
from quantmimo.link.hardware.architecture import Architecture

FOLDER = "explored"
SCREENED, THOROUGH = "screened", "thorough"


class Piece(NamedTuple):
    """One architecture at one stage, on some of the channels."""

    architecture: Architecture
    stage: str
    channels: range

    def path(self, directory: Path, part: str = "rates") -> Path:
        receiver, chains, adc_bits, phase_bits = self.architecture
        name = f"{receiver}-{chains}-{adc_bits:g}-{phase_bits or 0}"
        return directory / FOLDER / f"{name}.{self.stage}.{self.channels.start:06}.{part}.jsonl"

    def save(self, directory: Path, designs: list[Design]) -> None:
        """The rates come last, and so show that the piece is whole."""
        if self.stage == THOROUGH:
            save_designs(self.path(directory, "designs"), designs)
        lines = (as_line(Outcome.of(design).record()) for design in designs)
        write_atomically(self.path(directory), "".join(lines))

    def outcomes(self, directory: Path) -> list[Outcome]:
        return load_outcomes(self.path(directory))

    def designs(self, directory: Path) -> list[Design]:
        return load_designs(self.path(directory, "designs"))


def best_known(directory: Path) -> list[list[Outcome]]:
    """For each architecture: its thorough rates if they cover every channel, and else its quick."""
    found: dict[str, dict[str, list[Outcome]]] = {}
    for path in sorted((directory / FOLDER).glob("*.rates.jsonl")):
        name, stage, *_ = path.name.split(".")
        found.setdefault(name, {SCREENED: [], THOROUGH: []})[stage] += load_outcomes(path)
    return [max(own[THOROUGH], own[SCREENED], key=len) for own in found.values()]
