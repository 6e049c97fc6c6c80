"""The published combiners: what their papers prove, and their place in a design."""

import itertools
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from helpers import complex_normal, read_csv, run_cli
from scipy import optimize, stats

from quantmimo import (
    InputError,
    QuantmimoWarning,
    design,
    design_many,
    draw_channels,
    load_designs,
    score,
)
from quantmimo.api import evaluation_of
from quantmimo.designers.brute_force import BruteForce
from quantmimo.designers.classical_rivals import RIVALS
from quantmimo.designers.rivals import pe_altmin, sohrabi_yu
from quantmimo.designers.rivals.aqnm_ascent import aqnm_ascent, aqnm_nats
from quantmimo.designers.rivals.array import Array, Spectrum
from quantmimo.designers.rivals.equalisers import mmse, nulling
from quantmimo.designers.rivals.mo_altmin import captured, mo_altmin
from quantmimo.designers.rivals.omp import omp
from quantmimo.designers.rivals.two_stage import two_stage
from quantmimo.designers.search.sign_precoding import sign_rate
from quantmimo.learning.training.setup import composed
from quantmimo.link.hardware.pam_thresholds import pam_thresholds
from quantmimo.link.hardware.thresholds import Thresholds, Uniform

HYBRID = {"receiver": "phase_shifters", "adc_bits": 2, "adc_thresholds": "uniform", "input": "qam"}
LINK = (
    "scenario=rayleigh scenario.complex=true scenario.receive_antennas=8 scenario.draws=2 "
    "receiver=phase_shifters input=qam input.order=4 snr_db=[0,5] search.effort=0.02"
)


def array(channel, chains, **options):
    return arrays(channel[None], chains, **options)


def arrays(channels, chains, interferers=None, **options):
    others = channels[..., :0] if interferers is None else interferers
    wired, spectrum = (
        np.ones((chains, channels.shape[1]), bool),
        (channels[:, None], others[:, None]),
    )
    return Array(channels, wired, others, Spectrum(*spectrum), **options)


def unquantised_bits(weights, channel):
    passed = np.linalg.pinv(weights, rtol=1e-9) @ weights @ channel
    return np.linalg.slogdet(np.eye(channel.shape[1]) + passed.conj().T @ passed)[1] / np.log(2)


def sinr(row, channel, user):
    powers = abs(row @ channel) ** 2
    return powers[user] / (np.sum(abs(row) ** 2) + powers.sum() - powers[user])


def problem_of(channel, snr_db, **options):
    draws = evaluation_of(channel, snr_db, **options).draws
    return draws.scenario.problem(next(draws.moments(range(1))).true, snr_db)


def test_free_mmse_rows_keep_the_fully_digital_rate_and_the_best_sinr():
    channel = complex_normal(0, 12, 3)
    (rows,) = mmse(array(channel, 3, has_phase_shifters=False))
    assert unquantised_bits(rows, channel) == pytest.approx(unquantised_bits(np.eye(12), channel))
    errors = np.linalg.inv(np.eye(3) + channel.conj().T @ channel).diagonal().real
    assert [sinr(rows[k], channel, k) for k in range(3)] == pytest.approx(1 / errors - 1)


@pytest.mark.parametrize(("seed", "strongest"), [(0, 1), (1, 10), (2, 100)])
def test_nulling_nears_the_best_sinr_of_any_phases(seed, strongest):
    channel = complex_normal(seed, 24, 3) * [strongest, 1, 1]
    (start,), (rows,) = mmse(array(channel, 3)), nulling(array(channel, 3))
    for user in range(3):
        best = optimize.minimize(
            lambda angles, user=user: -np.log(sinr(np.exp(1j * angles), channel, user)),
            np.angle(rows[user]),
        )
        assert sinr(rows[user], channel, user) > 0.93 * np.exp(-best.fun)
        assert sinr(rows[user], channel, user) >= sinr(start[user], channel, user)


@pytest.mark.parametrize("chains", [3, 5])
def test_pe_altmins_cost_never_rises(chains):
    given = array(complex_normal(3, 16, 3), chains)
    (target,) = given.directions
    # |W - B T|^2 for the best B is a constant less twice the nuclear norm of W T^H.
    costs = [-np.linalg.norm(w[0] @ target.conj().T, "nuc") for w in pe_altmin.iterates(given)]
    assert np.diff(costs).max() < 1e-9
    assert costs[-1] < costs[0] - 0.01


def test_omp_has_the_fully_digital_rate_with_a_chain_for_each_path():
    paths = np.exp(2j * np.pi * np.outer(np.arange(32), [-9, 2, 7]) / 32)
    channel = paths @ complex_normal(4, 3, 2)
    digital = unquantised_bits(np.eye(32), channel)
    enough, fewer = (unquantised_bits(omp(array(channel, n))[0], channel) for n in (3, 2))
    assert enough == pytest.approx(digital, abs=0.02)
    assert fewer < digital - 0.1


@pytest.mark.parametrize("phase_count", [0, 4])
def test_sohrabi_and_yus_objective_never_falls(phase_count):
    channel = complex_normal(5, 16, 4)
    heard = [
        w[0] @ channel for w in sohrabi_yu.iterates(array(channel, 4, phase_count=phase_count))
    ]
    objectives = [np.linalg.slogdet(np.eye(4) + each @ each.conj().T / 16)[1] for each in heard]
    assert np.diff(objectives).min() > -1e-9
    assert objectives[-1] > objectives[0]


@pytest.mark.parametrize("chains", [3, 8])
def test_two_stages_give_each_adc_the_same_power_and_lose_nothing(chains):
    channel = complex_normal(6, 16, 3) * [10, 3, 1]
    (rows,) = two_stage(array(channel, chains, has_phase_shifters=False))
    np.testing.assert_allclose(rows @ rows.conj().T, np.eye(chains), atol=1e-12)
    powers = np.sum(abs(rows @ channel) ** 2, axis=1)
    np.testing.assert_allclose(powers, np.sum(abs(channel) ** 2) / chains)


def test_thresholds_sit_midway_at_high_sinr_and_beat_a_grid_at_low():
    for kind in (Uniform(), Thresholds()):
        (cuts,) = pam_thresholds(np.array(1e4), 4, kind, 4, 1)
        np.testing.assert_allclose(cuts, np.array([-2, 0, 2]) / 5**0.5, atol=0.03)

    def nats(cuts):  # Antipodal points at an SINR of one.
        masses = np.diff(stats.norm.cdf(2**0.5 * np.array(cuts) - [[1], [-1]]), prepend=0, append=1)
        return stats.entropy(masses.mean(axis=0)) - stats.entropy(masses, axis=1).mean()

    best = max(map(nats, itertools.combinations(np.linspace(-1, 1, 21), 3)))
    assert nats(pam_thresholds(np.array(1.0), 2, Thresholds(), 2, 3).ravel()) > best - 1e-4


@pytest.mark.parametrize(
    "hardware",
    [
        {"adc_count": 6},
        {"adc_count": 4, "phase_bits": 2},
        {"adc_count": 8, "connection": "partial", "phase_bits": 1},
        {"adc_count": 12, "adc_thresholds": "free", "adc_bits": 1, "error_variance": 0.1},
        {"adc_count": 7, "receiver": "free", "input_order": 4, "input_shaping": True},
        {"adc_count": 28, "input_order": 4},
        {"adc_count": 4, "input": "free"},
    ],
)
def test_each_rival_keeps_to_the_hardware(hardware, monkeypatch):
    monkeypatch.setattr("quantmimo.rates.enumerated.REPLICATES", 4)
    problem = problem_of(complex_normal(7, 12, 3) * [1, 4, 0], 5, **HYBRID | hardware)
    running = [rival for rival in RIVALS.values() if rival.applies(problem)]
    assert len(running) >= 2
    for rival in running:
        found = rival.design(problem, None)
        assert problem.hardware.admits(replace(found, is_complex=True)), rival.name
        assert found.power_ratio == pytest.approx(1)
        assert score(found, samples=2**13).rate_bits > 1, rival.name


def test_a_chain_is_turned_to_its_own_user():
    channel = complex_normal(8, 16, 2)
    problem = problem_of(channel, 5, adc_count=4, **HYBRID)
    for rival in (each for each in RIVALS.values() if each.applies(problem)):
        found = replace(rival.design(problem, None), is_complex=True)
        heard = found.complex_combiner[::2] @ channel
        own = heard[[0, 1], abs(heard).argmax(axis=1)]
        np.testing.assert_allclose(own, abs(own), atol=1e-9)


def test_design_is_not_behind_nulling_when_one_user_is_far_stronger(few_samples):
    channel = complex_normal(11, 24, 3) * [1, 60, 1]
    asked = {"adc_count": 6, "effort": 0.1, "baselines": ["nulling", "best_classical"]}
    ours, rival, best = design_many(channel, 8, **asked, **HYBRID)
    assert [each.method for each in (ours, rival, best)] == ["gradient", *asked["baselines"]]
    assert ours.details["best_classical"] == best.details["structure"] == "nulling"
    assert ours.details["best_classical_rate_bits"] == best.rate_bits == rival.rate_bits
    assert ours.rate_bits > rival.rate_bits - 0.05 > ours.details["classical_rate_bits"] + 2
    assert not rival.details["breaks_hardware"]


def test_a_rival_that_does_not_apply_says_why(few_samples, brief_ascent):
    link = {"input": "qam", "input_order": 4, "adc_count": 2, "effort": 0.02}
    channel = complex_normal(0, 4, 1)
    with pytest.raises(InputError, match="nulling: a digital receiver has no analog combiner"):
        design_many(channel, 0, receiver="digital", baselines=["nulling"])
    with pytest.raises(InputError, match="should be 'gradient'"):
        design_many(channel, 0, baselines=["zf"])
    with pytest.warns(QuantmimoWarning, match="Leaving out omp: it chooses phases"):
        found = design_many(channel, 0, baselines=["omp", "mmse"], **link)
    assert [each.method for each in found] == ["gradient", "mmse"]


@pytest.mark.usefixtures("hasty")
def test_baselines_need_no_training_run_and_are_none_by_default(capsys):
    assert run_cli("design", *LINK.split(), "hydra.run.dir=plain") == 0
    assert {each.method for each in load_designs("plain/designs.jsonl")} == {"gradient"}
    assert "best_classical was" in capsys.readouterr().out
    compared = [row["method"] for row in read_csv(Path("plain/differences.csv"))]
    assert compared == ["best_classical"] * 2 + ["classical"] * 2
    assert run_cli("design", *LINK.split(), "baselines=[omp,two_stage]", "hydra.run.dir=more") == 0
    methods = [row["method"] for row in read_csv(Path("more/results.csv"))]
    assert methods[::2] == ["gradient", "omp", "two_stage"]


def test_a_rate_on_an_estimate_is_marked_everywhere(few_samples, capsys):
    words = "adc.count=1 scenario=siso snr_db=[0,5] csi.error_variance=0.1 search.effort=0.02"
    assert run_cli("design", *words.split(), "baselines=[pam]", "hydra.run.dir=run") == 0
    assert "classical (on the estimate)" in capsys.readouterr().out
    assert run_cli("score", "designs=run/designs.jsonl", "hydra.run.dir=again") == 0
    for run in ("run", "again"):
        assert {row["rate_on_estimate"] for row in read_csv(Path(run, "results.csv"))} == {"True"}
        table = Path(run, "results.tex").read_text()
        assert "pam (on the estimate)" in table
        assert "pam, mean over CSI error" in table
    assert "on the estimate" in repr(load_designs("again/designs.jsonl")[0])


def test_brute_force_has_the_same_grid_in_design_as_in_train():
    assert BruteForce() == BruteForce(**composed([]).brute_force.model_dump())


def test_the_sign_rate_is_the_scorers_and_its_gradient_is_right():
    found = design(
        complex_normal(0, 3, 2),
        3,
        receiver="digital",
        input="qam",
        input_order=4,
        adc_thresholds="uniform",
    )
    means = found.constellation[:8] @ found.channel.T
    bits, gradient = sign_rate(means)
    assert bits == pytest.approx(found.rate_bits)
    numeric = optimize.approx_fprime(means.ravel(), lambda m: sign_rate(m.reshape(8, 6))[0], 1e-7)
    np.testing.assert_allclose(gradient.ravel(), numeric, atol=1e-5)


def test_precoded_qpsk_beats_larger_constellations_into_signs(few_samples):
    found = design(
        complex_normal(1, 8, 4), 5, receiver="digital", adc_thresholds="uniform", effort=0.2
    )
    assert found.rate_bits > found.details["best_classical_rate_bits"] + 0.5


@pytest.mark.parametrize("name", ["aqnm", "modes"])
def test_the_climbing_rivals_slopes_match_finite_differences(name):
    users, others, weights = (
        complex_normal(0, 3, 6, 2),
        complex_normal(1, 3, 6, 1),
        complex_normal(2, 2, 6),
    )
    objective = partial(aqnm_nats, np.array([0.36, 0.1]), 0.7, users, others)
    if name == "modes":
        objective = partial(captured, users[0] @ users[0].conj().T)
    move = 1e-6 * complex_normal(3, 2, 6)
    change = objective(weights + move)[0] - objective(weights - move)[0]
    assert change == pytest.approx(4 * np.vdot(objective(weights)[1], move).real, rel=1e-5)


def test_without_distortion_the_aqnm_rate_is_the_unquantised_one():
    users, others = complex_normal(0, 1, 4, 2), complex_normal(1, 1, 4, 1)
    noise = np.eye(4) + others[0] @ others[0].conj().T
    capacity = np.linalg.slogdet(np.eye(2) + users[0].conj().T @ np.linalg.solve(noise, users[0]))[
        1
    ]
    assert aqnm_nats(np.zeros(4), 1, users, others, complex_normal(2, 4, 4))[0] == pytest.approx(
        capacity
    )


def test_manifold_optimisation_ends_nearer_to_the_modes_than_phase_extraction():
    array = arrays(complex_normal(0, 3, 16, 3), 3)
    for modes, *weights in zip(
        array.directions, mo_altmin(array), pe_altmin.pe_altmin(array), strict=True
    ):
        ours, theirs = (np.linalg.norm(modes - modes @ np.linalg.pinv(w) @ w) for w in weights)
        assert ours < theirs


def test_among_interferers_the_rate_rivals_pass_nulling_on_their_own_measures():
    channels = draw_channels("mmwave", receive_antennas=16, transmit_antennas=2, draws=4)
    jammers = 20 * complex_normal(1, 4, 16, 1)
    array = arrays(channels, 2, interferers=jammers, distortions=np.array([0.12]))
    for rival, distortion in ((aqnm_ascent, 0.12), (sohrabi_yu.sohrabi_yu, 0.0)):
        for users, others, *weights in zip(
            channels, jammers, rival(array), nulling(array), strict=True
        ):
            given = np.array([distortion]), 1, users[None], others[None]
            ours, start = (aqnm_nats(*given, each)[0] for each in weights)
            assert ours > start - 0.02 * (not distortion)
            assert abs(weights[0] @ others).max() < 0.1 * abs(others).sum() / 4
