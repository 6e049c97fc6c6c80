"""Settling `size=auto`: which kind of state a policy gets, and with it which defaults."""

from collections.abc import Callable

import yaml

from quantmimo import limits
from quantmimo.config.loop_rules import require_adaptable
from quantmimo.config.settings import StudySettings
from quantmimo.designers.search.layout import Layout
from quantmimo.errors import InputError, refuse
from quantmimo.link.scenario import Scenario
from quantmimo.records import Config
from quantmimo.refusals import REFUSALS, refusals, require_compatible
from quantmimo.runtime.components import ESTIMATORS, POLICY, USER_POLICY
from quantmimo.runtime.packaged import config_directory

MANY_ANTENNAS, FEW_USERS = 8, 3
Resolver = Callable[[Config], StudySettings]  # The same command, with these values under `size`.


def with_size(
    settings: StudySettings, scenario: Scenario, resolved: Resolver | None
) -> StudySettings:
    """With `mdp.state` settled. A stored config has no `resolved`, and keeps its values."""
    state = settings.mdp.state
    if state == "auto":
        state = "users" if _suits_users(settings, scenario) else "modes"
    if settings.pilots is not None:
        require_adaptable(settings.pilots, scenario, has_testbed=False, has_policy=True)
    refuse(list(_objections(settings, scenario, state, resolved is not None)))
    if state == "users" and resolved is not None:
        settings = resolved(_real_size(resolved, scenario, settings))
    if state == "users" and not settings.inference.refine:
        require_compatible({"receiver alone", *scenario.features})
    if state == "users" and settings.policy.target == POLICY:
        raise InputError(
            "policy._target_ names the networks of small links, and this link needs size=real: "
            "remove that key.",
            fix=["~policy._target_"],
        )
    return settings.model_copy(update={"mdp": settings.mdp.model_copy(update={"state": state})})


def _real_size(resolved: Resolver, scenario: Scenario, settings: StudySettings) -> Config:
    """`size=real`, with the values that follow from the link and the user's other keys."""
    size = yaml.safe_load((config_directory() / "size" / "real.yaml").read_text())
    if settings.pilots is not None:
        size |= size["closed_loop"]
        size["horizon"] = settings.task(scenario.modes).frames + size["tracking_frames"] * (
            scenario.drift > 0
        )
    size |= size["wideband"] if scenario.band.is_wide else {}
    size |= size["fine_tuning"] if settings.checkpoint is not None else {}
    share = (FEW_USERS / scenario.shape(1)[2]) ** 1.5
    size["rounds"] = round(size["rounds"] * min(1, max(share, 0.3)))
    if scenario.objective != "sum":
        size["estimator_samples"] = size["fair_samples"]
    size["refine"] = bool(scenario.features & {"shaping", "power control"})
    asked = resolved(size | {"warmup_rounds": 0})
    if asked.trainer.rounds <= size["warmup_rounds"]:  # So short a run takes the usual warm-up.
        del size["warmup_rounds"]
    ends = min(asked.snr_db) - size["spare_db"], max(asked.snr_db) + size["spare_db"]
    most = limits.MAX_ABS_SNR_DB
    return size | {"snr_range_db": [max(-most, ends[0]), min(most, ends[1])]}


def _suits_users(settings: StudySettings, scenario: Scenario) -> bool:
    """If a QAM's cells or points are too many to list, or the modes' gains say too little."""
    hardware, adcs = scenario.hardware, scenario.adcs
    points = hardware.input.point_count
    if points is None or hardware.input.is_gaussian:
        return False
    needed = {
        r.first if r.second == "small policy" else r.second
        for r in REFUSALS
        if "small policy" in r[:2]
    }
    if needed & _features(settings, scenario, is_new=True):
        return True
    is_exact = settings.estimator.target == ESTIMATORS["blahut_arimoto"]
    rank = Layout(adcs, scenario.modes, points, hardware).receiver_rank
    has_words = is_exact or adcs.words <= limits.MAX_SIMULATED_WORDS
    if not (points <= limits.MAX_CELLS and adcs.can_enumerate_cells(rank) and has_words):
        return True
    is_array = scenario.model is not None and scenario.shape(1)[1] >= MANY_ANTENNAS
    return is_array and not (is_exact or hardware.input.is_shaped)


def _features(settings: StudySettings, scenario: Scenario, is_new: bool) -> set[str]:
    holds = {
        "closed loop": settings.pilots is not None,
        "mixture of links": settings.mixture is not None,
        "fine-tuning": settings.checkpoint is not None and is_new,
        **{name: settings.estimator.target == target for name, target in ESTIMATORS.items()},
    }
    return scenario.features | {name for name, is_so in holds.items() if is_so}


def _objections(
    settings: StudySettings, scenario: Scenario, state: str, is_new: bool
) -> list[InputError]:
    """Features that this size rules out, and then keys that belong to the other size."""
    own, is_users = ["small policy"], state == "users"
    if is_users:
        own = ["real-size policy", *["real-size policy in training"] * is_new]
    found = refusals({*own, *_features(settings, scenario, is_new)})
    misplaced = {
        "mdp.starts": not is_users and settings.mdp.starts == "nulling",
        "policy": settings.policy.name == "banded"
        if is_users
        else settings.policy.target == USER_POLICY,
    }
    other = "small" if is_users else "real"
    return found + [
        InputError(f"This {key} is for size={other}: remove that key.", [f"~{key}"])
        for key, holds in misplaced.items()
        if holds
    ]
