"""A user's designer or channel model, right or wrong."""

import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import complex_normal, one_bit_rate, read_csv, run_cli

import quantmimo
from quantmimo import InputError, QuantmimoWarning, design, design_many, load_designs, score

QUICK = ("scenario=siso", "adc.count=1", "snr_db=[0,5]", "search.effort=0.02")
SMOKE = ("experiment=smoke", "logger=none", "baselines=[]")


class Signs(quantmimo.Designer):
    fault = None

    def __init__(self, loudness=1.0):
        self.loudness = loudness

    def design(self, problem, rng):
        amplitude = self.loudness * 10 ** (problem.snr_db / 20)
        problem.channel[:] = 99  # It must spoil nothing.
        arrays = [[1.0]], [[0.0]], [[-amplitude], [amplitude]], [0.5, 0.5]
        found = quantmimo.Design(60, problem.channel, *arrays, rate_bits=7.0)
        return Signs.fault(found) if Signs.fault else found


class Faulty(quantmimo.ChannelModel):
    def __init__(self, fault):
        self.fault = fault

    def draw(self, rng, shape):
        returned = {"shape": np.ones(shape[1:]), "complex": np.ones(shape) * 1j}
        return (returned | {"nan": np.full(shape, np.nan)})[self.fault]


@pytest.fixture(autouse=True)
def lab(monkeypatch):
    monkeypatch.setitem(sys.modules, "lab", sys.modules[__name__])


def test_a_designer_is_scored_on_the_truth_whatever_it_claims():
    ours, theirs = design_many([[1.0]], 5, adc_count=1, designers={"signs": Signs()})
    assert (ours.method, theirs.method, theirs.details["structure"]) == (
        "gradient",
        "signs",
        "signs",
    )
    assert (theirs.snr_db, theirs.channel.item()) == (5, 1)
    assert theirs.rate_bits == pytest.approx(one_bit_rate(5))


@pytest.mark.parametrize("command", [("design", *QUICK), ("train", *QUICK[:3], *SMOKE)])
def test_a_failing_designer_costs_no_finished_work(command, monkeypatch, capsys):
    command = (*command, "+designers.mine._target_=lab.Signs", "hydra.run.dir=out")
    monkeypatch.setattr(Signs, "fault", lambda _: 1 / 0)
    assert run_cli(*command) == 1
    assert re.search(
        r"mine .* ZeroDivisionError.*test_users\.py, line \d+", capsys.readouterr().err
    )
    finished = Path("out/designs.jsonl").read_text()
    assert float(read_csv(Path("out/results.csv"))[0]["rate_bits"]) > 0.3
    monkeypatch.setattr(Signs, "fault", None)
    assert run_cli(*command) == 0
    assert Path("out/designs.jsonl").read_text().startswith(finished)
    assert [d.method for d in load_designs("out/designs.jsonl")][-2:] == ["mine"] * 2


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda d: d.combiner, "returned a ndarray"),
        (lambda d: replace(d, thresholds=[[0, 1]]), "1 ADCs of 3 levels"),
        (lambda d: replace(d, channel=np.ones((2, 1)), combiner=[[1, 1]]), "n_r = 2"),
        (lambda d: replace(d, details={"mine": object()}), "raised"),
    ],
)
def test_a_wrong_answer_is_named(monkeypatch, fault, message):
    monkeypatch.setattr(Signs, "fault", fault)
    with pytest.raises(InputError, match=f"designer mine.*{message}"):
        design_many([[1.0]], 5, adc_count=1, effort=0.02, designers={"mine": Signs()})


def test_overspending_is_flagged_wherever_the_rate_is_shown(capsys):
    loud = ("+designers.loud._target_=lab.Signs", "+designers.loud.loudness=2")
    assert run_cli("design", *QUICK, *loud, "hydra.run.dir=out") == 0
    assert load_designs("out/designs.jsonl")[-1].details["power_ratio"] == pytest.approx(4)
    files = [Path("out", name).read_text() for name in ("report.html", "results.tex")]
    assert all("over budget" in text for text in (capsys.readouterr().out, *files))


@pytest.mark.usefixtures("brief_ascent")
def test_breaking_the_hardware_is_flagged(monkeypatch):
    monkeypatch.setattr(Signs, "fault", lambda d: replace(d, thresholds=[[0.5]]))
    with pytest.warns(QuantmimoWarning, match="mine break the hardware"):
        found = design_many(
            [[1.0]],
            5,
            adc_count=1,
            adc_thresholds="uniform",
            effort=0.1,
            designers={"mine": Signs()},
        )
    assert [each.details["breaks_hardware"] for each in found] == [False, True]


def test_each_part_of_the_hardware_is_checked(few_samples):
    hardware = {"receiver": "phase_shifters", "phase_bits": 2, "adc_thresholds": "uniform"}
    found = design(complex_normal(0, 4, 2), 0, adc_bits=2, input="qam", effort=0.05, **hardware)
    found = found.flattened()
    turned = found.complex_combiner * np.exp(0.3j)
    tilted = found.probabilities * (1 + 0.1 * (found.constellation[:, 0] > 0))
    edits = [
        {"combiner": found.combiner * (1 + np.arange(8) % 4)},
        {"combiner": np.hstack([turned.real, -turned.imag])},
        {"thresholds": found.thresholds + 0.1},
        {"constellation": found.constellation * [1, 0.9, 1, 0.9]},
        {"probabilities": tilted / tilted.sum()},
        {"combiner": -3 * found.combiner},
    ]
    flags = [
        score(replace(found, **edit), samples=1024).details["breaks_hardware"] for edit in edits
    ]
    assert flags == [True] * 5 + [False]


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("shape", r"shape \[2, 2\], not \[1, 2, 2\]"),
        ("complex", r"scenario\.complex=true"),
        ("nan", "must be finite"),
        ("other", "raised KeyError"),
    ],
)
def test_a_wrong_channel_model_is_named(capsys, fault, message):
    model = ("+scenario.model._target_=lab.Faulty", f"+scenario.model.fault='{fault}'")
    assert run_cli("design", "scenario=rayleigh", *model) == 1
    assert re.search(f"channel model Faulty.*{message}", capsys.readouterr().err)


@pytest.mark.parametrize("scenario", ["rayleigh", "mmwave"])
@pytest.mark.usefixtures("rough")
def test_design_and_train_meet_the_same_channels(scenario):
    shared = (f"scenario={scenario}", "scenario.draws=3", "adc.count=2", "seed=4", "snr_db=0")
    assert run_cli("design", *shared, "search.effort=0.02", "hydra.run.dir=design") == 0
    assert run_cli("train", *shared, *SMOKE, "hydra.run.dir=train") == 0
    searched, learned = (load_designs(f"{run}/designs.jsonl")[:3] for run in ("design", "train"))
    np.testing.assert_array_equal(*([d.channel for d in run] for run in (searched, learned)))
    assert len({design.channel.tobytes() for design in learned}) == 3
