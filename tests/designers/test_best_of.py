"""One judge picks, other samples score, and no figure outlives its arrays."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import complex_normal, one_bit_rate, random_design

from quantmimo import Design, Designer, PowerModel, Problem, design, score
from quantmimo.designers import best_of
from quantmimo.link.adc import Adcs
from quantmimo.link.channels import usable_rank
from quantmimo.rates.raters import cells
from quantmimo.rates.raters.interface import CHOOSING_STREAM, SCORING_STREAM


class Antipodal(Designer):
    def __init__(self, name, amplitude):
        self.name, self.amplitude, self.hints = name, amplitude, None

    def propose(self, problem, rng, hints):
        self.hints = hints
        points = [[-self.amplitude], [self.amplitude]]
        return [Design(0.0, problem.channel, [[1]], [[0]], points, [0.5, 0.5], rate_bits=9.0)]


def test_the_judge_ignores_claims_and_passes_hints_on():
    designers = Antipodal("weak", 0.3), Antipodal("strong", 1.0), Antipodal("fair", 0.7)
    problem = Problem(np.ones((1, 1, 1)), np.zeros(1), Adcs(1), 1)
    best = best_of.BestOf(designers).design(problem, np.random.default_rng(0))
    assert best.details["structure"] == "strong"
    assert score(best).rate_bits == pytest.approx(one_bit_rate(0))
    assert [len(designer.hints) for designer in designers] == [0, 1, 2]


def test_a_reported_rate_comes_from_samples_that_chose_nothing(monkeypatch):
    streams, rate = [], cells._subsystem_rate

    def spy(subsystem, samples, rng, stream):
        scored = rate(subsystem, samples, rng, stream)
        streams.append((rng.bit_generator.seed_seq.entropy[0], scored.bits))
        return scored

    monkeypatch.setattr(cells, "_subsystem_rate", spy)
    found = design(complex_normal(7, 24, 2), 0, receiver="digital", adc_bits=2, input="qam")
    choosing = [stream == CHOOSING_STREAM for stream, _ in streams]
    assert found.rate_kind == "sampled"
    assert choosing[0]
    assert choosing == sorted(choosing, reverse=True)
    assert found.rate_bits in [bits for stream, bits in streams if stream == SCORING_STREAM]


def test_spare_sign_adcs_keep_the_rate_of_water_filled_qpsk():
    channel = complex_normal(0, 8, 4)
    squared = np.linalg.svd(channel, compute_uv=False) ** 2
    evenly = max(
        sum(2 * one_bit_rate(10 * np.log10(gain / used)) for gain in squared[:used])
        for used in range(1, 5)
    )
    found = design(channel, 0, adc_count=16, adc_thresholds="uniform", effort=0.1)
    assert found.rate_bits > max(evenly, 3.92)


@pytest.mark.parametrize(("bits", "snr_db", "achievable"), [(6, 30, 4.80), (5, 24, 3.80)])
def test_a_fine_adc_spaces_its_thresholds_unevenly(bits, snr_db, achievable):
    found = design(np.eye(1), snr_db, adc_count=1, adc_bits=bits)
    assert achievable < found.rate_bits < 0.5 * np.log2(1 + 10 ** (snr_db / 10))


def test_a_lower_bound_is_below_the_rate_whatever_its_luck():
    exact = design(complex_normal(1, 16, 8), -5, adc_count=16, adc_bits=6)
    rounded = replace(exact, combiner=exact.combiner.astype(np.float32))
    bounds = [score(rounded, samples=2**16, seed=seed) for seed in range(10)]
    assert {bound.rate_kind for bound in bounds} == {"lower_bound"}
    assert all(0.9 * exact.rate_bits < bound.rate_bits < exact.rate_bits for bound in bounds)


def test_rounding_is_not_rank():
    arrive, leave = (np.exp(1j * np.pi * np.arange(4) * sine) for sine in (0.3, -0.55))
    channel = np.outer(arrive, leave)
    clean = design(channel, 30, adc_count=5, effort=0.3)
    for stored in (channel.astype(np.complex64), channel.round(5)):
        rounded = design(stored, 30, adc_count=5, effort=0.3)
        assert rounded.rate_bits == pytest.approx(clean.rate_bits, abs=1e-4)
        assert rounded.rate_bits == pytest.approx(np.log2(16), abs=0.01)
        assert usable_rank(stored.astype(complex), 30) == 2


def test_a_weak_mode_counts_once_it_is_heard():
    assert [usable_rank(np.diag([1, 1e-4]), snr_db) for snr_db in (30, 90)] == [1, 2]


def test_an_edited_design_has_its_figures_worked_out_again():
    power = PowerModel(adc_step_j=1e-12)
    options = {"adc_count": 2, "power": power, "effort": 0.02}
    small, large = (design(np.eye(2), 20, adc_bits=bits, **options) for bits in (1, 2))
    edited = score(replace(large, details=small.details | {"note": "mine"})).details
    for key in ("upper_bound_bits", "receiver_power_w", "aqnm_rate_bits"):
        assert edited[key] == large.details[key] != small.details[key]
    assert ("classical_rate_bits" in edited, edited["note"]) == (False, "mine")
    assert score(large).details == large.details


def test_an_early_record_keeps_its_figures_only_while_its_rate_holds():
    early = replace(score(random_design(0)), details={"receiver_power_w": 0.3})
    assert score(early).details["receiver_power_w"] == 0.3
    assert "receiver_power_w" not in score(replace(early, thresholds=np.zeros((4, 1)))).details


def test_the_classical_rate_is_scored():
    details = design(np.eye(2), 5, adc_count=2, effort=0.05).details
    assert details["classical_rate_kind"] == "exact"
    assert details["classical_rate_bits"] == pytest.approx(2 * one_bit_rate(5 - 10 * np.log10(2)))
