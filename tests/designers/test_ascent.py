"""Buildable hardware at real sizes: what ascent gains, and the closed forms that it must reach."""

import itertools
import shlex
from dataclasses import replace

import numpy as np
import pytest
from helpers import check_obeys, complex_normal, run_cli, simulated_rate

from quantmimo import InputError, design, design_many, load_designs, score

SHIFTERS = {"receiver": "phase_shifters"}
HYBRID = SHIFTERS | {"adc_bits": 2, "adc_thresholds": "uniform", "input": "qam"}


def test_ascent_gains_on_the_best_rival_and_its_rate_is_true():
    found = design(complex_normal(0, 3, 2), 16, adc_count=4, effort=0.2, **HYBRID)
    check_obeys(found)
    assert found.details["structure"] == "ascent"
    assert found.rate_bits > found.details["best_classical_rate_bits"] + 0.05
    root = np.linalg.cholesky(found.combiner @ found.combiner.T)
    whitened = replace(
        found, channel=np.linalg.solve(root, found.combiner @ found.channel), combiner=root
    )
    assert found.rate_bits == pytest.approx(simulated_rate(whitened, 10_000), abs=0.02)


def test_eight_users_are_nearly_resolved_at_10_db(few_samples):
    found = design(complex_normal(0, 64, 8), 10, adc_count=16, effort=0.4, **HYBRID)
    assert not found.details["breaks_hardware"]
    assert found.details["classical_rate_bits"] + 4 < found.rate_bits
    assert 30.5 < found.rate_bits < found.details["rate_upper_bits"] <= 32


def test_subarrays_co_phase_each_one():
    h = complex_normal(4, 16, 1)
    found = design(h, -5, adc_count=8, adc_bits=5, connection="partial", effort=0.1, **SHIFTERS)
    gain = np.sum(abs(h).reshape(4, 4).sum(axis=1) ** 2) / 4
    capacity = np.log2(1 + 10**-0.5 * gain)
    assert found.details["upper_bound_bits"] == pytest.approx(capacity)
    assert capacity - 0.05 < found.rate_bits < capacity + found.rate_error_bits
    wired = abs(found.complex_combiner[::2]) > 1e-9
    np.testing.assert_array_equal(wired, np.kron(np.eye(4), np.ones(4)))
    assert not found.details["breaks_hardware"]
    spread = replace(found, combiner=np.roll(found.combiner, 1, axis=1))
    assert score(spread, samples=2**12).details["breaks_hardware"]


def test_subarrays_must_be_of_one_size():
    with pytest.raises(InputError, match="do not divide"):
        design(complex_normal(0, 8, 1), 0, adc_count=6, connection="partial", **SHIFTERS)


@pytest.mark.parametrize("h", [complex_normal(6, 8, 1), 1j * np.array([[1.0], [-1], [1], [-1]])])
def test_one_phase_bit_reaches_exhaustive_search(h):
    weights = np.array(list(itertools.product([1, -1], repeat=len(h))))
    best = (abs(weights @ h) ** 2).max() / len(h)
    found = design(h, 0, adc_count=2, phase_bits=1, adc_bits=5, effort=0.05, **SHIFTERS)
    check_obeys(found)
    assert found.rate_bits > np.log2(1 + best) - 0.04


def test_free_thresholds_leave_zero(few_samples):
    found = design(complex_normal(3, 32, 1), 40, receiver="digital", input="qam", effort=0.05)
    assert found.rate_bits > 3.98 > found.details["classical_rate_bits"] + 0.2


def test_shaping_reaches_maxwell_boltzmann():
    shaped = {"input": "qam", "input_order": 256, "input_shaping": True}
    found = design(np.eye(1) + 0j, 18, adc_count=2, adc_bits=8, effort=0.02, **shaped)
    assert 5.965 < found.rate_bits < np.log2(1 + 10**1.8)


def test_another_adc_costs_no_rate():
    link = {"input": "qam", "input_order": 64, "effort": 0.2}
    ten, eleven = (design(complex_normal(2, 2, 1), 20, adc_count=n, **link) for n in (10, 11))
    assert eleven.rate_bits > ten.rate_bits + 0.1


def test_the_upper_bound_knows_the_input_and_the_chains(few_samples):
    h = complex_normal(1, 8, 2)
    loud = design(h, 20, receiver="digital", input="qam", effort=0.01)
    assert loud.details["upper_bound_bits"] == 8
    quiet = design(h, -10, receiver="digital", input="qam", effort=0.01)
    even = np.linalg.slogdet(np.eye(2) + 0.05 * h.conj().T @ h)[1] / np.log(2)
    assert quiet.details["upper_bound_bits"] == pytest.approx(even)
    one_chain = design(np.eye(2) + 0j, 10, adc_count=2, adc_bits=5)
    assert one_chain.details["upper_bound_bits"] == pytest.approx(np.log2(11))


@pytest.mark.usefixtures("few_samples")
def test_saturation_keeps_every_cell():
    found = design(np.eye(2), 35, impairment="saturation")
    assert found.rate_bits == pytest.approx(np.log2(11), abs=0.01)


def test_a_robust_design_has_the_best_mean_and_states_it(few_samples):
    h, link = complex_normal(1, 12, 2), HYBRID | {"adc_count": 2, "input_order": 4, "effort": 0.1}
    robust, trusting = (design(h, 3, error_variance=v, **link) for v in (0.5, 0))
    errors = 0.5**0.5 * np.random.default_rng(5).standard_normal((100, *robust.channel.shape))
    robust_rates, trusting_rates = (
        np.array(
            [score(replace(d, channel=d.channel + e), samples=2**12).rate_bits for e in errors]
        )
        for d in (robust, trusting)
    )
    assert robust_rates.mean() > trusting_rates.mean() - 0.002
    slack = robust.details["expected_rate_error_bits"] + 3 * robust_rates.std() / 10
    assert robust.details["expected_rate_bits"] == pytest.approx(robust_rates.mean(), abs=slack)
    assert robust.details["expected_rate_bits"] < robust.rate_bits


@pytest.mark.parametrize("coupling", [{"error_variance": 0.1}, {"impairment": "saturation"}])
@pytest.mark.parametrize("hardware", [{"adc_bits": 2}, HYBRID])
@pytest.mark.usefixtures("hasty")
def test_an_error_or_an_impairment_takes_a_large_link(hardware, coupling, monkeypatch):
    monkeypatch.setattr("quantmimo.rates.raters.interface.LARGE_SHARE", 0)
    found = design(complex_normal(0, 16, 4), 0, adc_count=8, effort=0.05, **hardware, **coupling)
    assert 3 < found.details.get("expected_rate_bits", found.rate_bits) < 10
    assert not found.details.get("breaks_hardware")
    assert not found.over_budget


@pytest.mark.usefixtures("hasty")
def test_under_drift_each_step_starts_from_the_last(monkeypatch, few_samples):
    from quantmimo.designers.ascent import Ascent

    seen, propose = [], Ascent.propose

    def spy(self, problem, rng, hints):
        seen.append(hints[0][0].combiner)
        return propose(self, problem, rng, hints)

    monkeypatch.setattr(Ascent, "propose", spy)
    link = {"adc_count": 4, "effort": 0.03, **HYBRID}
    found = design_many(complex_normal(0, 8, 2), 5, drift=0.05, steps=2, **link)
    assert [each.details["step"] for each in found] == [1, 2]
    assert not np.array_equal(found[0].channel, found[1].channel)
    np.testing.assert_array_equal(seen[2], found[0].combiner)
    assert not any(each.details["breaks_hardware"] for each in found)


@pytest.mark.parametrize(
    ("command", "reasons"),
    [
        (
            "design receiver=phase_shifters adc.count=3 input=qam input.order=4 scenario.draws=7",
            ("must be even", "is real", "not fading"),
        ),
        (
            "design scenario.complex=true receiver=digital adc.count=6 input=qam input.order=2",
            ("remove adc.count", "no square"),
        ),
        (
            "train experiment=smoke logger=none scenario=siso snr_db=5 baselines=[] "
            "impairment=saturation estimator=blahut_arimoto scenario.steps=3",
            ("does not hold", "no scenario.drift"),
        ),
    ],
)
@pytest.mark.usefixtures("rough")
def test_a_refusal_gives_every_reason_and_a_command_that_runs(capsys, command, reasons):
    quick = ["search.effort=0.02"] * command.startswith("design")
    assert run_cli(*command.split(), *quick, "hydra.run.dir=out") == 1
    message = capsys.readouterr().err
    assert all(reason in message for reason in reasons)
    _, *mended = shlex.split(message.split("This runs: ")[1])
    assert run_cli(*mended, "hydra.run.dir=out") == 0
    assert load_designs("out/designs.jsonl")
