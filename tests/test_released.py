"""What was stored in a released format must keep opening. Never regenerate these folders."""

import json
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import mean_rate, read_csv, run_cli

from quantmimo import (
    CoTraining,
    QuantmimoWarning,
    SimulatedTestbed,
    adapt,
    design,
    draw_channels,
    load_designs,
    score,
)
from quantmimo.link.channels import complex_form

RELEASED = Path(__file__).parent / "released"
FORMAT_4 = "format-4-at-87c58d2"  # As it was released. `format-4` is from commits before that.


@pytest.fixture(params=sorted(RELEASED.iterdir()), ids=lambda path: path.name)
def release(request):
    return request.param


def test_designs_keep_their_rates(release):
    for stored in load_designs(release / "finished/designs.jsonl"):
        assert score(stored).rate_bits == pytest.approx(stored.rate_bits, abs=1e-7)


def test_a_checkpoint_still_designs_as_it_did(release):
    assert (
        run_cli(
            "evaluate", f"checkpoint={release}/finished/checkpoints/last.ckpt", "hydra.run.dir=out"
        )
        == 0
    )
    now, then = (
        load_designs(folder / "designs.jsonl") for folder in (Path("out"), release / "finished")
    )
    assert mean_rate(now, "policy") == pytest.approx(mean_rate(then, "policy"), abs=0.02)


@pytest.mark.usefixtures("rough")
def test_runs_resume_and_report(release):
    for run in ("finished", "stopped"):
        shutil.copytree(release / run, f"runs/{run}")
    assert run_cli("train", "resume=runs/stopped") == 0
    assert run_cli("report", "runs=runs", "hydra.run.dir=out") == 0
    assert {row["seeds"] for row in read_csv(Path("out/results.csv"))} == {"2"}


@pytest.mark.usefixtures("rough")
def test_repeating_a_released_command_goes_on_as_it_was_started(release, capsys):
    shutil.copytree(release, "runs")
    for run, message in (("stopped", "Resuming from round"), ("finished", "already finished")):
        overrides = json.loads(Path("runs", run, "run.json").read_text())["overrides"]
        assert run_cli("train", *overrides, f"hydra.run.dir=runs/{run}") == 0
        assert message in capsys.readouterr().out


def test_design_takes_a_released_checkpoint(release):
    checkpoint = release / "finished/checkpoints/last.ckpt"
    plain, refined = (design([[1.0]], 10, checkpoint=checkpoint, refine=r) for r in (False, True))
    assert 1.2 < plain.rate_bits < refined.rate_bits < 1.4734


def test_load_from_checkpoint_opens_a_released_one(release):
    checkpoint = release / "finished/checkpoints/last.ckpt"
    module = CoTraining.load_from_checkpoint(checkpoint)
    loaded, stored = (design([[1.0]], 10, checkpoint=c, refine=False) for c in (module, checkpoint))
    assert module.finished
    assert loaded.rate_bits == stored.rate_bits


@pytest.mark.parametrize("name", ["designs.jsonl", "designs.mat"])
def test_streams_keep_their_rates(name):
    stored = load_designs(RELEASED / "format-2/designed" / name)
    assert [len(each.streams) > 1 for each in stored] == [True, True]
    for each in stored:
        assert score(each).rate_bits == pytest.approx(each.rate_bits, abs=1e-7)


def test_a_stack_resumes_and_reports(capsys):
    shutil.copytree(RELEASED / "format-2/designed", "run")
    record = json.loads(Path("run/run.json").read_text())
    Path("run/run.json").write_text(json.dumps(record | {"status": "stopped"}))
    assert run_cli("design", *record["overrides"], "hydra.run.dir=run") == 0
    assert "Resuming after 2 of 2 channels" in capsys.readouterr().out
    assert run_cli("report", "runs=run", "hydra.run.dir=out") == 0
    (row,) = read_csv(Path("out/results.csv"))
    assert float(row["rate_bits"]) == pytest.approx(
        mean_rate(load_designs("run/designs.jsonl"), "gradient")
    )


@pytest.mark.parametrize("name", ["designs.jsonl", "designs.mat"])
def test_a_design_with_interferers_and_unlike_parts_keeps_its_rates(name):
    (stored,) = load_designs(RELEASED / "format-4/designed" / name)
    now = score(stored)
    assert now.rate_bits == pytest.approx(stored.rate_bits, abs=2 * stored.rate_error_bits)
    assert now.details["user_rates_bits"] == pytest.approx(
        stored.details["user_rates_bits"], abs=0.03
    )
    assert not now.details["breaks_hardware"]


def designed_again(folder, scoring="thorough"):
    run = RELEASED / folder
    then = next(each for each in load_designs(run / "designs.jsonl") if each.method == "policy")
    options = {"checkpoint": run / "checkpoints/last.ckpt", "interferers": then.complex_interferers}
    return design(then.complex_channel, then.snr_db, refine=False, scoring=scoring, **options), then


@pytest.mark.parametrize(
    "folder", ["format-3/real-size", "format-4/real-size-nulling", f"{FORMAT_4}/real-size"]
)
def test_a_real_size_checkpoint_still_designs_as_it_did(folder):
    now, then = designed_again(folder, scoring="none")
    np.testing.assert_allclose(now.combiner, then.combiner, atol=1e-4)
    np.testing.assert_allclose(now.thresholds, then.thresholds, atol=1e-4)


def test_a_checkpoint_from_shallower_nulls_designs_no_worse():
    now, then = designed_again("format-4/real-size")
    np.testing.assert_allclose(now.combiner, then.combiner, atol=0.1)
    assert now.rate_bits >= then.rate_bits


@pytest.mark.parametrize("release", ["format-4", FORMAT_4])
def test_a_wideband_policy_and_its_designs_keep_their_meaning(release):
    run = RELEASED / release / "wideband"
    then = load_designs(run / "designs.jsonl")[0]
    rate = score(then, samples=2**17)
    assert rate.rate_bits == pytest.approx(then.rate_bits, abs=then.rate_error_bits + 0.05)
    options = {"checkpoint": run / "checkpoints/last.ckpt", "refine": False, "scoring": "none"}
    now = design(then.response, then.snr_db, subcarriers=then.band.subcarriers, **options)
    np.testing.assert_allclose(now.combiner, then.combiner, atol=1e-3)


@pytest.mark.parametrize("name", ["designs.jsonl", "designs.mat"])
@pytest.mark.parametrize("run", ["jammed-design", "wideband-design"])
def test_a_jammed_design_keeps_its_rate_on_either_width(run, name):
    (stored,) = load_designs(RELEASED / FORMAT_4 / run / name)
    now = score(stored)
    assert now.checksum == stored.details["checksum"]
    # A band's stored rate is the linear decoder's, which the iterative one can only raise.
    alike = np.mean(now.details.get("subcarrier_rates_bits", now.rate_bits))
    alike *= 1 if stored.band is None else stored.band.share
    assert alike == pytest.approx(stored.rate_bits, abs=2 * stored.rate_error_bits)
    assert now.rate_bits > stored.rate_bits - 2 * stored.rate_error_bits
    assert stored.complex_interferers is not None and not now.details["breaks_hardware"]


@pytest.mark.parametrize("release", ["format-4", FORMAT_4])
@pytest.mark.usefixtures("hasty")
def test_a_closed_loops_policy_still_tunes(release):
    run = RELEASED / release / "closed-loop"
    then = load_designs(run / "designs.jsonl")[0]
    assert score(then, samples=2**17).rate_bits == pytest.approx(then.rate_bits, abs=0.05)
    assert run_cli("evaluate", f"checkpoint={run}/checkpoints/last.ckpt", "hydra.run.dir=out") == 0
    now = load_designs("out/designs.jsonl")[0]
    np.testing.assert_array_equal(now.faults, then.faults)
    assert now.rate_bits > then.rate_bits - 0.1


def test_uncalibrated_measurements_are_kept_and_the_testbed_is_measured():
    shutil.copytree(RELEASED / "format-4/closed-loop", "run")
    (tuned,), before = load_designs("run/tuned.jsonl"), Path("run/measurements.jsonl").read_bytes()
    kept = {"checkpoint": "run/checkpoints/last.ckpt", "measurements": "run/measurements.jsonl"}
    with pytest.warns(QuantmimoWarning, match=r"starts again.*measurements\.jsonl\.earlier-1"):
        now = adapt(SimulatedTestbed(tuned.complex_channel), tuned.complex_channel, 5, **kept)
    assert now.rate_bits > 2
    assert Path("run/measurements.jsonl.earlier-1").read_bytes() == before


def test_a_run_that_its_testbed_stopped_goes_on(monkeypatch, capsys):
    shutil.copytree(RELEASED / FORMAT_4 / "testbed", "run")
    shutil.copy("run/estimate.npy", ".")

    class Bench(SimulatedTestbed):
        def __init__(self):
            super().__init__(np.load("estimate.npy"))

    monkeypatch.setitem(sys.modules, "lab_bench", SimpleNamespace(Bench=Bench))
    overrides = json.loads(Path("run/run.json").read_text())["overrides"]
    assert run_cli("design", *overrides, "hydra.run.dir=run") == 0
    assert "cancelling-1.jsonl.earlier-1" in capsys.readouterr().out
    assert load_designs("run/designs.jsonl")[0].rate_bits > 2


@pytest.mark.parametrize("by_command", [False, True])
def test_a_stopped_training_says_that_it_now_meets_the_channels_of_design(by_command, capsys):
    shutil.copytree(RELEASED / "format-2/drawn", "run")
    overrides = json.loads(Path("run/run.json").read_text())["overrides"]
    keys = (*overrides, "hydra.run.dir=run") if by_command else ["resume=run"]
    assert run_cli("train", *keys) == 0
    assert "on other channels than its own" in capsys.readouterr().out
    channels = np.array([each.channel for each in load_designs("run/designs.jsonl")[:2]])
    assert channels.tolist() != json.loads(Path("run/channels.json").read_text())
    draws, receive, transmit = channels.shape
    size = {"receive_antennas": receive, "transmit_antennas": transmit, "draws": draws}
    np.testing.assert_array_equal(channels, draw_channels("rayleigh", **size))


def test_a_training_with_errors_on_the_real_form_goes_on_with_complex_ones(capsys):
    shutil.copytree(RELEASED / FORMAT_4 / "real-form-errors", "run")
    assert run_cli("train", "resume=run") == 0
    assert "They are now complex" in capsys.readouterr().out
    found = load_designs("run/designs.jsonl")[0]
    assert complex_form(np.array(found.details["channel_estimate"])) is not None


def test_designs_that_drifted_on_the_real_form_keep_their_rates_and_notes():
    run = RELEASED / FORMAT_4 / "real-form-drift"
    for stored in load_designs(run / "designs.jsonl"):
        now = score(stored)
        assert now.rate_bits == pytest.approx(stored.rate_bits, abs=2 * stored.rate_error_bits)
        assert now.details["receiver_power_w"] == stored.details["receiver_power_w"]
        assert now.details["iq_pairs"]["constraints"]["receiver"] == "phase_shifters"
        assert not now.details.get("breaks_hardware")
    assert run_cli("report", f"runs={run}", "hydra.run.dir=out") == 0
    assert "They are now complex" in Path("out/report.html").read_text()


@pytest.mark.usefixtures("hasty")
def test_rates_on_channels_that_are_drawn_no_more_are_kept_and_not_continued(capsys):
    shutil.copytree(RELEASED / FORMAT_4 / "real-form-drift", "run")
    record, before = (
        json.loads(Path("run/run.json").read_text()),
        Path("run/designs.jsonl").read_text(),
    )
    # Up to format 3 such drift needed no key.
    overrides = [each for each in record["overrides"] if each != "csi.circular=false"]
    Path("run/run.json").write_text(
        json.dumps(record | {"status": "stopped", "overrides": overrides})
    )
    assert run_cli("design", *overrides, "hydra.run.dir=run") == 0
    assert "Its evaluation starts again" in capsys.readouterr().out
    assert Path("run/designs.jsonl.earlier-1").read_text() == before
    assert [each.is_complex for each in load_designs("run/designs.jsonl")] == [True, True]


def test_a_half_designed_stack_goes_on():
    shutil.copytree(RELEASED / "format-2/half-designed", "run")
    before = Path("run/designs.jsonl").read_text()
    overrides = json.loads(Path("run/run.json").read_text())["overrides"]
    assert run_cli("design", *overrides, "hydra.run.dir=run") == 0
    assert Path("run/designs.jsonl").read_text().startswith(before)
    stack = draw_channels("rayleigh", receive_antennas=1, transmit_antennas=1, draws=3)
    assert [
        each.channel.item() for each in load_designs("run/designs.jsonl")
    ] == stack.ravel().tolist()
