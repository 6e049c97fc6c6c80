"""Wideband links, against theory and a plain NumPy simulation."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import complex_normal, run_cli
from scipy import special

from quantmimo import (
    Detection,
    InputError,
    QuantmimoWarning,
    design,
    design_many,
    detect,
    draw_channels,
    load_channels,
    load_designs,
    save_designs,
    score,
)
from quantmimo.api import evaluation_of
from quantmimo.link.band import Band
from quantmimo.link.chains import Chains, link_in_chains, user_pams
from quantmimo.link.medium import on_subcarriers
from quantmimo.link.sampling import Sampling
from quantmimo.rates.band_model import linearised
from quantmimo.rates.wideband import band_figures
from quantmimo.report.band_figure import over_the_band

N = 32
LINK = {"input": "qam", "adc_thresholds": "uniform", "subcarriers": N, "scoring": "none"}
HYBRID = LINK | {"receiver": "phase_shifters", "adc_count": 4, "adc_bits": 2, "effort": 0.06}
DIGITAL = LINK | {"receiver": "digital", "effort": 0.03}
KEYS = (
    "scenario=mmwave scenario.receive_antennas=8 scenario.draws=1 snr_db=5 ofdm.subcarriers=16 "
    "receiver=phase_shifters input=qam adc.bits=2 adc.thresholds=uniform"
)


def response(seed, antennas=8, users=2, taps=4):
    return Band(N, N).of_taps(complex_normal(seed, taps, antennas, users) / taps**0.5)


def qam_bits(snrs, side):
    """By sampling, in complex Gaussian noise."""
    levels = np.arange(side) - (side - 1) / 2
    gaps = np.subtract.outer(levels, levels)[..., None] / np.std(levels)
    noise = special.ndtri((np.arange(400) + 0.5) / 400)
    gaps = np.sqrt(snrs)[:, None, None, None] * gaps
    losses = special.logsumexp(-(gaps**2) / 2 - gaps * noise, axis=2).mean(axis=(1, 2))
    return 2 * (np.log2(side) - losses / np.log(2))


@pytest.mark.parametrize("used", [N, 21])
def test_with_fine_adcs_the_rate_is_the_mean_of_the_subcarriers(used):
    channel = response(0, antennas=3, users=1)
    found = score(design(channel, 2, adc_bits=8, used=used, **DIGITAL), samples=2**20)
    gains = np.sum(abs(channel[N // 2 - used // 2 :][:used]) ** 2, axis=(1, 2))
    each = qam_bits(10**0.2 * N / used * gains, 4)
    assert -0.03 < found.rate_bits - each.sum() / N < 0
    np.testing.assert_allclose(found.details["subcarrier_rates_bits"], each, atol=0.12)


@pytest.mark.parametrize("bits", [1, 2])
def test_the_distortion_has_the_modelled_covariance(bits, rough):
    """For signs the model is the arcsine law. Spare chains make the distortion correlated."""
    options = HYBRID | {
        "adc_count": 8,
        "adc_bits": bits,
        "baselines": ["classical"],
        "effort": 0.01,
    }
    link = link_in_chains(design_many(response(1, users=2, taps=2), 10, **options)[1])
    chains = Chains.of(link, generator := torch.Generator())
    model = linearised(chains)
    sent = link.transmitter.draw(N * 6000, generator.manual_seed(0))
    values = model.dequantised(link.adcs.outputs(link.send(sent, Sampling(generator))))
    spectra = on_subcarriers(chains.band, torch.complex(*values.chunk(2)).view(4, -1, N))
    rest = spectra.movedim(-1, 0) - model.gains @ chains.symbols(chains.by_subcarrier(sent))
    measured = rest @ rest.mH / rest.shape[-1]
    assert (measured - model.noise).norm() < 0.06 * measured.norm()
    apart = torch.diag_embed(model.noise.diagonal(dim1=1, dim2=2) - 1) + chains.noise
    assert (measured - apart).norm() > 2 * (measured - model.noise).norm()


def test_signs_follow_the_arcsine_law():
    found = design(response(2, antennas=2), 5, adc_bits=1, **DIGITAL)
    chains = Chains.of(link_in_chains(found), torch.Generator())
    model = linearised(chains)
    inputs = (chains.gains @ chains.gains.mH).mean(dim=0) + chains.noise
    outputs = (model.gains @ model.gains.mH + model.noise).mean(dim=0)
    cosine, seen = (m[0, 1] / (m[0, 0] * m[1, 1]).sqrt() for m in (inputs, outputs))
    law = 2 / np.pi * torch.view_as_real(cosine).asin()
    np.testing.assert_allclose(torch.view_as_real(seen), law, atol=1e-3)


def test_a_common_delay_changes_nothing():
    taps = complex_normal(3, 3, 8, 2)
    plain, late = (
        score(design(Band(N, N).of_taps(each), 3, **HYBRID | {"adc_bits": 1}), samples=2**19)
        for each in (taps, np.concatenate([np.zeros((5, 8, 2)), taps]))
    )
    assert late.rate_bits == pytest.approx(plain.rate_bits, abs=plain.rate_error_bits)
    approximations = [each.details["bussgang_rate_bits"] for each in (plain, late)]
    assert approximations[0] == pytest.approx(approximations[1], abs=2e-3)


def simulated_bound(found, symbols=1500):
    """Time samples in NumPy, and for each subcarrier a least-squares equaliser that cancels."""
    rng, (_, antennas, _) = np.random.default_rng(0), found.response.shape
    pams = [(points.sum(axis=1), chances) for points, chances in user_pams(found)]
    sent = np.array([rng.choice(x, (N, symbols), p=p) for x, p in pams])
    x = (sent[::2] + 1j * sent[1::2]).swapaxes(0, 1)
    spectrum = found.response @ x
    if found.interferers is not None:
        jammers = found.band.response(found.complex_interferers)
        spectrum += jammers @ complex_normal(1, N, jammers.shape[2], symbols)
    y = np.fft.ifft(spectrum, axis=0, norm="ortho") + complex_normal(2, N, antennas, symbols)
    inputs = (found.complex_combiner @ y).real
    if found.impairment is not None:  # Comparator noise, on unit rows in real form.
        norms = np.linalg.norm(found.combiner, axis=1, keepdims=True)
        inputs += found.impairment["strength"] * norms * rng.standard_normal(inputs.shape)
    outputs = (inputs[..., None] >= found.thresholds[:, None]).sum(-1)
    for adc in range(outputs.shape[1]):  # Each output stands for the mean of its inputs.
        own, values = outputs[:, adc], inputs[:, adc]
        inputs[:, adc] = (
            np.bincount(own.ravel(), values.ravel()) / np.bincount(own.ravel()).clip(1)
        )[own]
    heard = np.fft.fft(inputs[:, ::2] + 1j * inputs[:, 1::2], axis=0, norm="ortho")
    bits = 0.0
    order = np.argsort(-np.sum(abs(heard @ x.conj().mT) ** 2, axis=(0, 1)) / np.var(x, axis=(0, 2)))
    for done, user in enumerate(order):
        known = np.concatenate([heard, x[:, order[:done]]], axis=1)
        estimate = (x[:, [user]] @ np.linalg.pinv(known) @ known)[:, 0]
        error = np.mean(abs(estimate - x[:, user]) ** 2, axis=1)[:, None, None]
        for axis, part in ((2 * user, estimate.real), (2 * user + 1, estimate.imag)):
            levels, chances = pams[axis]
            fits = levels**2 / np.var(x[:, user]) - (part[..., None] - levels) ** 2 / error
            ratios = special.log_softmax(fits + np.log(chances), axis=-1) - np.log(chances)
            bits += ratios[sent[axis][..., None] == levels].mean() / np.log(2)
    return bits


@pytest.mark.parametrize(
    ("extra", "named"),
    [
        ({}, ["aqnm_ascent", "omp"]),
        ({"interference_count": 1, "inr_db": 10}, ["nulling"]),
        ({"phase_bits": 2}, ["pe_altmin", "two_stage"]),
    ],
)
def test_the_linear_decoder_matches_an_independent_simulation(extra, named):
    rivals = ["best_classical", *named]
    found = design_many(response(4), 5, baselines=rivals, **HYBRID | extra)
    ours, best, *others = (score(each, samples=2**18) for each in found)
    linear = np.mean(ours.details["subcarrier_rates_bits"])
    assert linear == pytest.approx(simulated_bound(ours), abs=0.08)
    assert ours.rate_bits + ours.rate_error_bits > linear
    for each in (ours, best, *others):
        assert each.rate_bits <= each.details["rate_upper_bits"] <= each.details["upper_bound_bits"]
        assert sum(each.details["user_rates_bits"]) <= each.rate_bits + 1e-9
        assert not each.details["breaks_hardware"]
    assert ours.rate_bits > best.rate_bits - ours.rate_error_bits
    assert best.rate_bits > max(each.rate_bits for each in others) - best.rate_error_bits


@pytest.mark.parametrize(
    "extra",
    [
        {"input_order": [64, 4]},
        {"adc_bits": [3, 3, 1, 1]},
        {"input_shaping": True, "input_order": 64},
        {"input_power_control": True, "objective": "min"},
        {"impairment": "comparator_noise"},
    ],
    ids=str,
)
@pytest.mark.usefixtures("hasty")
def test_other_users_and_hardware_match_that_simulation_too(extra):
    found = design(response(4) * [1, 0.4], 12, **HYBRID | extra)
    found = score(found, samples=2**17)
    linear = np.mean(found.details["subcarrier_rates_bits"])
    assert linear == pytest.approx(simulated_bound(found, 800), abs=0.1)
    assert linear - 2 * found.rate_error_bits < found.rate_bits < found.details["rate_upper_bits"]
    assert not found.details["breaks_hardware"]


def test_shaping_gains_where_the_qam_is_dense():
    options = DIGITAL | {"adc_bits": 6, "input_order": 64, "effort": 0.1}
    plain, shaped = (
        score(design(response(0, 2, 1), 7, input_shaping=shapes, **options), samples=2**18)
        for shapes in (False, True)
    )
    assert plain.rate_bits + 0.07 < shaped.rate_bits


@pytest.mark.usefixtures("hasty")
def test_one_subcarrier_is_the_narrowband_link():
    channel, options = complex_normal(0, 4, 2), HYBRID | {"effort": 0.02}
    one, narrow = (
        design(given, 5, interferers=np.ones((4, 1)), **options | {"subcarriers": count})
        for given, count in ((channel[None], 1), (channel, None))
    )
    assert one.checksum == narrow.checksum


def test_drift_has_its_stated_size_and_keeps_each_users_delays():
    taps = complex_normal(0, 4, 32, 2) * np.array([[1, 0], [1, 0], [0, 0], [0, 1]])[:, None]
    options = DIGITAL | {"drift": 0.1, "steps": 1, "adc_bits": 1}
    (moved,) = design_many(Band(N, N).of_taps(taps), 0, **options)
    change = np.fft.ifft(np.fft.ifftshift(moved.response, axes=0), axis=0)
    change[:4] -= taps
    powers = np.mean(abs(change) ** 2, axis=1)
    np.testing.assert_allclose(powers.sum(axis=0), 0.1**2, rtol=0.4)
    assert powers[[0, 1, 3], [0, 0, 1]].sum() == pytest.approx(powers.sum())


def test_a_fair_objective_lifts_the_weakest_user():
    channel = response(5) * [1, 0.4]
    total, fair = (
        score(design(channel, 5, objective=goal, **HYBRID), samples=2**18)
        for goal in ("sum", "min")
    )
    assert min(fair.details["user_rates_bits"]) > min(total.details["user_rates_bits"]) + 0.1


@pytest.mark.parametrize("name", ["d.jsonl", "d.mat"])
@pytest.mark.usefixtures("hasty")
def test_a_stored_design_rescores_alone(name):
    options = HYBRID | {"used": 20, "interferers": 3 * complex_normal(0, 8, 1), "effort": 0.01}
    found = score(design(response(6), 5, impairment="miscalibration", **options), samples=2**16)
    save_designs(name, found)
    assert score(load_designs(name)[0], samples=2**16).rate_bits == pytest.approx(found.rate_bits)
    with pytest.raises(InputError, match="an I and a Q"):
        score(replace(found, combiner=found.combiner[[0, 0, 2, 3]]))


@pytest.mark.parametrize("model", ["rayleigh", "mmwave", "cdl", "umi"])
def test_each_model_has_a_band_whose_neighbours_are_alike(model):
    sizes = {"receive_antennas": 8, "transmit_antennas": 2, "draws": 12, "spread_db": 3}
    drawn = draw_channels(model, subcarriers=128, used=100, spacing_khz=60, **sizes)
    assert drawn.shape == (12, 100, 8, 2)
    assert np.mean(abs(drawn) ** 2) == pytest.approx(1, abs=0.5)
    near, far = (np.mean(abs(drawn[:, k:] - drawn[:, :-k]) ** 2) for k in (1, 50))
    assert near < 0.2 * far
    if model != "rayleigh" and model != "umi":
        narrow = draw_channels(model, **sizes | {"spread_db": 0})
        wide = draw_channels(model, subcarriers=4, **sizes | {"spread_db": 0})
        np.testing.assert_allclose(wide[:, 2], narrow, atol=1e-5)


def test_files_hold_taps_or_a_response():
    taps = complex_normal(7, 2, 3, 4, 2)
    np.save("taps.npy", taps.transpose(2, 3, 1, 0))
    np.save("carriers.npy", np.fft.fftshift(np.fft.fft(taps, 8, axis=1), axes=1))
    first = load_channels("taps.npy", axes=["rx", "tx", "tap", "drop"], subcarriers=8, used=5)
    axes = ["drop", "carrier", "rx", "tx"]
    np.testing.assert_allclose(
        first, load_channels("carriers.npy", axes=axes, subcarriers=8, used=5)
    )
    np.testing.assert_allclose(first[:, 2], taps.sum(axis=1))
    with pytest.raises(InputError, match="longer than a symbol"):
        load_channels("taps.npy", axes=["rx", "tx", "tap", "drop"], subcarriers=2)


def test_with_fine_adcs_and_one_user_each_detector_has_the_ber_of_theory():
    channel = response(8, antennas=2, users=1)
    found = design(channel, 3, adc_bits=7, input_order=4, **DIGITAL)
    rates = detect(found, Detection(max_uses=2**15, errors=10**6)).details["detection"]
    theory = special.ndtr(-np.sqrt(10**0.3 * np.sum(abs(channel) ** 2, axis=(1, 2)))).mean()
    assert set(rates) == {"ep", "zf", "bussgang"}
    for each in rates.values():
        assert each["ber"] == pytest.approx(theory, rel=0.1)


def test_ep_beats_the_linear_detectors_on_signs_and_pilots_cost_little():
    found = design(response(9, antennas=24), 12, adc_bits=1, used=28, **DIGITAL)
    known, piloted = (
        detect(found, Detection(max_uses=2**12, pilots=p)).details["detection"] for p in (None, 8)
    )
    assert 2 * known["ep"]["ber"] < known["bussgang"]["ber"] <= 1.05 * known["zf"]["ber"]
    assert known["zf"]["ber"] < piloted["zf"]["ber"] < 2 * known["zf"]["ber"]
    assert piloted["ep"]["channel_nmse"] < 0.1


@pytest.mark.renders("band")
@pytest.mark.usefixtures("rough")
def test_the_command_takes_interferers_noisy_csi_and_the_code():
    extra = "interference.count=1 csi.error_variance=0.01 detection=ldpc detection.pilots=4"
    extra += " detection.max_uses=512 detection.block_bits=256 search.effort=0.1 scoring=quick"
    assert run_cli("design", *KEYS.split(), *extra.split(), "hydra.run.dir=quick") == 0
    (found,) = load_designs("quick/designs.jsonl")
    assert {"bler", "channel_nmse"} <= found.details["detection"]["ep"].keys()
    assert run_cli("score", "designs=quick/designs.jsonl", "samples=65536", "hydra.run.dir=s") == 0
    assert "Bussgang (approximation)" in Path("quick/report.html").read_text()
    assert Path("s/figures/band.png").exists()


@pytest.mark.parametrize(("variance", "mark"), [(0, ""), (0.1, " (on the estimate)")])
def test_the_figure_of_the_band_says_what_its_rates_are(variance, mark):
    options = DIGITAL | {"scoring": "quick", "error_variance": variance}
    found = score(design(response(3, antennas=2), 5, **options), samples=2**12)
    assert over_the_band([found], "band").figure.get_suptitle() == f"Lower bounds{mark}"


def test_the_pretrained_policy_passes_its_start_on_a_band():
    channels = draw_channels(
        "mmwave", subcarriers=16, receive_antennas=32, transmit_antennas=4, draws=2
    )
    options = {"subcarriers": 16, "checkpoint": "pretrained", "refine": False}
    with pytest.warns(QuantmimoWarning, match="not trained for this band"):
        evaluation = evaluation_of(channels, -5, **options)
    agent, scenario = evaluation.methods[0].designer.agent, evaluation.draws.scenario
    links, rng = scenario.problem(scenario.stored(np.arange(2)).true, -5), np.random.default_rng(0)
    start, walked = (
        np.mean(
            [
                band_figures(each)[1]
                for each in agent.design(policy, links.links, rng).designs(links)
            ]
        )
        for policy in (None, agent.policy)
    )
    assert walked > start + 0.03


@pytest.mark.usefixtures("hasty")
def test_a_policy_learns_on_a_band():
    brief = "trainer.rounds=15 trainer.warmup_rounds=2 logger=none validation.checks=0 snr_db=-8"
    brief += " baselines=[] algorithm.learning_rate=0.006 inference.refine=false"
    brief += " scenario.receive_antennas=16 scenario.transmit_antennas=3 adc.count=6"
    brief += " inference.scoring_samples=4096 algorithm.horizon=2"
    keys = {word.partition("=")[0]: word for word in f"{KEYS} {brief}".split()}
    assert run_cli("train", *keys.values(), "hydra.run.dir=run") == 0
    found = load_designs("run/designs.jsonl")
    bits = {each.method: each.details["bussgang_rate_bits"] for each in found}  # Without noise.
    assert bits["policy"] > bits["untrained"] + 0.005
    saved = {"checkpoint": "run/checkpoints/last.ckpt", "scoring": "none"}
    again = design(found[0].response, -8, subcarriers=16, effort=0.05, **saved)
    assert again.method == "policy_refined"
    with pytest.warns(QuantmimoWarning, match="not trained for this band"):
        design(complex_normal(0, 16, 3), -8, refine=False, **saved)


@pytest.mark.parametrize(
    ("extra", "reason"),
    [
        ("input=free", "no constellation can be fitted"),
        ("detection=uncoded detection.detectors=[ml]", "no output belongs to one vector"),
        ("ofdm.delay_spread_ns=9000", "longer than a symbol"),
        ("ofdm.subcarriers=8192", "from 1 to 4,096"),
        ("ofdm.subcarriers=4096 adc.count=256", "the limit is"),
        ("ofdm.taps=4", "for scenario=rayleigh"),
    ],
)
def test_what_has_no_meaning_on_a_band_is_refused(capsys, extra, reason):
    keys = {word.partition("=")[0]: word for word in f"{KEYS} {extra}".split()}
    assert run_cli("design", *keys.values()) == 1
    assert reason in capsys.readouterr().err


@pytest.mark.parametrize("cell", ["umi", "uma"])
def test_an_urban_cells_delays_must_fit_in_a_symbol(cell):
    sizes = {"receive_antennas": 2, "transmit_antennas": 1, "draws": 1, "subcarriers": 8}
    assert draw_channels(cell, spacing_khz=240, **sizes).shape == (1, 8, 2, 1)
    with pytest.raises(InputError, match=r"longer than a symbol.*ofdm\.spacing_khz"):
        draw_channels(cell, spacing_khz=480, **sizes)
