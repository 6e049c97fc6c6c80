from dataclasses import replace

import numpy as np
import pytest
from helpers import complex_normal, simulated_rate
from hypothesis import given, settings
from hypothesis import strategies as st

from quantmimo import (
    Design,
    Stream,
    design,
    design_many,
    draw_channels,
    load_designs,
    save_designs,
    score,
)
from quantmimo.rates.bounds import shannon_bound

seeds = st.integers(0, 10**6)


def in_streams(seed, snr_db=8.0):
    """Three ADCs of 16 levels cut 4,096 cells, which is past a joint design."""
    return design(
        np.random.default_rng(seed).standard_normal((4, 3)), snr_db, adc_count=3, adc_bits=4
    )


@settings(max_examples=8)
@given(seeds)
def test_flattened_streams_score_the_same(seed):
    found = in_streams(seed, 5.0)
    flat = score(found.flattened())
    assert (found.rate_kind, flat.rate_kind, flat.streams) == ("exact", "exact", None)
    assert flat.rate_bits == pytest.approx(found.rate_bits, abs=1e-7)


def test_streams_match_a_simulation_of_the_link():
    found = design(np.diag([1.3, 1.0, 0.9]), 3, adc_count=3, adc_levels=11)
    assert len(found.streams) == 3
    assert found.rate_bits == pytest.approx(simulated_rate(found.flattened(), 60_000), abs=0.015)


@pytest.mark.parametrize("coupled", ["noise", "signal"])
def test_dependent_streams_are_not_summed(coupled):
    found = design(np.diag([1.1, 1.0, 0.2]), 6, adc_count=3, adc_levels=11)
    if coupled == "noise":  # Each ADC still sees only its own stream.
        changed = replace(found, combiner=found.combiner + np.array([0, 0, 1.5]))
    else:
        changed = replace(found, channel=found.channel + 0.6 * np.eye(3, k=1))
    apart = sum(score(replace(changed, streams=[stream])).rate_bits for stream in changed.streams)
    joint = score(changed).rate_bits
    assert joint == pytest.approx(simulated_rate(changed.flattened(), 60_000), abs=0.015)
    assert abs(joint - apart) > 0.05


def test_many_dependent_streams_get_only_a_lower_bound():
    channel = complex_normal(0, 8, 4)
    found = design(channel, 20, adc_count=8, adc_bits=3)
    leaking = score(replace(found, channel=found.channel + 0.1 * np.eye(16, 8)))
    assert (found.rate_kind, leaking.rate_kind) == ("exact", "lower_bound")
    assert leaking.rate_bits < leaking.details["rate_upper_bits"] <= 24


@settings(max_examples=12)
@given(seeds, st.floats(-25, 45), st.sampled_from([(8, 3), (13, 3), (5, 4)]))
def test_no_rate_passes_shannon_or_the_adcs_bits(seed, snr_db, adcs):
    found = design(complex_normal(seed, 6, 4), snr_db, adc_count=adcs[0], adc_bits=adcs[1])
    limit = min(shannon_bound(found.channel, snr_db), adcs[0] * adcs[1])
    assert found.details["classical_rate_bits"] - 1e-5 <= found.rate_bits <= limit + 1e-6
    assert found.combiner.shape == (adcs[0], 12)
    assert not found.over_budget


def test_eight_bit_adcs_come_near_water_filling():
    found = design(complex_normal(1, 4, 2), 10, adc_count=4, adc_bits=8)
    assert 0.995 < found.rate_bits / shannon_bound(found.channel, 10) <= 1


def test_two_planes_beat_one_joint_design():
    found = design(np.eye(4), 10, adc_count=8, effort=0.02)
    assert found.rate_bits >= 2.993
    assert (found.details["structure"], found.streams) == ("streams", None)


def test_streams_survive_both_file_formats():
    found = design(complex_normal(2, 4, 2), 10, adc_count=4, adc_bits=3)
    for file in ("d.jsonl", "d.mat"):
        save_designs(file, found)
        (loaded,) = load_designs(file)
        assert loaded.is_complex
        assert score(loaded).rate_bits == pytest.approx(found.rate_bits, abs=1e-12)


def test_power_counts_the_streams_means():
    halves = [Stream(np.array([[1.0, 0, 0]]), np.ones(1))] * 2
    assert Design(
        0, np.eye(3), np.eye(3), np.zeros((3, 1)), streams=halves
    ).power_ratio == pytest.approx(4)


def test_a_policy_designs_the_streams_of_a_larger_link(smoke_run):
    options = {"checkpoint": smoke_run / "checkpoints/last.ckpt", "adc_count": 16}
    own, refined = (
        design(complex_normal(3, 8, 4), 15, refine=refine, **options) for refine in (False, True)
    )
    assert (own.method, refined.method) == ("policy_streams", "policy_streams_refined")
    assert (own.rate_kind, len(own.streams), own.over_budget) == ("exact", 4, False)
    assert 0.85 * own.details["classical_rate_bits"] < own.rate_bits < refined.rate_bits


def test_mmwave_has_unit_gain_and_few_paths():
    sizes = {"receive_antennas": 8, "transmit_antennas": 4}
    stack = draw_channels("mmwave", draws=3000, **sizes)
    assert np.mean(np.abs(stack) ** 2) == pytest.approx(1, abs=0.04)
    assert np.linalg.matrix_rank(stack).max() == 3
    np.testing.assert_array_equal(draw_channels("mmwave", draws=5, **sizes), stack[:5])


@pytest.mark.parametrize(
    "options", [{"effort": 0.04}, {"adc_bits": 4}, {"receiver": "digital", "effort": 0.04}]
)
def test_a_zero_matrix_gets_rate_zero(options):
    stack = np.stack([np.zeros((2, 2)), np.eye(2)])
    silent, other = design_many(stack, 10, **options)
    assert (silent.rate_bits, silent.details["classical_rate_bits"]) == (0, 0)
    assert other.rate_bits > 1.5
