"""A checkpoint as a method: the hardware that it brings, and whether it fits the link."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from quantmimo.config.options import Asked, over
from quantmimo.config.settings import DesignSettings
from quantmimo.errors import InputError
from quantmimo.evaluation.loop import Method
from quantmimo.learning.designer import Learned, LearnedStreams
from quantmimo.learning.training.checkpoints import Checkpoint
from quantmimo.learning.training.setup import warn_if_untrained
from quantmimo.link.scenario import Scenario
from quantmimo.refusals import require_compatible

if TYPE_CHECKING:
    from quantmimo.learning.training.module import CoTraining

HARDWARE_SECTIONS = {"adc", "receiver", "input", "impairment"}


def opened(source: "str | Path | CoTraining", asked: Asked) -> tuple[Checkpoint, DesignSettings]:
    """The checkpoint, and the settings on its link. Asking for the same again is no mistake."""
    saved = Checkpoint.load(source) if isinstance(source, str | PathLike) else source.checkpoint()
    trained = saved.settings
    warn_if_untrained(trained, asked.settings.snr_db)
    brought = {"objective"} | (set() if saved.is_general else HARDWARE_SECTIONS)
    settings = over(trained.model_dump(include=brought), *asked)
    if settings.objective != trained.objective and not settings.refine:
        raise InputError(
            f"{saved.path} was trained for objective={trained.objective}: remove objective, or set "
            "refine=true to climb this one from its designs."
        )
    wanted, own = (
        each.hardware.record() | {"impairment": each.impairment_record}
        for each in (settings, trained)
    )
    # The closed loop rounds what its policy commands.
    free = {"phase_bits"} if trained.pilots is not None else set()
    for key in (key for key in wanted if wanted[key] != own.get(key) and key not in free):
        if not saved.is_general:
            raise InputError(
                f"{saved.path} was not trained with this {key}, but with {own.get(key)}: remove "
                "that key, or train a policy with it, or remove checkpoint to search with it."
            )
    return saved, settings


def policy_method(
    saved: Checkpoint, scenario: Scenario, refining: float
) -> tuple[Method, Scenario]:
    """With the scenario in the modes that the policy works in."""
    if saved.settings.pilots is not None:
        raise InputError(
            f"{saved.path} is a closed loop's policy, which needs pilots: add adaptation=pilots.",
            fix=["adaptation=pilots"],
        )
    if not refining and saved.settings.mdp.state == "users":
        require_compatible(scenario.features | {"receiver alone"})
    own, adcs = saved.settings.adc.build(), scenario.adcs
    streams, spare = divmod(adcs.count, own.count)
    is_larger = streams > 1 and not (spare or saved.is_general)
    if not is_larger:
        scenario = saved.fitted(scenario)
    elif scenario.impairment or scenario.error_variance or not scenario.hardware.is_free:
        raise InputError(
            f"{saved.path} has the wrong size for {adcs.count} ADCs, and an impairment, a hardware "
            "constraint or a CSI error would couple its streams."
        )
    elif adcs.levels != own.levels or streams > scenario.modes // saved.modes:
        raise InputError(
            f"The checkpoint has the wrong size: each of its streams takes {saved.modes} mode(s) "
            f"and {own.count} ADC(s) of {own.levels} levels. With {scenario.modes} mode(s), set "
            f"adc.count to a multiple of that, up to {scenario.modes // saved.modes * own.count}."
        )
    agent = saved.agent_for(scenario.example())
    designer = (LearnedStreams if is_larger else Learned)(agent, agent.policy, refining=refining)
    label = "policy" + "_streams" * is_larger + "_refined" * bool(refining)
    return Method(label, designer), scenario
