import json
import os
import signal
import subprocess
import time
from pathlib import Path

import psutil
import pytest
import wandb
from helpers import (
    COMMAND,
    UNRENDERED,
    outcome,
    part,
    run_cli,
    run_process,
    study_settings,
    wandb_curve,
    wandb_records,
)

from quantmimo import InputError
from quantmimo.learning.training.checkpoints import Checkpoint
from quantmimo.learning.training.module import CoTraining
from quantmimo.report import tracking
from quantmimo.runtime.compiled import cache_directory

SMOKE = ("train", "experiment=smoke")


def test_a_killed_wandb_service_costs_one_warning(smoke_run, monkeypatch, capsys):
    step = CoTraining.training_step

    def sabotaged(self, *arguments):
        if self.round == 5:
            (service,) = (
                child
                for child in psutil.Process().children()
                if child.name() == "wandb-core" and child.status() != psutil.STATUS_ZOMBIE
            )
            service.kill()
        step(self, *arguments)

    monkeypatch.setattr(CoTraining, "training_step", sabotaged)
    assert run_cli(*SMOKE, "hydra.run.dir=run") == 0
    assert capsys.readouterr().out.count("W&B failed") == 1
    assert outcome(Path("run")) == outcome(smoke_run)
    assert Path("run/report.html").exists()


def test_submitit_gives_the_same_designs_and_a_later_task_without_a_home_still_logs(smoke_run):
    Path("file").touch()  # Nobody can write below a file, not even root.
    kept = {k: v for k, v in os.environ.items() if not k.startswith("XDG_")}
    cache = {"NUMBA_CACHE_DIR": str(Path(cache_directory()).parents[1])}
    task = {"HOME": str(Path("file/home").resolve()), "SLURM_PROCID": "3", "RANK": "3"}
    sweep = ("-m", "adc.count=0,4", "hydra/launcher=submitit_local", "hydra.sweep.dir=sweep")
    assert run_process(*SMOKE, *sweep, UNRENDERED, env=kept | cache | task).returncode == 1
    assert "adc.count=0" in Path("sweep/0/train.log").read_text()
    assert outcome(Path("sweep/1")) == outcome(smoke_run)
    assert "W&B failed" not in Path("sweep/1/train.log").read_text()
    assert len(wandb_curve("sweep/1", "validation/rate_bits")) == 3


def test_a_parallel_sweep_gives_the_same_designs_and_sigterm_saves_its_workers(smoke_run):
    sweep = ("-m", "hydra/launcher=parallel", "hydra.launcher.n_jobs=2", "hydra.sweep.dir=sweep")
    jobs = ("trainer.rounds=12,100000,100001,100002", "logger=none", UNRENDERED)
    saves = [Path(f"sweep/{job}/checkpoints/last.ckpt") for job in (1, 2)]
    with subprocess.Popen([*COMMAND, *SMOKE, *sweep, *jobs]) as process:
        while not all(map(Path.exists, saves)) and process.poll() is None:
            time.sleep(0.05)
        workers = psutil.Process(process.pid).children(recursive=True)
        process.terminate()
    assert process.returncode == 128 + signal.SIGTERM
    assert outcome(Path("sweep/0")) == outcome(smoke_run)
    _, alive = psutil.wait_procs(workers, timeout=10)
    assert all(worker.status() == psutil.STATUS_ZOMBIE for worker in alive)
    for path in saves:
        assert Checkpoint.load(path).progress["round"] > 0
        assert json.loads(path.parents[1].joinpath("run.json").read_text())["status"] == "stopped"


def test_an_override_beats_the_environment_which_beats_our_default(monkeypatch):
    ours = study_settings().logger
    assert tracking.destination(ours, set()) == {
        "mode": "offline",
        "project": "quantmimo",
        "entity": None,
    }
    for name, value in {"MODE": "disabled", "PROJECT": "theirs", "ENTITY": "lab"}.items():
        monkeypatch.setenv(f"WANDB_{name}", value)
    assert tracking.destination(ours, set()) == {
        "mode": "disabled",
        "project": "theirs",
        "entity": "lab",
    }
    typed = tracking.destination(ours, {"logger", "logger.project"})
    assert typed == {"mode": "offline", "project": "quantmimo", "entity": "lab"}


@pytest.mark.renders("rate")
def test_the_record_holds_the_run_that_wandb_started(monkeypatch):
    init, asked = wandb.init, {}

    def as_an_agent_would(**options):
        asked.update(options)
        return init(**options | {"id": "agents", "project": "swept", "entity": "lab"})

    monkeypatch.setattr(wandb, "init", as_an_agent_would)
    assert run_cli(*SMOKE, "scenario=siso", "baselines=[]", "hydra.run.dir=run") == 0
    used = json.loads(Path("run/run.json").read_text())["wandb"]
    assert (used["id"], used["project"], used["entity"]) == ("agents", "swept", "lab")
    assert asked["resume"] == "allow"
    assert "figures/rate" in str(part(wandb_records("run"), "history"))


def test_the_library_says_whether_there_is_a_login(monkeypatch, tmp_path):
    monkeypatch.setenv("WANDB_BASE_URL", "https://wandb.invalid")
    (tmp_path / "no-netrc").write_text(
        f"machine other.wandb.invalid login user password {'a' * 40}\n"
    )
    with pytest.raises(InputError, match="wandb login"):
        tracking.destination(study_settings("logger=online").logger, set())
    (tmp_path / "no-netrc").write_text(f"machine wandb.invalid login user password {'a' * 40}\n")
    assert tracking.is_logged_in()
