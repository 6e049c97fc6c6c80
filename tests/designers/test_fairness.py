"""Each user's own rate, fair objectives and power control."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import complex_normal, qam_uplink, read_csv, run_cli
from scipy import stats

from quantmimo import CoTraining, InputError, Stream, design, detect, load_designs, score

HYBRID = {"receiver": "phase_shifters", "adc_thresholds": "uniform", "input": "qam", "adc_bits": 2}
SIGNS = {"receiver": "digital", "adc_thresholds": "uniform", "input": "qam", "input_order": 4}


def exact_user_rates(channel, powers):
    """QPSK into a sign on each antenna's I and Q, summed over every word."""
    qpsk = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / np.sqrt(2)
    received = np.stack(np.meshgrid(qpsk, qpsk, indexing="ij"), -1) * np.sqrt(powers) @ channel.T
    ones = stats.norm.cdf(np.sqrt(2) * np.concatenate([received.real, received.imag], axis=-1))
    words = np.indices((2,) * ones.shape[-1]).reshape(ones.shape[-1], -1).T
    law = np.where(words, ones[:, :, None], 1 - ones[:, :, None]).prod(axis=-1)
    whole = stats.entropy(law.mean(axis=(0, 1)), base=2)
    return np.array(
        [whole - stats.entropy(law.mean(axis=k), base=2, axis=1).mean() for k in (1, 0)]
    )


def test_users_rates_match_a_sum_over_every_word():
    channel = complex_normal(0, 3, 2) * [2, 1]
    found = score(qam_uplink(channel, 6.0, 4, 1))
    rates, details = found.details["user_rates_bits"], found.details
    assert details["user_rates_kind"] == "sampled"
    exact = exact_user_rates(channel, np.full(2, 10**0.6 / 2))
    np.testing.assert_allclose(rates, exact, atol=details["user_rates_error_bits"])
    assert sum(rates) < found.rate_bits


def test_with_many_adcs_they_are_marked_bounds_near_the_linear_receivers():
    channel = complex_normal(1, 32, 3) * [1, 1, 0.3]
    found = score(qam_uplink(channel, -12.0, 16, 4), samples=2**21)
    rates = np.array(found.details["user_rates_bits"])
    errors = np.linalg.inv(np.eye(3) + 10**-1.2 / 3 * channel.conj().T @ channel).diagonal().real
    assert found.details["user_rates_kind"] == "lower_bound"
    assert (-np.log2(errors) - 0.12 < rates).all() and (rates < -np.log2(errors) + 0.01).all()
    assert rates.sum() <= found.rate_bits + 1e-9


def test_power_control_comes_near_a_grid_over_the_strong_users_power():
    channel = complex_normal(2, 4, 2) * [10**1.25, 1]
    found = design(channel, 10, objective="min", input_power_control=True, **SIGNS)
    sent = found.flattened()
    powers = sent.probabilities @ abs(sent.complex_constellation) ** 2
    grid = [exact_user_rates(channel, [5 * p, 5]).min() for p in np.logspace(-4, 0, 161)]
    assert exact_user_rates(channel, powers).min() > max(grid) - 0.03 > grid[-1] + 0.5
    assert powers.max() < 5.0001 and not found.details["breaks_hardware"]
    assert len(detect(found).details["detection"]["ml"]["users"]) == 2
    louder = [Stream(sent.constellation * np.tile([1, 1.2], 2), sent.probabilities)]
    edited = replace(sent, constellation=None, probabilities=None, streams=louder)
    assert score(edited).details["breaks_hardware"]


def test_a_fair_objective_serves_the_user_that_the_sum_would_drop(few_samples):
    channel = complex_normal(3, 8, 2) * [2, 0.7]
    options = HYBRID | {"adc_count": 2, "effort": 0.2}
    *fair, greedy = (
        min(design(channel, 10, objective=goal, **options).details["user_rates_bits"])
        for goal in ("min", "proportional", "sum")
    )
    assert min(fair) > greedy + 0.2


@pytest.mark.parametrize("estimator", ["cortical", "auxiliary_decoder"])
def test_a_policys_fair_reward_is_the_weakest_users_rate(estimator):
    link = "scenario=rayleigh scenario.complex=true scenario.receive_antennas=8 input=qam"
    module = CoTraining(f"{link} adc.bits=2 objective=min estimator={estimator}".split())
    agent, rng = module.agent, np.random.default_rng(0)
    problem = module.scenario.problem(module.scenario.typical(rng, 1).true * [1, 0.3, 1, 0.3], 3.0)
    proposal = agent.design(None, problem.links, rng)
    (found,) = proposal.designs(problem)
    weak, strong = sorted(score(replace(found, is_complex=True)).details["user_rates_bits"])
    believed = agent.beliefs(proposal, problem.links, rng)[0] / 2
    assert abs(believed - weak) < 0.2 < (strong - weak) / 2


@pytest.mark.renders("user-distribution")
@pytest.mark.usefixtures("rough")
def test_the_command_shows_each_users_rate(capsys):
    link = "scenario=rayleigh scenario.complex=true scenario.spread_db=20 scenario.draws=2 snr_db=5"
    signs = "receiver=digital adc.thresholds=uniform input=qam input.order=4 baselines=[classical]"
    fair = "objective=min input.power_control=true search.effort=0.1 hydra.run.dir=run"
    assert run_cli("design", *f"{link} {signs} {fair}".split()) == 0
    said = capsys.readouterr().out
    assert "weakest user (classical)" in said and "all send at full power" in said
    first = load_designs("run/designs.mat")[0]
    row = read_csv(Path("run/channels.csv"))[0]
    assert float(row["user_2_rate_bits"]) == pytest.approx(first.details["user_rates_bits"][1])
    assert Path("run/figures/user-distribution.pdf").exists()


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"objective": "min"}, "set input=qam"),
        ({"objective": "most", "input": "qam"}, "'sum', 'min' or 'proportional'"),
        ({"input_power_control": True}, "needs input=qam"),
    ],
)
def test_fairness_without_users_is_refused(options, reason):
    with pytest.raises(InputError, match=reason):
        design(np.eye(2), 0, **options)
