import json
from pathlib import Path

from helpers import UNRENDERED, outcome, part, read_csv, run_cli, run_process, wandb_records


def test_a_sweep_leaves_a_wandb_run_per_job_and_makes_one_page():
    axes = ("scenario=siso,noisy_csi", "estimator=cortical,blahut_arimoto", "snr_db=[0,10]")
    keys = ("experiment=smoke", *axes, "baselines=[pam]")
    assert run_cli("train", "-m", *keys, "hydra.sweep.dir=sweep") == 0
    runs = []
    for job in range(4):
        records = wandb_records(f"sweep/{job}")
        runs.append(part(records, "run")[0])
        logged = [entry["item"] for entry in part(records, "history")]
        history = json.loads(Path(f"sweep/{job}/run.json").read_text())["history"]
        curves = [
            "policy/reward",
            "policy/kl",
            "policy/std",
            "rate/estimated_bits",
            "rate/exact_bits",
        ]
        for key in curves + ["estimator/discriminator_loss", "estimator/generator_loss"] * (
            job % 2 == 0
        ):
            values = [entry[key] for entry in logged if key in entry]
            assert len(values) >= 4
            assert values == [entry[key] for entry in history if key in entry]
        assert {"results", "validation/rate_bits"} <= {
            key.split(".")[0] for entry in logged for key in entry
        }
        assert part(records, "exit")[0]["exit_code"] == 0
    assert len({run["run_id"] for run in runs}) == 4
    assert {run["run_group"] for run in runs} == {"sweep"}
    assert runs[1]["display_name"].startswith("experiment=smoke scenario=siso estimator=blahut_a")
    assert run_cli("report", "runs=sweep", "hydra.run.dir=page") == 0
    assert (
        len({(row["setting"], row["variant"]) for row in read_csv(Path("page/results.csv"))}) == 4
    )
    assert Path("page/report.html").read_text().count("<img") == 13


def test_a_crashed_job_shows_as_failed_and_the_rest_finish():
    rates = "estimator.learning_rate=1e30,0.001"
    quick = ("experiment=smoke", "scenario=siso", "baselines=[]")
    assert run_cli("train", "-m", *quick, rates, "hydra.sweep.dir=sweep") == 1
    assert "diverged" in Path("sweep/0/train.log").read_text()
    assert [part(wandb_records(f"sweep/{job}"), "exit")[0]["exit_code"] for job in (0, 1)] == [1, 0]


def test_a_refused_job_fails_a_joblib_sweep_but_not_its_other_jobs():
    sweep = ("-m", "adc.count=0,2", "hydra/launcher=joblib", "hydra.sweep.dir=sweep")
    link = ("scenario=siso", "snr_db=0")
    assert run_process("design", *sweep, *link, UNRENDERED).returncode == 1
    assert "adc.count=0" in Path("sweep/0/design.log").read_text()
    assert run_cli("design", *link, "adc.count=2", "hydra.run.dir=alone") == 0
    assert outcome(Path("sweep/1")) == outcome(Path("alone"))


def test_the_slurm_config_asks_for_requeue():
    done = run_process("train", "hydra/launcher=slurm", "--cfg", "hydra", "-p", "hydra.launcher")
    assert "SlurmLauncher" in done.stdout
    assert "requeue: true" in done.stdout
