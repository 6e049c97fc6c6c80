"""Which kind of state a policy gets, and the defaults that come with real sizes."""

from collections.abc import Callable, Sequence, Set
from functools import cache

import yaml

from quantmimo import limits
from quantmimo.config.checking import validated
from quantmimo.config.settings import NeuralEstimatorSettings, StudySettings
from quantmimo.errors import InputError, refuse
from quantmimo.files.run_record import flattened
from quantmimo.link.layout import Layout
from quantmimo.link.scenario import Scenario
from quantmimo.records import Config
from quantmimo.runtime.components import ESTIMATORS, USER_POLICY
from quantmimo.runtime.packaged import config_directory

MANY_ANTENNAS, FEW_USERS = 8, 3
SPARE_DB = 2.0


def with_state(
    settings: StudySettings,
    scenario: Scenario,
    typed: Set[str],
    composed: Callable[[Sequence[str]], StudySettings],
) -> StudySettings:
    """With `mdp.state` settled. `composed` gives the settings of some overrides."""
    state = settings.mdp.state
    if state == "auto":
        state = "users" if _suits_users(settings, scenario) else "modes"
    is_stored = settings.checkpoint or (settings.mdp.state != "auto" and "mdp.state" not in typed)
    is_new = state == "users" and not is_stored
    config = settings.model_dump()
    config["mdp"]["state"] = state
    refuse(list(_objections(settings, scenario, state)))
    if not is_new:
        return settings.model_copy(update={"mdp": settings.mdp.model_copy(update={"state": state})})

    usual = _small_link_defaults(composed)
    wanted = flattened(yaml.safe_load((config_directory() / "_real_size.yaml").read_text()))
    snrs = (
        settings.snr_db
        if settings.snr_db != usual[0]["snr_db"] or "snr_db" in typed
        else wanted["snr_db"]
    )
    ends = min(snrs) - SPARE_DB, max(snrs) + SPARE_DB
    wanted["mdp.snr_range_db"] = [
        max(-limits.MAX_ABS_SNR_DB, ends[0]),
        min(limits.MAX_ABS_SNR_DB, ends[1]),
    ]
    if not isinstance(settings.estimator, NeuralEstimatorSettings):
        wanted = {key: v for key, v in wanted.items() if not key.startswith("estimator.")}
    users = scenario.shape(1)[2]
    wanted["trainer.rounds"] = round(
        wanted["trainer.rounds"] * min(1, max(FEW_USERS / users, 1 / 3))
    )
    given = flattened(config)
    for key, value in wanted.items():
        if key not in typed and any(given.get(key) == each[key] for each in usual):
            section, _, leaf = key.rpartition(".")
            (config[section] if section else config)[leaf] = value
    if (
        "trainer.warmup_rounds" not in typed
        and config["trainer"]["warmup_rounds"] >= settings.trainer.rounds
    ):
        config["trainer"]["warmup_rounds"] = settings.trainer.warmup_rounds
    return validated(StudySettings, config)


@cache
def _small_link_defaults(composed: Callable[[Sequence[str]], StudySettings]) -> list[Config]:
    return [flattened(composed(keys).model_dump()) for keys in ([], ["scenario=rayleigh"])]


def _suits_users(settings: StudySettings, scenario: Scenario) -> bool:
    """If a QAM's cells or points are too many to list, or the modes' gains say too little."""
    hardware, adcs = scenario.hardware, scenario.adcs
    points = hardware.input.point_count
    if points is None:
        return False
    if settings.estimator.target == ESTIMATORS["auxiliary_decoder"]:
        return True
    is_exact = settings.estimator.target == ESTIMATORS["blahut_arimoto"]
    rank = Layout(adcs, scenario.modes, points, hardware).receiver_rank
    has_words = is_exact or adcs.words <= limits.MAX_SIMULATED_WORDS
    if not (points <= limits.MAX_CELLS and adcs.can_enumerate_cells(rank) and has_words):
        return True
    is_array = scenario.model is not None and scenario.shape(1)[1] >= MANY_ANTENNAS
    return is_array and not (is_exact or hardware.input.is_shaped)


def _objections(settings: StudySettings, scenario: Scenario, state: str) -> list[InputError]:
    target, sent = settings.estimator.target, scenario.hardware.input
    is_users = state == "users"
    faults = {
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
        ): not is_users and settings.policy.target == USER_POLICY,
        (
            "receiver=digital, one-bit uniform ADCs and a fixed QAM leave a policy nothing to "
            "choose: set adc.thresholds=free, or use `quantmimo design` for that link's rate.",
            "adc.thresholds=free",
        ): is_users and scenario.hardware.fixes_the_design(scenario.adcs),
        (
            "policy=banded has a network for each entry of a small state: use policy=default.",
            "policy=default",
        ): is_users and settings.policy.name == "banded",
    }
    return [InputError(reason, [fix]) for (reason, fix), applies in faults.items() if applies]
