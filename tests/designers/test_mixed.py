"""Bits for each ADC, and an order for each user."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import complex_normal, run_cli, simulated_rate

from quantmimo import InputError, PowerModel, design, design_many, load_designs, score

SHIFTERS = {"receiver": "phase_shifters", "input": "qam", "effort": 0.15}


@pytest.mark.parametrize("options", [{}, {"input": "qam", "input_order": [8, 2]}])
def test_three_bits_and_one_carry_four_on_a_clean_diagonal_link(options):
    found = design(np.eye(2), 50, adc_bits=[3, 1], effort=0.3, **options)
    assert found.rate_bits == pytest.approx(4, abs=0.002)
    assert found.details["upper_bound_bits"] == 4
    assert [len(set(row)) for row in found.thresholds.tolist()] == [7, 1]


@pytest.mark.parametrize("thresholds", ["free", "uniform"])
def test_every_designer_keeps_each_adcs_bits_and_each_users_order(few_samples, thresholds):
    channel = complex_normal(0, 8, 2) * [0.5, 2]
    mixed = {"adc_bits": [2, 2, 1, 1], "input_order": [4, 16], "adc_thresholds": thresholds}
    names = ["classical", "nulling", "pe_altmin"]
    designs = design_many(channel, 12, baselines=names, **mixed, **SHIFTERS)
    for found in designs:
        assert not found.details["breaks_hardware"]
        assert [len(set(row)) for row in found.thresholds.tolist()] == [3, 3, 1, 1]
        assert [len(set(user.round(6))) for user in found.complex_constellation.T] == [4, 16]
    ours, _, nulling, _ = designs
    assert min(ours.rate_bits, nulling.rate_bits) > 5.7
    assert ours.rate_bits == pytest.approx(simulated_rate(ours, 4000), abs=0.02)
    np.testing.assert_allclose(ours.details["user_rates_bits"], [2, 4], atol=0.25)
    finer = ours.thresholds + np.outer([0, 0, 1, 0], [0, 0, 1])
    assert score(replace(ours, thresholds=finer), samples=2**14).details["breaks_hardware"]


def test_the_command_counts_watts_and_errors_for_each(few_samples):
    link = "scenario=rayleigh scenario.complex=true scenario.draws=1 snr_db=15 receiver=digital"
    words = f"{link} input=qam input.order=[16,4] search.effort=0.05 detection=uncoded".split()
    for name, bits in (("mixed", "[3,1,3,1]"), ("fine", "[3,3,3,3]")):
        assert run_cli("design", *words, f"adc.bits={bits}", f"hydra.run.dir={name}") == 0
    assert run_cli("score", "designs=mixed/designs.mat", "hydra.run.dir=again") == 0
    mixed, fine, again = (load_designs(f"{n}/designs.jsonl")[0] for n in ("mixed", "fine", "again"))
    power = PowerModel()
    saved = fine.details["receiver_power_w"] - again.details["receiver_power_w"]
    assert saved == pytest.approx(12 * power.adc_step_j * power.sample_rate_hz)
    for name, record in mixed.details["detection"].items():
        assert len(record["users"]) == 2
        assert fine.details["detection"][name]["ser"] < record["ser"] < 0.75


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"adc_bits": [3, 1], "adc_count": 3}, "lists 2 ADCs"),
        ({"adc_bits": [3, 1, 1], "receiver": "digital"}, "adc.count is 2, not 3"),
        ({"adc_bits": [3, 0]}, "adc.bits"),
        ({"input": "qam", "input_order": [4, 2, 2]}, "lists 3 users"),
        ({"input": "qam", "input_order": [4, 2], "detection": "ldpc"}, "give one input.order"),
    ],
)
def test_a_list_that_does_not_fit_is_refused(options, reason):
    with pytest.raises(InputError, match=reason):
        design(np.eye(2), 0, **options)


def test_a_policy_is_refused_with_a_command_that_runs(capsys):
    assert run_cli("train", "adc.bits=[2,1]") == 1
    assert "This runs: quantmimo train" in capsys.readouterr().err
