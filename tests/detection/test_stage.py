"""Detection in the commands, with Sionna's code and channels."""

import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import complex_normal, part, qam_uplink, read_csv, run_cli, wandb_records
from scipy import optimize, stats

from quantmimo import Detection, detect, draw_channels, load_designs, save_designs
from quantmimo.detection import stage

SIGNS = ("receiver=digital", "adc.thresholds=uniform", "input=qam", "input.order=4")
FADING = ("scenario=rayleigh", "scenario.complex=true", "scenario.receive_antennas=3")


def test_the_code_works_below_the_bit_metric_rate_and_fails_above():
    def result(snr_db, name):
        found = qam_uplink(np.eye(1) + 0j, snr_db, 16, 3)
        chosen = Detection(name, ["ml"], errors=10**6, max_uses=2**14)
        return detect(found, chosen).details["detection"]["ml"]

    below, above = (
        result(
            optimize.brentq(
                lambda s, share=share: share * result(s, "uncoded")["bit_metric_bits"] - 2,
                0,
                15,
                xtol=0.05,
            ),
            "ldpc",
        )
        for share in (0.75, 1.1)
    )
    assert (below["bler_errors"], below["bler_trials"], below["bler_kind"]) == (
        0,
        64,
        "upper_limit",
    )
    assert above["bler"] > 0.9
    assert below["ber"] > 0.03


@pytest.mark.parametrize("profile", "ABCDE")
def test_cdl_has_unit_mean_gain(profile):
    from quantmimo.link.cdl import Cdl

    channels = Cdl(profile).draw(np.random.default_rng(0), (600, 4, 2))
    assert np.mean(abs(channels) ** 2) == pytest.approx(1, abs=0.06)


@pytest.mark.usefixtures("hasty")
def test_sionna_changes_no_seeded_result():
    program = (
        "import torch, quantmimo; torch.manual_seed(1); "
        "h = quantmimo.draw_channels('cdl', receive_antennas=2, transmit_antennas=1, draws=2); "
        "print(torch.rand(1).item(), h[1, 1, 0].real)"
    )
    import torch

    after, drawn = map(float, subprocess.check_output([sys.executable, "-c", program]).split())
    assert after == torch.rand(1, generator=torch.Generator().manual_seed(1)).item()
    assert (
        drawn
        == draw_channels("cdl", receive_antennas=2, transmit_antennas=1, draws=2)[1, 1, 0].real
    )


@pytest.mark.renders("error-rates")
def test_the_report_pools_the_channels_and_a_stopped_job_goes_on(monkeypatch, few_samples):
    job = ("design", *FADING, *SIGNS, "scenario.draws=14", "snr_db=[0,40]", "detection=uncoded")
    job += ("detection.detectors=[zf]", "detection.max_uses=1")
    measured = stage.Detection.measured

    def stopping(self, found, *arguments):
        if found.details["channel_index"] == 13:
            raise KeyboardInterrupt
        return measured(self, found, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(stage.Detection, "measured", stopping)
        assert run_cli(*job, "hydra.run.dir=out") == 130
    assert json.loads(Path("out/progress.json").read_text())["channels"] == 12
    assert run_cli(*job, "hydra.run.dir=out") == 0
    designs = [each for each in load_designs("out/designs.mat") if each.snr_db == 0]
    sers = [each.details["detection"]["zf"]["ser"] for each in designs]
    row, _ = read_csv(Path("out/error_rates.csv"))
    assert (len(sers), float(row["ser"])) == (14, pytest.approx(np.mean(sers)))
    assert float(row["ser_high"]) == pytest.approx(
        np.mean(sers) + stats.t.ppf(0.975, 13) * stats.sem(sers)
    )
    assert Path("out/figures/error-rates.pdf").exists()
    assert "Symbol error rate" in Path("out/results.tex").read_text()


def test_stored_designs_and_a_policys_get_error_rates_and_wandb_their_curves():
    save_designs("d.jsonl", qam_uplink(complex_normal(0, 4, 2), 5, 4, 1))
    short = ("detection=uncoded", "detection.max_uses=1", "detection.detectors=[ml]")
    assert run_cli("score", "designs=d.jsonl", *short, "hydra.run.dir=scored") == 0
    assert len(load_designs("scored/designs.jsonl")[0].details["detection"]["ml"]["users"]) == 2
    training = ("experiment=smoke", "scenario=siso", "snr_db=[0,5]", "baselines=[]")
    assert run_cli("train", *training, *short, "hydra.run.dir=run") == 0
    logged = [entry["item"] for entry in part(wandb_records("run"), "history")]
    key = "detection/ser/policy/ml"
    rows = [row for row in read_csv(Path("run/error_rates.csv")) if row["method"] == "policy"]
    assert [(e["snr_db"], e[key]) for e in logged if key in e] == [
        (float(r["snr_db"]), float(r["ser"])) for r in rows
    ]


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        (
            "input=qam scenario.transmit_antennas=5 detection=uncoded detection.detectors=[ml]",
            "[ep]",
        ),
        ("input=qam detection=uncoded detection.pilots=1", "cannot tell 2"),
        ("input=qam detection=ldpc detection.code_rate=0.1", "rates from 0.2"),
        ("input=qam detection=ldpc detection.block_bits=20000", "8,448"),
        ("detection=ldpc", "sends equiprobable bit labels"),
        ("input=qam input.shaping=true detection=ldpc", "equiprobable"),
        ("detection=uncoded detection.detectors=[mmse]", "takes ml, ep"),
        ("+detection.pilots=4", "needs a kind of detection"),
    ],
)
def test_what_makes_no_sense_is_refused_at_once(capsys, keys, reason):
    assert run_cli("design", *FADING, *keys.split()) == 1
    message = capsys.readouterr().err
    assert reason in message
    assert "This runs: " in message
    assert not list(Path().glob("outputs/*/*/designs.jsonl"))


@pytest.mark.parametrize("keys", [("scenario=cdl",), (*FADING, "input=qam", "detection=ldpc")])
def test_a_missing_extra_is_named(monkeypatch, capsys, keys):
    monkeypatch.setattr("quantmimo.runtime.extras.find_spec", lambda _: None)
    assert run_cli("design", *keys) == 1
    assert "quantmimo[sionna]" in capsys.readouterr().err


def test_ml_is_refused_before_a_large_free_input_is_designed(capsys, monkeypatch):
    monkeypatch.setattr("quantmimo.designers.best_of.BestOf.propose", lambda *_: 1 / 0)
    link = "scenario.receive_antennas=16 scenario.transmit_antennas=6 adc.count=12 adc.bits=3"
    assert (
        run_cli(
            "design", *FADING[:2], *link.split(), "detection=uncoded", "detection.detectors=[ml]"
        )
        == 1
    )
    assert "detection.detectors=[ep" in capsys.readouterr().err


def test_a_job_keeps_the_designs_of_a_failing_detector_and_goes_on_from_them(monkeypatch, capsys):
    class Mine(stage.ZeroForcing):
        works = False

        def detect(self, link, outputs):
            return super().detect(link, outputs) if self.works else None

    monkeypatch.setitem(sys.modules, "mine", SimpleNamespace(Mine=Mine))
    job = ("design", *FADING, *SIGNS, "scenario.draws=2", "snr_db=0", "detection=uncoded")
    job += ("detection.max_uses=1", "detection.detectors=[]", "+detection.own.m._target_=mine.Mine")
    assert run_cli(*job, "hydra.run.dir=out") == 1
    assert "The detector m (Mine) raised TypeError" in capsys.readouterr().err
    kept = load_designs("out/designs.jsonl")
    Mine.works = True
    assert run_cli(*job, "hydra.run.dir=whole") == 0
    monkeypatch.setattr("quantmimo.designers.best_of.BestOf.propose", lambda *_: 1 / 0)
    assert run_cli(*job, "hydra.run.dir=out") == 0
    resumed, whole = (load_designs(f"{run}/designs.jsonl") for run in ("out", "whole"))
    assert [each.checksum for each in resumed] == [each.checksum for each in kept]
    assert [d.details["detection"] for d in resumed] == [d.details["detection"] for d in whole]


def test_a_rescored_caption_tells_how_the_error_rates_were_measured():
    how = Detection("ldpc", ["zf"], pilots=3, max_uses=1, block_bits=120)
    save_designs("d.jsonl", detect(qam_uplink(complex_normal(0, 2, 1), 5, 4, 2), how))
    assert run_cli("score", "designs=d.jsonl", "hydra.run.dir=out") == 0
    table = Path("out/results.tex").read_text()
    assert "estimated from 3 pilots. The code is 5G LDPC, of rate 0.5 and 120 bits" in table
    assert "is known" not in table
