from dataclasses import replace

import numpy as np
import pytest
from helpers import information, one_bit_rate, random_design, simulated_rate
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from quantmimo import Design, gaussian_rate, score
from quantmimo.rates.bounds import shannon_bound, upper_bound

seeds = st.integers(0, 10**6)


@pytest.mark.parametrize("snr_db", [-20, -5, 0, 7, 15, 60])
def test_one_bit_siso_matches_the_closed_form(snr_db):
    amplitude = 10 ** (snr_db / 20)
    design = Design(snr_db, [[1]], [[1]], [[0]], [[-amplitude], [amplitude]], [0.5, 0.5])
    assert score(design).rate_bits == pytest.approx(one_bit_rate(snr_db), abs=1e-9)


@pytest.mark.parametrize(
    ("antennas", "count", "levels"),
    [(1, 3, 2), (1, 1, 8), (2, 4, 2), (2, 2, 4), (3, 4, 2), (4, 5, 2)],
)
def test_rate_matches_a_simulation_of_the_link(antennas, count, levels):
    design = random_design(1, antennas, count, levels)
    assert score(design).rate_bits == pytest.approx(simulated_rate(design), abs=4e-3)


@pytest.mark.parametrize(
    ("combiner", "thresholds"),
    [
        ([[1, 0], [1, 0], [0, 1]], [[0.3], [0.3], [0]]),  # The same line twice.
        ([[1, 1], [-2, -2], [0, 1]], [[0.5], [-1], [0]]),  # ... facing both ways.
        ([[1, 0], [0, 1], [1, 1], [1, -1]], [[0], [0], [0], [0]]),  # One crossing for all.
        ([[0, 0], [1, 2]], [[0], [0.2]]),  # A dead row.
        ([[1, 0], [1, 1e-13], [1, 1]], [[0], [1], [1e9]]),  # Nearly parallel, and out of reach.
    ],
)
def test_degenerate_receivers_match_a_simulation(combiner, thresholds):
    design = random_design(2)
    on_the_lines = np.vstack([design.constellation[1:], [0, 0]])
    design = replace(design, combiner=combiner, thresholds=thresholds, constellation=on_the_lines)
    assert score(design).rate_bits == pytest.approx(simulated_rate(design), abs=4e-3)


def equicorrelated(count, correlation=0.5):
    """A rank-`count` design whose ADC inputs share one noise term, and its rate by quadrature."""
    covariance = correlation + (1 - correlation) * np.eye(count)
    design = replace(random_design(3, count, count), combiner=np.linalg.cholesky(covariance))
    margins = design.constellation @ design.channel.T @ design.combiner.T - design.thresholds.T
    bits = (np.arange(2**count)[:, None] >> np.arange(count)) & 1

    def given_shared(noise):
        fires = stats.norm.cdf((margins + correlation**0.5 * noise) / (1 - correlation) ** 0.5)
        return np.where(bits, fires[:, None], 1 - fires[:, None]).prod(-1) * stats.norm.pdf(noise)

    matrix, _ = integrate.quad_vec(given_shared, -9, 9, epsabs=1e-12)
    return design, information(matrix, design.probabilities)


def test_rank_two_matches_quadrature():
    design, truth = equicorrelated(2)
    assert gaussian_rate(design).bits == pytest.approx(truth, abs=1e-8)


@pytest.mark.parametrize("rank", [3, 4])
def test_error_bar_covers_the_truth_and_is_not_idle(rank):
    design, truth = equicorrelated(rank)
    rates = np.array([gaussian_rate(design, samples=2**15, seed=seed) for seed in range(150)])
    misses = np.abs(rates[:, 0] - truth)
    # Three standard errors miss 0.3% of the time: more than two in 150 has odds below 1%.
    assert (misses > rates[:, 1]).sum() <= 2
    assert rates[:, 1].mean() < 10 * np.sqrt((misses**2).mean())


@given(seeds, st.integers(1, 3), st.integers(1, 5), st.floats(-15, 45))
def test_rate_stays_under_the_upper_bounds(seed, antennas, count, snr_db):
    design = score(random_design(seed, antennas, count, points=14, snr_db=snr_db), samples=2**14)
    bound = upper_bound(design.channel, snr_db, design.adcs)
    assert 0 <= design.rate_bits <= bound + design.rate_error_bits


@given(seeds)
def test_rate_ignores_rotation_of_the_antennas_and_gain_of_the_combiner(seed):
    design, turn = random_design(seed), stats.ortho_group.rvs(2, random_state=seed)
    gains = np.array([[1e-8], [1], [3], [1e8]])
    changed = replace(
        design,
        channel=turn @ design.channel,
        combiner=gains * design.combiner @ turn.T,
        thresholds=gains * design.thresholds,
    )
    assert score(changed).rate_bits == pytest.approx(score(design).rate_bits, abs=1e-8)


def test_water_filling_leaves_a_weak_mode_dry():
    assert shannon_bound(np.diag([1.0, 0.1]), 0) == pytest.approx(0.5)
    assert shannon_bound(np.eye(2), 10) == pytest.approx(np.log2(6))
