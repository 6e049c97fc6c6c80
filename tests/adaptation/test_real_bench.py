"""What a real bench brings: chains with gains of their own, stepped phases, and interruptions."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from helpers import complex_normal, random_design
from hypothesis import given, settings
from hypothesis import strategies as st

from quantmimo import InputError, Testbed, adapt, save_designs, score
from quantmimo.designers.guides import DecoderGuide, Stage
from quantmimo.link.channels import real_form
from quantmimo.link.miscalibration import Miscalibration
from quantmimo.rates.scoring import rate_of

SNR_DB, SIZE = 5, {"receive_antennas": 12, "transmit_antennas": 2}
QUICK = {"method": "cancelling", "check_uses": 0}


class Bench(Testbed):
    """Link number `seed`, whose chains have these complex gains. Its noise is its own if `live`."""

    def __init__(self, seed, gains=(1, 1), failing_at=None, live=None):
        self.channel = complex_normal(seed, 12, 2)
        self.estimate = self.channel + 0.3 * complex_normal(seed + 100, 12, 2)
        faults = Miscalibration().draw(np.random.default_rng(seed), 2, 12)
        self.faults = (np.array(gains)[:, None] * faults).repeat(2, axis=0)
        self.uses, self.calls, self.failing_at = 0, 0, failing_at
        self.rng = None if live is None else np.random.default_rng(live)

    def measure(self, combiner, thresholds, symbols, rng):
        if self.calls == self.failing_at:
            raise OSError("the cable is loose")
        self.uses, self.calls, self.commanded = self.uses + len(symbols), self.calls + 1, combiner
        noise = (self.rng or rng).standard_normal((len(symbols), 12, 2)) @ [1, 1j] / np.sqrt(2)
        inputs = (symbols @ self.channel.T + noise) @ (combiner * self.faults).T
        return (inputs.real[..., None] >= thresholds).sum(axis=-1)

    def delivered(self, found):
        truth = replace(found, channel=real_form(self.channel), faults=self.faults)
        return rate_of(truth, 2**15, 0).likeliest


def wild_gains(seed):
    sizes, turns = np.random.default_rng(seed).uniform([[-4], [0]], [[4], [1]], (2, 2))
    return 10**sizes * np.exp(2j * np.pi * turns)


def mean_delivered(method, knows, gains_of, links, **options):
    rates = []
    for seed in range(links):
        bench = Bench(seed, gains_of(seed))
        estimate, size = (bench.estimate, {}) if knows else (None, SIZE)
        given = {"method": method, "frames": 32, "pilots": 64, "check_uses": 0, "seed": seed}
        given |= size | options
        rates.append(bench.delivered(adapt(bench, estimate, SNR_DB, **given)))
    return np.mean(rates)


@pytest.mark.filterwarnings("ignore:reinforce has no model")
@pytest.mark.parametrize("knows", [True, False], ids=["estimate", "sweep"])
@pytest.mark.parametrize(
    ("method", "links"), [("cancelling", 3), ("policy", 2), ("reinforce", 2), ("bayesian", 1)]
)
def test_the_chains_own_gains_cost_no_method_a_tenth_of_a_bit(
    method, links, knows, loop_policy, monkeypatch
):
    monkeypatch.setattr("quantmimo.adaptation.bayesian.FITTING_STEPS", 1)  # There are many frames.
    monkeypatch.setattr("quantmimo.adaptation.bayesian.FRAME_STEPS", (5, 5))
    monkeypatch.setattr(DecoderGuide, "between_frames", [Stage(1, 2, 256, 0.25)])
    options = {"checkpoint": loop_policy} if method == "policy" else {}
    plain, wild = (
        mean_delivered(method, knows, gains_of, links, **options)
        for gains_of in (lambda _: (1, 1), wild_gains)
    )
    assert plain > 4.5
    assert wild == pytest.approx(plain, abs=0.1)


@cache
def measured_gains(gains):
    bench = Bench(0, gains)
    details = adapt(bench, bench.estimate, SNR_DB, frames=32, **QUICK).details
    sizes, turns = np.array(details["measured_gains_db"]), np.radians(details["measured_turns_deg"])
    return 10 ** (sizes / 20) * np.exp(1j * turns)


@settings(max_examples=12)
@given(
    st.tuples(
        *[st.builds(lambda e, a: 10**e * np.exp(1j * a), st.floats(-4, 4), st.floats(-4, 4))] * 2
    )
)
def test_any_gain_is_measured_as_well_as_a_gain_of_one(gains):
    np.testing.assert_allclose(measured_gains(gains) / gains, measured_gains((1, 1)), rtol=0.08)
    np.testing.assert_allclose(measured_gains((1, 1)), 1, atol=0.25)


@pytest.mark.parametrize(
    "hardware",
    [{"adc_bits": 1}, {"adc_bits": 4}, {"adc_thresholds": "free"}, {"connection": "partial"}],
    ids=str,
)
@pytest.mark.parametrize("knows", [True, False], ids=["estimate", "sweep"])
@pytest.mark.filterwarnings("ignore:reinforce has no model")
def test_other_hardware_finds_its_gains_too(hardware, knows, monkeypatch):
    monkeypatch.setattr("quantmimo.adaptation.reinforce.WARMUP_STEPS", 15)
    plain, wild = (
        mean_delivered("reinforce", knows, gains_of, 2, **hardware)
        for gains_of in (lambda _: (1, 1), wild_gains)
    )
    assert wild == pytest.approx(plain, abs=0.1)


def test_rescoring_a_design_from_a_bench_counts_its_chains_gains():
    rates = []
    for gains in ((1, 1), (1e-3j, 50)):
        bench = Bench(0, gains)
        rates.append(score(adapt(bench, bench.estimate, SNR_DB, **QUICK), samples=2**15).rate_bits)
    assert rates[1] == pytest.approx(rates[0], abs=0.2)


@pytest.mark.parametrize("bits", [6, 7, 8])
@pytest.mark.parametrize("method", ["cancelling", "policy"])
def test_every_command_is_on_the_shifters_steps(bits, method, loop_policy):
    class Stepped(Bench):
        def measure(self, combiner, *given):
            np.testing.assert_allclose((combiner / abs(combiner)) ** 2**bits, 1, atol=1e-6)
            return super().measure(combiner, *given)

    options = {"method": method, "checkpoint": loop_policy if method == "policy" else None}
    bench, free = Stepped(0, wild_gains(0)), Bench(0, wild_gains(0))
    found = adapt(bench, bench.estimate, SNR_DB, phase_bits=bits, check_uses=512, **options)
    np.testing.assert_allclose(found.complex_combiner, bench.commanded)
    unrounded = adapt(free, free.estimate, SNR_DB, check_uses=0, **options)
    assert bench.delivered(found) > free.delivered(unrounded) - 0.1


def test_numpys_numbers_give_what_pythons_do():
    options = {"frames": 6, "pilots": 48, "sweep": 3, "check_uses": 512, "seed": 1, **SIZE}
    options |= {"adc_bits": 2, "adc_count": 4, "phase_bits": 6, "input_order": 16}
    own = adapt(Bench(0), None, 5, method="cancelling", **options)
    options = {key: np.int32(value) for key, value in options.items()}
    found = adapt(Bench(0), None, np.float32(5), method="cancelling", **options)
    save_designs("found.jsonl", found)
    assert (found.checksum, found.rate_bits) == (own.checksum, own.rate_bits)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"snr_db": [0, 10]}, "one snr_db"),
        ({"snr_db": "loud"}, "a valid number"),
        ({"channel_estimate": np.ones((2, 12, 2))}, "one channel_estimate"),
        ({"channel_estimate": None, "error_variance": 0.1, **SIZE}, "error_variance has no effect"),
        ({"bayesian": {"gain_db": 2}}, "the method is cancelling"),
        ({"measurements": "."}, "cannot be kept in"),
    ],
)
def test_a_bad_call_is_refused_before_any_pilot(changes, reason):
    bench = Bench(0)
    with pytest.raises(InputError, match=reason):
        adapt(bench, **{"channel_estimate": bench.estimate, "snr_db": 5} | QUICK | changes)
    assert not bench.uses


def test_reinforce_takes_a_budget_of_its_own_by_default():
    bench, brief = Bench(0), Bench(0)
    estimate = bench.estimate + 0.5 * complex_normal(9, 12, 2)
    found = adapt(bench, estimate, 12, method="reinforce", check_uses=0)
    unmoved = adapt(brief, estimate, 12, frames=1, **QUICK)
    assert (bench.uses, brief.uses) == (1200 * 128, 128)
    assert bench.delivered(found) > bench.delivered(unmoved) + 0.2


def interrupted(failing_at, **options):
    bench = Bench(0, failing_at=failing_at, live=0)
    if failing_at is None:
        return adapt(bench, bench.estimate, SNR_DB, **options)
    with pytest.raises(InputError, match="loose"):
        adapt(bench, bench.estimate, SNR_DB, **options)
    return None


KEPT = {"method": "cancelling", "measurements": "kept.jsonl", "check_uses": 1024}
KEPT |= {"frames": 8, "pilots": 64}


@pytest.mark.parametrize("failing_at", [8, 11, None])
@pytest.mark.parametrize(
    "other", [{"seed": 1}, {"seed": 0, "gains": (1, -1j)}, {"seed": 0, "gains": (9, 9)}], ids=str
)
def test_measurements_are_not_replayed_for_another_testbed(failing_at, other):
    interrupted(failing_at, **KEPT)
    before = Path("kept.jsonl").read_bytes()
    with pytest.raises(InputError, match=r"kept\.jsonl is of another adaptation.*testbed"):
        adapt(Bench(**other, live=1), Bench(0).estimate, SNR_DB, **KEPT)
    assert Path("kept.jsonl").read_bytes() == before


@pytest.mark.parametrize("failing_at", [1, 5, 11])
def test_the_same_testbed_is_recognised_through_fresh_noise(failing_at):
    interrupted(failing_at, **KEPT)
    before = Path("kept.jsonl").read_bytes()
    for live in range(1, 6):
        Path("kept.jsonl").write_bytes(before)
        bench = Bench(0, live=live)
        assert adapt(bench, bench.estimate, SNR_DB, **KEPT).rate_bits > 4
        assert bench.uses <= 512 + 1024


def test_a_finished_adaptation_is_replayed_but_its_rate_is_measured_again():
    first, bench = interrupted(None, **KEPT), Bench(0, live=1)
    again = adapt(bench, bench.estimate, SNR_DB, **KEPT)
    assert (again.checksum, bench.uses) == (first.checksum, 256 + 1024)
    assert again.rate_bits != first.rate_bits
    with pytest.raises(InputError, match="another adaptation"):
        adapt(bench, bench.estimate, SNR_DB, **KEPT | {"frames": 6})


@pytest.mark.parametrize("end", ["", "\n"])
@pytest.mark.parametrize("kind", ["designs", "version", "list", "notes"])
def test_no_other_file_is_changed(kind, end):
    save_designs("mine", random_design(0))
    texts = {"version": json.dumps({"format_version": 1}), "list": "[1]", "notes": "a\nb"}
    text = texts.get(kind, Path("mine").read_text().strip()) + end
    Path("mine").write_text(text)
    with pytest.raises(InputError, match="no file of measurements"):
        adapt(Bench(0), Bench(0).estimate, SNR_DB, measurements="mine", **QUICK)
    assert Path("mine").read_text() == text


def test_a_last_measurement_without_its_line_end_is_kept():
    interrupted(11, **KEPT)
    before = Path("kept.jsonl").read_text()
    Path("kept.jsonl").write_text(before.strip())
    interrupted(None, **KEPT)
    assert Path("kept.jsonl").read_text().startswith(before)
