"""Error rates against theory, and against a simulation that shares no code with ours."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import complex_normal, impairment_record, qam_uplink
from scipy import special, stats

from quantmimo import Design, Detection, Detector, InputError, design, detect, score
from quantmimo.detection.bussgang import bussgang
from quantmimo.detection.cells import log_box_masses
from quantmimo.detection.statistics import error_rate

EVERY = ["ml", "ep", "zf", "bussgang"]


def rates(found, detectors=EVERY, seed=0, **keys):
    keys = {"errors": 10**6, "max_uses": 2**13} | keys
    return detect(found, Detection(detectors=detectors, **keys), seed=seed).details["detection"]


def covers(record, name, value, slack=1.7):
    """Within a little more than the 95% interval."""
    low, high = record[f"{name}_ci95"]
    return abs(record[name] - value) < slack * (high - low) / 2


@pytest.mark.parametrize(("order", "snr_db"), [(4, 6), (16, 12)])
def test_fine_adcs_give_qams_textbook_error_rates(order, snr_db):
    side = int(order**0.5)
    gap = np.sqrt(3 * 10 ** (snr_db / 10) / (order - 1))
    ser = 1 - (1 - 2 * (1 - 1 / side) * stats.norm.sf(gap)) ** 2
    tails = stats.norm.sf(gap * np.array([1, 3, 5]))
    ber = tails[0] if order == 4 else tails @ [3, 2, -1] / 4
    found = qam_uplink(np.eye(1) + 0j, snr_db, order, bits=8)
    for record in rates(found, max_uses=2**15).values():
        assert covers(record, "ser", ser)
        assert covers(record, "ber", ber)
        assert record["users"][0]["ser"] == record["ser"]


def test_one_bit_detectors_match_a_plain_simulation():
    channel, rng = complex_normal(0, 6, 2), np.random.default_rng(0)
    found = qam_uplink(channel, 5, 4, bits=1)
    points = found.flattened().constellation
    sent = rng.integers(16, size=100_000)
    signs = np.sign(points[sent] @ found.channel.T + rng.standard_normal((len(sent), 12)))
    margins = points @ found.channel.T
    logs = (signs > 0) @ stats.norm.logcdf(margins).T + (signs < 0) @ stats.norm.logsf(margins).T
    covariance = found.channel @ found.channel.T * np.mean(points**2) + np.eye(12)
    spreads = np.sqrt(covariance.diagonal())
    arcsine = np.arcsin((covariance / np.outer(spreads, spreads)).clip(-1, 1))
    estimates = {
        "ml": points[logs.argmax(axis=1)],
        "zf": signs @ np.linalg.pinv(found.channel).T,
        "bussgang": signs @ np.linalg.solve(arcsine, found.channel / spreads[:, None]),
    }
    ours = rates(found, list(estimates), max_uses=2**15)
    for name, estimate in estimates.items():
        assert covers(ours[name], "ber", np.mean(np.sign(estimate) != np.sign(points[sent])), 2)


def test_mehlers_sum_is_the_arcsine_law():
    model = bussgang(np.array([[4.0, 1.8], [1.8, 1]]), np.zeros((2, 1)))
    correlation = model.covariance[0, 1] / np.sqrt(np.prod(model.covariance.diagonal()))
    assert correlation == pytest.approx(2 / np.pi * np.arcsin(0.9), abs=1e-5)


def test_box_probabilities_match_scipys():
    cosines = np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]])
    low, high = np.array([[0.5, -np.inf, -1], [2, -0.5, np.inf]])
    uniforms = np.random.default_rng(0).random((3, 4000))
    ours = np.exp(log_box_masses(low, high, np.linalg.cholesky(cosines), uniforms))
    true = stats.multivariate_normal(cov=cosines).cdf(high, lower_limit=low)
    assert ours == pytest.approx(true, rel=0.03)


def hybrid(seed, snr_db, chains):
    channel = complex_normal(seed, 8, 2) + 0.8 * complex_normal(seed + 1, 8, 1)
    return qam_uplink(
        channel, snr_db, 16, 2, np.exp(-1j * np.angle(channel.T))[np.arange(chains) % 2]
    )


@pytest.mark.parametrize(
    "found",
    [
        qam_uplink(complex_normal(1, 8, 2), 10, 16, 2),
        qam_uplink(complex_normal(2, 8, 3), 6, 4, 1),
        hybrid(3, 8, 2),
        hybrid(5, 12, 3),
    ],
    ids=["digital", "one-bit", "hybrid", "spare chain"],
)
def test_ml_errs_least_and_no_bit_metric_passes_the_rate(found):
    rate = score(found, samples=2**18)
    results = rates(found)
    for record in results.values():
        assert results["ml"]["ver"] <= 1.02 * record["ver"]
        assert 0.5 * rate.rate_bits < record["bit_metric_bits_ci95"][0] < rate.rate_bits
    assert results["ep"]["ser"] < 1.5 * results["ml"]["ser"]


@pytest.mark.parametrize("snr_db", [-5, 5, 20])
def test_sign_adcs_estimate_the_channel_with_the_closed_form_error(snr_db):
    channel = complex_normal(0, 128, 4)
    found = qam_uplink(channel / np.sqrt(np.mean(abs(channel) ** 2)), snr_db, 4, bits=1)
    estimated = rates(found, ["zf"], pilots=4, max_uses=1)["zf"]
    power = 10 ** (snr_db / 10)
    assert estimated["channel_nmse"] == pytest.approx(1 - 2 / np.pi * power / (1 + power), abs=0.02)


def test_more_pilots_come_nearer_to_the_true_channel():
    found = qam_uplink(complex_normal(0, 8, 2), 8, 16, 4, complex_normal(0, 8, 2).T.conj())
    few, many, true = (
        rates(found, ["bussgang"], pilots=p, max_uses=4096)["bussgang"] for p in (2, 64, None)
    )
    assert few["ser"] > many["ser"] > 0.9 * true["ser"]
    assert many["ser"] < 1.3 * true["ser"]
    assert many["channel_nmse"] < few["channel_nmse"] / 8


def test_no_error_seen_is_an_upper_limit():
    record = rates(qam_uplink(np.eye(1) + 0j, 40, 4, 1), ["ml"])["ml"]
    assert (record["ser_kind"], record["ser_errors"], record["uses"]) == ("upper_limit", 0, 2**13)
    assert record["ser"] == record["ser_ci95"][1] == pytest.approx(1 - 0.025 ** (1 / 2**13))


def test_it_stops_once_it_has_seen_enough_errors():
    record = rates(qam_uplink(np.eye(1) + 0j, 5, 4, 1), ["zf"], errors=300, max_uses=10**8)["zf"]
    assert 300 <= record["ser_errors"] < 700


def test_intervals_cover_errors_that_come_in_bunches():
    rng = np.random.default_rng(0)
    frames = 5 * rng.poisson(2.0, (400, 32))
    intervals = np.array([error_rate("ser", each, 1000, 1)["ser_ci95"] for each in frames])
    assert 0.92 < np.mean((intervals[:, 0] < 0.01) & (intervals[:, 1] > 0.01)) < 0.99


def test_a_free_input_has_symbol_errors_alone_and_meets_its_impairment():
    found = design(np.eye(1), 5, adc_count=1, effort=0.05)
    noisy = replace(found, impairment=impairment_record("comparator_noise"))
    for each, variance in ((found, 1), (noisy, 1.49)):
        record = rates(each, ["ml"])["ml"]
        assert covers(record, "ser", special.ndtr(-np.sqrt(10**0.5 / variance)))
        assert "ber" not in record


def test_a_users_detector_runs_and_its_mistakes_are_named():
    class Guess(Detector):
        def detect(self, link, outputs):
            return link.decided([np.zeros((len(outputs), 4))])

    class Broken(Detector):
        def detect(self, link, outputs):
            return outputs, None

    found = qam_uplink(np.eye(1) + 0j, 5, 4, 1)
    record = rates(found, [], own={"guess": Guess()})["guess"]
    assert covers(record, "ser", 0.75)
    assert record["bit_metric_bits"] == pytest.approx(0, abs=1e-9)
    with pytest.raises(InputError, match=r"broken \(Broken\): its symbols"):
        rates(found, [], own={"broken": Broken()})


@pytest.mark.parametrize(("seed", "users", "order"), [(2, 3, 4), (3, 2, 16), (4, 4, 4)])
def test_ep_has_no_floor_of_its_own_at_high_snr(seed, users, order):
    channel = complex_normal(seed, 6, users)
    found = qam_uplink(channel, 55, order, 2, np.exp(-1j * np.angle(channel.T)))
    results = rates(found, ["ml", "ep"], max_uses=1)
    assert results["ep"]["ser_errors"] <= 1.2 * results["ml"]["ser_errors"] + 5


class Careless(Detector):
    def __init__(self, mistake):
        self.mistake = mistake

    def detect(self, link, outputs):
        self.mistake(link, outputs)
        return link.decided([np.zeros((len(outputs), 4))])


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda link, outputs: outputs.fill(0), "writes into"),
        (lambda link, outputs: link.gains.fill(0), "writes into"),
        (lambda link, outputs: link.users[0].constellation.fill(0), "writes into"),
        (lambda link, outputs: 1 / 0, "raised ZeroDivisionError"),
        (lambda link, outputs: None, r"each of 2 user\(s\).*got 1 array"),
    ],
)
def test_a_failing_detector_is_named_and_costs_no_design(mistake, message):
    signs = {"receiver": "digital", "adc_thresholds": "uniform", "input": "qam", "input_order": 4}
    how = Detection(detectors=[], own={"mine": Careless(mistake)})
    with pytest.raises(InputError, match=f"detector mine.*{message}") as caught:
        design(complex_normal(0, 2, 2), 5, detection=how, **signs)
    assert caught.value.designs[0].rate_bits > 1


def test_eb_n0_puts_qpsk_and_bpsk_on_one_curve():
    antipodal = Design(3.0, [[1]], [[1]], [[0]], np.array([[-1], [1]]) * 10**0.15, [0.5, 0.5])
    for found in (antipodal, qam_uplink(np.eye(1) + 0j, 3, 4, 1)):
        record = rates(found, ["ml"])["ml"]
        assert covers(record, "ber", stats.norm.sf(np.sqrt(2 * 10 ** (record["eb_n0_db"] / 10))))
