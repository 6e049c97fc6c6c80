"""The methods that each command evaluates, under their labels."""

import logging
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from quantmimo.config.scenarios import given_interferers
from quantmimo.config.settings import StudySettings
from quantmimo.designers.brute_force import BruteForce
from quantmimo.designers.classical_rivals import RIVALS, BestClassical
from quantmimo.designers.interface import Designer, objection_of, suits
from quantmimo.designers.textbook import MODULATIONS, Textbook
from quantmimo.designers.users import Checked, configured_designers
from quantmimo.detection.stage import configured_detection
from quantmimo.errors import InputError, QuantmimoWarning
from quantmimo.evaluation.draws import Draws
from quantmimo.evaluation.loop import Evaluation, Method
from quantmimo.evaluation.references import Held, Search
from quantmimo.evaluation.search import search
from quantmimo.link.channel_models import drawn_stack
from quantmimo.link.scenario import Scenario

if TYPE_CHECKING:
    from quantmimo.learning.agent import Agent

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


def comparing(
    settings: StudySettings, agent: "Agent", scenario: Scenario, folder: Path | None = None
) -> Evaluation:
    """The policy, its controls and the baselines, on channels that training has not met.

    `folder` keeps what is measured on a user's testbed.
    """
    testbed = None
    if settings.pilots is None:
        every = learned_methods(agent, scenario)
    else:
        from quantmimo.evaluation import closed_loop  # Imports torch.

        testbed, effort = closed_loop.configured_testbed(settings.pilots), settings.search.effort
        every = closed_loop.loop_methods(
            settings.pilots, scenario, agent, effort, settings.seed, folder
        )
    baselines = study_baselines(settings, scenario)
    every += baselines.methods
    for name, reason in baselines.left_out.items():
        log.info("Leaving out %s: %s.", name, reason)
    every += users_methods(configured_designers(settings.designers), scenario, every)
    count = settings.scenario.draws if scenario.is_random else len(scenario.pool)
    if testbed is not None and scenario.model is not None:
        raise InputError("A testbed is one link: give its estimate as channel.file.")
    count = count if testbed is None else 1
    detection = configured_detection(settings.detection.model_dump())
    if detection is not None:  # Before the channels are drawn, which can take minutes.
        detection.require_fit(scenario, max(settings.snr_db))
    if scenario.model is not None:
        shape = scenario.shape(count)
        stack = drawn_stack(
            scenario.model, shape, scenario.is_complex, settings.seed, scenario.band
        )
        scenario = replace(scenario, pool=stack)
        if scenario.interferer_model is not None:
            others = given_interferers(settings, count, shape[1], scenario.is_complex)
            assert others is not None
            scenario = replace(scenario, interferers=others)
    steps = settings.scenario.steps if scenario.drift else 0
    draws = Draws(scenario, count, settings.seed, steps)
    samples = settings.inference.scoring_samples
    power = settings.power.build()
    given = testbed is not None, detection, settings.scoring, testbed
    return Evaluation(draws, settings.snr_db, every, power, samples, *given)


def learned_methods(agent: "Agent", scenario: Scenario) -> list[Method]:
    from quantmimo.learning.designer import Learned  # Imports torch, which search does without.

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


class Baselines(NamedTuple):
    methods: list[Method]
    left_out: dict[str, str]  # The reason for each.

    @property
    def refusal(self) -> str:
        reasons = "; ".join(f"{name}: {reason}" for name, reason in self.left_out.items())
        return f"none of them applies to this link and hardware ({reasons})"


def study_baselines(settings: StudySettings, scenario: Scenario) -> Baselines:
    brute_force = BruteForce(**settings.brute_force.model_dump())
    effort = settings.search.effort
    return baseline_methods(settings.baselines, scenario, effort, settings.seed, brute_force)


def baseline_methods(
    names: Sequence[str],
    scenario: Scenario,
    effort: float,
    seed: int,
    brute_force: BruteForce | None = None,
) -> Baselines:
    """The methods of the named baselines that suit the link."""
    gradient = [Method(_role(scenario), Search(effort))]
    if scenario.error_variance:
        gradient.append(Method("plug_in", Search(effort, trusting=True)))
    if scenario.has_estimates:
        gradient.append(Method("perfect_csi", Search(effort, trusting=True), informed=True))
    if scenario.drift:
        gradient.append(Method("frozen", Held(effort, seed=seed)))
        gradient.append(Method("realigned", Held(effort, realigns=True, seed=seed)))
    single = {
        "brute_force": brute_force or BruteForce(),
        "classical": Textbook(),
        "best_classical": BestClassical(),
        **RIVALS,
        **MODULATIONS,
    }
    offered = {name: [Method(name, designer)] for name, designer in single.items()}
    offered["gradient"] = gradient
    offered["smoothed"] = [Method("smoothed", search(effort))] if scenario.impairment else []
    same = {
        "smoothed": not scenario.impairment and "gradient" in names,
        "best_classical": scenario.hardware.is_free and "classical" in names,
    }
    example, found = scenario.example(), Baselines([], {})
    for name in (name for name in dict.fromkeys(names) if not same.get(name)):
        suited = [method for method in offered[name] if suits(method.designer, example)]
        found.methods.extend(suited)
        if not suited:
            reason = (
                objection_of(single[name], example) if name in single else "there is no impairment"
            )
            found.left_out[name] = str(reason)
    return found


def users_methods(
    designers: Mapping[str, Designer], scenario: Scenario, ours: Sequence[Method]
) -> list[Method]:
    """A rival's label stays free for a user's own version of it, unless ours runs too."""
    methods = []
    for name, designer in designers.items():
        if name in (*OUR_LABELS, *(method.label for method in ours)):
            raise InputError(f"designers.{name} takes the label of one of our methods: rename it.")
        checked = Checked(name, designer)
        if suits(checked, scenario.example()):
            methods.append(Method(name, checked, verbatim=True))
        else:
            reason = objection_of(checked, scenario.example())
            message = f"{checked.who} says that it does not apply to this link, and is left out"
            message += f": {reason}." if reason else "."
            warnings.warn(message, QuantmimoWarning, stacklevel=1)
    return methods
