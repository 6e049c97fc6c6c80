import numpy as np
import pytest
from helpers import information
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from quantmimo.rates.blahut_arimoto import blahut_arimoto
from quantmimo.runtime import compiled


def test_z_channel():
    capacity = blahut_arimoto(np.array([[1, 0], [0.5, 0.5]]), np.zeros(2))
    assert capacity.bits == pytest.approx(np.log2(1.25), abs=1e-7)
    assert capacity.probabilities == pytest.approx([0.6, 0.4], abs=1e-3)


def test_power_limit_on_a_noiseless_channel():
    capacity = blahut_arimoto(np.eye(2), np.array([0, 5.0]))
    assert capacity.bits == pytest.approx(stats.entropy([0.8, 0.2], base=2), abs=1e-6)


def test_nothing_is_carried_if_every_point_is_over_budget():
    assert blahut_arimoto(np.eye(2), np.array([1.5, 2.0])).bits == 0


@given(st.integers(0, 10**6), st.sampled_from([1e-2, 1e-6]))
def test_the_gap_brackets_what_a_general_optimiser_finds(seed, gap):
    rng = np.random.default_rng(seed)
    matrix, costs = rng.dirichlet(np.full(5, 0.5), 6), np.append(0.5, rng.uniform(0, 4, 5))
    capacity = blahut_arimoto(matrix, costs, gap)
    found = optimize.minimize(
        lambda p: -information(matrix, p.clip(1e-12)),
        np.full(6, 1 / 6),
        bounds=[(0, 1)] * 6,
        constraints=[
            optimize.LinearConstraint(np.ones(6), 1, 1),
            optimize.LinearConstraint(costs, ub=1),
        ],
        tol=1e-11,
    )
    assert capacity.gap_bits <= gap
    assert capacity.probabilities @ costs <= 1 + 1e-8
    assert information(matrix, capacity.probabilities) == pytest.approx(capacity.bits, abs=1e-9)
    assert capacity.bits - 1e-4 <= -found.fun <= capacity.bits + capacity.gap_bits + 1e-6


def test_results_do_not_depend_on_the_thread_count():
    matrices, results = np.random.default_rng(0).dirichlet(np.ones(8), (500, 8)), []
    for threads in (1, 3):
        compiled.set_threads(threads)
        results.append(blahut_arimoto(matrices, np.linspace(0, 3, 8)).bits)
    compiled.set_threads(None)
    np.testing.assert_array_equal(*results)
