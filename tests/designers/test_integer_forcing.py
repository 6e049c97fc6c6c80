"""Where users are hard to part, a chain is aimed at a sum of them."""

import numpy as np
import pytest
from helpers import complex_normal

from quantmimo import Problem
from quantmimo.designers.classical_rivals import RIVALS
from quantmimo.designers.integer_forcing import IntegerForcing, cleanest_sum
from quantmimo.link.adc import Adcs
from quantmimo.link.channels import real_form
from quantmimo.link.hardware.combiners import PhaseShifters
from quantmimo.link.hardware.hardware import Hardware
from quantmimo.link.hardware.inputs import Qam
from quantmimo.link.hardware.thresholds import Uniform
from quantmimo.rates.scoring import rate_of

SUM = np.array([1, -1, 1j])


def hybrid(*channels):
    adcs, parts = Adcs(6, 4), {"thresholds": Uniform(), "input": Qam(16)}
    hardware = Hardware(combiner=PhaseShifters(), **parts).on(adcs, (64, 6), True)
    snrs_db = np.full(len(channels), 8.0)
    return Problem(real_form(np.stack(channels)), snrs_db, adcs, 6, hardware, is_complex=True)


def two_paths():
    """One carries the sum. The other has no whole weights, and no user can be heard alone."""
    return complex_normal(0, 32, 2) @ np.stack([SUM, [0.9, 0.3j, -0.4]])


@pytest.mark.parametrize("planted", [[1, 0, -1j, -1], [0, 1, 1, 1j]])
def test_the_cleanest_sum_is_the_one_direction_that_is_heard(planted):
    errors = np.linalg.inv(np.eye(4) + 50 * np.outer(np.conj(planted), planted))
    mix, error = cleanest_sum(errors, (1, -1, 1j, -1j))
    np.testing.assert_array_equal(mix, planted)
    assert error == pytest.approx(3 / (1 + 50 * 3))


def test_a_chain_hears_the_sum_and_separate_users_keep_their_design():
    channels = two_paths(), complex_normal(1, 32, 3)
    problem, rng, forcing = hybrid(*channels), np.random.default_rng(0), IntegerForcing(0.3)
    assert [forcing.applies(link) for link in problem] == [True, False]
    nulling = RIVALS["nulling"].propose(problem, rng, ())
    forced, kept = forcing.propose(problem, rng, [nulling])
    assert kept is nulling[1]
    real, minus_imaginary = np.split(forced.combiner[::2], 2, axis=1)
    gains = (real - 1j * minus_imaginary) @ channels[0]
    assert (abs(gains @ SUM.conj()) / np.linalg.norm(gains, axis=1)).max() > 0.995 * 3**0.5
    ours, theirs = (rate_of(each, 2**18, 0) for each in (forced, nulling[0]))
    assert ours.least > theirs.bits + theirs.error_bits + 0.05
