"""Refusing a key that the user typed, but that would have no effect on this run."""

import warnings
from collections.abc import Iterable, Iterator, Set
from typing import NamedTuple

from quantmimo.config.link_settings import FileSettings, LinkSettings
from quantmimo.config.settings import DesignSettings, ExploreSettings, StudySettings
from quantmimo.errors import InputError, QuantmimoWarning
from quantmimo.files.run_record import flattened, is_under
from quantmimo.link.hardware.architecture import SHIFTED
from quantmimo.link.scenario import Scenario
from quantmimo.runtime.components import ESTIMATORS

TRAINING_KEYS = (
    *("trainer.rounds", "trainer.warmup_rounds", "trainer.estimator_steps", "trainer.accelerator"),
    *("trainer.log_every", "trainer.checkpoint_every_s"),
    *("algorithm", "mixture", "validation", "callbacks", "mdp.snr_range_db"),
    *("starts.anchors", "starts.spacing_db", "starts.generations", "starts.steps"),
    *("starts.learning_rate", "estimator.learning_rate", "estimator.batch"),
    "estimator.entropy_bonus",
)
# They shape what our discriminators learn, and play no part in the estimate that is read off them.
OBJECTIVE_KEYS = "estimator.alpha", "estimator.average_rate"
SMALL_LINK_KEYS = (
    *("mdp.starts", "mdp.power_penalty", "inference.runs", "inference.patience"),
    *("inference.tracking_steps", "estimator.channel_draws"),
    *("estimator.generator_widths", "estimator.entropy_bonus"),
)
CLOSED_LOOP_IDLE = (
    *("refine", "inference.refine", "inference.max_steps"),
    *("algorithm.restart_probability", "algorithm.episode_steps", "algorithm.patience"),
)
NO_ESTIMATE = "adaptation.sweep uses no estimate"
# Setting these to false asks for something, as they are true by default.
ON_BY_DEFAULT = ("interference.known", "algorithm.anneal", "refine")


class Idle(NamedTuple):
    """If `applies`, the keys and all those below them do nothing."""

    applies: object
    keys: tuple[str, ...]
    reason: str


def require_effect(
    settings: LinkSettings, typed: Set[str], rules: Iterable[Idle], in_sweep: bool = False
) -> None:
    """A key that is switched off asks for nothing. In a sweep, it may be meant for other jobs."""
    values = flattened(settings.model_dump())
    asking = [key for key in sorted(typed) if not _is_off(key, values.get(key, True))]
    reasons: dict[str, str] = {}
    for rule in (rule for rule in rules if rule.applies):
        for key in (key for key in asking if is_under(key, rule.keys)):
            reasons.setdefault(key, f"{key} has no effect: {rule.reason}.")
    if reasons and not in_sweep:
        raise InputError("\n".join(f"{message} Remove it." for message in reasons.values()))
    for message in reasons.values():
        warnings.warn(message, QuantmimoWarning, stacklevel=1)


def _is_off(key: str, value: object) -> bool:
    return value is None or value == [] or (value is False and key not in ON_BY_DEFAULT)


def require_true_of_file(settings: LinkSettings, typed: Set[str], scenario: Scenario) -> None:
    _, receive, transmit = scenario.shape(1)
    facts = {
        "receive_antennas": receive,
        "transmit_antennas": transmit,
        "complex": scenario.is_complex,
    }
    for name, fact in facts.items():
        if f"scenario.{name}" in typed and getattr(settings.scenario, name) != fact:
            raise InputError(
                f"channel.file sets scenario.{name}, to {str(fact).lower()}: remove that key."
            )


def _link_rules(settings: LinkSettings) -> Iterator[Idle]:
    scenario = settings.scenario
    yield Idle(settings.channel.file is None, ("channel",), "there is no channel.file")
    yield Idle(not scenario.drift, ("scenario.steps",), "there is no scenario.drift")
    yield Idle(not settings.csi.error_variance, ("csi.relative",), "csi.error_variance is 0")
    yield Idle(not scenario.cell, ("scenario.path_loss",), "the scenario is neither umi nor uma")
    has_paths = scenario.paths and not scenario.model
    yield Idle(not has_paths, ("scenario.separate_users",), "it is for scenario=mmwave")
    yield Idle(not scenario.fading, ("scenario.spread_db",), "the scenario is not fading")
    has_file = settings.interference.file is not None
    file_keys = tuple(f"interference.{key}" for key in FileSettings.model_fields if key != "file")
    yield Idle(not has_file, file_keys, "there is no interference.file")
    is_quiet = not (has_file or settings.interference.count)
    yield Idle(
        is_quiet,
        ("interference.inr_db", "interference.known"),
        "there is no interferer",
    )
    yield Idle(scenario.model, ("scenario.paths",), "scenario.model draws the channels")
    yield Idle(settings.ofdm.subcarriers is None, ("ofdm",), "there is no ofdm.subcarriers")
    has_delays = scenario.paths or scenario.profile or scenario.model
    is_spaced = (
        has_delays or scenario.cell or settings.channel.delays or settings.interference.delays
    )
    yield Idle(not is_spaced, ("ofdm.spacing_khz",), "the channel has no delays")
    yield Idle(not has_delays, ("ofdm.delay_spread_ns",), "it is for scenario=mmwave and cdl")
    has_taps = scenario.model or (scenario.fading and not (has_delays or scenario.cell))
    draws_rayleigh = settings.interference.count and not scenario.fading
    yield Idle(not (has_taps or draws_rayleigh), ("ofdm.taps",), "it is for scenario=rayleigh")
    if (loop := settings.pilots) is not None:
        has_policy = not isinstance(settings, DesignSettings) or settings.checkpoint is not None
        methods = loop.methods(has_policy)
        for name in ("bayesian", "reinforce"):
            yield Idle(name not in methods, (f"adaptation.{name}",), f"the method is not {name}")
        is_fixed, key = loop.reinforce.reward != "cortical", "estimator_learning_rate"
        yield Idle(is_fixed, (f"adaptation.reinforce.{key}",), "this reward does not learn")
        yield Idle(True, CLOSED_LOOP_IDLE, "the closed loop takes one step for each frame")
        yield Idle(loop.testbed, ("search", "scoring"), "a testbed's rates are measured")


def reads_no_estimate(settings: LinkSettings) -> bool:
    """Whether every method that is evaluated sweeps for the users, or is told the truth."""
    sweeps = settings.pilots is not None and settings.pilots.sweep > 0
    return sweeps and not (settings.baselines or settings.designers)


def design_rules(settings: DesignSettings) -> Iterator[Idle]:
    yield from _link_rules(settings)
    yield Idle(reads_no_estimate(settings), ("csi",), NO_ESTIMATE)
    searches = settings.checkpoint is None
    yield Idle(not settings.scenario.fading, ("scenario.draws",), "the scenario is not fading")
    yield Idle(searches, ("refine",), "there is no checkpoint to refine from")
    searches = searches or bool(
        settings.pilots or {"gradient", "smoothed"} & set(settings.baselines)
    )
    yield Idle(not (searches or settings.refine), ("search",), "nothing is searched or refined")


def explore_rules(settings: ExploreSettings) -> Iterator[Idle]:
    yield from _link_rules(settings)
    yield Idle(not settings.scenario.fading, ("scenario.draws",), "the scenario is not fading")
    for key, own in {
        "receiver": "receivers",
        "adc.count": "chains",
        "adc.bits": "adc_bits",
        "adc.levels": "adc_bits",
    }.items():
        yield Idle(True, (key,), f"explore.{own} lists what is tried")
    later = "checkpoint", "refine", "baselines", "designers", "adaptation", "detection"
    yield Idle(True, later, "it is for `quantmimo design`, on the architecture that wins")
    yield Idle(True, ("scoring", "keep_designs"), "explore always scores and keeps its best")
    yield Idle(True, ("objective",), "explore ranks by the joint rate")
    receivers = set(settings.explore.receivers)
    yield Idle(receivers.isdisjoint(SHIFTED), ("explore.phase_bits",), "no receiver has shifters")
    yield Idle(receivers == {"digital"}, ("explore.chains",), "each antenna has a chain")


def study_rules(settings: StudySettings, scenario: Scenario, trains: bool) -> Iterator[Idle]:
    yield from _link_rules(settings)
    baselines = set(settings.baselines)
    learned = settings.mdp.starts == "learned"
    searches = settings.pilots or baselines & {"gradient", "smoothed"}
    is_exact = settings.estimator.name in ("blahut_arimoto", "auxiliary_decoder")
    yield Idle(not trains and reads_no_estimate(settings), ("csi",), NO_ESTIMATE)
    yield Idle(not trains, TRAINING_KEYS, "evaluate does not train")
    is_ours = settings.estimator.target in ESTIMATORS.values()
    yield Idle(not trains and is_ours, OBJECTIVE_KEYS, "evaluate does not train")
    yield Idle(settings.scoring == "quick", ("inference.scoring_samples",), "scoring is quick")
    yield Idle(not scenario.is_random, ("scenario.draws",), "the channel is not random")
    yield Idle(not scenario.is_varied, ("validation.draws",), "there is one channel")
    yield Idle(not settings.validation.checks, ("validation.draws",), "validation.checks is 0")
    yield Idle(scenario.is_varied, ("inference.runs",), "each of several channels gets one run")
    yield Idle(not scenario.drift, ("inference.tracking_steps",), "there is no scenario.drift")
    yield Idle(not scenario.error_variance, ("estimator.channel_draws",), "CSI is perfect")
    yield Idle(not searches, ("search",), "baselines holds neither gradient nor smoothed")
    yield Idle("brute_force" not in baselines, ("brute_force",), "baselines lacks brute_force")
    yield Idle(not learned, ("starts", "inference.paths"), "mdp.starts is not learned")
    generator_keys = "estimator.generator_widths", "estimator.entropy_bonus"
    yield Idle(learned, generator_keys, "learned starts take the generator's place")
    alternation_keys = "trainer.warmup_rounds", "trainer.estimator_steps"
    yield Idle(is_exact, alternation_keys, f"{settings.estimator.name} does not learn")
    yield Idle(settings.algorithm.gradient == "paper", ("algorithm.pairs",), "nothing is mirrored")
    yield Idle(learned, ("mdp.power_penalty",), "learned starts stay on the power budget")
    yield Idle(scenario.hardware.input.point_count, ("mdp.spare_points",), "the input is fixed")
    yield Idle(
        scenario.band.is_wide, ("estimator.discriminator_widths",), "a band's has no hidden layers"
    )
    yield Idle(settings.mdp.state == "users", SMALL_LINK_KEYS, "real sizes have no use for it")
