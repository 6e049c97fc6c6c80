import numpy as np
import pytest

from quantmimo import InputError
from quantmimo.link.adc import Adcs
from quantmimo.link.channels import checked_stack, real_form
from quantmimo.link.drift import drifted


def test_real_form_multiplies_like_the_complex_channel():
    channel, point = np.array([[1 + 2j, -1j], [0.5, 3 - 1j], [2j, 1]]), np.array([1 - 1j, 2 + 0.5j])
    received = np.sqrt(2) * channel @ point
    stacked = real_form(channel) @ np.concatenate([point.real, point.imag])
    np.testing.assert_allclose(stacked, np.concatenate([received.real, received.imag]))


def test_many_drift_steps_at_once_match_the_recursion():
    rng, initial = np.random.default_rng(0), np.ones(40_000)
    stepped = 3 * initial
    for _ in range(20):
        stepped = 0.98 * stepped + 0.02 * initial + 0.05 * rng.standard_normal(initial.shape)
    jumped = drifted(rng.standard_normal(initial.shape), 3 * initial, initial, 0.05, steps=20)
    assert (jumped.mean(), jumped.std()) == pytest.approx((stepped.mean(), stepped.std()), abs=5e-3)


@pytest.mark.parametrize(
    ("adcs", "rank", "cells"),
    [(Adcs(4), 2, 11), (Adcs(4), 3, 15), (Adcs(2, 8), 2, 64), (Adcs(3), 1, 4)],
)
def test_cell_counts(adcs, rank, cells):
    assert adcs.max_cells(rank) == cells


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        ([[1, 2], [3]], "differ in length"),
        ([[1, np.nan]], "row 1, column 2"),
        (np.zeros((2, 2)), "all zero"),
        ([["a"]], "numeric matrix"),
        (np.ones((3000, 1)), "fewer antennas"),
    ],
)
def test_what_is_no_channel_is_refused(channel, message):
    with pytest.raises(InputError, match=message):
        checked_stack(channel)
