"""The closed loop on a link that is jammed, miscalibrated and wrongly estimated, at both widths."""

import csv
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from helpers import LOOP_KEYS, complex_normal, mean_rate, run_cli

from quantmimo import (
    Design,
    InputError,
    SimulatedTestbed,
    Testbed,
    adapt,
    design,
    load_designs,
    score,
)
from quantmimo.api import evaluation_of
from quantmimo.designers.guides import DecoderGuide, SpectralGuide, Stage
from quantmimo.link.band import Band
from quantmimo.link.channels import real_form
from quantmimo.link.interference import covariance_root
from quantmimo.link.miscalibration import Miscalibration
from quantmimo.rates.scoring import rate_of
from quantmimo.rates.wideband import band_figures

ANTENNAS, SNR_DB = 12, 10
NARROW, WIDE = Band(1, 1), Band.of(16, 12, null_dc=True)
FAULTS = Miscalibration().draw(np.random.default_rng(0), 2, ANTENNAS)
JAMMER, OTHER_JAMMER = (15 * complex_normal(seed, ANTENNAS, 1) for seed in (3, 4))


@pytest.fixture(autouse=True)
def brief_fits(monkeypatch):
    monkeypatch.setattr("quantmimo.adaptation.bayesian.FITTING_STEPS", 300)
    monkeypatch.setattr(DecoderGuide, "between_frames", [Stage(1, 3, 256, 0.3)])
    monkeypatch.setattr(SpectralGuide, "between_frames", [Stage(1, 8, 0, 1.5)])


def response(band, error=0.0):
    taps = complex_normal(1, 2, ANTENNAS, 2) + error * complex_normal(2, 2, ANTENNAS, 2)
    return band.of_taps(taps * [[[0.9]], [[0.4]]] if band.is_wide else taps[:1])


class Plain(Testbed):
    """Written from the contract alone. Its jammer may change after so many uses."""

    def __init__(self, band, jammers=(JAMMER,), uses=np.inf):
        self.band, self.jammers, self.left, self.outputs = band, jammers, uses, []

    def measure(self, combiner, thresholds, symbols, rng):
        sent = symbols if self.band.is_wide else symbols[:, None]
        spectra = np.zeros((len(sent), self.band.subcarriers, ANTENNAS), complex)
        spectra[:, self.band.bins] = np.einsum("uak,suk->sua", response(self.band), sent)
        jamming, noise = (
            rng.standard_normal((len(sent), *size, 2)) @ [1, 1j] / 2**0.5
            for size in ((self.band.used, 1), spectra.shape[1:])
        )
        jammer = self.jammers[0 if self.left > 0 else 1]
        spectra[:, self.band.bins] += jamming @ jammer.T / self.band.share**0.5
        received = np.fft.ifft(spectra, axis=1, norm="ortho") + noise
        inputs = (received @ (combiner * FAULTS.repeat(2, axis=0)).T).real
        outputs = (inputs[..., None] >= thresholds).sum(axis=-1)
        self.left -= outputs[..., 0].size
        self.outputs.append(outputs if self.band.is_wide else outputs[:, 0])
        return self.outputs[-1]


class Replay(Testbed):
    def __init__(self, outputs):
        self.outputs = iter(outputs)

    def measure(self, combiner, thresholds, symbols, rng):
        return next(self.outputs)


def tuned(testbed, band, **options):
    estimate, options = response(band, 0.3), {"check_uses": 0, "pilots": 128} | options
    if not band.is_wide:
        return adapt(testbed, estimate[0], SNR_DB, **options)
    return adapt(testbed, estimate, SNR_DB, subcarriers=16, used=12, null_dc=True, **options)


def delivered(found, jammer=JAMMER):
    band, faults = found.grid, FAULTS.repeat(2, axis=0)
    root = covariance_root(np.tile(jammer, band.used))
    truth = replace(found, channel=real_form(band.columns(response(band))), interferers=root)
    return rate(replace(truth, faults=faults))


def rate(found):
    """On a wide band it is Bussgang's approximation, which has no noise."""
    return band_figures(found)[1] if found.band else rate_of(found, 2**14, 0).likeliest


def told_bits(band, jammer):
    """Of the rival `nulling`, told the channel and the jammer, on shifters without faults."""
    options = {"receiver": "phase_shifters", "input": "qam", "adc_thresholds": "uniform"}
    options |= {"subcarriers": band.subcarriers, "used": band.stated, "order": "centred"}
    options |= {"interferers": jammer, "adc_bits": 2, "baselines": ["nulling"], "scoring": "none"}
    evaluation = evaluation_of(response(band), SNR_DB, **options)
    (found,) = next(replace(evaluation, methods=evaluation.methods[1:]).batches()).designs
    return rate(found)


@cache
def told_and_unmoved_bits(band):
    return told_bits(band, JAMMER), delivered(tuned(Plain(band), band, frames=1))


@pytest.mark.parametrize("band", [NARROW, WIDE], ids=["narrow", "wide"])
@pytest.mark.parametrize(
    ("method", "frames", "runs"),
    [("bayesian", 16, 1), ("reinforce", 400, 1), ("policy", 32, 3), ("cancelling", 32, 3)],
)
def test_it_nulls_a_jammer_from_outputs_alone_within_its_budget(method, frames, runs, band):
    """The last two search for the jammer on so few uses that single runs scatter widely."""
    testbed, options = Plain(band), {"method": method, "frames": frames, "check_uses": 4096}
    found = tuned(testbed, band, **options)
    assert sum(each[..., 0].size for each in testbed.outputs) == frames * 128 + 4096
    truth, (best, unmoved) = delivered(found), told_and_unmoved_bits(band)
    others = [
        delivered(tuned(Plain(band), band, method=method, frames=frames, seed=seed))
        for seed in range(1, runs)
    ]
    assert np.mean([truth, *others]) > 0.8 * best > 2 * unmoved
    assert truth - 0.5 < found.rate_bits < truth + 0.05

    if band.is_wide:  # The closed loop's own tests replay each method on one subcarrier.
        again = tuned(Replay(testbed.outputs), band, **options)
        assert (again.checksum, again.rate_bits) == (found.checksum, found.rate_bits)


def test_our_simulated_band_is_the_one_of_the_contract():
    grid = {"subcarriers": 16, "used": 12, "null_dc": True}
    ours = SimulatedTestbed(response(WIDE), FAULTS, interferers=0.1 * JAMMER, **grid)
    combiner = np.kron(response(WIDE)[0].conj().T, [[1], [-1j]]) / 3
    given = combiner, np.tile([-6.0, 0, 6], (4, 1)), np.tile(complex_normal(5, 12, 2), (4000, 1, 1))
    found, wanted = (
        each.measure(*given, np.random.default_rng(0))
        for each in (ours, Plain(WIDE, [0.1 * JAMMER]))
    )
    np.testing.assert_allclose(found.mean(axis=0), wanted.mean(axis=0), atol=0.05)
    np.testing.assert_allclose(found.std(axis=0), wanted.std(axis=0), atol=0.05)


@pytest.mark.parametrize("first", [JAMMER, 0 * JAMMER], ids=["jumps", "appears"])
def test_it_follows_a_jammer_that_changes(first):
    settled = tuned(Plain(NARROW, [first]), NARROW, method="cancelling", frames=32)
    found = tuned(Plain(NARROW, [first, OTHER_JAMMER], 16 * 128), NARROW, frames=30)
    lost, best = delivered(settled, OTHER_JAMMER), told_bits(NARROW, OTHER_JAMMER)
    assert lost < 0.6 * best
    assert delivered(found, OTHER_JAMMER) > 0.8 * best


def test_without_an_estimate_it_sweeps_a_band():
    grid = {"subcarriers": 16, "used": 12, "null_dc": True}
    sizes = {"receive_antennas": ANTENNAS, "transmit_antennas": 2, "frames": 16, "check_uses": 0}
    blind = adapt(Plain(WIDE, [0 * JAMMER]), None, SNR_DB, **sizes, **grid)
    told = tuned(Plain(WIDE, [0 * JAMMER]), WIDE, frames=4)
    assert delivered(blind, 0 * JAMMER) > 0.95 * delivered(told, 0 * JAMMER)


def test_an_adaptation_on_a_band_resumes_on_its_own_testbed_alone():
    options = {"frames": 3, "measurements": "kept.jsonl"}
    first, again = (tuned(Plain(WIDE, [0 * JAMMER]), WIDE, **options) for _ in range(2))
    assert first.checksum == again.checksum
    with pytest.raises(InputError, match="answers the same pilots differently"):
        tuned(Plain(WIDE), WIDE, **options)


def test_a_testbed_that_forgets_the_axis_of_subcarriers_is_told_so():
    with pytest.raises(InputError, match=r"not \[OFDM symbols, subcarriers, n_q\]"):
        tuned(Replay([np.zeros((16, 4), int)]), WIDE)


@pytest.mark.usefixtures("hasty")
def test_no_designer_is_told_of_unknown_interferers():
    options = {"receiver": "phase_shifters", "input": "qam", "adc_bits": 2, "effort": 0.02}
    quiet, untold = (
        design(response(NARROW)[0], 5, **options, **others)
        for others in ({}, {"interferers": JAMMER, "interference_known": False})
    )
    np.testing.assert_array_equal(quiet.combiner, untold.combiner)
    np.testing.assert_allclose(untold.complex_interferers, JAMMER)
    assert untold.rate_bits < 0.6 * quiet.rate_bits


@pytest.mark.renders("beams")
@pytest.mark.usefixtures("hasty")
@pytest.mark.parametrize("connection", ["full", "partial"])
def test_a_design_is_rebuilt_from_the_table_of_settings_alone(connection):
    keys = f"{LOOP_KEYS} receiver.phase_bits=6 receiver.connection={connection} adc.gain_step_db=1"
    keys += " interference.count=1 interference.inr_db=20 interference.known=false"
    keys += " adaptation.frames=8 adaptation.check_uses=0 search.effort=0.02 hydra.run.dir=run"
    assert run_cli("design", *keys.replace("=uniform", "=gain_control").split()) == 0
    designs = load_designs("run/designs.jsonl")
    assert mean_rate(designs, "bayesian") > mean_rate(designs, "open_loop") + 1
    assert Path("run/figures/beams.png").exists()
    table = list(csv.DictReader(Path("run/settings.csv").read_text().splitlines()))
    for number, found in enumerate(designs):
        rows = [row for row in table if row["design"] == str(number)]
        codes = np.array([[int(row[f"code_{k}"]) for k in range(16)] for row in rows])
        gains_db = np.array([[float(row["gain_db"])] for row in rows])
        np.testing.assert_array_equal(codes, found.phase_codes)
        np.testing.assert_array_equal(gains_db[:, 0], found.chain_gains_db.round())
        assert (codes < 0).mean() == (0.5 if connection == "partial" else 0)
        weights = 10 ** (gains_db / 20) * np.exp(2j * np.pi * codes / 64) * (codes >= 0)
        rebuilt = Design.from_complex(
            found.snr_db,
            found.complex_channel,
            np.kron(weights, [[1], [-1j]]),
            np.tile([-1.0, 0, 1], (4, 1)),
            streams=found.inputs,
            complex_interferers=found.complex_interferers,
            faults=found.faults,
        )
        rebuilt = score(rebuilt, samples=2**17)
        slack = rebuilt.rate_error_bits + found.rate_error_bits
        assert rebuilt.rate_bits == pytest.approx(found.rate_bits, abs=slack)
        assert not found.details["breaks_hardware"]


@pytest.mark.usefixtures("hasty")
@pytest.mark.parametrize("receiver", ["digital", "phase_shifters"])
def test_gain_control_gives_a_chain_one_step_on_the_grid(receiver):
    options = {"adc_thresholds": "gain_control", "gain_step_db": 2, "adc_bits": 2, "effort": 0.02}
    found = design(complex_normal(0, 2, 2), 5, receiver=receiver, input="qam", **options)
    assert (found.chain_gains_db % 2 == 0).all()
    assert found.phase_codes is None
    steps = np.diff(found.thresholds)[:, 0] / abs(found.complex_combiner).max(axis=1)
    np.testing.assert_allclose(
        np.sort(steps), np.sort(10 ** (-found.chain_gains_db / 20)).repeat(2)
    )
    uneven = replace(found, thresholds=found.thresholds * [[1.1], [1], [1], [1]])
    assert uneven.chain_gains_db is None
    assert score(uneven, samples=2**12).details["breaks_hardware"]
