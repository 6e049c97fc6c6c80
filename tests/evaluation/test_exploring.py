"""`quantmimo explore`, switches, and the rule that spare hardware never lowers a rate."""

import csv
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from helpers import complex_normal, run_cli
from hypothesis import given, settings
from hypothesis import strategies as st

from quantmimo import PowerModel, design, load_designs, score
from quantmimo.evaluation.exploring import Exploration, Standing, _leaders
from quantmimo.files.outcomes import Outcome
from quantmimo.link.hardware.architecture import Architecture
from quantmimo.report.ranking import Ranking

LINK = (
    "scenario=mmwave scenario.receive_antennas=4 scenario.separate_users=true scenario.draws=5 "
    "input.order=4 search.effort=0.02 explore.adc_bits=[1,2] explore.phase_bits=[2] "
    "explore.chains=[2] explore.budget_w=0.36 hydra.run.dir=out"
)
QAM = {"input": "qam", "input_order": 4, "adc_thresholds": "uniform"}


def sheet(folder="out"):
    return list(csv.DictReader(Path(folder, "architectures.csv").read_text().splitlines()))


@pytest.mark.usefixtures("hasty")
def test_it_ranks_resumes_and_is_priced_again_without_a_design(monkeypatch, capsys):
    work, done = Exploration._work, []

    def stopped(exploration, piece):
        done.append(piece)
        if len(done) == 10:
            raise OSError("The disk is full")
        return work(exploration, piece)

    monkeypatch.setattr(Exploration, "_work", stopped)
    assert run_cli("explore", *LINK.split()) == 1
    capsys.readouterr()
    assert run_cli("explore", *LINK.split()) == 0
    said = capsys.readouterr().out
    assert len(done) == len(set(done)) + 1
    assert len(said.splitlines()) <= 40
    assert "Best within 0.36 W" in said and "power=sub_thz" in said

    best, *others = rows = sheet()
    assert {row["receiver"] for row in rows} == {
        "digital",
        "phase_shifters",
        "subarrays",
        "switches",
    }
    assert [row["within_budget"] == "true" for row in rows] == [
        float(row["power_w"]) <= 0.36 for row in rows
    ]
    allowed = [float(row["rate_bits"]) for row in others if row["within_budget"] == "true"]
    assert (best["stage"], best["on_front"]) == ("thorough", "true")
    assert float(best["rate_bits"]) >= max(allowed)
    chosen = load_designs("out/designs.jsonl")
    assert [each.method for each in chosen] == ["chosen"] * 5
    assert np.mean([score(each, samples=2**16).rate_bits for each in chosen]) == pytest.approx(
        float(best["rate_bits"]), abs=0.03
    )

    done.clear()
    again = "runs=out power.rf_chain_w=1 explore.budget_w=3 hydra.run.dir=again"
    assert run_cli("report", *again.split()) == 0
    assert not done and sheet("again")[0]["chains"] == "2" != best["chains"]
    again = (
        "designs=out/designs.jsonl power.lna_w=1 explore.budget_w=3 samples=1024 hydra.run.dir=s"
    )
    assert run_cli("score", *again.split()) == 0
    watts = load_designs("s/designs.jsonl")[0].details["receiver_power_w"]
    assert watts == pytest.approx(float(best["power_w"]) + 4 * (1 - 0.039))
    assert "Nothing is within 3 W" in capsys.readouterr().out


@pytest.mark.usefixtures("hasty")
def test_it_takes_a_jammed_band_and_a_gaussian_input():
    keys = "input=gaussian ofdm.subcarriers=4 ofdm.delay_spread_ns=50 interference.count=1"
    keys += " scenario=mmwave scenario.receive_antennas=4 scenario.draws=1 search.effort=0.02"
    keys += (
        " explore.adc_bits=2 explore.phase_bits=3 explore.chains=2 snr_db=[0,10] hydra.run.dir=out"
    )
    assert run_cli("explore", *keys.split()) == 0
    assert [row["rate_kind"] for row in sheet()] == ["lower_bound"] * 4
    assert all(d.is_gaussian and d.band for d in load_designs("out/designs.jsonl"))


@pytest.mark.parametrize(
    ("extra", "reason"),
    [
        ("explore.budget_w=0.01", "The cheapest is switches"),
        ("adc.bits=3", "explore.adc_bits lists what is tried"),
        ("explore.receivers=[switches]", "no receiver has shifters"),
    ],
)
def test_what_cannot_be_explored_is_refused_at_once(capsys, extra, reason):
    keys = {word.partition("=")[0]: word for word in f"{LINK} {extra}".split()}
    assert run_cli("explore", *keys.values()) == 1
    assert reason in capsys.readouterr().err
    assert not Path("out/explored").exists()


def outcome(receiver, chains, bits, kind="exact", most=None):
    details = {"constraints": {"receiver": receiver}, "is_complex": True, "receive_dimensions": 16}
    details |= {"rate_upper_bits": most} if most else {}
    return [
        Outcome("chosen", 0.0, bits, 1e-7, kind, False, 2 * chains, 4, None, 1, None, None, details)
    ]


def test_a_lower_bound_never_loses_silently_and_a_larger_receiver_never_loses():
    bounded = outcome("digital", 8, 5.0, "lower_bound", 7.0)
    candidates = [outcome("phase_shifters", 2, 6.0), outcome("phase_shifters", 3, 5.9), bounded]
    ranking = Ranking(candidates, PowerModel(), 5.0)
    assert [(row["chains"], row["rate_bits"]) for row in ranking.rows] == [(2, 6), (3, 6), (8, 5)]
    assert ranking.rows[1]["rate_kind"] == "lower_bound"
    assert "digital, 8 chains, 2-bit ADCs, between 5.00 and 7.00" in " ".join(ranking.verdict({}))


def test_coarse_phases_that_screen_badly_still_get_a_trial():
    coarse, fine = (Architecture("phase_shifters", 4, 4, bits) for bits in (1, 3))
    standings = {Architecture("subarrays", n, 4, 3): Standing(6.5, 8, 1) for n in range(2, 10)}
    standings |= {coarse: Standing(5.7, 8, 1.9), fine: Standing(7.8, 8, 3.2)}
    assert coarse in _leaders(standings, 2)
    assert fine not in _leaders(standings, 2)


def test_switches_get_all_the_chains_that_the_budget_pays_for(hasty):
    keys = [key for key in LINK.split() if "explore." not in key and "antennas" not in key]
    tried = (
        "explore.receivers=[switches] explore.adc_bits=[1] explore.budget_w=0.3 scenario.draws=1"
    )
    assert run_cli("explore", *keys, *tried.split()) == 0
    assert sheet()[0]["chains"] == "3"  # Each draws 89 mW, and the doublings are 2, 4 and 8.


@pytest.mark.parametrize("jammer", [None, 3 * complex_normal(1, 6, 1)])
@pytest.mark.usefixtures("few_samples")
@pytest.mark.usefixtures("brief_ascent")
def test_switches_find_the_best_antennas(jammer):
    channel, options = complex_normal(0, 6, 2), QAM | {"adc_bits": 1, "effort": 0.3}
    found = design(channel, 5, receiver="switches", interferers=jammer, **options)
    weights = np.abs(found.complex_combiner)
    assert ((weights > 0).sum(axis=1) == 1).all() and not found.details["breaks_hardware"]
    subsets = (
        design(
            channel[pair],
            5,
            receiver="digital",
            interferers=None if jammer is None else jammer[pair],
            **options,
        )
        for pair in map(list, combinations(range(6), 2))
    )
    assert found.rate_bits > max(each.rate_bits for each in subsets) - 0.03


@settings(max_examples=2)
@given(
    st.integers(0, 99), st.sampled_from(["phase_shifters", "switches"]), st.sampled_from([-8, 10])
)
@pytest.mark.usefixtures("brief_ascent")
def test_more_chains_or_bits_never_give_less(seed, receiver, snr_db):
    def rate(chains, bits):
        sizes = {"adc_count": 2 * chains, "adc_bits": bits, "effort": 0.05, "scoring": "none"}
        found = design(complex_normal(seed, 4, 1), snr_db, receiver=receiver, **QAM, **sizes)
        return score(found, samples=2**16)

    smaller = rate(2, 1)
    for larger in (rate(3, 1), rate(2, 2)):
        errors = smaller.rate_error_bits + larger.rate_error_bits
        assert larger.rate_bits >= smaller.rate_bits - errors
