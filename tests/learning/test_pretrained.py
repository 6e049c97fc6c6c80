"""The policy that ships with the package, the mixture that makes it, and fine-tuning."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import check_obeys, complex_normal, mean_rate, run_cli

from quantmimo import (
    CoTraining,
    InputError,
    QuantmimoWarning,
    design_many,
    draw_channels,
    load_designs,
    load_policy,
    score,
)
from quantmimo.api import evaluation_of
from quantmimo.evaluation.pretrained import Pretrained
from quantmimo.learning.real_sizes.user_layout import UserSolution
from quantmimo.learning.training.checkpoints import FORMAT_VERSION, Checkpoint
from quantmimo.learning.training.mixture import drawn_scenario
from quantmimo.runtime.packaged import checkpoint_file

HYBRID = {"receiver": "phase_shifters", "adc_thresholds": "uniform", "input": "qam", "adc_bits": 2}
SHIPPED = {"checkpoint": "pretrained", "refine": False}
KEYS = ["receiver=phase_shifters", "adc.thresholds=uniform", "input=qam", "adc.bits=2"]
BRIEF = "logger=none trainer.rounds=8 trainer.warmup_rounds=2 validation.checks=0 baselines=[]"
BRIEF += " algorithm.trajectories=2 inference.refine=false scoring=quick"


def few_paths(draws, **options):
    sizes = {"receive_antennas": 32, "transmit_antennas": 3, "paths": 4}
    return draw_channels("mmwave", draws=draws, seed=31, **sizes | options)


def test_its_weights_are_small_plain_and_versioned():
    path = checkpoint_file("pretrained")
    assert path.stat().st_size < 2 * 2**20
    assert torch.load(path, weights_only=True)["format_version"] <= FORMAT_VERSION


@pytest.mark.parametrize("jammed", [False, True])
def test_it_beats_nulling_where_users_share_their_paths(few_samples, jammed):
    options = (
        HYBRID | SHIPPED | {"interference_count": 1, "inr_db": 25} if jammed else HYBRID | SHIPPED
    )
    request = evaluation_of(few_paths(4), 3, adc_count=6, baselines=["nulling"], **options)
    request.methods[0] = request.methods[0]._replace(compared=False)
    found = [each for batch in request.batches() for each in batch.designs]
    assert mean_rate(found, "policy") > mean_rate(found, "nulling") + 0.1


def test_its_start_is_nulling():
    options = HYBRID | {"adc_count": 6, "baselines": ["nulling"], "scoring": "none"}
    request = evaluation_of(complex_normal(0, 2, 16, 3), 5, **options | SHIPPED)
    evaluation = request
    rivals = [each for batch in evaluation.batches() for each in batch.designs][2:]
    scenario, layout = evaluation.draws.scenario, evaluation.methods[0].designer.agent.layout
    problem = scenario.problem(scenario.stored(np.arange(2)).true, 5)
    starts = UserSolution(layout, np.tile(layout.start(), (2, 1))).designs(problem)
    for start, rival in zip(starts, rivals, strict=True):
        np.testing.assert_allclose(start.combiner, rival.combiner, atol=2e-3)
        np.testing.assert_allclose(start.thresholds, rival.thresholds, rtol=1e-2)


def test_spare_sign_adcs_start_with_each_user_dithering_the_other():
    """Without noise, signs at 0 and 45 degrees tell 2.5 bits of a 16-QAM. Mixed, they tell 3."""
    options = HYBRID | SHIPPED | {"adc_count": 8, "adc_bits": 1}
    evaluation = evaluation_of(complex_normal(0, 32, 2), 25, **options)
    layout = evaluation.methods[0].designer.agent.layout
    problem = evaluation.draws.scenario.problem(
        evaluation.draws.scenario.stored(np.arange(1)).true, 25
    )
    (start,) = UserSolution(layout, layout.start()[None]).designs(problem)
    assert score(start, samples=2**16).rate_bits == pytest.approx(6, abs=0.05)


@pytest.mark.parametrize(("users", "steps"), [(3, 8), (5, 5), (8, 2), (16, 2)])
def test_a_larger_link_gets_a_shorter_walk(users, steps):
    policy, calls = load_policy("pretrained"), []
    policy.network.register_forward_hook(lambda *_: calls.append(1))
    policy(torch.tensor(complex_normal(0, 32, users)), 0.0)
    assert len(calls) == steps


@pytest.mark.parametrize(
    ("antennas", "users", "options"),
    [
        (8, 1, {"adc_count": 2, "adc_bits": 4, "input_order": 64}),
        (256, 16, {"adc_count": 32, "adc_bits": 1, "input_order": 4}),
        (24, 2, {"adc_count": 8, "phase_bits": 2}),
        (24, 3, {"adc_count": 6, "connection": "partial"}),
        (8, 2, {"receiver": "digital"}),
        (8, 2, {"receiver": "free", "adc_thresholds": "free", "adc_count": 8}),
    ],
)
@pytest.mark.filterwarnings("error::quantmimo.QuantmimoWarning")
@pytest.mark.usefixtures("hasty")
def test_one_set_of_weights_serves_every_size_and_receiver(antennas, users, options):
    channel = complex_normal(1, antennas, users)
    (found,) = design_many(channel, 0, scoring="quick", **HYBRID | SHIPPED | options)
    assert not found.details["breaks_hardware"]
    assert found.rate_bits > 0.4 * found.details["upper_bound_bits"]
    if users < 3:
        check_obeys(found)


def test_as_a_module_it_gives_the_same_receiver():
    channels, jammers = few_paths(2), 10 * few_paths(2, transmit_antennas=1)[::-1]
    options = HYBRID | SHIPPED | {"adc_count": 6, "scoring": "none"}
    found = design_many(channels, 3, interferers=jammers, **options)
    given = torch.tensor(channels), 3.0
    receiver = load_policy("pretrained")(*given, interferers=torch.tensor(jammers.copy()))
    for index, each in enumerate(found):
        heard = receiver.combiner[index].numpy() @ channels[index]
        np.testing.assert_allclose(heard, each.complex_combiner @ channels[index], atol=0.2)
        np.testing.assert_allclose(receiver.thresholds[index], each.thresholds, rtol=0.1)


def test_outside_its_range_it_warns_or_refuses(capsys):
    with pytest.warns(QuantmimoWarning, match=r"4 antennas \(it met 8 to 256\), 6 bits"):
        design_many(np.eye(4, 2) + 0j, 0, scoring="none", **HYBRID | SHIPPED | {"adc_bits": 6})
    with pytest.warns(QuantmimoWarning, match="20 users"):
        load_policy("pretrained")(torch.tensor(complex_normal(0, 32, 20)), 0.0)
    with pytest.raises(InputError, match="receiver alone, shaping"):
        design_many(few_paths(1), 0, input_shaping=True, **HYBRID | SHIPPED)
    assert run_cli("design", "checkpoint=pretrained", "scenario=mmwave", "input=free") == 1
    assert "This runs: quantmimo design checkpoint=pretrained scenario" in capsys.readouterr().err


def test_search_starts_from_it_only_within_its_range():
    def applies(channel, **options):
        scenario = evaluation_of(channel, 0, **HYBRID | options).draws.scenario
        return Pretrained().applies(scenario.example())

    assert applies(few_paths(1), adc_count=6)
    assert not applies(few_paths(1), adc_count=6, input="free")
    assert not applies(few_paths(1, receive_antennas=4), adc_count=6)


def test_the_mixture_meets_every_entry_of_its_lists():
    module, rng = CoTraining(["experiment=pretrained"]), np.random.default_rng(0)
    mixture = module.settings.mixture
    assert mixture == Checkpoint.load("pretrained").settings.mixture
    met = [drawn_scenario(mixture, module.scenario, rng) for _ in range(600)]
    assert {each.shape(1)[1] for each in met} == set(mixture.antennas)
    assert {each.shape(1)[2] for each in met} == set(mixture.users)
    assert {each.interferers.shape[2] for each in met} == set(mixture.interferers)
    assert max(each.adcs.count for each in met) == 2 * mixture.most_chains


@pytest.mark.usefixtures("rough")
def test_a_mixture_trains_and_its_policy_takes_another_size():
    small = ["mixture.users=[1,2]", "mixture.antennas=[8,12]", "scenario.draws=1", "snr_db=0"]
    assert not run_cli("train", "experiment=pretrained", *BRIEF.split(), *small, "hydra.run.dir=a")
    other = ["scenario.transmit_antennas=2", "scenario.receive_antennas=10", "adc.count=4"]
    given = ["checkpoint=a/checkpoints/last.ckpt", *other, "adc.bits=3"]
    assert not run_cli("evaluate", *given, "hydra.run.dir=b")
    assert load_designs("b/designs.jsonl")[0].thresholds.shape == (4, 7)


@pytest.mark.usefixtures("rough")
def test_fine_tuning_sets_out_from_its_weights():
    np.save("mine.npy", few_paths(4))
    link = ["channel.file=mine.npy", "channel.axes=[channel,rx,tx]", "adc.count=6", "snr_db=3"]
    given = ["checkpoint=pretrained", *link, *KEYS, *BRIEF.split(), "hydra.run.dir=tuned"]
    assert run_cli("train", *given, "input.order=4") == 0
    assert "checkpoint" in json.loads(Path("tuned/run.json").read_text())["inputs"]
    before, after = (
        Checkpoint.load(each).state_dict["policy.mix_head.weight"]
        for each in ("pretrained", "tuned/checkpoints/last.ckpt")
    )
    assert 0 < (after - before).norm() < 0.05 * before.norm()
    with pytest.raises(InputError, match="cannot be fine-tuned"):
        CoTraining(["checkpoint=pretrained", *link, *KEYS, "policy.receiver_widths=[8]"])
