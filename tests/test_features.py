"""Every two features work together at a tiny size, or are in the table of refusals."""

import warnings
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from helpers import complex_normal, evaluate, trained

from quantmimo import Detection, InputError, design_many, detect, score
from quantmimo.config.options import KEYS
from quantmimo.link.band import Band
from quantmimo.refusals import REFUSALS

BASE = {"receiver": "phase_shifters", "input": "qam", "input_order": 4, "adc_thresholds": "uniform"}
BASE |= {"adc_bits": 2}
# Two features that set the same option are alternatives, and no pair.
FEATURES = {
    "wide band": {"subcarriers": 16},
    "interferers": {"interference_count": 1},
    "unknown interferers": {"interference_count": 1, "interference_known": False, "inr_db": -3},
    "gain control": {"adc_thresholds": "gain_control", "gain_step_db": 1},
    "CSI error": {"error_variance": 0.05},
    "given estimates": {"estimates": "near the truth"},
    "drift": {"drift": 0.05, "steps": 1},
    "impairment": {"impairment": "saturation"},
    "miscalibration": {"impairment": "miscalibration"},
    "fair objective": {"objective": "min"},
    "power control": {"input_power_control": True},
    "shaping": {"input_shaping": True},
    "unlike orders": {"input_order": [4, 16]},
    "unlike ADCs": {"adc_bits": [2, 2, 1, 1]},
    "digital receiver": {"receiver": "digital", "connection": None, "phase_bits": None},
    "free combiner": {"receiver": "free", "connection": None, "phase_bits": None},
    "switches": {"receiver": "switches", "connection": None, "phase_bits": None},
    "Gaussian input": dict.fromkeys(("input_order", "input_shaping", "input_power_control"))
    | {"input": "gaussian"},
    "subarrays": {"connection": "partial"},
    "coarse phases": {"phase_bits": 3},
    "detection": {"detection": Detection(max_uses=256, pilots=4)},
    "closed loop": {"adaptation": {"frames": 2, "check_uses": 512}},
    "pretrained policy": {"checkpoint": "pretrained"},
    "training": {},
}
# What a feature also is, in the words of the table.
IMPLIED = {
    "closed loop": {"receiver alone"},
    "digital receiver": {"no phase shifters"},
    "free combiner": {"no phase shifters"},
    "switches": {"no phase shifters"},
    "pretrained policy": {"real-size policy"},
    "training": {"real-size policy"},
}
PAIRS = [(a, b) for a, b in combinations(FEATURES, 2) if not FEATURES[a].keys() & FEATURES[b]]
BRIEF_TRAINING = (
    "size=real snr_db=5 scenario.draws=1 trainer.rounds=2 trainer.warmup_rounds=1 baselines=[] "
    "validation.checks=0 algorithm.trajectories=2 policy.receiver_widths=[4] logger=none "
    "inference.effort=1 inference.scoring_samples=4096"
)
pytestmark = pytest.mark.usefixtures("rough")


def designs_with(options, trains):
    count = options.get("subcarriers")
    taps = complex_normal(0, 2, 2 if options["receiver"] == "digital" else 4, 2)
    channel = Band(count, count).of_taps(taps) if count else taps[0]
    if "estimates" in options:
        options["estimates"] = channel + 0.1 * complex_normal(1, *channel.shape)
    detection = options.pop("detection", None)
    if trains:
        found = after_training(channel, options)
    else:
        found = design_many(channel, 5, effort=0.01, scoring="none", **options)
    return [detect(found[0], detection)] if detection else found


def after_training(channel, options):
    keys = BRIEF_TRAINING.split() + ["channel.axes=[carrier,rx,tx]"] * (channel.ndim == 3)
    for name, value in ({"channels": channel} | options).items():
        if isinstance(value, np.ndarray):
            np.save(f"{name}.npy", value)
            value = f"{name}.npy"
        if isinstance(value, dict):
            keys += [f"{name}.{key}={own}" for key, own in value.items() if key != "method"]
            value = "pilots"
        keys += [f"{KEYS[name]}={value}".replace(" ", "")] * (value is not None)
    module = trained(
        Path(), *(key for key in keys if "widths" not in key or "checkpoint" not in options)
    )
    return evaluate(module.settings, module.agent, module.scenario)


@pytest.mark.parametrize("pair", PAIRS, ids=" and ".join)
def test_two_features_run_together_or_are_in_the_table(pair):
    options = BASE | FEATURES[pair[0]] | FEATURES[pair[1]]
    named = {*pair, *(name for each in pair for name in IMPLIED.get(each, ()))}
    reasons = [each.reason for each in REFUSALS if {each.first, each.second} <= named]
    if pair == (
        "closed loop",
        "pretrained policy",
    ):  # A policy is trained for the one or the other.
        reasons = ["reads no pilots"]
    if reasons:
        with pytest.raises(InputError) as refusal:
            designs_with(options, "training" in pair)
        assert all(reason in str(refusal.value) for reason in reasons)
        return
    with warnings.catch_warnings(action="ignore"):  # The pretrained policy never met such links.
        found = designs_with(options, "training" in pair)
    first = found[0] if found[0].rate_kind else score(found[0], samples=2**14)
    assert 0.3 < first.rate_bits <= 6
    assert not (first.details["breaks_hardware"] or first.over_budget)
    assert first.grid.is_wide == ("wide band" in pair)
    assert (first.interferers is not None) == any("interferers" in name for name in pair)
    assert ("detection" in first.details) == ("detection" in pair)


def test_the_docs_list_every_refusal():
    page = (Path(__file__).parents[1] / "docs/reference/limits.md").read_text()
    page = next(part for part in page.split("\n\n") if part.startswith("| Feature"))
    rows = [line.split(" | ") for line in page.splitlines() if line.startswith("| ")]
    listed = {(row[0][2:].lower(), second.lower()) for row in rows for second in row[1].split("; ")}
    assert listed - {("feature", "is refused with")} == {
        (each.first.lower(), each.second.lower()) for each in REFUSALS
    }
