"""The closed loop: what it gains, that it sees only outputs, and what it does on a bad testbed."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    LOOP_KEYS,
    complex_normal,
    mean_rate,
    random_design,
    run_cli,
    simulated_rate,
)

from quantmimo import (
    InputError,
    SimulatedTestbed,
    Testbed,
    adapt,
    design_many,
    load_designs,
    save_designs,
    score,
)
from quantmimo.link.channels import real_form
from quantmimo.link.miscalibration import Miscalibration

CHANNEL, SNR_DB = complex_normal(0, 16, 2), 10
ESTIMATE = CHANNEL + 0.5 * complex_normal(1, 16, 2)
FAULTS = Miscalibration(25, 1).draw(np.random.default_rng(2), 2, 16)
BUDGETS = {
    "cancelling": {"frames": 4},
    "bayesian": {"frames": 2},
    "policy": {"frames": 4},
    "reinforce": {"frames": 240, "pilots": 96},
}


class Recorder(SimulatedTestbed):
    def __init__(self, failing_at=None, answer=None):
        super().__init__(CHANNEL, FAULTS)
        self.outputs, self.failing_at, self.answer = [], failing_at, answer

    def measure(self, combiner, thresholds, symbols, rng):
        outputs = super().measure(combiner, thresholds, symbols, rng)
        if len(self.outputs) == self.failing_at:
            return self.answer(outputs)
        self.outputs.append(outputs)
        return outputs


class Replay(Testbed):
    def __init__(self, outputs):
        self.outputs = iter(outputs)

    def measure(self, combiner, thresholds, symbols, rng):
        return next(self.outputs)


def delivered(found):
    truth = replace(found, channel=real_form(CHANNEL), faults=FAULTS.repeat(2, axis=0))
    return score(truth, samples=2**17).rate_bits


@pytest.fixture(scope="module")
def unadapted():
    """With its chains calibrated, as in every adaptation of 32 frames or more."""
    return delivered(reinforced(frames=32, learning_rate=0.0))


def reinforced(frames=240, **keys):
    with pytest.warns(match="next to nothing") if frames < 80 else np.errstate():
        given = {"frames": frames, "pilots": 96, "check_uses": 0, "reinforce": keys}
        return adapt(Recorder(), ESTIMATE, SNR_DB, method="reinforce", **given)


@pytest.mark.parametrize("method", BUDGETS)
def test_each_method_gains_from_outputs_alone_within_its_budget(method, loop_policy, unadapted):
    budget = {"pilots": 64, "check_uses": 2048} | BUDGETS[method]
    options = budget | {"method": method, "checkpoint": loop_policy if method == "policy" else None}
    testbed = Recorder()
    found = adapt(testbed, ESTIMATE, SNR_DB, **options)
    *tuning, check = map(len, testbed.outputs)
    assert (sum(tuning), check) == (budget["frames"] * budget["pilots"], 2048)
    assert found.details["pilot_uses"] == sum(tuning)
    truth = delivered(found)
    assert truth > unadapted + 0.4
    assert found.rate_kind == "lower_bound"
    assert truth - 0.4 < found.rate_bits < truth

    again = adapt(Replay(testbed.outputs), ESTIMATE, SNR_DB, **options)
    assert (again.checksum, again.rate_bits) == (found.checksum, found.rate_bits)


def test_it_gains_nothing_if_reinforce_or_cortical_stops_learning(unadapted):
    assert delivered(reinforced(learning_rate=0.0)) == pytest.approx(unadapted, abs=0.1)
    assert delivered(reinforced(estimator_learning_rate=0.0)) < unadapted + 0.2
    for reward in ("count", "sinr"):
        assert delivered(reinforced(reward=reward)) > unadapted + 0.4


@pytest.mark.parametrize("connection", ["full", "partial"])
def test_without_an_estimate_it_sweeps_for_the_users(connection):
    options = {"method": "cancelling", "connection": connection, "check_uses": 0}
    options |= {"frames": 8, "pilots": 64}
    testbed, sizes = Recorder(), {"receive_antennas": 16, "transmit_antennas": 2}
    found = adapt(testbed, None, SNR_DB, **sizes, **options)
    assert sum(map(len, testbed.outputs)) <= 512
    assert found.rate_bits is None
    assert delivered(found) > 0.95 * delivered(adapt(Recorder(), CHANNEL, SNR_DB, **options))


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        (lambda outputs: 1 / 0, "raised ZeroDivisionError"),
        (lambda outputs: outputs.T, r"shape \[4, 8\], not"),
        (lambda outputs: outputs * np.nan, "NaN"),
        (lambda outputs: outputs + 1, "returned 4, which is out of range"),
        (lambda outputs: outputs / 2, "out of range"),
        (lambda outputs: None, "shape"),
    ],
)
def test_a_bad_testbed_gets_a_clear_error_and_the_adaptation_resumes(answer, reason):
    options = {"method": "cancelling", "frames": 4, "pilots": 64, "check_uses": 0}
    sound = Recorder()
    whole = adapt(sound, ESTIMATE, SNR_DB, **options)
    with pytest.raises(InputError, match=f"measurement 3.*{reason}") as failure:
        adapt(Recorder(2, answer), ESTIMATE, SNR_DB, measurements="kept.jsonl", **options)
    with Path("kept.jsonl").open("a") as stream:
        stream.write('{"format_version": 1, "comb')
    for kept in ("kept.jsonl", failure.value.measurements):
        mended = Recorder()
        resumed = adapt(mended, ESTIMATE, SNR_DB, measurements=kept, **options)
        assert resumed.checksum == whole.checksum
        assert len(mended.outputs) == len(sound.outputs) == 32  # Two are sent again, to compare.
    with pytest.raises(InputError, match="of another adaptation"):
        adapt(Recorder(), CHANNEL, SNR_DB, measurements="kept.jsonl", **options)


def test_another_file_is_not_taken_for_measurements():
    Path("notes.txt").write_text("mine")
    with pytest.raises(InputError, match="no file of measurements"):
        adapt(Recorder(), ESTIMATE, SNR_DB, measurements="notes.txt")
    assert Path("notes.txt").read_text() == "mine"


def test_faults_multiply_the_commanded_weights():
    commanded, gains = random_design(0), np.random.default_rng(0).uniform(0.3, 2, (4, 2))
    truth = simulated_rate(replace(commanded, combiner=commanded.combiner * gains))
    assert score(replace(commanded, faults=gains)).rate_bits == pytest.approx(truth, abs=0.01)


@pytest.mark.parametrize("name", ["d.jsonl", "d.mat"])
def test_no_designer_is_told_of_the_faults_which_a_design_keeps(few_samples, name):
    link = {"receiver": "phase_shifters", "input": "qam", "adc_bits": 2, "effort": 0.02}
    ideal, faulty = (
        design_many(CHANNEL, 5, impairment=i, **link)[0] for i in (None, "miscalibration")
    )
    np.testing.assert_array_equal(ideal.combiner, faulty.combiner)
    np.testing.assert_array_equal(faulty.faults[::2], faulty.faults[1::2])
    assert np.degrees(np.angle(faulty.faults).std()) == pytest.approx(15, abs=4)
    assert faulty.rate_bits < ideal.rate_bits - 0.1
    save_designs(name, faulty)
    assert load_designs(name)[0].checksum == faulty.checksum


@pytest.mark.renders("pilots")
@pytest.mark.usefixtures("hasty")
def test_results_stand_between_the_open_loop_and_a_design_told_everything(loop_policy):
    extra = (
        f"checkpoint={loop_policy}",
        "adaptation.method=[policy,cancelling]",
        "search.effort=0.05",
        "adaptation.frames=8",
        "adaptation.pilots=64",
    )
    assert run_cli("design", *LOOP_KEYS.split(), *extra, "hydra.run.dir=run") == 0
    found = load_designs("run/designs.jsonl")
    rates = [mean_rate(found, each) for each in ("open_loop", "cancelling", "told_everything")]
    assert rates == sorted(rates)
    assert found[0].details["by_pilots"]["uses"] == [64, 128, 192, 256, 320]
    assert found[0].details["checked_rate_bits"] < found[0].rate_bits
    assert Path("run/figures/pilots.png").exists()


@pytest.mark.usefixtures("hasty")
def test_under_drift_the_loop_keeps_tracking():
    link = {"receiver": "phase_shifters", "input": "qam", "adc_bits": 2, "effort": 0.02}
    link |= {"adc_thresholds": "uniform", "drift": 0.2, "steps": 5, "scoring": "quick"}
    loop = {"method": ["cancelling", "bayesian"], "frames": 1, "pilots": 64, "check_uses": 0}
    last = design_many(CHANNEL, 15, adaptation=loop, **link)[4::5]
    assert last[0].details["pilot_uses"] == 6 * 64
    assert min(last[0].rate_bits, last[1].rate_bits) > last[2].rate_bits + 0.1


BENCH = """
import os
import numpy as np
from quantmimo import SimulatedTestbed

class Bench(SimulatedTestbed):
    def __init__(self, file):
        super().__init__(np.load(file))

    def measure(self, *given):
        with open("calls", "a") as stream:
            stream.write(".")
        if os.path.getsize("calls") == 3:
            raise OSError("the cable is loose")
        return super().measure(*given)
"""


def test_a_users_testbed_runs_from_the_command_line_and_resumes(capsys, monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(tmp_path)
    Path("loose_bench.py").write_text(BENCH)
    np.save("true.npy", CHANNEL)
    np.save("estimate.npy", ESTIMATE)
    given = "channel.file=estimate.npy receiver=phase_shifters input=qam adc.bits=2 snr_db=10"
    given += " adaptation=pilots adaptation.method=cancelling adaptation.frames=4 hydra.run.dir=run"
    given += " +adaptation.testbed._target_=loose_bench.Bench +adaptation.testbed.file=true.npy"
    assert run_cli("design", *given.split()) == 1
    assert "the cable is loose" in capsys.readouterr().err
    assert run_cli("design", *given.split()) == 0
    # Both methods' probes and checks, three frames, the failure, and two probes sent again.
    assert len(Path("calls").read_text()) == 2 * (8 + 1) + 3 + 1 + 2
    tuned, unmoved = load_designs("run/designs.jsonl")
    assert tuned.rate_bits > unmoved.rate_bits
    assert json.loads(Path("run/rates.jsonl").read_text().splitlines()[0])["on_testbed"]
    assert score(tuned, samples=2**14).details["rate_on_estimate"]


@pytest.mark.parametrize(
    ("command", "extra", "reason"),
    [
        ("design", "receiver=digital", "set receiver=phase_shifters"),
        ("design", "ofdm.subcarriers=16 adaptation.pilots=40", "whole OFDM symbols"),
        ("design", "ofdm.subcarriers=1024", "takes 16 OFDM symbols"),
        ("design", "checkpoint=pretrained", "reads no pilots"),
        (
            "design",
            "adaptation.sweep=1 adaptation.pilots=16 adaptation.frames=8 baselines=[mmse]",
            "sweep of these antennas",
        ),
        ("design", "adaptation.reinforce.spread=0.1", "the method is not reinforce"),
        ("design", "adaptation.sweep=4", "error_variance has no effect: adaptation.sweep uses no"),
        ("design", "impairment.phase_deg=-1", "from 0 to 180"),
        ("train", "receiver.phase_bits=2", "90 degrees or more cannot follow"),
    ],
)
def test_what_the_loop_cannot_serve_is_refused(capsys, command, extra, reason):
    keys = {word.partition("=")[0]: word for word in f"{LOOP_KEYS} {extra}".split()}
    assert run_cli(command, *keys.values()) == 1
    assert reason in capsys.readouterr().err
