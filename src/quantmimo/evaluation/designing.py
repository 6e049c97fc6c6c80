"""The evaluation that answers `design`, on the command line or in Python."""

import warnings
from collections.abc import Mapping, Set
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from quantmimo.config.idle_keys import reads_no_estimate
from quantmimo.config.options import Asked, hybrid, over
from quantmimo.config.scenarios import Arrays, build_scenario
from quantmimo.config.settings import DesignSettings
from quantmimo.designers.interface import Designer
from quantmimo.designers.users import configured_designers
from quantmimo.detection.stage import Detection, configured_detection
from quantmimo.errors import InputError, QuantmimoWarning
from quantmimo.evaluation.draws import Draws
from quantmimo.evaluation.loop import Evaluation, Method
from quantmimo.evaluation.methods import baseline_methods, searching, users_methods
from quantmimo.link.hardware.power import PowerModel
from quantmimo.link.knowledge import PERFECT
from quantmimo.link.scenario import Scenario
from quantmimo.rates.scoring import DEFAULT_SAMPLES
from quantmimo.runtime.packaged import PRETRAINED

if TYPE_CHECKING:
    from quantmimo.learning.training.checkpoints import Checkpoint
    from quantmimo.learning.training.module import CoTraining

# Where a rate has no closed form: samples for all designs together, and the range for each.
SCORING_BUDGET, SCORING_SAMPLES = 2**27, (2**17, 2**24)


class Objects(NamedTuple):
    """What Python gives as it is, where a config only names it."""

    checkpoint: "str | Path | CoTraining | None"
    power: PowerModel
    designers: Mapping[str, Designer]
    detection: Detection | None

    @classmethod
    def named_in(cls, settings: DesignSettings) -> "Objects":
        detection = configured_detection(settings.detection.model_dump())
        designers = configured_designers(settings.designers)
        return cls(settings.checkpoint, settings.power.build(), designers, detection)


def with_usual_hardware(
    settings: DesignSettings, typed: Set[str], arrays: Arrays
) -> DesignSettings:
    """The closed loop and the pretrained policy need a QAM. Without one they bring hardware."""
    is_tuned = settings.pilots is not None and settings.checkpoint is None
    is_free = settings.input.name == "free" and "input" not in typed
    if not (is_free and (is_tuned or settings.checkpoint == PRETRAINED)):
        return settings
    return over(hybrid(arrays.channels.shape[2] // settings.ofdm.build().used), settings, typed)


def scenario_of(
    asked: Asked, arrays: Arrays, checkpoint: "str | Path | CoTraining | None"
) -> tuple[Scenario, "Checkpoint | None"]:
    """The checked link, on the hardware that any checkpoint brings."""
    (settings, typed), saved = asked, None
    if checkpoint is not None:
        from quantmimo.evaluation import trained  # Imports torch, which search does without.

        saved, settings = trained.opened(checkpoint, asked)
    count = (
        asked.settings.adc.count if "adc.count" in typed or asked.settings.adc.is_listed else None
    )
    return build_scenario(settings, settings.snr_db, arrays, count), saved


def designing(
    asked: Asked, arrays: Arrays, objects: Objects, folder: Path | None = None
) -> Evaluation:
    """Search, the checkpoint or the closed loop, beside its rivals. It checks all input first.

    `folder` keeps what is measured on a user's testbed.
    """
    settings = with_usual_hardware(*asked, arrays)
    scenario, saved = scenario_of(asked._replace(settings=settings), arrays, objects.checkpoint)
    is_typed = "search.effort" in asked.typed
    effort, testbed = settings.search.effort if saved is None or is_typed else 1.0, None
    if reads_no_estimate(settings) and not objects.designers:
        knowledge = replace(PERFECT, is_circular=scenario.is_complex)
        scenario = replace(scenario, knowledge=knowledge, estimates=None)
    if (loop := settings.pilots) is not None:
        from quantmimo.evaluation import closed_loop  # Imports torch.

        scenario = scenario if saved is None else saved.fitted(scenario)
        agent = None if saved is None else saved.agent_for(scenario.example())
        testbed = closed_loop.configured_testbed(loop)
        methods = closed_loop.loop_methods(loop, scenario, agent, effort, settings.seed, folder)
    elif saved is None:
        methods = [searching(scenario, effort)._replace(compared=True)]
    else:
        from quantmimo.evaluation import trained

        ours, scenario = trained.policy_method(saved, scenario, effort * settings.refine)
        methods = [ours._replace(compared=True)]
    is_hidden = scenario.estimates is None and (loop is None or testbed is not None)
    rivals = _baselines(settings, scenario, effort)
    # Without the search that is run anyway, and any that needs the hidden truth.
    methods += [m for m in rivals if m.label != methods[0].label and not (is_hidden and m.informed)]
    methods += users_methods(objects.designers, scenario, methods)
    steps = settings.scenario.steps if scenario.drift else 0
    count = len(scenario.pool) * len(settings.snr_db) * max(1, steps)
    samples = int(np.clip(SCORING_BUDGET // count, *SCORING_SAMPLES))
    if scenario.impairment or not scenario.hardware.is_free:
        samples = min(samples, DEFAULT_SAMPLES)
    draws = Draws(scenario, len(scenario.pool), settings.seed, steps)
    stages = is_hidden, objects.detection, settings.scoring, testbed
    return Evaluation(draws, settings.snr_db, methods, objects.power, samples, *stages)


def _baselines(settings: DesignSettings, scenario: Scenario, effort: float) -> list[Method]:
    found = baseline_methods(settings.baselines, scenario, effort, settings.seed)
    if found.left_out and not found.methods:
        raise InputError(f"baselines has no effect: {found.refusal}.", fix=["~baselines"])
    for name, reason in found.left_out.items():
        warnings.warn(f"Leaving out {name}: {reason}.", QuantmimoWarning, stacklevel=1)
    return found.methods
