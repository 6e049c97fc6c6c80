import json
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import COMMAND, check_obeys, complex_normal, information, outcome, read_csv, run_cli
from scipy.io import loadmat, savemat

from quantmimo import Design, design, load_designs, score
from quantmimo.evaluation.loop import Evaluation


def test_the_complex_export_gives_the_stated_rate_with_no_lifting():
    np.save("h.npy", complex_normal(0, 3, 1))
    assert (
        run_cli(
            "design", "channel.file=h.npy", "snr_db=3", "search.effort=0.1", "hydra.run.dir=out"
        )
        == 0
    )
    stored = loadmat("out/designs.mat")["designs"][0, 0][0, 0]
    rng, counts = np.random.default_rng(0), []
    for x in stored["complex_constellation"]:
        noise = rng.normal(scale=0.5**0.5, size=(200_000, 3, 2)) @ [1, 1j]
        inputs = ((stored["complex_channel"] @ x + noise) @ stored["complex_combiner"].T).real
        words = (inputs >= stored["thresholds"][:, 0]) @ 2 ** np.arange(4)
        counts.append(np.bincount(words, minlength=16) / len(words))
    probabilities = stored["probabilities"].ravel()
    assert information(np.array(counts), probabilities) == pytest.approx(
        stored["rate_bits"].item(), abs=4e-3
    )
    assert probabilities @ (abs(stored["complex_constellation"]) ** 2).sum(1) < 10**0.3 + 1e-6


def test_score_takes_a_design_in_complex_form():
    found = design(complex_normal(1, 2, 1), 5, effort=0.04)
    arrays = {
        name: getattr(found, f"{name}")
        for name in ("complex_channel", "complex_combiner", "complex_constellation")
    }
    rest = {
        "snr_db": 5,
        "thresholds": found.thresholds.tolist(),
        "probabilities": found.probabilities.tolist(),
    }
    assert score(Design.from_complex(**arrays, **rest)).rate_bits == pytest.approx(found.rate_bits)
    savemat("d.mat", arrays | rest)
    parts = {name: {"real": a.real.tolist(), "imag": a.imag.tolist()} for name, a in arrays.items()}
    Path("d.jsonl").write_text(json.dumps(parts | rest))
    for file in ("d.mat", "d.jsonl"):
        assert run_cli("score", f"designs={file}", f"hydra.run.dir={file}.out") == 0
        assert load_designs(f"{file}.out/designs.jsonl")[0].rate_bits == pytest.approx(
            found.rate_bits
        )


def test_coinciding_points_are_merged():
    found = design(np.eye(1), -5, adc_count=1, effort=0.1)
    assert len(found.probabilities) == 2


def test_a_killed_stack_resumes_with_the_same_command(monkeypatch):
    command = ("design", "scenario=rayleigh", "scenario.draws=48", "search.effort=0.02")
    with subprocess.Popen([*COMMAND, *command]) as process:
        while not list(Path().glob("outputs/design/*/progress.json")) and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    (directory,) = Path("outputs/design").iterdir()
    saved = json.loads((directory / "progress.json").read_text())["channels"]
    assert 0 < saved < 48
    with (directory / "designs.jsonl").open("a") as torn:
        torn.write('{"format_version": 1, "meth')
    firsts, batch = [], Evaluation._designs
    monkeypatch.setattr(Evaluation, "_designs", lambda *a: firsts.append(a[2].start) or batch(*a))
    assert run_cli(*command) == 0
    assert firsts[0] == saved
    assert run_cli(*command, "hydra.run.dir=whole") == 0
    assert outcome(directory) == outcome(Path("whole"))


@pytest.mark.usefixtures("hasty")
def test_a_stack_reports_its_zeros_and_its_warnings(capsys):
    np.save("h.npy", np.stack([np.eye(3), np.zeros((3, 3))]))
    options = ("adc.count=3", "adc.bits=6", "keep_designs=false", "hydra.run.dir=out")
    file = "channel.file=h.npy", "channel.axes=[draw,rx,tx]"
    assert run_cli("design", *file, "baselines=[psk,classical]", *options) == 0
    assert not list(Path("out").glob("designs.*"))
    rates = [float(row["rate_bits"]) for row in read_csv(Path("out/channels.csv"))[:2]]
    assert rates[1] == 0 < rates[0]
    assert run_cli("report", "runs=out", "hydra.run.dir=page") == 0
    row, _ = read_csv(Path("page/results.csv"))
    assert float(row["rate_bits"]) == pytest.approx(np.mean(rates))
    for text in (capsys.readouterr().out, Path("page/report.html").read_text()):
        assert "Leaving out psk" in text
        assert "1 channel(s) are all zero" in text


@pytest.mark.renders("power", "adc-bits")
@pytest.mark.usefixtures("rough")
def test_a_sweep_over_receivers_draws_rate_against_power_and_bits(few_samples):
    link = (
        "scenario=mmwave",
        "scenario.draws=1",
        "scenario.transmit_antennas=5",
        "scenario.receive_antennas=6",
        "input=qam",
    )
    swept = ("receiver=digital,phase_shifters", "adc.bits=3,4", "adc.thresholds=uniform")
    assert (
        run_cli(
            "design",
            "-m",
            *link,
            *swept,
            "snr_db=0",
            "search.effort=0.001",
            "hydra.sweep.dir=sweep",
        )
        == 0
    )
    assert run_cli("report", "runs=sweep", "hydra.run.dir=out") == 0
    assert {"power.pdf", "adc-bits.pdf"} <= {path.name for path in Path("out/figures").iterdir()}
    rows = read_csv(Path("out/results.csv"))
    assert rows[0]["rate_kind"] == "lower_bound"
    assert float(rows[0]["rate_upper_bits"]) > float(rows[0]["rate_bits"])
    joules = float(rows[0]["rate_bits"]) * 1e9 / float(rows[0]["receiver_power_w"])
    assert float(rows[0]["bits_per_joule"]) == pytest.approx(joules)
    assert f"≥{joules / 1e9:.3f}" in Path("out/report.html").read_text()
    assert r"$\geq$" in Path("out/results.tex").read_text()
    assert (
        json.loads(Path("sweep/0/designs.jsonl").read_text().splitlines()[0])["format_version"] == 2
    )


@pytest.mark.parametrize(
    "hardware",
    [
        ("receiver=digital", "input=qam", "input.order=4", "input.shaping=true", "adc.bits=2"),
        (
            *("scenario=mmwave", "scenario.transmit_antennas=1", "scenario.draws=1", "adc.count=2"),
            *("receiver=phase_shifters", "receiver.phase_bits=3", "adc.thresholds=uniform"),
            "estimator=blahut_arimoto",
        ),
    ],
)
@pytest.mark.usefixtures("rough")
def test_a_policy_trains_under_constraints(hardware, brief_ascent):
    quick = ("experiment=smoke", "snr_db=5", "logger=none")
    assert run_cli("train", *quick, *hardware, "hydra.run.dir=run") == 0
    assert run_cli("evaluate", "checkpoint=run/checkpoints/last.ckpt", "hydra.run.dir=again") == 0
    assert outcome(Path("again")) == outcome(Path("run"))
    designs = load_designs("run/designs.jsonl")
    assert {"policy", "gradient", "classical"} <= {found.method for found in designs}
    for found in designs:
        check_obeys(found)
