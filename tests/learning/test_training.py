from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import BEST_KNOWN, evaluate, mean_rate, trained

from quantmimo.errors import DivergedError
from quantmimo.learning import reinforce
from quantmimo.learning.estimators.exact import ExactEstimator
from quantmimo.learning.estimators.interface import Estimate
from quantmimo.learning.training import module as training_module
from quantmimo.learning.training import validation
from quantmimo.learning.training.checkpoints import Checkpoint

FIXED = "experiment=fixed_starts"


def weights(module):
    return torch.cat([tensor.ravel() for tensor in module.agent.state_dict().values()])


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return weights(trained(tmp_path_factory.mktemp("plain"), "experiment=smoke"))


@pytest.mark.parametrize("estimator", ["blahut_arimoto", "cortical"])
def test_the_walk_learns(tmp_path, estimator):
    # One narrow band of SNR, where the starts are poor, is learned in seconds.
    task = ("scenario=siso", "mdp.snr_range_db=[13,17]", "snr_db=15", "trainer.rounds=110")
    module = trained(tmp_path, f"estimator={estimator}", "baselines=[]", FIXED, *task)
    designs, best = evaluate(module.settings, module.agent, module.scenario), 1.93070
    gaps = {
        method: best - mean_rate(designs, method) for method in ("policy", "start", "untrained")
    }
    assert 0 < gaps["policy"] < 0.5 * min(gaps["start"], gaps["untrained"])
    assert not any(design.over_budget for design in designs)


@pytest.mark.parametrize("estimator", ["blahut_arimoto", "cortical"])
def test_learned_starts_reach_the_best_known_rates(tmp_path, estimator):
    task = ("mdp.snr_range_db=[0,5]", "snr_db=[0,5]", "trainer.rounds=66", "validation.checks=3")
    module = trained(tmp_path, f"estimator={estimator}", "baselines=[]", "inference.runs=1", *task)
    designs, best = (
        evaluate(module.settings, module.agent, module.scenario),
        np.mean(BEST_KNOWN[2, 4][1:3]),
    )
    for method in ("policy", "learned_start"):
        assert -1e-5 < best - mean_rate(designs, method) < 0.003
    assert best - mean_rate(designs, "start") > 0.008
    assert not any(design.over_budget for design in designs)
    checks = [entry for entry in module.history if "validation/rate_bits" in entry]
    assert [entry["round"] for entry in checks] == [22, 44, 66]
    assert checks[-1]["validation/rate_bits"] == pytest.approx(best, abs=0.003)
    assert checks[-1]["validation/classical_bits"] < best - 0.03


def test_validation_changes_nothing(tmp_path):
    checked, unchecked = (
        weights(trained(tmp_path, "experiment=smoke", f"validation.checks={n}")) for n in (5, 0)
    )
    assert torch.equal(checked, unchecked)


def test_one_seed_gives_one_result(tmp_path, plain):
    again, other = (weights(trained(tmp_path, "experiment=smoke", f"seed={s}")) for s in (0, 1))
    assert torch.equal(plain, again)
    assert not torch.equal(plain, other)


def test_the_exact_rate_plays_no_part_in_cortical(tmp_path, monkeypatch):
    def run():
        module = trained(tmp_path, "experiment=smoke", "baselines=[]")
        designs = evaluate(module.settings, module.agent, module.scenario)
        return module, [(d.constellation.tolist(), d.probabilities.tolist()) for d in designs]

    honest, designs = run()
    monkeypatch.setattr(ExactEstimator, "estimate", lambda *_: Estimate(np.full(1, -7.0), None))
    monkeypatch.setattr(ExactEstimator, "slope", None)
    monkeypatch.setattr(validation, "score", lambda design, **_: replace(design, rate_bits=-7.0))
    misled, same = run()
    assert misled.history[-1]["validation/rate_bits"] == -7
    assert misled.history[-1]["rate/exact_bits"] == -7
    assert torch.equal(weights(honest), weights(misled))
    assert designs == same


@pytest.mark.parametrize(
    "change",
    [
        "algorithm.gradient=paper",
        "algorithm.pathwise_weight=1",
        "algorithm.kl_weight=9",
        "mdp.delta=0.02",
    ],
)
def test_options_change_what_is_learned(tmp_path, plain, change):
    changed = weights(trained(tmp_path, "experiment=smoke", change))
    assert changed.isfinite().all()
    assert not torch.equal(plain, changed)


def test_a_limit_on_episodes_ends_training(tmp_path):
    limits = (
        "algorithm.episodes=2",
        "algorithm.restart_probability=0",
        "algorithm.episode_steps=6",
    )
    assert trained(tmp_path, "experiment=smoke", "estimator=blahut_arimoto", *limits).round == 4


def test_history_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(training_module, "MAX_HISTORY", 4)
    rounds = [
        entry["round"]
        for entry in trained(tmp_path, "experiment=smoke", "trainer.log_every=1").history
    ]
    assert (len(rounds), rounds[0], rounds[-1]) == (4, 1, 12)


def test_a_nan_stops_training_and_leaves_the_last_good_checkpoint(tmp_path, monkeypatch):
    weigh, calls = reinforce.action_weights, iter([1, 1, np.nan])
    monkeypatch.setattr(reinforce, "action_weights", lambda *given: weigh(*given) * next(calls))
    with pytest.raises(DivergedError, match=r"round 7.*NaN.*last\.ckpt"):
        trained(tmp_path, "experiment=smoke", "trainer.checkpoint_every_s=0")
    assert Checkpoint.load(tmp_path / "checkpoints/last.ckpt").progress["round"] == 6
