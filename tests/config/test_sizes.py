"""The `size` group supplies defaults, and every other choice wins over them."""

import json
from pathlib import Path

import pytest
from helpers import run_cli

from quantmimo import CoTraining

LINK = [
    *("scenario=rayleigh", "scenario.complex=true", "scenario.receive_antennas=16"),
    *("receiver=phase_shifters", "input=qam", "snr_db=[0,3]"),
]


@pytest.mark.parametrize("choice", ["size=auto", "size=real", "mdp.state=users"])
def test_a_real_size_takes_its_groups_defaults(choice):
    settings = CoTraining([*LINK, choice]).settings
    assert (settings.mdp.state, settings.trainer.rounds) == ("users", 650)
    assert (settings.scenario.draws, settings.inference.effort) == (10, 64)
    assert list(settings.mdp.snr_range_db) == [-2, 5]


@pytest.mark.usefixtures("rough")
def test_a_users_file_wins_even_with_a_small_links_default():
    Path("mine/experiment").mkdir(parents=True)
    keys = "algorithm:\n  horizon: 6\nmdp:\n  snr_range_db: [-10, 40]\ntrainer:\n  rounds: 31\n"
    Path("mine/experiment/own.yaml").write_text(f"# @package _global_\n{keys}")
    quick = "baselines=[]", "scenario.draws=1", "validation.checks=0", "inference.refine=false"
    quick += "algorithm.trajectories=2", "policy.receiver_widths=[4]"
    words = *LINK, *quick, "input.order=4", "experiment=own", "logger=none", "hydra.run.dir=run"
    assert run_cli("train", "--config-dir=mine", *words) == 0
    config = json.loads(Path("run/run.json").read_text())["config"]
    assert (config["algorithm"]["horizon"], config["algorithm"]["pairs"]) == (6, 1)
    assert config["mdp"]["snr_range_db"] == [-10, 40]


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("size=real", "set input=qam"),
        ("size=small mdp.state=users", "remove either"),
        ("size.state=users", "only a default"),
    ],
)
def test_a_size_that_does_not_fit_is_refused(capsys, words, reason):
    assert run_cli("train", *words.split()) == 1
    assert reason in capsys.readouterr().err
