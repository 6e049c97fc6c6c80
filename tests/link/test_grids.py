"""OFDM grids as standards and captures have them: nulls, guards, FFT order, and paths."""

from pathlib import Path

import numpy as np
import pytest
from helpers import complex_normal, run_cli
from scipy import io

from quantmimo import (
    Detection,
    InputError,
    design,
    detect,
    draw_channels,
    load_channels,
    load_designs,
    save_designs,
    score,
)
from quantmimo.link.band import Band

N = 32
BINS = np.arange(N) - N // 2
TONES = [*range(1, 13), *range(-12, 0)]
LINK = {"input": "qam", "adc_thresholds": "uniform", "subcarriers": N, "scoring": "none"}
HYBRID = LINK | {"receiver": "phase_shifters", "adc_count": 4, "adc_bits": 2, "effort": 0.03}
CARRIERS = {"axes": ["carrier", "rx", "tx"], "subcarriers": N}


def response(bins, delays=(0, 1.3, 2.6), antennas=8, seed=0, count=N):
    """The delays are in samples."""
    turns = np.exp(-2j * np.pi * np.outer(bins, delays) / count)
    return (
        np.tensordot(turns, complex_normal(seed, len(delays), antennas, 2), 1) / len(delays) ** 0.5
    )


@pytest.mark.parametrize(
    ("used", "bins"), [(4, [-2, -1, 1, 2]), (3, [-2, -1, 1]), (None, [-4, -3, -2, -1, 1, 2, 3])]
)
def test_a_null_at_dc_keeps_the_count(used, bins):
    assert Band.of(8, used, null_dc=True).bins.tolist() == bins


@pytest.mark.parametrize("used", [[], [1, 1], [4], [0.5], [[1]], ["a"]])
def test_a_list_holds_different_subcarriers_of_the_band(used):
    with pytest.raises(InputError, match="from -4 to 3"):
        Band.of(8, used)


@pytest.mark.usefixtures("hasty")
def test_a_list_names_the_subcarriers_in_any_order():
    whole = response(BINS)
    found = [
        design(response(TONES), 5, used=TONES, **HYBRID),
        design(whole, 5, used=TONES, **HYBRID),
        design(np.fft.ifftshift(whole, axes=0), 5, used=TONES, order="fft", **HYBRID),
    ]
    for each in found:
        np.testing.assert_allclose(each.response, response(TONES), atol=1e-12)
    counted = design(response(TONES), 5, used=24, null_dc=True, order="fft", **HYBRID)
    np.testing.assert_allclose(counted.response, response(sorted(TONES)), atol=1e-12)
    listed, counted = (score(each, samples=2**18) for each in (found[0], counted))
    assert listed.rate_bits == pytest.approx(counted.rate_bits, abs=2 * listed.rate_error_bits)


@pytest.mark.parametrize("used", [TONES, [3]])
@pytest.mark.parametrize("name", ["d.jsonl", "d.mat"])
@pytest.mark.usefixtures("rough")
def test_a_stored_design_keeps_its_list(name, used):
    found = design(response(used), 5, used=used, **HYBRID)
    save_designs(name, found)
    (again,) = load_designs(name)
    assert (again.band.bins.tolist(), again.checksum) == (used, found.checksum)


@pytest.mark.usefixtures("hasty")
def test_a_response_that_is_zero_at_dc_and_in_its_guards_is_ordinary():
    nulled = response(BINS) * np.isin(BINS, TONES)[:, None, None]
    options = HYBRID | {"scoring": "quick", "baselines": ()}
    with_zeros = design(nulled, 5, **options)
    without = design(nulled, 5 + 10 * np.log10(24 / N), used=TONES, **options)
    assert with_zeros.rate_bits == pytest.approx(without.rate_bits, abs=0.2)


@pytest.mark.parametrize("heard", [BINS, TONES, BINS[BINS != 0], range(-12, 12)])
@pytest.mark.parametrize("seed", range(3))
def test_fft_order_is_never_taken_for_centred(heard, seed):
    centred = response(BINS, seed=seed) * np.isin(BINS, heard)[:, None, None]
    np.save("centred.npy", centred)
    np.save("fft.npy", np.fft.ifftshift(centred, axes=0))
    np.testing.assert_array_equal(load_channels("centred.npy", **CARRIERS)[0], centred)
    np.testing.assert_array_equal(load_channels("fft.npy", order="fft", **CARRIERS)[0], centred)
    with pytest.raises(InputError, match=r"channel\.order=fft"):
        load_channels("fft.npy", **CARRIERS)


@pytest.mark.parametrize("model", ["rayleigh", "mmwave"])
@pytest.mark.parametrize("grid", [{}, {"used": 20, "null_dc": True}])
def test_a_drawn_response_is_never_in_doubt(model, grid):
    sizes = {"receive_antennas": 1, "transmit_antennas": 1, "draws": 300, "subcarriers": N}
    for each in draw_channels(model, **sizes, **grid):
        np.testing.assert_array_equal(Band.of(N, **grid).of_carriers(each), each)


def summed(gains, delays, spacing_hz=120e3):
    """From gains [links, rx, tx, paths], and delays that broadcast against them."""
    turns = np.exp(-2j * np.pi * spacing_hz * BINS[:, None, None, None] * delays[:, None])
    return np.sum(gains[:, None] * turns, axis=-1)


def test_sionnas_paths_add_up_with_their_padding():
    gains = complex_normal(1, 3, 1, 3, 3, 1, 4, 1)
    delays = np.random.default_rng(0).uniform(0, 2e-6, (3, 1, 3, 4))
    gains[0, :, :, 1, :, 2:], delays[0, :, 1, 2:] = 0, -1
    np.savez("cir.npz", a=gains, tau=delays)
    axes = ["batch", "rx", "rx_ant", "tx", "tx_ant", "path", "time"]
    keys = {"axes": axes, "delays": "tau", "select": {"tx": [1, 2]}}
    wanted = summed(gains.squeeze(), delays, 30e3)[..., 1:]
    found = load_channels("cir.npz", subcarriers=N, spacing_khz=30, **keys)
    np.testing.assert_allclose(found, wanted, atol=1e-12)
    np.testing.assert_allclose(load_channels("cir.npz", **keys), wanted[:, N // 2], atol=1e-12)


def test_deepmimos_paths_add_up_with_their_padding():
    gains, delays = complex_normal(2, 4, 4, 2, 3), np.random.default_rng(0).uniform(0, 1e-6, (4, 3))
    gains[1, ..., 2] = 0
    wanted = summed(gains, delays[:, None, None])
    gains[1, ..., 2] = delays[1, 2] = np.nan
    io.savemat("rays.mat", {"channel": gains, "delay": delays})
    found = load_channels(
        "rays.mat", axes=["user", "rx", "tx", "path"], delays="delay", subcarriers=N
    )
    np.testing.assert_allclose(found, wanted, atol=1e-12)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"delays": "ns"}, "in seconds"),
        ({"delays": "either"}, "in several ways"),
        ({"delays": "short"}, "in no way"),
        ({"delays": "holed"}, "not finite"),
        ({"delays": "absent"}, "no real array 'absent'"),
        ({"delays": "ns", "order": "fft"}, "is for the axis carrier"),
        ({"delays": "ns", "axes": ["rx", "tx", "tap"]}, "one axis named path"),
        ({}, "with channel.delays"),
    ],
)
def test_doubtful_delays_are_refused(keys, message):
    delays = {
        "ns": [0, 40, 90],
        "either": np.zeros((2, 3)),
        "short": [0, 0],
        "holed": [0, np.nan, 0],
    }
    np.savez("paths.npz", a=complex_normal(0, 2, 2, 3), **delays)
    with pytest.raises(InputError, match=message):
        load_channels(
            "paths.npz", **{"key": "a", "axes": ["rx", "tx", "path"], "subcarriers": N} | keys
        )


@pytest.mark.usefixtures("hasty")
def test_pilots_are_as_good_with_guards_and_fractional_delays():
    def error(used, delays):
        channel = response(Band(64, used).bins, delays, count=64)
        options = LINK | {"subcarriers": 64, "receiver": "digital", "adc_bits": 5, "effort": 0.01}
        found = design(channel, 15 + 10 * np.log10(used / 64), used=used, **options)
        measured = detect(found, Detection(detectors=["zf"], pilots=2, max_uses=2**12))
        return measured.details["detection"]["zf"]["channel_nmse"] * used

    plain = error(64, range(6))
    assert plain < 1.5 * 6 / 10**1.5  # Six taps' share of the noise.
    assert error(48, np.arange(6) * 1.17 + 0.4) < 1.4 * plain


@pytest.mark.usefixtures("hasty")
def test_the_command_takes_a_list_and_reports_it():
    np.save("h.npy", response(TONES))
    keys = "channel.file=h.npy channel.axes=[carrier,rx,tx] ofdm.subcarriers=32 snr_db=5 input=qam"
    keys += " receiver=digital scoring=quick hydra.run.dir=run ofdm.used="
    assert run_cli("design", *(keys + str(TONES).replace(" ", "")).split()) == 0
    np.testing.assert_allclose(load_designs("run/designs.jsonl")[0].response, response(TONES))
    assert "24 of 32 subcarriers" in Path("run/report.html").read_text()


def test_a_digital_receiver_takes_256_antennas():
    found = design(
        complex_normal(0, 256, 2),
        -10,
        receiver="digital",
        input="qam",
        effort=0.01,
        scoring="quick",
    )
    assert found.adcs.count == 512
    assert 5 < found.rate_bits < 8
