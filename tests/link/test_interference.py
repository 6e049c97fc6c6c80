"""Interferers, against theory and through every command."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import (
    complex_normal,
    impairment_record,
    qam_uplink,
    random_design,
    read_csv,
    run_cli,
    simulated_rate,
)
from scipy import stats

from quantmimo import (
    Design,
    Detection,
    InputError,
    design,
    design_many,
    detect,
    load_designs,
    save_designs,
    score,
)
from quantmimo.link.channels import real_form
from quantmimo.link.interference import covariance_root

HYBRID = {"receiver": "phase_shifters", "adc_thresholds": "uniform", "input": "qam", "adc_bits": 2}
KEYS = "receiver=phase_shifters adc.count=4 adc.bits=2 input=qam input.order=4"
CHANNEL, JAMMER = complex_normal(0, 12, 2), 10 * complex_normal(1, 12, 1)


@pytest.mark.parametrize("impairment", ["none", "saturation"])
def test_the_rate_is_that_of_a_plain_simulation(impairment):
    root = np.array([[1.5], [-0.7]])
    found = replace(random_design(2), channel=np.eye(2), interferers=root)
    found = replace(found, impairment=impairment_record(impairment))
    level = np.sqrt(1 + 10**0.6 * np.mean(found.channel**2, axis=1) + root[:, 0] ** 2)

    def front_end(rng, signal, noise):
        received = signal + noise + rng.standard_normal((len(noise), 1)) @ root.T
        if found.impairment is None:
            return received
        limit = level / found.impairment["strength"]
        return limit * np.tanh(received / limit)

    rate = score(found, samples=2**20).rate_bits
    assert rate == pytest.approx(simulated_rate(found, front_end=front_end), abs=0.006)
    assert rate < score(replace(found, interferers=None), samples=2**20).rate_bits - 0.05


def test_a_design_scores_as_its_whitened_twin():
    found = replace(random_design(3), interferers=np.array([[2.0, 0.3], [1.0, -1.0]]))
    root = np.linalg.cholesky(np.eye(2) + found.interferers @ found.interferers.T)
    channel, combiner = np.linalg.solve(root, found.channel), found.combiner @ root
    twin = replace(found, channel=channel, combiner=combiner, interferers=None)
    assert score(found).rate_bits == pytest.approx(score(twin).rate_bits, abs=1e-7)


@pytest.mark.usefixtures("hasty")
def test_an_interferer_of_no_power_changes_nothing():
    options = HYBRID | {"adc_count": 4, "input_order": 4, "effort": 0.05}
    silent, none = (design(CHANNEL, 0, interferers=j, **options) for j in (0 * JAMMER, None))
    assert (silent.checksum, silent.rate_bits) == (none.checksum, none.rate_bits)


def test_fine_adcs_near_the_unquantised_rate_in_coloured_noise():
    channel, jammer = complex_normal(4, 3, 2), 4 * complex_normal(5, 3, 1)
    found = design(channel, 0, interferers=jammer, adc_count=4, adc_bits=6)
    covariance = np.eye(3) + jammer @ jammer.conj().T
    gains = np.linalg.eigvalsh(channel.conj().T @ np.linalg.solve(covariance, channel))
    shares = np.linspace(0, 1, 2001)[:, None]
    capacity = np.log2(1 + gains * np.hstack([shares, 1 - shares])).sum(axis=1).max()
    assert found.details["upper_bound_bits"] == pytest.approx(capacity, abs=1e-4)
    assert capacity - 0.02 < found.rate_bits < capacity
    np.testing.assert_allclose(found.complex_interferers, jammer)


def test_search_and_every_rival_turn_away_from_an_interferer(few_samples):
    names = ["mmse", "nulling", "pe_altmin", "omp", "sohrabi_yu", "two_stage"]
    options = HYBRID | {"adc_count": 4, "input_order": 4, "effort": 0.1, "baselines": names}
    told, blind = (design_many(CHANNEL, 8, interferers=j, **options) for j in (JAMMER, None))
    for one, other in zip(told, blind, strict=True):
        jammed = score(replace(other, interferers=one.interferers), samples=2**16)
        assert one.rate_bits > jammed.rate_bits + 0.1, one.method
        assert not one.details["breaks_hardware"]
    assert told[0].rate_bits > 3.8


def test_detectors_and_pilots_meet_the_interferers():
    """One QPSK user and signs: the interferer is just more noise, so the BER is Q(sqrt(SINR))."""
    clean = qam_uplink(np.ones((1, 1), complex), 10.0, 4, 1)
    found = replace(clean, interferers=covariance_root(np.array([[2.0 + 0j]])))
    for detection in (Detection(), Detection(pilots=64, detectors=["ep"])):
        for record in detect(found, detection).details["detection"].values():
            assert record["ber"] == pytest.approx(stats.norm.sf(2**0.5), rel=0.12)


@pytest.mark.parametrize("name", ["designs.jsonl", "designs.mat"])
def test_a_stored_design_rescores_alone(name):
    arrays = [[1.0 + 0j]], [[1], [-1j]], [[0.0], [0.0]], [[1 + 1j], [-1 - 1j]], [0.5, 0.5]
    found = score(Design.from_complex(4.0, *arrays, complex_interferers=[[1j]]))
    save_designs(name, found)
    (loaded,) = load_designs(name)
    np.testing.assert_allclose(loaded.complex_interferers, [[1j]])
    assert score(loaded).rate_bits == found.rate_bits


@pytest.mark.usefixtures("rough")
def test_design_and_train_meet_the_same_drawn_interferers_and_noisy_csi_covers_them():
    link = "scenario=mmwave scenario.draws=2 snr_db=0 interference.count=2 interference.inr_db=20"
    words = f"{link} {KEYS} search.effort=0.05".split()
    assert run_cli("design", *words, "hydra.run.dir=design") == 0
    quick = ["experiment=smoke", "logger=none", "baselines=[nulling]", "inference.refine=false"]
    quick += ["trainer.rounds=5", "validation.checks=0"]
    assert run_cli("train", *quick, *words[:-1], "hydra.run.dir=exact") == 0
    noisy = "csi.error_variance=0.01", "csi.relative=true"
    assert run_cli("train", *quick, *words[:-1], *noisy, "hydra.run.dir=noisy") == 0
    runs = {run: load_designs(f"{run}/designs.jsonl") for run in ("design", "exact", "noisy")}
    for designs in runs.values():
        for found in designs:
            first = runs["design"][found.details["channel_index"]]
            np.testing.assert_allclose(found.interferers, first.interferers)
    powers = np.mean(abs(runs["design"][0].complex_interferers) ** 2, axis=0)
    np.testing.assert_allclose(powers, [100, 100])
    exact, noisy = (runs[run][-1] for run in ("exact", "noisy"))
    leaks = [np.sum((each.combiner @ each.interferers) ** 2) for each in (exact, noisy)]
    assert leaks[1] > 2 * leaks[0]


@pytest.mark.parametrize("hardware", ["adc.count=2", KEYS])
@pytest.mark.usefixtures("rough")
def test_a_checkpoint_keeps_its_file_of_interferers(hardware, tmp_path):
    np.save("H.npy", CHANNEL[:4, :1]), np.save("J.npy", JAMMER[:4])
    words = f"channel.file=H.npy interference.file=J.npy {hardware} experiment=smoke logger=none"
    words += " snr_db=5 baselines=[] trainer.rounds=5 validation.checks=1"
    assert run_cli("train", *words.split(), "hydra.run.dir=train") == 0
    (tmp_path / "J.npy").unlink()
    assert run_cli("evaluate", "checkpoint=train/checkpoints/last.ckpt", "hydra.run.dir=again") == 0
    found = load_designs("again/designs.jsonl")[0]
    np.testing.assert_allclose(found.complex_interferers, JAMMER[:4])
    np.testing.assert_allclose(found.channel, real_form(CHANNEL[:4, :1]))
    assert 0.3 * min(2, found.details["upper_bound_bits"]) < found.rate_bits
    assert "interferers from J.npy" in read_csv(tmp_path / "again/results.csv")[0]["setting"]


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"interferers": np.ones((3, 1))}, "3 row.s., and the channel 2"),
        ({"interferers": np.ones((3, 2, 1))}, "one for each"),
        ({"interferers": 1j * np.ones((2, 1))}, "the channel is real"),
        ({"interferers": 1e6 * np.ones((2, 1))}, "above the noise"),
        ({"inr_db": 10, "interference_count": 0}, "inr_db has no effect"),
    ],
)
def test_bad_interferers_are_refused(options, reason):
    with pytest.raises(InputError, match=reason):
        design_many(np.eye(2), 0, **options)


def test_a_frozen_design_stays_as_it_is_while_its_interferer_drifts():
    options = {"interferers": 4 * np.ones((2, 1)), "adc_count": 2, "effort": 0.02, "steps": 3}
    found = design_many(np.diag([1.0, 2.0]), 10, drift=0.5, baselines=["gradient"], **options)
    tracked, frozen = ([d for d in found if d.method == m] for m in ("reoptimised", "frozen"))
    assert np.ptp([each.interferers for each in frozen], axis=0).min() > 0.05
    assert not np.ptp([each.combiner for each in frozen], axis=0).any()
    assert all(a.rate_bits > b.rate_bits for a, b in zip(tracked, frozen, strict=True))


def test_an_impaired_free_combiner_still_nulls(few_samples):
    channel, jammer = np.array([[1.0], [0.2], [0.5]]), 30 * np.array([[1.0], [1.0], [0.0]])
    options = {"interferers": jammer, "adc_count": 1, "effort": 0.05}
    ideal, noisy = (
        design(channel, 10, impairment=n, **options) for n in ("none", "comparator_noise")
    )
    assert abs(noisy.combiner @ jammer) < 0.3 * np.linalg.norm(noisy.combiner)
    assert 0.8 * ideal.rate_bits < noisy.rate_bits < ideal.rate_bits
