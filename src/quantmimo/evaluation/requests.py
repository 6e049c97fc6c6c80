"""From what `design` or `train` is asked, to the evaluation that answers it."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from quantmimo.config.scenarios import checked_scenario
from quantmimo.designers.interface import Designer
from quantmimo.designers.textbook import Textbook
from quantmimo.errors import InputError, require_whole
from quantmimo.evaluation import methods
from quantmimo.evaluation.draws import Draws
from quantmimo.evaluation.loop import Evaluation
from quantmimo.link.channel_models import drawn_stack
from quantmimo.link.hardware.hardware import Hardware
from quantmimo.link.hardware.power import PowerModel
from quantmimo.link.scenario import Scenario
from quantmimo.rate.scoring import DEFAULT_SAMPLES
from quantmimo.records import Record

if TYPE_CHECKING:
    from quantmimo.rl.agent import Agent
    from quantmimo.training.module import CoTraining

log = logging.getLogger(__name__)
# Where a rate has no closed form: samples for all designs together, and the range for each.
SCORING_BUDGET, SCORING_SAMPLES = 2**27, (2**17, 2**24)


def designing(
    channels: ArrayLike,
    snr_db: float | Sequence[float],
    *,
    adc_count: int | None,
    adc_levels: int | None,
    hardware: Record,
    power: PowerModel,
    error_variance: float,
    checkpoint: "str | Path | CoTraining | None",
    refine: bool,
    effort: float,
    designers: Mapping[str, Designer],
    seed: int,
) -> Evaluation:
    """Search or a checkpoint, beside the textbook. All input is checked before any work.

    `hardware` holds those of a hardware record's keys, and `impairment`, that were asked for.
    """
    snrs = np.atleast_1d(np.asarray(snr_db, dtype=float)).tolist()
    if not (0 <= error_variance < np.inf and 0 < effort <= 1000 and snrs):
        raise InputError("Give an SNR, a finite error_variance >= 0 and an effort in (0, 1000].")
    require_whole("seed", seed, 0, 2**256)
    usual_adcs = (4, 2)
    if checkpoint is not None:
        from quantmimo.evaluation import trained  # Imports torch, which search does without.

        saved, hardware = trained.opened(checkpoint, hardware)
        usual_adcs = saved.settings.adc.count, saved.settings.adc.levels
    scenario = checked_scenario(
        channels,
        snrs,
        Hardware.from_record(hardware | {"impairment": None}),
        adc_count,
        usual_adcs[0],
        usual_adcs[1] if adc_levels is None else adc_levels,
        error_variance=error_variance,
        impairment=hardware.get("impairment"),
    )
    if checkpoint is None:
        ours = methods.searching(scenario, effort)
    else:
        ours, scenario = trained.policy_method(saved, scenario, effort * refine)
    every = [ours._replace(textbook=Textbook()), *methods.users_methods(designers, scenario)]
    samples = int(np.clip(SCORING_BUDGET // (len(scenario.pool) * len(snrs)), *SCORING_SAMPLES))
    if scenario.impairment or not scenario.hardware.is_free:
        samples = min(samples, DEFAULT_SAMPLES)
    draws = Draws(scenario, len(scenario.pool), seed)
    return Evaluation(draws, snrs, every, power, samples, truth_is_hidden=True)


def comparing(agent: "Agent", scenario: Scenario) -> Evaluation:
    """The policy, its controls and the baselines, on channels that training has not met."""
    settings = agent.settings
    every = methods.learned_methods(agent, scenario)
    for name, suited in methods.baseline_methods(settings, scenario).items():
        every += suited
        if not suited:
            log.info("Leaving out %s: it does not apply to this link and hardware.", name)
    every += methods.users_methods(methods.configured_designers(settings), scenario)
    count = settings.scenario.draws if scenario.is_random else len(scenario.pool)
    paired = settings.scenario.paired or not scenario.is_random
    if scenario.model is not None and paired:
        shape = scenario.shape(count)
        stack = drawn_stack(scenario.model, shape, scenario.is_complex, settings.seed)
        scenario = replace(scenario, pool=stack)
    steps = settings.scenario.steps if scenario.drift else 0
    draws = Draws(scenario, count, settings.seed, steps, paired)
    samples = settings.inference.scoring_samples
    return Evaluation(draws, settings.snr_db, every, settings.power.build(), samples)
