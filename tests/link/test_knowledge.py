"""What designers are told of a channel, in every command."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import complex_normal, run_cli
from scipy import stats

from quantmimo import CoTraining, InputError, design, design_many, load_designs, score
from quantmimo.link.channels import complex_form, real_form
from quantmimo.link.knowledge import ChannelKnowledge
from quantmimo.link.link import Link
from quantmimo.link.links import Links

FADING = "scenario=rayleigh scenario.complex=true scenario.receive_antennas=12"
HYBRID = "receiver=phase_shifters adc.count=4 adc.thresholds=uniform input=qam input.order=4"
QUICK = "experiment=smoke logger=none baselines=[] snr_db=0 inference.refine=false"
QUICK += " trainer.rounds=5 validation.checks=1 inference.scoring_samples=4096"
OPTIONS = {"receiver": "phase_shifters", "adc_count": 4, "input": "qam", "effort": 0.05}


def check_circular(differences, variance):
    """Each real form stands for a complex matrix, whose entries are CN(0, variance)."""
    errors = np.array([complex_form(np.asarray(each, float)) for each in differences])
    assert errors.dtype == complex
    unit = (errors / np.sqrt(variance)).ravel()
    assert stats.kstest(abs(unit) ** 2, "expon").pvalue > 1e-3
    assert stats.kstest(np.angle(unit), "uniform", (-np.pi, 2 * np.pi)).pvalue > 1e-3


@pytest.mark.parametrize("is_relative", [False, True])
def test_errors_have_the_stated_variance(is_relative):
    channel = complex_normal(0, 6, 2) * [1, 30]
    known = np.tile(real_form(channel), (300, 1, 1))
    knowledge = ChannelKnowledge(0.2, is_relative, True)
    variance = 0.2 * (np.mean(abs(channel) ** 2, axis=0) if is_relative else 1)
    check_circular(knowledge.draw(np.random.default_rng(0), known) - known, variance)


def test_errors_in_modes_are_those_on_the_antennas():
    known = real_form(complex_normal(1, 2, 2))
    links = Links.from_channels(known[None], 0.0, 4, ChannelKnowledge(0.3, is_circular=True))
    responses = links.responses(np.random.default_rng(0), 1000)[0, :500]
    check_circular(links.receive @ responses @ links.transmit.mT - known, 0.3)


@pytest.mark.usefixtures("rough")
def test_train_and_evaluate_draw_circular_errors_and_drift(few_errors):
    noisy = "csi.error_variance=0.1 scenario.drift=0.2 scenario.steps=2 scenario.draws=6"
    words = f"{FADING} {HYBRID} {QUICK} {noisy}".split()
    assert run_cli("train", *words, "hydra.run.dir=train") == 0
    again = "checkpoint=train/checkpoints/last.ckpt", "seed=1", "hydra.run.dir=evaluate"
    assert run_cli("evaluate", *again) == 0
    for run in ("train", "evaluate"):
        found = [d for d in load_designs(f"{run}/designs.jsonl") if d.method == "policy"]
        assert all(d.is_complex for d in found)
        check_circular([d.details["channel_estimate"] - d.channel for d in found], 0.1)
        steps = [b.channel - a.channel for a, b in zip(found[::2], found[1::2], strict=True)]
        check_circular(steps, 0.04)


@pytest.mark.usefixtures("hasty")
def test_design_drifts_circularly():
    channel = complex_normal(2, 24, 2)
    found = design_many(channel, 0, drift=0.1, steps=3, **OPTIONS)
    check_circular(np.diff([real_form(channel), *(d.channel for d in found)], axis=0), 0.01)


def test_ascent_and_the_estimator_send_over_circular_errors(monkeypatch, few_errors):
    met, send = [], Link.send

    def spy(link, *arguments):
        if link.combiner is not None and link.combiner.dtype == torch.float32:
            met.append(link.channel.matrix.numpy())
        return send(link, *arguments)

    monkeypatch.setattr(Link, "send", spy)
    channel = complex_normal(3, 12, 2)
    design(channel, 0, error_variance=0.1, **OPTIONS)
    rounded = [np.round(each[0] - real_form(channel), 5) for each in met]
    left = np.array(rounded)[..., :2]
    np.testing.assert_allclose(np.array(rounded)[:, 12:, 2:], left[:, :12], atol=2e-5)
    assert left.var() == pytest.approx(0.1, rel=0.2)

    met.clear()
    module = CoTraining(f"{FADING} {HYBRID} csi.error_variance=0.1".split())
    links = module.scenario.problem(np.tile(real_form(channel), (50, 1, 1)), 0.0).links
    module.agent.estimator.estimate(module.agent.starts(links), links, np.random.default_rng(0))
    paths = 2 * np.concatenate(met)[:, 0]
    np.testing.assert_allclose(paths[:, 12:, 2:], paths[:, :12, :2], atol=1e-5)
    assert (paths - real_form(channel)).var() == pytest.approx(0.1, rel=0.15)


def test_the_expected_rate_is_the_mean_over_complex_errors():
    channel = np.array([[1.0 + 0.3j]])
    found = design(
        channel, 15, adc_count=2, adc_bits=2, input="qam", error_variance=0.5, effort=0.1
    )
    truths = real_form(channel + np.sqrt(0.5) * complex_normal(4, 400, 1, 1))
    rates = np.array([score(replace(found, channel=each)).rate_bits for each in truths])
    slack = found.details["expected_rate_error_bits"] + 3 * rates.std() / 20
    assert found.details["expected_rate_bits"] == pytest.approx(rates.mean(), abs=slack)


@pytest.mark.usefixtures("rough")
def test_given_estimates_are_designed_for_and_the_truths_are_scored(brief_ascent):
    truths = 1e-3 * complex_normal(5, 2, 12, 2)
    estimates = truths + 5e-4 * complex_normal(6, 2, 12, 2)
    np.save("H.npy", truths), np.save("E.npy", estimates)
    files = f"channel.file=H.npy csi.estimate_file=E.npy channel.normalize=true {HYBRID}".split()
    files.append("channel.axes=[draw,rx,tx]")
    assert run_cli("design", *files, "search.effort=0.05", "hydra.run.dir=design") == 0
    assert run_cli("train", *files, *QUICK.split(), "size=real", "hydra.run.dir=train") == 0
    np.save("E.npy", truths)  # The checkpoint needs neither file again.
    assert run_cli("evaluate", "checkpoint=train/checkpoints/last.ckpt", "hydra.run.dir=again") == 0
    scales = np.sqrt(np.mean(abs(truths) ** 2, axis=(1, 2), keepdims=True))
    for run in ("design", "train", "again"):
        for found in load_designs(f"{run}/designs.jsonl"):
            index = found.details["channel_index"]
            np.testing.assert_allclose(found.complex_channel, (truths / scales)[index])
            told = real_form(estimates / scales)[index]
            np.testing.assert_allclose(found.details["channel_estimate"], told)
            assert "rate_on_estimate" not in found.details


@pytest.mark.usefixtures("hasty")
def test_a_design_depends_on_the_estimate_alone():
    estimate = complex_normal(7, 8, 2)
    one, other = (design(complex_normal(s, 8, 2), 5, estimates=estimate, **OPTIONS) for s in (7, 8))
    np.testing.assert_array_equal(one.combiner, other.combiner)
    assert one.rate_bits > other.rate_bits + 0.5


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"estimates": np.ones((3, 2))}, "one estimate for each channel"),
        ({"relative_error": True}, "no effect"),
    ],
)
def test_knowledge_that_makes_no_sense_is_refused(options, reason):
    with pytest.raises(InputError, match=reason):
        design_many(np.eye(2), 0, **options)


def test_under_drift_a_given_estimate_keeps_its_error():
    channel, error = np.diag([1.0, 2.0]), np.array([[0.0, 0.3], [-0.2, 0.0]])
    options = {"drift": 0.2, "steps": 3, "adc_count": 2, "effort": 0.02, "scoring": "none"}
    for each in design_many(channel, 10, estimates=channel + error, **options):
        assert np.abs(each.channel - channel).max() > 0.05
        np.testing.assert_allclose(
            each.details["channel_estimate"] - each.channel, error, atol=1e-9
        )
