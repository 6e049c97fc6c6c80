import json
import signal
import subprocess
import time
from pathlib import Path

import pytest
from helpers import COMMAND, UNRENDERED, outcome, run_cli, wandb_curve

from quantmimo.learning.training.checkpoints import Checkpoint
from quantmimo.learning.training.module import CoTraining

SMOKE = ("train", "experiment=smoke", "logger=none")


def saved_round(directory):
    path = Path(directory, "checkpoints/last.ckpt")
    return Checkpoint.load(path).progress["round"] if path.exists() else -1


def interrupt(monkeypatch, number, at_round, seed=0):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # Background shells ignore it.
    step = CoTraining.training_step

    def interrupted(self, *arguments):
        if (self.round, self.settings.seed) == (at_round, seed):
            signal.raise_signal(number)
        step(self, *arguments)

    monkeypatch.setattr(CoTraining, "training_step", interrupted)


@pytest.mark.parametrize(("number", "at_round"), [(signal.SIGINT, 1), (signal.SIGTERM, 7)])
def test_a_signal_saves_and_resume_ends_the_same(smoke_run, monkeypatch, capsys, number, at_round):
    interrupt(monkeypatch, number, at_round)
    assert run_cli("train", "experiment=smoke", "hydra.run.dir=run") == 128 + number
    assert saved_round("run") == at_round + 1
    assert "resume=" in capsys.readouterr().err
    assert run_cli("train", "resume=run", "seed=5") == 1
    assert run_cli("train", "resume=run") == 0
    assert outcome(Path("run")) == outcome(smoke_run)
    identity = json.loads(Path("run/run.json").read_text())["wandb"]["id"]
    assert [path.name for path in Path("run").glob("wandb/offline*/*.wandb")] == [
        f"run-{identity}.wandb"
    ]


def test_a_launchers_handler_runs_after_the_save(monkeypatch):
    seen = []
    previous = signal.signal(signal.SIGUSR2, lambda *_: seen.append(saved_round("run")))
    interrupt(monkeypatch, signal.SIGUSR2, 5)
    assert run_cli(*SMOKE, "hydra.run.dir=run") == 0
    signal.signal(signal.SIGUSR2, previous)
    assert seen == [6]


def test_a_half_finished_sweep_skips_and_resumes(smoke_run, monkeypatch, capsys):
    sweep = (*SMOKE, "-m", "seed=1,0", "hydra.sweep.dir=sweep")
    interrupt(monkeypatch, signal.SIGTERM, 5)
    assert run_cli(*sweep) == 128 + signal.SIGTERM
    finished = Path("sweep/0/designs.jsonl").stat().st_mtime_ns
    assert run_cli(*sweep) == 0
    assert "Resuming from round 6" in capsys.readouterr().out
    assert Path("sweep/0/designs.jsonl").stat().st_mtime_ns == finished
    assert outcome(Path("sweep/1")) == outcome(smoke_run) != outcome(Path("sweep/0"))


def test_a_killed_run_resumes_to_the_same_designs():
    settings = (
        *SMOKE[:2],
        "scenario=time_varying",
        "scenario.transmit_antennas=1",
        "baselines=[]",
        "snr_db=10",
        "trainer.rounds=30",
        "trainer.checkpoint_every_s=0",
        UNRENDERED,
    )
    with subprocess.Popen([*COMMAND, *settings, "hydra.run.dir=killed"]) as process:
        while saved_round("killed") < 10 and process.poll() is None:
            time.sleep(0.05)
        process.kill()
    assert 10 <= saved_round("killed") < 30
    assert run_cli("train", "resume=killed") == run_cli(*settings, "hydra.run.dir=whole") == 0
    assert outcome(Path("killed")) == outcome(Path("whole"))
    resumed, whole = (wandb_curve(run, "policy/reward") for run in ("killed", "whole"))
    assert resumed == whole
    assert whole[0][0] < 10
