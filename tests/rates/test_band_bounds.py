"""The two bounds on a wideband rate, against enumeration across the FFT."""

from itertools import product

import numpy as np
import pytest
from helpers import complex_normal
from scipy import special

from quantmimo import design, design_many, score
from quantmimo.link.band import Band
from quantmimo.report.summary import summarise

DIGITAL = {"receiver": "digital", "input": "qam", "adc_thresholds": "uniform", "scoring": "none"}


def exact_bits(found):
    """For QPSK and a digital receiver, whose ADCs have independent noise."""
    band, (used, _, users) = found.band, found.response.shape
    points = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / 2**0.5
    sent = np.reshape(list(product(points, repeat=used * users)), (-1, used, users))
    turns = np.exp(2j * np.pi * np.outer(np.arange(band.subcarriers), band.bins) / band.subcarriers)
    amplitude = (10 ** (found.snr_db / 10) / (users * used)) ** 0.5
    samples = amplitude * np.einsum("tu,unk,xuk->xtn", turns, found.response, sent)
    means = np.concatenate([samples.real, samples.imag], axis=2) * 2**0.5
    edges = np.pad(found.thresholds, [(0, 0), (1, 1)], constant_values=(-np.inf, np.inf))
    cells = np.diff(special.ndtr(edges - means[..., None])).reshape(
        len(sent), -1, len(edges[0]) - 1
    )
    words = np.ones((len(sent), 1))
    for each in cells.swapaxes(0, 1):
        words = (words[:, :, None] * each[:, None]).reshape(len(sent), -1)
    nats = special.entr(words.mean(axis=0)).sum() - special.entr(cells).sum() / len(sent)
    return nats / np.log(2) / band.subcarriers


@pytest.mark.parametrize("snr_db", [0, 15])
@pytest.mark.parametrize(
    ("subcarriers", "used", "antennas", "users", "bits"),
    [(4, 4, 1, 1, 2), (4, [1, -1, -2], 2, 1, 1), (2, 2, 2, 2, 2)],
)
def test_the_bounds_hold_the_exact_rate(subcarriers, used, antennas, users, bits, snr_db):
    channel = complex_normal(bits + users, subcarriers, antennas, users)
    grid = {"subcarriers": subcarriers, "used": used, "input_order": 4}
    found = score(
        design(channel, snr_db, adc_bits=bits, effort=0.03, **grid, **DIGITAL), samples=2**19
    )
    exact = exact_bits(found)
    assert 0.75 * exact < found.rate_bits <= exact <= found.details["rate_upper_bits"] + 1e-9
    assert found.details["rate_upper_bits"] < exact + 0.6


def rayleigh(antennas, users):
    return Band(32, 32).of_taps(complex_normal(0, 4, antennas, users) / 2)


def test_on_signs_both_bounds_see_what_a_linear_model_does_not():
    found = score(design(rayleigh(8, 2), 20, subcarriers=32, adc_bits=1, **DIGITAL), samples=2**19)
    assert found.rate_bits > np.mean(found.details["subcarrier_rates_bits"]) + 0.8
    at_10_db = score(
        design(rayleigh(8, 2), 10, subcarriers=32, adc_bits=1, **DIGITAL), samples=2**19
    )
    assert at_10_db.details["rate_upper_bits"] < at_10_db.details["upper_bound_bits"] - 1


def test_the_steps_are_tuned_for_the_iterative_bound():
    options = DIGITAL | {
        "subcarriers": 32,
        "adc_bits": 2,
        "baselines": ["classical"],
        "effort": 0.3,
    }
    ours, textbook = (score(d, samples=2**19) for d in design_many(rayleigh(4, 2), 20, **options))
    assert ours.thresholds.max() < 0.9 * textbook.thresholds.max()
    assert ours.rate_bits > textbook.rate_bits + 0.05


def test_quick_scoring_says_how_far_under_it_lay():
    options = DIGITAL | {"subcarriers": 32, "adc_bits": 1, "scoring": "quick"}
    found = design_many([rayleigh(8, 2)] * 5, 20, **options)
    shortfalls = [each.details.get("quick_shortfall_bits") for each in found]
    assert shortfalls[3:] == [None, None]
    thorough = score(found[0], samples=2**19)
    gap = thorough.rate_bits + thorough.rate_error_bits - found[0].details["sampled_bound_bits"]
    assert shortfalls[0] == pytest.approx(gap, abs=0.2)
    assert summarise([found])[0]["rate_bits"] < thorough.rate_bits - 0.8
