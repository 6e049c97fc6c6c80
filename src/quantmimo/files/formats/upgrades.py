"""Bringing stored configs and designs up to date, so that they still mean what they meant."""

import copy

from quantmimo.records import Config, Record
from quantmimo.runtime.components import ESTIMATORS, POLICY, USER_POLICY

FORMAT_3, FORMAT_4 = (f"{__package__}.{name}" for name in ("format_3_policy", "format_4_policies"))
SELECTION = "quantmimo.learning.training.selection"
# Classes that stored configs name, and where they are now. The old names are frozen.
MOVED_CLASSES = {
    "quantmimo.rl.policy.TwoNetworks": POLICY,
    "quantmimo.rl.user_policy.NullingNetwork": USER_POLICY,
    "quantmimo.rl.loop_policy.LoopNetwork": USER_POLICY,
    "quantmimo.rl.user_policy.UserNetwork": f"{FORMAT_4}.PlainNetwork",
    "quantmimo.rl.band_policy.BandNetwork": f"{FORMAT_4}.BandNetwork",
    "quantmimo.rl.format_3.Format3Network": f"{FORMAT_3}.Format3Network",
    "quantmimo.estimators.exact.ExactEstimator": ESTIMATORS["blahut_arimoto"],
    "quantmimo.estimators.chain.AuxiliaryDecoder": ESTIMATORS["auxiliary_decoder"],
    "quantmimo.estimators.objectives.Cortical": ESTIMATORS["cortical"],
    "quantmimo.estimators.objectives.Mine": ESTIMATORS["mine"],
    "quantmimo.estimators.objectives.Smile": ESTIMATORS["smile"],
    "quantmimo.estimators.objectives.Mmie": ESTIMATORS["mmie"],
    "quantmimo.training.selection.BestCheckpoint": f"{SELECTION}.BestCheckpoint",
    "quantmimo.training.selection.EarlyStopping": f"{SELECTION}.EarlyStopping",
}

# Keys that format 1 lacks, by the section that shows the config to be of the right command.
# The values are frozen: they reproduce format 1's behaviour, whatever the defaults become.
ADDED_IN_FORMAT_2: dict[str, Config] = {
    "adc": {
        "adc.thresholds": "free",
        "channel.select": None,
        "receiver": {"name": "free", "phase_bits": None},
        "input": {"name": "free", "order": None, "shaping": False},
        "power": {
            "name": "default",
            "lna_w": 0.025,
            "rf_chain_w": 0.043,
            "phase_shifter_w": 0.023,
            "splitter_w": 0.0195,
            "combiner_w": 0.0195,
            "adc_step_j": 494e-15,
            "sample_rate_hz": 1e9,
        },
    },
    "refine": {
        "keep_designs": True,
        "scenario": {
            "name": "custom",
            "transmit_antennas": 2,
            "receive_antennas": 2,
            "complex": False,
            "fading": False,
            "paths": None,
            "drift": 0.0,
            "draws": 100,
            "steps": 40,
        },
    },
    "mdp": {
        "scenario.paths": None,
        "callbacks": {},
        "inference.paths": 2,
        "inference.effort": 128,
        "validation": {"checks": 16, "draws": 4},
        "starts": {
            "spacing_db": 2.0,
            "anchors": 64,
            "members": 16,
            "leaders": 4,
            "neighbours": 3,
            "generations": 14,
            "steps": 4,
            "learning_rate": 0.04,
        },
    },
}


ADDED_IN_FORMAT_3: dict[str, Config] = {
    "adc": {
        "designers": {},
        "scenario.model": None,
        "scenario.profile": None,
        "channel.missing": "refuse",
        "detection": {"name": "none"},
    },
    "designs": {"detection": {"name": "none"}},
    "mdp": {"mdp.state": "modes", "algorithm.reinforce_weight": 1.0},
}

ADDED_IN_FORMAT_4: dict[str, Config] = {
    "adc": {
        "objective": "sum",
        "scoring": "thorough",
        "adaptation": {"name": "none"},
        "ofdm": {
            "subcarriers": None,
            "used": None,
            "spacing_khz": 120.0,
            "delay_spread_ns": 100.0,
            "taps": 16,
        },
        "adc.mixed_levels": None,
        "input.power_control": False,
        "csi.relative": False,
        "csi.estimate_file": None,
        "interference": {"file": None, "count": 0, "inr_db": 10.0},
        "scenario.cell": None,
        "scenario.path_loss": False,
        "scenario.separate_users": False,
        "scenario.spread_db": 0.0,
    },
    "refine": {"baselines": []},
    "designs": {"scoring": "thorough"},
    "mdp": {"mixture": None},
    "runs": {
        "figure": {
            "curves": [],
            "labels": [],
            "size": "one_column",
            "quantity": "rate",
            "x": "snr",
            "intervals": True,
        }
    },
}

POWER_ADDED_IN_FORMAT_5 = {"phase_shifter_bits": 1, "switch_w": 0.005, "shared_w": 0.0}
FORMAT_2_POWER = ADDED_IN_FORMAT_2["adc"]["power"]
ADDED_IN_FORMAT_5: dict[str, Config] = {
    "adc": {f"interference.{key}": None for key in ("key", "axes", "select", "header")}
    | {f"{part}.{key}": None for part in ("channel", "interference") for key in ("order", "delays")}
    | {"ofdm.null_dc": False, "interference.known": True, "adc.gain_step_db": None},
    "designs": {"power": FORMAT_2_POWER, "explore": {"budget_w": None}},
    "runs": {"power": FORMAT_2_POWER, "explore": {"budget_w": None}},
    "power": {f"power.{key}": value for key, value in POWER_ADDED_IN_FORMAT_5.items()},
}


def upgraded(config: Config, version: int) -> Config:
    config = copy.deepcopy(config)
    if version < 2:
        _add(config, ADDED_IN_FORMAT_2)
    if version < 2 and "mdp" in config and "estimator" in config and "policy" in config:
        config["estimator"].setdefault("_target_", ESTIMATORS.get(config["estimator"].get("name")))
        config["policy"].setdefault("_target_", POLICY)
    if version < 3 and "adc" in config:
        _add(config, ADDED_IN_FORMAT_3)
        has_shifters = config["receiver"]["name"] == "phase_shifters"
        config["receiver"].setdefault("connection", "full" if has_shifters else None)
        if config["channel"]["file"] is not None:
            config["scenario"]["complex"] = False  # The file alone decided.
    if version <= 4:
        _add(config, ADDED_IN_FORMAT_4)
    if version < 5:
        _add(config, ADDED_IN_FORMAT_5)
    if version < 5 and "adc" in config:
        config["csi"].pop("circular", None)
        config["scenario"].pop("paired", None)
        interference = config["interference"]
        if not interference["count"] or interference["inr_db"] == 10:
            interference["inr_db"] = None  # It was idle or the default, and would now scale a file.
    if "mdp" in config and "layout" not in config["mdp"]:
        _move_classes(config)
    return config


def _move_classes(config: Config) -> None:
    """A policy that has been replaced keeps its own network, and its own kind of state."""
    mdp, policy = config["mdp"], config.get("policy", {})
    callbacks = filter(None, config.get("callbacks", {}).values())
    for section in (policy, config.get("estimator", {}), *callbacks):
        if section.get("_target_") in MOVED_CLASSES:
            section["_target_"] = MOVED_CLASSES[section["_target_"]]
    mdp["layout"] = None
    if config["ofdm"]["subcarriers"]:
        mdp["layout"] = f"{FORMAT_4}.BandLayout"
    elif mdp.get("state") == "users" and mdp.get("starts") != "nulling":
        mdp["layout"] = f"{FORMAT_3}.Format3Layout"
        if policy.get("_target_") == f"{FORMAT_4}.PlainNetwork":
            policy["_target_"] = f"{FORMAT_3}.Format3Network"
    if str(policy.get("_target_")).startswith((FORMAT_3, FORMAT_4)):
        policy["name"] = policy["_target_"].rpartition(".")[2]


def upgraded_weights(weights: Record, progress: Record) -> tuple[Record, Record]:
    """A wide band's discriminator had a trust for each user, and now has one for all."""
    if (trust := weights.get("estimator.log_trust")) is None:
        return weights, progress
    others = {key: value for key, value in weights.items() if key != "estimator.log_trust"}
    progress = copy.deepcopy(progress)
    for optimizer in progress["optimizers"][1:2]:
        moments = optimizer["state"].get(0, {})
        moments |= {name: value.mean() for name, value in moments.items()}
    return others | {"estimator.discriminator.log_trust": trust.mean()}, progress


def other_draws(config: Config, version: int) -> str | None:
    """If a run with this stored config drew other channels than it would now: in what way."""
    scenario, csi = config.get("scenario", {}), config.get("csi", {})
    has_errors = csi.get("error_variance") or scenario.get("drift")
    may_be_complex = scenario.get("complex") or config.get("channel", {}).get("file")
    if has_errors and may_be_complex and not csi.get("circular", version >= 4):
        return (
            "This run drew a complex link's CSI errors and drift on its real form, which no "
            "receiver meets. They are now complex, so new rates are on other channels than its own."
        )
    is_random = has_errors or scenario.get("fading")
    if is_random and "mdp" in config and not scenario.get("paired", version >= 3):
        return (
            "This run was evaluated on random channels of its own. Every command now meets the "
            "same ones, so new rates are on other channels than its own."
        )
    return None


def upgraded_details(details: Record) -> Record:
    """Up to format 4, drift could leave a design with `iq_pairs` on a channel that is not complex.

    It opens as the real link that it is, with the same rate. Its hardware cannot be checked or
    priced on such a link, so those notes move under `iq_pairs`. An earlier power model charged
    every shifter alike, and still does.
    """
    if isinstance(constants := details.get("power_model"), dict):
        details = details | {"power_model": POWER_ADDED_IN_FORMAT_5 | constants}
    if details.get("iq_pairs") is not True:
        return details
    hardware = {key: details[key] for key in ("constraints", "power_model") if key in details}
    others = {key: value for key, value in details.items() if key not in hardware}
    return others | {"iq_pairs": hardware, "power_model": None}


def _add(config: Config, additions: dict[str, Config]) -> None:
    for marker, added in additions.items():
        for key, value in added.items() if marker in config else ():
            *parents, leaf = key.split(".")
            section = config
            for parent in parents:
                section = section.setdefault(parent, {})
            section.setdefault(leaf, copy.deepcopy(value))
