"""A checkpoint as a method: the hardware that it brings, and whether it fits the link."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from quantmimo.errors import InputError
from quantmimo.evaluation.loop import Method
from quantmimo.link.scenario import Scenario
from quantmimo.records import Record
from quantmimo.rl.designer import Learned, LearnedStreams
from quantmimo.training.checkpoints import Checkpoint
from quantmimo.training.setup import warn_if_untrained

if TYPE_CHECKING:
    from quantmimo.training.module import CoTraining


def opened(
    source: "str | Path | CoTraining", asked: Record, snrs_db: Sequence[float]
) -> tuple[Checkpoint, Record]:
    """The checkpoint, and its hardware and impairment. Asking for the same again is no mistake."""
    saved = Checkpoint.load(source) if isinstance(source, str | PathLike) else source.checkpoint()
    warn_if_untrained(saved.settings, snrs_db)
    if saved.is_general:
        return saved, asked
    own = saved.settings.hardware.record() | {"impairment": saved.settings.impairment_record}
    if saved.settings.pilots is not None and "phase_bits" in asked:
        own["phase_bits"] = asked["phase_bits"]  # The loop rounds what the policy commands.
    for key in (key for key, value in asked.items() if value != own.get(key)):
        raise InputError(
            f"{saved.path} was not trained with this {key}, but with {own.get(key)}: remove that "
            "key, or train a policy with it, or remove checkpoint to search with it."
        )
    return saved, own


def policy_method(
    saved: Checkpoint, scenario: Scenario, refining: float
) -> tuple[Method, Scenario]:
    """With the scenario in the modes that the policy works in."""
    if saved.settings.pilots is not None:
        raise InputError(
            f"{saved.path} is a closed loop's policy, which needs pilots: add adaptation=pilots.",
            fix=["adaptation=pilots"],
        )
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
    agent = saved.agent_for(scenario.adcs, scenario.hardware)
    designer = (LearnedStreams if is_larger else Learned)(agent, agent.policy, refining=refining)
    label = "policy" + "_streams" * is_larger + "_refined" * bool(refining)
    return Method(label, designer), scenario
