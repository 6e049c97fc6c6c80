import numpy as np
import pytest
from helpers import complex_normal, random_design
from hypothesis import given, settings
from hypothesis import strategies as st

from quantmimo import InputError, design, gaussian_rate, score
from quantmimo.rate.decoder import decoder_rate
from quantmimo.rate.monte_carlo import monte_carlo_rate
from quantmimo.rate.structure import independent_subsystems

UPLINK = {"receiver": "digital", "adc_thresholds": "uniform", "input": "qam"}
seeds = st.integers(0, 10**6)


def small_uplink(seed, snr_db):
    found = design(complex_normal(seed, 3, 2), snr_db, adc_bits=2, **UPLINK)
    assert found.rate_kind == "exact"
    return found


@settings(max_examples=6)
@given(seeds, st.floats(-10, 25))
def test_sampled_words_give_the_exact_rate_and_the_decoder_stays_below(seed, snr_db):
    found, rng = small_uplink(seed, snr_db), np.random.default_rng(seed)
    (part,) = independent_subsystems(found)
    sampled, bound = (rate(part, 2**19, rng) for rate in (monte_carlo_rate, decoder_rate))
    assert abs(sampled.bits - found.rate_bits) < sampled.error_bits < 0.08
    assert (
        0.7 * found.rate_bits - bound.error_bits < bound.bits < found.rate_bits + bound.error_bits
    )


@given(seeds, st.integers(1, 2), st.integers(2, 4), st.floats(-10, 40))
def test_the_bound_holds_for_any_design(seed, antennas, levels, snr_db):
    found = score(random_design(seed, antennas, 3, levels, snr_db=snr_db))
    (part,) = independent_subsystems(found)
    bound = decoder_rate(part, 2**18, np.random.default_rng(seed))
    assert bound.bits < found.rate_bits + bound.error_bits


def test_too_large_an_input_gets_a_marked_bound():
    found = design(complex_normal(0, 24, 6), 25, adc_bits=3, **UPLINK)
    assert found.rate_kind == found.details["classical_rate_kind"] == "lower_bound"
    assert 23 < found.rate_bits <= 24
    with pytest.raises(InputError, match="lower bound"):
        gaussian_rate(found)
