"""Settling `size=auto`: which kind of state a policy gets, and with it which defaults."""

from collections.abc import Callable

import yaml

from quantmimo import limits
from quantmimo.adaptation.rules import require_adaptable
from quantmimo.config.settings import StudySettings
from quantmimo.errors import InputError, refuse
from quantmimo.link.layout import Layout
from quantmimo.link.loop_layout import REMEMBERED_FRAMES
from quantmimo.link.scenario import Scenario
from quantmimo.records import Config
from quantmimo.runtime.components import ESTIMATORS, PLAIN_USER_POLICY, POLICY, USER_POLICY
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
        require_adaptable(settings.pilots, scenario, has_testbed=False)
    refuse(list(_objections(settings, scenario, state, resolved is not None)))
    if state == "users" and resolved is not None:
        settings = resolved(_real_size(resolved, scenario, settings))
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
    if (loop := settings.pilots) is not None:
        size |= size["closed_loop"]
        frames = min(loop.frames_for("policy") - loop.sweep, 2 * REMEMBERED_FRAMES)
        size["horizon"] = frames + size["tracking_frames"] * (scenario.drift > 0)
    size |= size["wideband"] if scenario.band is not None else {}
    size |= size["fine_tuning"] if settings.checkpoint is not None else {}
    share = (FEW_USERS / scenario.shape(1)[2]) ** 1.5
    size["rounds"] = round(size["rounds"] * min(1, max(share, 0.3)))
    if scenario.objective != "sum":
        size["estimator_samples"] = size["fair_samples"]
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
    if points is None:
        return False
    if (
        settings.estimator.target == ESTIMATORS["auxiliary_decoder"]
        or scenario.unwhitened_interferers
        or scenario.objective != "sum"
        or settings.mixture is not None
        or settings.pilots is not None
        or scenario.band is not None
        or settings.checkpoint is not None
    ):
        return True
    is_exact = settings.estimator.target == ESTIMATORS["blahut_arimoto"]
    rank = Layout(adcs, scenario.modes, points, hardware).receiver_rank
    has_words = is_exact or adcs.words <= limits.MAX_SIMULATED_WORDS
    if not (points <= limits.MAX_CELLS and adcs.can_enumerate_cells(rank) and has_words):
        return True
    is_array = scenario.model is not None and scenario.shape(1)[1] >= MANY_ANTENNAS
    return is_array and not (is_exact or hardware.input.is_shaped)


def _objections(
    settings: StudySettings, scenario: Scenario, state: str, is_new: bool
) -> list[InputError]:
    target, sent = settings.estimator.target, scenario.hardware.input
    is_users = state == "users"
    faults = {
        (
            "A policy needs the same bits for each ADC and the same order for each user: give one "
            "number for each, or use `quantmimo design`.",
            "~adc.bits" if scenario.hardware.thresholds.mixed_levels else "~input.order",
        ): scenario.hardware.is_mixed,
        (
            "Only a policy of size=real, with input=qam, can be fine-tuned. To go on with another, "
            "use resume=RUN_DIR; to see its rates, `quantmimo evaluate`.",
            "~checkpoint",
        ): not is_users and settings.checkpoint is not None and is_new,
        (
            "A closed loop's policy has size=real: remove size and mdp.state.",
            "~size",
        ): not is_users and settings.pilots is not None,
        (
            "A wideband policy has size=real, turns phase shifters for the joint rate, and learns "
            "on one kind of link from a neural estimator. `quantmimo design` takes any receiver "
            "and objective.",
            "receiver=phase_shifters",
        ): scenario.band is not None
        and not (
            is_users
            and scenario.hardware.combiner.name == "phase_shifters"
            and scenario.objective == "sum"
            and settings.mixture is None
            and target != ESTIMATORS["auxiliary_decoder"]
        ),
        (
            "One policy for a mixture of links needs size=real, with input=qam.",
            "input=qam",
        ): not is_users and settings.mixture is not None,
        (
            "mdp.starts=nulling is for size=real, with input=qam: remove it.",
            "~mdp.starts",
        ): not is_users and settings.mdp.starts == "nulling",
        (
            "A fair objective needs a policy of size=real: remove size and mdp.state.",
            "~objective",
        ): not is_users and scenario.objective != "sum",
        (
            "A policy designs the receiver alone: remove input.power_control, or use "
            "`quantmimo design`, which sets the users' powers too.",
            "~input.power_control",
        ): getattr(sent, "power_control", False),
        (
            "To null interferers on this hardware a policy needs size=real, with input=qam. "
            "`quantmimo design` takes any input.",
            "input=qam",
        ): not is_users and scenario.unwhitened_interferers > 0,
        (
            "mdp.state=users needs a fixed QAM for each user: set input=qam.",
            "input=qam",
        ): is_users and sent.point_count is None,
        (
            "At real sizes a policy designs the receiver alone: remove input.shaping, or use "
            "`quantmimo design`, which shapes the input too.",
            "~input.shaping",
        ): is_users and sent.point_count is not None and sent.is_shaped,
        (
            "estimator=blahut_arimoto lists every point and cell, which are too many here. Its "
            "counterpart at real sizes is estimator=auxiliary_decoder.",
            "estimator=auxiliary_decoder",
        ): is_users and target == ESTIMATORS["blahut_arimoto"],
        (
            "estimator=auxiliary_decoder is for mdp.state=users, with input=qam. Its counterpart "
            "here is estimator=blahut_arimoto.",
            "estimator=cortical",
        ): not is_users and target == ESTIMATORS["auxiliary_decoder"],
        (
            "This policy is for mdp.state=users, with input=qam: use policy=default.",
            "policy=default",
        ): not is_users and settings.policy.target in (USER_POLICY, PLAIN_USER_POLICY),
        (
            "receiver=digital, one-bit uniform ADCs and a fixed QAM leave a policy nothing to "
            "choose: set adc.thresholds=free, or use `quantmimo design` for that link's rate.",
            "adc.thresholds=free",
        ): is_users and is_new and scenario.hardware.fixes_the_design(scenario.adcs),
        (
            "policy=banded has a network for each entry of a small state: use policy=default.",
            "policy=default",
        ): is_users and settings.policy.name == "banded",
    }
    return [InputError(reason, [fix]) for (reason, fix), applies in faults.items() if applies]
