"""The methods that each command evaluates, under their labels."""

import logging
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from quantmimo.config.settings import StudySettings
from quantmimo.designers.brute_force import BruteForce
from quantmimo.designers.interface import Designer
from quantmimo.designers.references import Held, Search
from quantmimo.designers.search import search
from quantmimo.designers.textbook import MODULATIONS, Textbook
from quantmimo.designers.users import Checked, configured_designers
from quantmimo.detection.stage import configured_detection
from quantmimo.errors import InputError, QuantmimoWarning
from quantmimo.evaluation.draws import Draws
from quantmimo.evaluation.loop import Evaluation, Method
from quantmimo.link.channel_models import drawn_stack
from quantmimo.link.scenario import Scenario

if TYPE_CHECKING:
    from quantmimo.rl.agent import Agent

log = logging.getLogger(__name__)
OUR_LABELS = (
    *("policy", "policy_refined", "policy_streams", "policy_streams_refined", "learned_start"),
    *("start", "untrained", "gradient", "smoothed", "brute_force", "classical", *MODULATIONS),
    *("perfect_csi", "plug_in", "robust", "reoptimised", "frozen", "realigned"),
)


def searching(scenario: Scenario, effort: float) -> Method:
    """Search for all that the scenario holds, named after its role."""
    return Method("smoothed" if scenario.impairment else _role(scenario), search(effort))


def _role(scenario: Scenario) -> str:
    return "reoptimised" if scenario.drift else "robust" if scenario.error_variance else "gradient"


def comparing(agent: "Agent", scenario: Scenario) -> Evaluation:
    """The policy, its controls and the baselines, on channels that training has not met."""
    settings = agent.settings
    every = learned_methods(agent, scenario)
    for name, suited in baseline_methods(settings, scenario).items():
        every += suited
        is_covered = name == "smoothed" and "gradient" in settings.baselines  # The same search.
        if not (suited or is_covered):
            log.info("Leaving out %s: it does not apply to this link and hardware.", name)
    every += users_methods(configured_designers(settings.designers), scenario)
    count = settings.scenario.draws if scenario.is_random else len(scenario.pool)
    paired = settings.scenario.paired or not scenario.is_random
    if scenario.model is not None and paired:
        shape = scenario.shape(count)
        stack = drawn_stack(scenario.model, shape, scenario.is_complex, settings.seed)
        scenario = replace(scenario, pool=stack)
    steps = settings.scenario.steps if scenario.drift else 0
    draws = Draws(scenario, count, settings.seed, steps, paired)
    samples = settings.inference.scoring_samples
    detection = configured_detection(settings.detection.model_dump())
    power = settings.power.build()
    return Evaluation(draws, settings.snr_db, every, power, samples, detection=detection)


def learned_methods(agent: "Agent", scenario: Scenario) -> list[Method]:
    from quantmimo.rl.designer import Learned  # Imports torch, which search does without.

    settings = agent.settings
    runs = 1 if scenario.is_varied else settings.inference.runs
    methods = [
        Method("policy", Learned(agent, agent.policy), runs),
        Method("start", Learned(agent, None, fixed_starts=True)),
        Method("untrained", Learned(agent, agent.fresh_policy(), fixed_starts=True), runs),
    ]
    if agent.learned_starts is not None:
        methods.append(Method("learned_start", Learned(agent, None)))
    if settings.inference.refine:
        refined = Learned(agent, agent.policy, refining=1.0)
        methods.append(Method("policy_refined", refined, runs))
    return methods


def baseline_methods(settings: StudySettings, scenario: Scenario) -> dict[str, list[Method]]:
    """For each of `baselines`, its methods that suit the link."""
    effort = settings.search.effort
    gradient = [Method(_role(scenario), Search(effort))]
    if scenario.error_variance:
        gradient.append(Method("plug_in", Search(effort, trusting=True)))
        gradient.append(Method("perfect_csi", Search(effort, trusting=True), informed=True))
    if scenario.drift:
        gradient.append(Method("frozen", Held(effort, seed=settings.seed)))
        gradient.append(Method("realigned", Held(effort, realigns=True, seed=settings.seed)))
    single = {
        "brute_force": BruteForce(**settings.brute_force.model_dump()),
        "classical": Textbook(),
        **MODULATIONS,
    }
    offered = {name: [Method(name, designer)] for name, designer in single.items()}
    offered["gradient"] = gradient
    offered["smoothed"] = [Method("smoothed", search(effort))] if scenario.impairment else []
    return {
        name: [method for method in offered[name] if method.designer.applies(scenario.example())]
        for name in settings.baselines
    }


def users_methods(designers: Mapping[str, Designer], scenario: Scenario) -> list[Method]:
    methods = []
    for name, designer in designers.items():
        if name in OUR_LABELS:
            raise InputError(f"designers.{name} takes the label of one of our methods: rename it.")
        checked = Checked(name, designer)
        if checked.applies(scenario.example()):
            methods.append(Method(name, checked, verbatim=True))
        else:
            message = f"{checked.who} says that it does not apply to this link, and is left out."
            warnings.warn(message, QuantmimoWarning, stacklevel=1)
    return methods
