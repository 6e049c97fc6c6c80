"""The policy and its rewards on links whose points and cells are too many to list."""

import json
import signal
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import complex_normal, mean_rate, run_cli, trained

from quantmimo import CoTraining, design, design_many, load_designs, score
from quantmimo.designers.recipes import RecipeSpace
from quantmimo.errors import QuantmimoWarning
from quantmimo.learning.environments import Environments
from quantmimo.learning.estimators.chain import AuxiliaryDecoder
from quantmimo.link.channels import real_form

LINK = (
    "scenario=rayleigh scenario.complex=true scenario.receive_antennas=12 "
    "scenario.transmit_antennas=3 receiver=phase_shifters input=qam adc.thresholds=uniform "
    "adc.bits=2 adc.count=6 snr_db=8 logger=none trainer.progress_bar=false"
)
BRIEF = (
    "trainer.rounds=6 trainer.warmup_rounds=2 algorithm.trajectories=4 validation.checks=0 "
    "scenario.draws=1 inference.effort=2 inference.scoring_samples=1024 baselines=[] "
    "inference.refine=false"
)


def keys(*texts):
    """Later ones win."""
    return list({word.partition("=")[0]: word for text in texts for word in text.split()}.values())


def arrays(directory):
    found = load_designs(Path(directory, "designs.jsonl"))
    return [(d.method, d.rate_bits, d.combiner.tolist(), d.thresholds.tolist()) for d in found]


@pytest.fixture(scope="module")
def module(tmp_path_factory):
    def forbidden(*_):
        raise AssertionError("Training with CORTICAL must not call the auxiliary decoder.")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(AuxiliaryDecoder, "nats", forbidden)
        patch.setattr("quantmimo.learning.agent.Agent.references", lambda _: {})
        torch.set_num_threads(1)
        quick = "trainer.rounds=90 trainer.warmup_rounds=25 validation.checks=0"
        quick += " algorithm.trajectories=8 algorithm.horizon=2 snr_db=0"
        return trained(tmp_path_factory.mktemp("users"), *keys(LINK, quick))


@pytest.mark.usefixtures("few_samples")
def test_training_takes_the_policy_past_its_start(module):
    assert module.settings.mdp.state == "users"
    channels = complex_normal(9, 2, 12, 3) + complex_normal(8, 2, 12, 1)  # Nulling is wasteful.
    found = design_many(channels / 2**0.5, 0, checkpoint=module, refine=False)
    problem = module.scenario.problem(real_form(channels / 2**0.5), 0)
    starts = module.agent.design(None, problem.links, np.random.default_rng(0)).designs(problem)
    for each, start in zip(found, starts, strict=True):
        assert (each.method, each.details["breaks_hardware"]) == ("policy", False)
        assert each.rate_bits > score(start, samples=2**19).rate_bits + 0.05
        assert each.details["estimated_rate_bits"] == pytest.approx(each.rate_bits, abs=0.6)


def test_the_design_follows_the_users_order_and_quarter_turns(module):
    channel, order, turns = complex_normal(1, 12, 3), [2, 0, 1], np.array([1j, -1, 1])
    problem = module.scenario.problem(real_form(np.stack([channel, channel[:, order] * turns])), 8)
    agent = module.agent
    plain, moved = agent.design(agent.policy, problem.links, np.random.default_rng(0)).designs(
        problem
    )
    weights = [each.combiner[::2, :12] - 1j * each.combiner[::2, 12:] for each in (plain, moved)]
    np.testing.assert_allclose(weights[1], weights[0][order] / turns[:, None], atol=1e-3)
    np.testing.assert_allclose(moved.thresholds[::2], plain.thresholds[::2][order], atol=1e-3)


def test_each_subarray_starts_on_the_user_that_it_hears():
    module = CoTraining(keys(LINK, "receiver.connection=partial"))
    heard = np.repeat(np.eye(3)[[2, 0, 1]], 4, axis=0)
    channel = heard * np.exp(1j * np.angle(complex_normal(4, 12, 3)))
    problem = module.scenario.problem(real_form(channel[None]), 8)
    (start,) = module.agent.design(None, problem.links, np.random.default_rng(0)).designs(problem)
    for each in (start, RecipeSpace(problem).starts(np.random.default_rng(0), 0)[0]):
        gains = (each.combiner[::2, :12] - 1j * each.combiner[::2, 12:]) @ channel
        np.testing.assert_allclose(np.abs(gains), 2 * heard[::4], atol=1e-3)  # Four in phase.


def test_refinement_has_its_own_label_and_gains(module, monkeypatch):
    """At the SNR that it was trained for, the policy leaves less to gain than a rate's error."""
    monkeypatch.setattr("quantmimo.evaluation.designing.SCORING_BUDGET", 2**19)
    channel = complex_normal(2, 12, 3) + complex_normal(7, 12, 1)
    with pytest.warns(QuantmimoWarning, match="training covers"):
        plain, refined = (design(channel, 8, checkpoint=module, refine=r) for r in (0, 1))
    assert (plain.method, refined.method) == ("policy", "policy_refined")
    assert refined.rate_bits - refined.rate_error_bits > plain.rate_bits + plain.rate_error_bits


def test_the_decoders_reward_is_near_the_scored_rate_and_its_slope_gains(module):
    problem = module.scenario.problem(real_form(complex_normal(3, 1, 12, 3)), 8)
    agent, rng = module.agent, np.random.default_rng(0)
    decoder, start = AuxiliaryDecoder(agent.layout), agent.design(None, problem.links, rng)
    start = start._replace(states=start.states + rng.normal(0, 0.05, start.states.shape))
    before = score(start.designs(problem)[0], samples=2**19).rate_bits
    states = start.states[:, None]
    assert decoder.estimate(states, problem.links, rng, 32).bits.item() == pytest.approx(
        before, abs=0.4
    )
    for estimator in (decoder, agent.estimator):
        slope = estimator.slope(states, problem.links, rng, 32)[:, 0]
        moved = start._replace(states=start.states + 0.1 * slope / np.linalg.norm(slope))
        assert score(moved.designs(problem)[0], samples=2**19).rate_bits > before + 0.05


@pytest.mark.parametrize(
    "scenario",
    [
        "receiver.connection=partial receiver.phase_bits=2 csi.error_variance=0.1",
        "receiver=digital adc.count=24 adc.bits=1 adc.thresholds=free impairment=saturation",
        "receiver=free adc.count=9 scenario.drift=0.05 scenario.steps=1 estimator=mine",
        "adc.count=4 scenario.fading=false scenario.draws=20 estimator=auxiliary_decoder",
        "receiver=free scenario.complex=false scenario.transmit_antennas=5 input.order=8",
    ],
)
@pytest.mark.usefixtures("rough")
def test_every_scenario_and_receiver_trains_and_evaluates(scenario):
    given = [key for key in keys(LINK, BRIEF, scenario) if key != "scenario.draws=20"]
    if "auxiliary" in scenario:
        given = [key for key in given if "warmup" not in key]
    assert run_cli("train", *given, "hydra.run.dir=run") == 0
    designs = load_designs("run/designs.jsonl")
    assert mean_rate(designs, "policy") > 1
    assert not any(d.over_budget or d.details["breaks_hardware"] for d in designs)


def test_a_killed_run_resumes_to_the_same_designs(monkeypatch):
    given = keys(LINK, BRIEF, "trainer.checkpoint_every_s=0")
    assert run_cli("train", *given, "hydra.run.dir=whole") == 0
    step = CoTraining.training_step

    def dying(self, *arguments):
        step(self, *arguments)
        if self.round == 4:  # Before this round is saved, as under SIGKILL.
            raise SystemExit(128 + signal.SIGKILL)

    with monkeypatch.context() as patch:
        patch.setattr(CoTraining, "training_step", dying)
        assert run_cli("train", *given, "hydra.run.dir=run") == 128 + signal.SIGKILL
    assert CoTraining.load_from_checkpoint("run/checkpoints/last.ckpt").round == 3
    assert run_cli("train", "resume=run") == 0
    assert run_cli("evaluate", "checkpoint=run/checkpoints/last.ckpt", "hydra.run.dir=again") == 0
    assert arrays("run") == arrays("whole") == arrays("again")


@pytest.mark.usefixtures("hasty")
def test_stock_early_stopping_ends_a_run_which_is_then_reported():
    stock = {
        "stop": "_target_=pytorch_lightning.callbacks.EarlyStopping patience=2 min_delta=5",
        "keep": "_target_=pytorch_lightning.callbacks.ModelCheckpoint save_top_k=-1",
    }
    shared = " monitor=validation/estimated_bits mode=max"
    added = [
        f"+callbacks.{name}.{key}" for name, own in stock.items() for key in (own + shared).split()
    ]
    given = keys(LINK, BRIEF, "trainer.rounds=40 validation.checks=10 validation.draws=1")
    assert run_cli("train", *given, *added, "hydra.run.dir=run") == 0
    assert json.loads(Path("run/run.json").read_text())["history"][-1]["round"] == 12
    saved = {
        path.name: CoTraining.load_from_checkpoint(path)
        for path in Path("run/checkpoints").iterdir()
    }
    assert saved.pop("last.ckpt").finished
    assert sorted(each.round for each in saved.values()) == [4, 8, 12]
    assert "policy" in Path("run/report.html").read_text()


@pytest.mark.parametrize(
    ("extra", "reason"),
    [
        ("estimator=blahut_arimoto", "estimator=auxiliary_decoder"),
        ("input.shaping=true inference.refine=false", "designs the receiver alone"),
        ("input=free", "With input=qam a policy takes real sizes"),
        ("starts.members=8", "mdp.starts is not learned"),
    ],
)
def test_what_has_no_place_at_real_sizes_is_refused(capsys, extra, reason):
    assert run_cli("train", *keys(LINK, extra)) == 1
    message = capsys.readouterr().err
    assert reason in message
    assert "This runs: " in message


def test_the_walk_sets_out_from_every_learned_start():
    module = CoTraining(["algorithm.trajectories=200"])
    offered = module.agent.starts(module.validation.problem.links).shape[1]
    assert offered == 12 > len(module.agent.mdp.starts)

    def numbered(links):
        return np.tile(np.arange(offered)[:, None], (len(links), 1, module.agent.mdp.width))

    environments = Environments(module.agent.mdp, module.scenario, module.settings.algorithm, [])
    states, _ = environments.begin(np.random.default_rng(0), numbered)
    assert set(states[:, 0]) == set(range(offered))
