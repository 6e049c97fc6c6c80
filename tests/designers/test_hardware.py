import numpy as np
import pytest
import torch
from helpers import check_obeys, complex_normal, one_bit_rate, study_settings

from quantmimo import Design, PowerModel, design
from quantmimo.api import evaluation_of
from quantmimo.designers.search.landscape import Landscape
from quantmimo.designers.search.layout import Layout
from quantmimo.designers.search.projection import links_at
from quantmimo.designers.smoothed import Smoothed
from quantmimo.link.adc import Adcs
from quantmimo.link.channels import real_form
from quantmimo.link.hardware.hardware import Hardware
from quantmimo.link.hardware.quantisers import best_uniform, lloyd_max
from quantmimo.link.hardware.thresholds import Uniform
from quantmimo.link.links import Links
from quantmimo.rates.differentiable import by_formula
from quantmimo.rates.raters.cells import CellRater
from quantmimo.rates.scoring import rate_of

SIGNS = {"adc_thresholds": "uniform", "effort": 0.02}


def qpsk_rate(snr):
    return 2 * one_bit_rate(10 * np.log10(snr))


@pytest.mark.parametrize(("seed", "snr_db"), [(0, -8), (2, 5)])
@pytest.mark.usefixtures("brief_ascent")
def test_closed_forms_with_sign_quantisers(seed, snr_db):
    h, power = complex_normal(seed, 1, 5), 10 ** (snr_db / 10)
    one_antenna = design(h, snr_db, receiver="digital", **SIGNS)
    assert one_antenna.rate_bits == pytest.approx(qpsk_rate(power * np.sum(abs(h) ** 2)), abs=1e-3)
    one_chain = design(h.T, snr_db, receiver="phase_shifters", adc_count=2, **SIGNS)
    assert one_chain.rate_bits == pytest.approx(qpsk_rate(power * abs(h).sum() ** 2 / 5), abs=1e-3)


def test_quiet_and_loud_links_that_climb_together_each_reach_their_own_closed_form():
    channels = np.stack([complex_normal(seed, 5, 1) for seed in range(3)])
    snrs_db = np.array([-12, 30, -5])
    request = evaluation_of(channels, snrs_db, receiver="phase_shifters", adc_count=2, **SIGNS)
    problem = request.draws.scenario.problem(real_form(channels), snrs_db)
    found = Smoothed(0.1).propose(problem, np.random.default_rng(0), ())
    received = 10 ** (snrs_db / 10) * abs(channels).sum(axis=(1, 2)) ** 2 / 5
    rates = [rate_of(problem.on_hardware(each), 2**12, 0).bits for each in found]
    assert rates == pytest.approx([qpsk_rate(snr) for snr in received], abs=5e-3)


@pytest.mark.parametrize(
    ("bits", "least", "uniform", "step"),
    [
        (1, 0.3634, 0.3634, 1.5956),
        (2, 0.1175, 0.1188, 0.9957),
        (3, 0.03454, 0.03744, 0.5860),
        (4, 0.009497, 0.01154, 0.3352),
    ],
)
def test_quantisers_match_maxs_tables(bits, least, uniform, step):
    assert lloyd_max(2**bits).distortion == pytest.approx(least, rel=5e-4)
    assert best_uniform(2**bits).distortion == pytest.approx(uniform, rel=5e-4)
    assert np.diff(best_uniform(2**bits).outputs) == pytest.approx(step, abs=2e-4)


HARDWARE = [
    {"receiver": "digital"},
    {"receiver": "digital", "adc_bits": 2, "adc_thresholds": "uniform", "input": "qam"},
    {"receiver": "phase_shifters", "phase_bits": 2},
    {"receiver": "phase_shifters", "adc_bits": 3, "adc_thresholds": "uniform"},
    {"receiver": "phase_shifters", "adc_count": 2, "adc_bits": 2, "input": "qam", "input_order": 4},
    {"adc_count": 2, "adc_bits": 2, "input": "qam", "input_shaping": True},
    {"adc_count": 3, "adc_levels": 3, "adc_thresholds": "uniform"},
]


@pytest.mark.parametrize(
    ("seed", "shape"),
    [*((s, (2, 1)) for s in range(len(HARDWARE))), (3, (8, 2)), (5, (8, 2))],
)
def test_designs_obey_and_lie_between_their_textbook_and_a_free_receiver(
    seed, shape, few_samples, monkeypatch
):
    monkeypatch.setattr("quantmimo.designers.best_of.CLOSE_CALL_SAMPLES", 2**19)
    channel, snr_db = complex_normal(seed, *shape), [4, -3, 9][seed % 3]
    found = design(channel, snr_db, effort=0.03, **HARDWARE[seed])
    check_obeys(found)
    assert not found.details["breaks_hardware"]
    # Both are scored after the choice, so only sampling may put the textbook ahead.
    luck = found.rate_error_bits + found.details["classical_rate_error_bits"]
    assert found.details["classical_rate_bits"] <= found.rate_bits + luck + 0.002
    adcs = {"adc_count": found.adcs.count, "adc_levels": found.adcs.levels}
    if found.adcs.max_cells(2 * shape[1]) in range(40, 1025):  # Too slow a search for a test.
        ceiling = found.details["upper_bound_bits"]
    else:
        ceiling = design(channel, snr_db, effort=0.04, **adcs).rate_bits
    assert found.rate_bits <= ceiling + found.rate_error_bits + 0.02


@pytest.mark.usefixtures("brief_ascent")
def test_qam_on_a_real_channel_is_pam():
    found = design(np.eye(2), 60, receiver="digital", adc_bits=2, input="qam", input_order=4)
    check_obeys(found)
    assert found.rate_bits == pytest.approx(4)


@pytest.mark.parametrize(
    "constraints",
    [
        {"receiver": "phase_shifters", "thresholds": "uniform"},
        {"input": "qam", "order": 4, "shaping": True},
    ],
)
def test_the_projected_gradient_matches_finite_differences(constraints):
    rng, adcs = np.random.default_rng(0), Adcs(2, 3)
    layout = Layout.for_adcs(
        adcs, 4, hardware=Hardware.from_record(constraints).on(adcs, (6, 4), True)
    )
    links = Links.from_channels(rng.standard_normal((1, 6, 4)), 5.0, 4)
    vector, direction = 0.6 * rng.standard_normal((2, 1, 1, layout.size + layout.points))
    rate_of = by_formula(layout.receiver_rank, 8)
    landscape = Landscape(links_at(layout, links, 1), rate_of, dtype=torch.float64)
    ahead, behind, here = (landscape.slope(vector + h * direction, 0) for h in (1e-5, -1e-5, 0))
    change = (ahead.bits - behind.bits).item() / 2e-5
    assert (here.gradient * direction).sum() == pytest.approx(change, rel=1e-3)


@pytest.mark.parametrize(
    ("impairment", "snr_db", "achievable"),
    [("comparator_noise", 0, 0.397), ("saturation", 10, 2.116), ("impulsive_noise", 20, 2.901)],
)
def test_search_designs_for_impaired_hardware(impairment, snr_db, achievable):
    found = design(np.eye(2), snr_db, impairment=impairment)
    assert (found.method, found.rate_kind) == ("smoothed", "sampled")
    assert found.rate_bits > achievable - 0.01


def test_aqnm_on_one_antenna_is_the_textbook_formula():
    snr, rho = 4.0, 1 - 2 / np.pi
    antipodal = Design(10 * np.log10(snr), [[1]], [[3]], [[0]], [[-2], [2]], [0.5, 0.5])
    expected = 0.5 * np.log2(1 + (1 - rho) * snr / (1 + rho * snr))
    distortions = Uniform().distortions(antipodal.adcs)
    assert CellRater().aqnm_bits(antipodal, distortions) == pytest.approx(expected)


def test_the_default_power_model_is_that_of_the_config():
    model = PowerModel()
    assert study_settings().power.build() == model
