"""The lower bound for a Gaussian input, against theory and a simulation."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import complex_normal

from quantmimo import design, load_designs, save_designs, score
from quantmimo.link.band import Band

GAUSSIAN = {"input": "gaussian", "adc_thresholds": "uniform", "receiver": "digital", "effort": 0.05}
FLAT, WIDE = complex_normal(0, 1, 3, 2), Band(8, 8).of_taps(complex_normal(1, 2, 3, 2))
LINKS = pytest.mark.parametrize("response", [FLAT, WIDE], ids=["narrow", "wide"])


def designed(response, snr_db, **options):
    return design(
        response, snr_db, subcarriers=len(response), order="centred", **GAUSSIAN | options
    )


def log_det(response, snr_db, jammer=None):
    noise = np.eye(3) + (0 if jammer is None else jammer @ jammer.conj().T)
    signal = 10 ** (snr_db / 10) / 2 * response @ response.conj().mT
    return np.mean(np.linalg.slogdet(noise + signal)[1] - np.linalg.slogdet(noise)[1]) / np.log(2)


@LINKS
@pytest.mark.parametrize("jammer", [None, complex_normal(2, 3, 1)])
def test_fine_adcs_meet_log_det(response, jammer):
    found = designed(response, 5, adc_bits=9, interferers=jammer)
    assert found.rate_kind == "lower_bound"
    assert 0 < log_det(response, 5, jammer) - found.rate_bits < 0.01
    assert found.details["aqnm_rate_bits"] == pytest.approx(found.rate_bits, abs=0.01)
    assert sum(found.details["user_rates_bits"]) < found.rate_bits


@LINKS
def test_signs_at_low_snr_keep_two_over_pi(response):
    found = designed(response, -25, adc_bits=1)
    assert found.rate_bits / log_det(response, -25) == pytest.approx(2 / np.pi, rel=0.01)


def test_it_is_bussgangs_bound_for_any_thresholds():
    found = design(complex_normal(3, 3, 2).real, 12, adc_bits=2, **GAUSSIAN)
    found = score(replace(found, thresholds=found.thresholds + np.array([[0.5], [-1], [0]])))
    rng = np.random.default_rng(0)
    sent = rng.standard_normal((400_000, 2))
    inputs = np.sqrt(10**1.2 / 2) * sent @ found.channel.T + rng.standard_normal((400_000, 3))
    cells = (inputs[..., None] >= found.thresholds).sum(axis=-1)
    means = [
        (np.bincount(c, z) / np.bincount(c))[c] for c, z in zip(cells.T, inputs.T, strict=True)
    ]
    means = np.transpose(means)
    errors = sent - means @ np.linalg.lstsq(means, sent)[0]
    simulated = -np.linalg.slogdet(np.cov(errors.T))[1] / (2 * np.log(2))
    assert found.rate_bits == pytest.approx(simulated, abs=0.01)
    assert found.rate_bits < found.details["rate_upper_bits"] <= 6


@LINKS
@pytest.mark.parametrize("name", ["d.jsonl", "d.mat"])
@pytest.mark.usefixtures("brief_ascent")
def test_a_stored_design_stays_gaussian(response, name):
    found = designed(response, 10, adc_bits=4)
    save_designs(name, found)
    (again,) = load_designs(name)
    assert score(again).rate_bits == pytest.approx(found.rate_bits)
    assert found.rate_bits > 4  # More than its stand-in, a QPSK for each user, could carry.
