"""Checkpoints: tensors and plain values only, so that they load with `weights_only=True`."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from quantmimo.errors import DivergedError, InputError
from quantmimo.files.storage import existing_file, require_version, write_atomically
from quantmimo.files.upgrades import upgraded
from quantmimo.link.adc import Adcs
from quantmimo.link.constraints import Constraints
from quantmimo.rl.agent import Agent
from quantmimo.settings import StudySettings

FORMAT_VERSION = 2
RELATIVE_PATH = Path("checkpoints/last.ckpt")


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    settings: StudySettings
    modes: int
    channels: np.ndarray  # The scenario's pool, so that its channel file is not needed again.
    state_dict: dict[str, torch.Tensor]
    progress: dict[str, Any]  # What only a resumed training needs.
    is_complex: bool

    def save(self) -> None:
        if not _finite(self.state_dict):
            raise DivergedError("A network's weights are NaN or infinite.")
        content = {
            "format_version": FORMAT_VERSION,
            "config": self.settings.model_dump(),
            "modes": self.modes,
            "channels": torch.tensor(self.channels),
            "is_complex": self.is_complex,
            "state_dict": self.state_dict,
            "progress": self.progress,
        }
        stream = io.BytesIO()
        torch.save(content, stream)
        write_atomically(self.path, stream.getvalue())

    @classmethod
    def load(cls, file: str | Path) -> "Checkpoint":
        path = existing_file(file, "checkpoint")
        try:
            content = torch.load(path, map_location="cpu", weights_only=True)
            require_version(content["format_version"], FORMAT_VERSION)
            settings = StudySettings(**upgraded(content["config"], content["format_version"]))
            stored = (content["channels"].numpy(), content["state_dict"], content["progress"])
            if not _finite(content["state_dict"]):
                raise InputError("its weights are not finite. Train again.")
            is_complex = bool(content.get("is_complex", settings.scenario.complex))
            return cls(path, settings, int(content["modes"]), *stored, is_complex)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        except Exception as error:  # torch.load has no one error for a damaged file.
            raise InputError(
                f"{path} is cut short, damaged, or no quantmimo checkpoint: set checkpoint to "
                f"the {RELATIVE_PATH} of a training run."
            ) from error

    def restore(self, agent: Agent) -> Agent:
        try:
            agent.load_state_dict(self.state_dict)
        except RuntimeError as error:
            raise InputError(
                f"The weights in {self.path} have the wrong size for the networks in its config: "
                "use an unedited checkpoint."
            ) from error
        return agent

    def require_fit(
        self, adcs: Adcs, modes: int, antennas: tuple[int, ...], constraints: Constraints
    ) -> None:
        """A policy may leave modes of its own unused, if the link has the antennas for them."""
        own = self.settings.adc.build()
        modes = max(modes, min(self.modes, *antennas))
        if (adcs, modes) != (own, self.modes):
            raise InputError(
                f"{self.path} has the wrong size: it is for adc.count={own.count}, "
                f"adc.levels={own.levels} and {self.modes} channel mode(s), not {adcs.count}, "
                f"{adcs.levels} and {modes}. Match these, or train a policy of this size."
            )
        trained_on = (self.is_complex, self.channels.shape[2])
        if constraints.order and (constraints.is_complex, constraints.transmit) != trained_on:
            raise InputError(
                f"{self.path} has the wrong size: its QAM is for other transmit antennas."
            )


def _finite(state_dict: dict[str, torch.Tensor]) -> bool:
    return all(tensor.isfinite().all() for tensor in state_dict.values())
