import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import mean_rate, run_cli
from hydra.core.utils import JobReturn

from quantmimo import load_designs
from quantmimo.files.sweep_record import job_count

QUICK = ("design", "adc.count=2", "search.effort=0.02")


def test_a_job_returns_its_mean_rate_even_when_already_finished(monkeypatch):
    returned, stored = [], JobReturn.return_value
    spy = stored.setter(lambda self, value: returned.append(value) or stored.fset(self, value))
    monkeypatch.setattr(JobReturn, "return_value", spy)
    for _ in range(2):
        assert run_cli(*QUICK, "snr_db=[0,10]", "hydra.run.dir=out") == 0
    assert returned == pytest.approx([mean_rate(load_designs("out/designs.jsonl"), "gradient")] * 2)


def test_an_interpolation_error_reaches_the_log_and_the_record():
    assert run_cli("train", "seed=${nowhere}", "hydra.run.dir=out") == 1
    record = json.loads(Path("out/run.json").read_text())
    assert record["status"] == "failed"
    for text in (record["error"], Path("out/train.log").read_text()):
        assert re.search("seed: .*nowhere", text)


def test_a_glob_sweeps_jobs_are_counted():
    swept = ("impairment=glob(*,exclude=none)", "seed=0,1", "adc.count=0")
    assert run_cli("design", "-m", *swept, "hydra.sweep.dir=sweep") == 1
    assert job_count(Path("sweep/multirun.yaml")) == 8
    Path("sweep/5/run.json").unlink()
    assert run_cli("report", "runs=sweep", "hydra.run.dir=out") == 0
    assert Path("out/report.html").read_text().count("not started") == 1


def test_paths_are_swept_and_found_from_where_the_command_was_typed():
    files = ["a [1].npy", "b(2).npy"]
    for gain, file in enumerate(files, start=1):
        np.save(file, [[gain]])
    modes = ("hydra.mode=MULTIRUN", "hydra.job.chdir=true", "hydra.sweep.dir=sweep")
    assert run_cli(*QUICK, f"channel.file={','.join(files)}", *modes) == 0
    assert [load_designs(f"sweep/{job}/designs.jsonl")[0].channel.item() for job in (0, 1)] == [
        1,
        2,
    ]


def test_info_follows_an_override(capsys):
    assert run_cli("design", "snr_db=10", "--info") == 0
    assert "Defaults List" in capsys.readouterr().out


def test_bash_completes_commands_keys_and_options():
    script = """
    eval "$(quantmimo train -sc install=bash)"
    for COMP_LINE in 'quantmimo des' 'quantmimo design adc.co' 'quantmimo train scenario=ra'; do
      COMP_POINT=${#COMP_LINE} COMP_WORDBREAKS=' ='; _quantmimo; echo "${COMPREPLY[*]}"
    done"""
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    printed = subprocess.check_output(["bash", "-c", script], env=os.environ | path, text=True)
    assert printed.split() == ["design", "adc.count=", "rayleigh"]


def test_the_released_way_to_name_an_estimator_still_picks_it():
    quick = ("experiment=smoke", "scenario=siso", "baselines=[]", "logger=none", "snr_db=0")
    assert run_cli("train", *quick, "estimator.name=mine", "hydra.run.dir=out") == 0
    chosen = json.loads(Path("out/run.json").read_text())["config"]["estimator"]
    assert (chosen["name"], chosen["_target_"].rpartition(".")[2]) == ("mine", "Mine")


@pytest.mark.parametrize(
    "command",
    [
        "train algorithm.horizon=1000000000",
        "train algorithm.horizon=1000000",
        "train algorithm.trajectories=1000000",
        "train algorithm.pairs=1000000",
        "train inference.runs=1000000",
        "train inference.scoring_samples=1000000000000",
        "train inference.patience=1000000 inference.max_steps=1000000",
        "train policy.receiver_widths=[10000000]",
        "train policy.receiver_widths=[16000,16000]",
        "train estimator.discriminator_widths=[16000,16000]",
        "train estimator.samples=1000000",
        "train starts.members=1024 starts.anchors=4096",
        "train validation.draws=1000000",
        "train scenario.steps=1000000 scenario=time_varying",
        "train brute_force.point_step=1e-300",
        "train threads=1000000",
        "design scenario.draws=100000 scenario=rayleigh scenario.receive_antennas=1000",
        "design scenario.paths=1000000 scenario=mmwave",
        "design input.order=1000000 input=qam",
        "design receiver.phase_bits=1000 receiver=phase_shifters",
        "theorem delta=1e-320",
    ],
)
def test_an_oversize_key_is_refused_by_name(capsys, first_reason_only, command):
    assert run_cli(*command.split()) == 1
    assert command.split()[1].partition("=")[0] in capsys.readouterr().err


@pytest.mark.parametrize("depth", [100, 100_000])
def test_a_deeply_nested_line_is_refused(capsys, depth):
    Path("d.jsonl").write_text('{"channel": ' + "[" * depth + "]" * depth + "}")
    assert run_cli("score", "designs=d.jsonl") == 1
    assert "d.jsonl, line 1 is nested" in capsys.readouterr().err
