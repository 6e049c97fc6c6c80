"""Each way to rate a large design, against the exact rate of a small one."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import complex_normal, impairment_record, random_design, simulated_rate
from hypothesis import given, settings
from hypothesis import strategies as st

from quantmimo import Design, InputError, Stream, design, gaussian_rate, score
from quantmimo.link.streams import factors, summed
from quantmimo.rates.bracket import bracketed_rate
from quantmimo.rates.counted import counted_rate
from quantmimo.rates.monte_carlo import monte_carlo_rate
from quantmimo.rates.received import Received
from quantmimo.rates.scored import total
from quantmimo.rates.structure import independent_subsystems

UPLINK = {"receiver": "digital", "adc_thresholds": "uniform", "input": "qam"}
seeds = st.integers(0, 10**6)


def pam_streams(seed, snr_db, combiner, levels=4, users=3):
    """Independent 4-PAM on each transmit antenna."""
    rng = np.random.default_rng(seed)
    channel = rng.standard_normal((combiner.shape[1], users))
    amplitude = np.sqrt(10 ** (snr_db / 10) / users / 5)
    streams = [
        Stream(amplitude * np.outer([-3, -1, 1, 3], axis), np.full(4, 0.25))
        for axis in np.eye(users)
    ]
    spread = np.sqrt(
        np.sum(combiner**2, 1) + 5 * amplitude**2 * np.sum((combiner @ channel) ** 2, 1)
    )
    cuts = spread[:, None] * np.linspace(-2, 2, levels + 1)[1:-1]
    return score(Design(snr_db, channel, combiner, cuts, streams=streams))


def received(found):
    (part,) = independent_subsystems(found)
    return Received.of(part)


@settings(max_examples=8)
@given(seeds, st.floats(-10, 25))
def test_orthogonal_rows_get_the_exact_rate_from_words_and_tight_bounds(seed, snr_db):
    found, rng = pam_streams(seed, snr_db, np.eye(5)), np.random.default_rng(seed)
    assert found.rate_kind == "exact"
    sampled = monte_carlo_rate(*independent_subsystems(found), 2**19, rng)
    assert abs(sampled.bits - found.rate_bits) < sampled.error_bits < 0.08
    bounds = total([bracketed_rate(received(found), 2**19, rng)])
    assert found.rate_bits - 0.08 < bounds.bits <= found.rate_bits <= bounds.upper_bits


@settings(max_examples=6)
@given(seeds, st.floats(-10, 25), st.integers(2, 6), st.integers(2, 5))
def test_dependent_rows_are_counted_and_bracketed(seed, snr_db, count, levels):
    rng = np.random.default_rng(seed)
    found = pam_streams(seed, snr_db, rng.standard_normal((count, 2)), levels)
    assert found.rate_kind == "exact"
    counted = counted_rate(received(found), 2**20, rng)
    assert abs(counted.bits - found.rate_bits) < counted.error_bits < 0.1
    bounds = total([bracketed_rate(received(found), 2**18, rng)])
    assert 0.9 * found.rate_bits - 0.1 < bounds.bits <= found.rate_bits <= bounds.upper_bits


def test_close_bounds_stand_in_for_a_loose_count():
    """At low SNR, fine ADCs behind an invertible combiner lose a few per cent of the capacity."""
    found = pam_streams(0, -12, np.eye(4) + 0.1, levels=13, users=4)
    gram = found.channel.T @ found.channel * 10**-1.2 / 4
    capacity = np.linalg.slogdet(np.eye(4) + gram)[1] / np.log(4)
    assert found.rate_kind == "lower_bound"
    assert capacity - 0.02 < found.rate_bits < capacity < found.details["rate_upper_bits"] + 0.01
    assert found.details["rate_upper_bits"] - found.rate_bits < 0.03


@given(seeds, st.integers(1, 2), st.integers(2, 4), st.floats(-10, 40))
def test_the_bounds_hold_for_any_design(seed, antennas, levels, snr_db):
    found = score(random_design(seed, antennas, 3, levels, snr_db=snr_db))
    bounds = total([bracketed_rate(received(found), 2**16, np.random.default_rng(seed))])
    assert bounds.bits - 1e-9 <= found.rate_bits <= bounds.upper_bits + 1e-9


def test_impaired_hardware_is_counted_and_bracketed():
    found = pam_streams(0, 8.0, np.random.default_rng(1).standard_normal((4, 3)))
    found = replace(found, impairment=impairment_record("impulsive_noise"))

    def impulses(rng, signal, noise):
        return signal + noise * np.where(rng.random(noise.shape) < 0.05, 10, 1)

    true = simulated_rate(found.flattened(), 20_000, impulses)
    link, rng = Received.of_design(found, found.inputs), np.random.default_rng(0)
    counted = counted_rate(link, 2**20, rng)
    assert abs(counted.bits - true) < counted.error_bits + 0.01
    bounds = total([bracketed_rate(link, 2**18, rng)])
    assert 0.7 * true < bounds.bits < true < bounds.upper_bits


def test_a_listed_qam_falls_into_its_pams():
    pams = [Stream(np.outer([-3, -1, 1, 3], e), np.array([0.1, 0.4, 0.3, 0.2])) for e in np.eye(3)]
    for found, given_ in zip(factors(summed(pams)), pams, strict=True):
        np.testing.assert_allclose(found.constellation, given_.constellation, atol=1e-12)
        np.testing.assert_allclose(found.probabilities, given_.probabilities)
    assert len(factors(random_design(0).inputs[0])) == 1


def test_too_large_an_input_gets_two_marked_bounds(few_samples):
    found = design(complex_normal(0, 24, 6), 0, adc_bits=3, effort=0.01, **UPLINK)
    assert found.rate_kind == found.details["classical_rate_kind"] == "lower_bound"
    most = found.details["rate_upper_bits"]
    assert found.rate_bits < most <= found.details["upper_bound_bits"]
    assert most < found.rate_bits + 1 + 3 * found.rate_error_bits  # Each bound allows for its own.
    with pytest.raises(InputError, match="lower bound"):
        gaussian_rate(found)
    assert "rate_upper_bits" not in score(replace(random_design(0), details=found.details)).details
