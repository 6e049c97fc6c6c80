import numpy as np
import pytest
from helpers import BEST_KNOWN, SNRS, one_bit_rate

import quantmimo
from quantmimo.designers.brute_force import BruteForce
from quantmimo.designers.search.arrangements import cells
from quantmimo.designers.search.basin_hopping import basin_hopping
from quantmimo.designers.search.layout import Layout
from quantmimo.designers.search.mutation import mutate
from quantmimo.designers.search.objective import rate_slope
from quantmimo.designers.search.starts import cell_centroids, noiseless_words
from quantmimo.designers.search.states import draw_sampling
from quantmimo.designers.textbook import MODULATIONS, Textbook
from quantmimo.link.adc import Adcs
from quantmimo.link.knowledge import ChannelKnowledge
from quantmimo.link.links import Links
from quantmimo.link.modes import join

TEXTBOOKS = MODULATIONS | {"classical": Textbook()}


def scored(designer, count, channel, snrs):
    channels = np.tile(channel, (len(snrs), 1, 1))
    problem = quantmimo.Problem(channels, np.array(snrs, float), Adcs(count), len(channel))
    designs = [quantmimo.score(design) for design in designer.propose(problem, None, ())]
    assert not any(design.over_budget for design in designs)
    return designs


@pytest.mark.parametrize(
    ("modes", "levels", "variance"), [(1, 4, 0), (2, 2, 0), (2, 3, 0.1), (3, 2, 0)]
)
def test_gradient_matches_finite_differences(modes, levels, variance):
    rng, layout = np.random.default_rng(0), Layout.for_adcs(Adcs(3, levels), modes)
    links = Links.from_channels(
        rng.standard_normal((1, modes, modes)), 8.0, modes, ChannelKnowledge(variance)
    )
    sampling = draw_sampling(rng, links, 4, 256)
    vector, direction = 0.6 * rng.standard_normal((2, 1, layout.size + layout.points))
    ahead, behind = (
        rate_slope(layout, vector + h * direction, sampling).bits for h in (1e-5, -1e-5)
    )
    slope = (rate_slope(layout, vector, sampling).gradient * direction).sum()
    assert slope == pytest.approx((ahead - behind)[0] / 2e-5, rel=2e-3)


@pytest.mark.parametrize(("antennas", "count"), BEST_KNOWN)
def test_search_reaches_the_best_known_rates(antennas, count):
    designs = quantmimo.design_many(np.eye(antennas), SNRS, adc_count=count)
    assert [d.rate_bits for d in designs] == pytest.approx(BEST_KNOWN[antennas, count], abs=1e-4)
    assert not any(design.over_budget for design in designs)


def test_brute_force_nears_the_best_known_rates():
    designs = scored(BruteForce(0.05, 1.2, 0.05, 2.5), 2, np.eye(1), SNRS)
    assert [d.rate_bits for d in designs] == pytest.approx(BEST_KNOWN[1, 2], abs=2e-3)


@pytest.mark.parametrize("name", ["qam", "psk", "classical"])
def test_two_adc_textbook_receivers_are_qpsk(name):
    designs = scored(TEXTBOOKS[name], 2, np.eye(2), [5, 12])
    expected = [2 * one_bit_rate(snr - 10 * np.log10(2)) for snr in (5, 12)]
    assert [d.rate_bits for d in designs] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("name", "cells"), [("pam", 5), ("qam", 9), ("psk", 8), ("classical", 9)])
def test_textbook_receivers_fill_their_cells_at_high_snr(name, cells):
    (design,) = scored(TEXTBOOKS[name], 4, np.array([[1, 0.4], [0.2, 0.7]]), [45])
    assert design.rate_bits == pytest.approx(np.log2(cells), abs=1e-5)


@pytest.mark.parametrize(("count", "levels", "modes"), [(5, 2, 2), (3, 4, 2), (6, 2, 3), (4, 3, 3)])
def test_corners_give_every_cell_of_a_general_arrangement(count, levels, modes):
    rng = np.random.default_rng(count)
    rows = rng.standard_normal((count, modes))
    thresholds = np.sort(rng.standard_normal((count, levels - 1)), axis=1)
    words = cells(rows, thresholds)[0] @ levels ** np.arange(count)
    assert len(words) == Adcs(count, levels).max_cells(modes)
    sampled = noiseless_words(rows, thresholds, 3 * rng.standard_normal((5000, modes)))
    assert set(sampled) <= set(words)


def test_a_mutation_sends_a_spare_point_into_a_tiny_cell():
    rows = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], -np.ones(3) / np.sqrt(3)])
    thresholds = np.array([[0.3], [0.3], [0.3], [-0.901 / np.sqrt(3)]])
    layout = Layout.for_adcs(Adcs(4), 3)
    filled = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        state = join(rows, thresholds, cell_centroids(rng, layout, rows, thresholds, 4000))
        assert len(set(noiseless_words(*layout.split(state)))) == 14
        mutate(rng, layout, state, np.full(layout.points, 1 / layout.points))
        moved = layout.split(state)
        filled.append(np.array_equal(moved.rows, rows) and 15 in noiseless_words(*moved))
    assert any(filled)


def test_search_opens_the_narrowest_cells_at_high_snr():
    design = quantmimo.design(np.eye(3), 40, adc_count=5, effort=0.25)
    assert design.rate_bits == pytest.approx(np.log2(26), abs=0.005)


def test_sampling_luck_does_not_displace_the_classical_receiver():
    for seed in range(3):
        design = quantmimo.design(np.eye(3), 12, adc_count=3, effort=0.02, seed=seed)
        assert design.rate_bits >= design.details["classical_rate_bits"] - 1e-7


def test_complex_siso_is_at_least_qpsk():
    assert quantmimo.design([[1j]], 5, adc_count=2).rate_bits >= 2 * one_bit_rate(5) - 1e-7


def test_a_tall_rank_one_channel_is_a_siso_link():
    channel = np.outer([0.6, 0, 0.8], [0.8, -0.6])
    assert quantmimo.design(channel, 10, adc_count=3).rate_bits == pytest.approx(1.47334, abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_spare_power_opens_a_cell_on_a_very_weak_mode(seed):
    # Three ADCs on the strong mode alone cannot pass two bits.
    assert quantmimo.design(np.diag([2.6, 0.06]), 20, adc_count=3, seed=seed).rate_bits > 2.04


def test_robust_design_has_the_better_mean_rate():
    from quantmimo.rates.raters.cells import CellRater

    robust = quantmimo.design(np.eye(2), 30, error_variance=0.1, effort=0.2)
    trusting = CellRater().expected(quantmimo.design(np.eye(2), 30), ChannelKnowledge(0.1), 0, 200)
    assert robust.details["expected_rate_bits"] > trusting.bits + 0.1


def test_faint_channels_point_to_normalize(caplog):
    assert quantmimo.design(1e-6 * np.eye(2), 10, effort=0.1).rate_bits < 1e-6
    assert "channel.normalize" in caplog.text


def test_too_many_adcs_are_refused():
    with pytest.raises(quantmimo.InputError, match=r"reduce adc\.count to 512"):
        quantmimo.design(np.eye(8), 10, adc_count=513)


def test_a_one_bit_adc_flashes_at_very_low_snr():
    # Antipodal points give 4.591e-4 and 4.592e-5.
    rates = [design.rate_bits for design in quantmimo.design_many([[1]], [-30, -40], adc_count=1)]
    assert rates == pytest.approx([4.691e-4, 4.769e-5], rel=2e-4)


def test_basin_hopping_reaches_the_best_known_arrangement_of_eight_lines():
    layout, link = Layout.for_adcs(Adcs(8), 2), Links.from_channels(np.eye(2)[None], 25, 2)
    hopped = basin_hopping(layout, link, np.random.default_rng(0), 0.25)
    assert hopped.believed_bits[0] == pytest.approx(4.8976, abs=0.005)
