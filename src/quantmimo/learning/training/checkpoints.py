"""Checkpoints: tensors and plain values only, so that they load with `weights_only=True`."""

import io
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import torch

from quantmimo.config.scenarios import Arrays
from quantmimo.config.settings import StudySettings
from quantmimo.errors import DivergedError, InputError, QuantmimoWarning
from quantmimo.files.formats.upgrades import other_draws, upgraded, upgraded_weights
from quantmimo.files.run_record import LAST_CHECKPOINT
from quantmimo.files.storage import existing_file, require_version, write_atomically
from quantmimo.learning.agent import Agent
from quantmimo.learning.training.coverage import unmet_in, warn_of
from quantmimo.link.problem import Problem
from quantmimo.link.scenario import Scenario
from quantmimo.records import Record
from quantmimo.refusals import require_compatible
from quantmimo.runtime.packaged import checkpoint_file

if TYPE_CHECKING:  # Designing with a policy does without Lightning, which is slow to import.
    from pytorch_lightning import Callback

FORMAT_VERSION = 5
OPTIONAL = ("estimates", "interferers")


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    settings: StudySettings
    modes: int
    channels: np.ndarray  # The scenario's pool, so that its channel file is not needed again.
    state_dict: dict[str, torch.Tensor]
    progress: Record  # What only a resumed training needs.
    is_complex: bool
    estimates: np.ndarray | None = None  # Those of `csi.estimate_file`.
    interferers: np.ndarray | None = None

    @property
    def stored(self) -> Arrays:
        return Arrays(self.channels, self.is_complex, self.estimates, self.interferers)

    @property
    def is_general(self) -> bool:
        """Whether it was trained on a mixture of links, and so serves any size and hardware."""
        return self.settings.mixture is not None

    def content(self) -> Record:
        if not _finite(self.state_dict):
            raise DivergedError("A network's weights are NaN or infinite.")
        optional = ((name, getattr(self, name)) for name in OPTIONAL)
        return {
            "format_version": FORMAT_VERSION,
            "pytorch-lightning_version": metadata.version("pytorch-lightning"),  # For `ckpt_path`.
            "config": self.settings.model_dump(),
            "modes": self.modes,
            "channels": torch.tensor(self.channels),
            "is_complex": self.is_complex,
            **{name: torch.tensor(a) for name, a in optional if a is not None and a.size},
            "state_dict": self.state_dict,
            "progress": self.progress,
        }

    def save(self) -> None:
        stream = io.BytesIO()
        torch.save(self.content(), stream)
        write_atomically(self.path, stream.getvalue())

    @classmethod
    def load(cls, file: str | Path) -> "Checkpoint":
        path = existing_file(checkpoint_file(file), "checkpoint")
        try:
            return cls.from_content(torch.load(path, map_location="cpu", weights_only=True), path)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        except Exception as error:  # torch.load has no one error for a damaged file.
            raise InputError(
                f"{path} is cut short, damaged, or no quantmimo checkpoint: set checkpoint to "
                f"the {LAST_CHECKPOINT} of a training run."
            ) from error

    @classmethod
    def from_content(cls, content: Record, path: Path) -> "Checkpoint":
        """Ours, or one that a Lightning Trainer saved, whose weights are the whole module's."""
        require_version(content["format_version"], FORMAT_VERSION)
        settings = StudySettings(**upgraded(content["config"], content["format_version"]))
        if reason := other_draws(content["config"], content["format_version"]):
            warnings.warn(f"{path}: {reason}", QuantmimoWarning, stacklevel=1)
        weights = {
            key.removeprefix("agent."): value for key, value in content["state_dict"].items()
        }
        weights, progress = upgraded_weights(weights, content["progress"])
        if not _finite(weights):
            raise InputError("its weights are not finite. Train again.")
        channels = content["channels"].cpu().numpy()
        is_complex = bool(content.get("is_complex", settings.scenario.complex))
        return cls(
            path,
            settings,
            int(content["modes"]),
            channels,
            weights,
            progress,
            is_complex,
            **{name: content[name].cpu().numpy() for name in OPTIONAL if name in content},
        )

    def restore(self, agent: Agent) -> Agent:
        """Another band may need a discriminator with other weights, which starts afresh."""
        weights = self.state_dict
        is_moved = agent.task.band != self.settings.ofdm.build()
        if is_moved and agent.state_dict().keys() != weights.keys():
            policy = {key: value for key, value in weights.items() if key.startswith("policy.")}
            weights = agent.state_dict() | policy
        try:
            agent.load_state_dict(weights)
        except RuntimeError as error:
            raise InputError(
                f"The weights in {self.path} have the wrong size for the networks in its config: "
                "use an unedited checkpoint."
            ) from error
        return agent

    def agent_for(self, link: Problem) -> Agent:
        """With its weights. Only a general policy takes the ADCs from the link."""
        task = self.settings.task(self.modes, link.hardware)._replace(band=link.grid)
        task = task._replace(adcs=link.adcs) if self.is_general else task
        return self.restore(Agent(self.settings.learning, task))

    def fitted(self, scenario: Scenario) -> Scenario:
        """In the policy's modes. It may leave some unused, if the link has antennas for them."""
        needs_modes = self.settings.mdp.state != "users"
        # Refinement can climb another objective from any policy's designs.
        features = scenario.features - {"fair objective"}
        require_compatible(features | {"small policy" if needs_modes else "real-size policy"})
        unmet = ["this band"] * (scenario.band != self.settings.ofdm.build())
        if self.settings.mixture is not None:
            unmet += unmet_in(self.settings.mixture, scenario.example())
            warn_of(unmet + ["an impairment"] * (scenario.impairment is not None))
            return scenario
        warn_of(unmet)
        own, adcs = self.settings.adc.build(), scenario.adcs
        modes = max(scenario.modes, min(self.modes, *scenario.antennas))
        if adcs != own or (needs_modes and modes != self.modes):
            raise InputError(
                f"{self.path} has the wrong size: it is for adc.count={own.count}, "
                f"adc.levels={own.levels} and {self.modes} channel mode(s), not {adcs.count}, "
                f"{adcs.levels} and {modes}. Match these, or train a policy of this size."
            )
        trained_on = self.settings.hardware.input.on(
            self.channels.shape[2] // self.settings.ofdm.build().used, self.is_complex
        )
        if scenario.hardware.input != trained_on:
            raise InputError(
                f"{self.path} has the wrong size: its QAM is for other transmit antennas."
            )
        return replace(scenario, modes=modes) if needs_modes else scenario


def _finite(state_dict: dict[str, torch.Tensor]) -> bool:
    return all(tensor.isfinite().all() for tensor in state_dict.values())


def callback_states(callbacks: Mapping[str, "Callback"]) -> Record:
    """Those that a weights-only load can read back. Any other would spoil the whole checkpoint."""
    states = {}
    for name, callback in callbacks.items():
        stream = io.BytesIO()
        with suppress(Exception):
            torch.save(callback.state_dict(), stream)
            stream.seek(0)
            states[name] = torch.load(stream, weights_only=True)
    return {name: state for name, state in states.items() if state}
