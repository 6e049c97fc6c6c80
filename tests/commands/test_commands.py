import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import outcome, random_design, read_csv, run_cli, study_settings

from quantmimo import cli, load_designs, save_designs, score

REPOSITORY = Path(__file__).parents[2]
GROUPS = (
    "scenario",
    "estimator",
    "policy",
    "trainer",
    "logger",
    "experiment",
    "impairment",
    "receiver",
    "input",
    "power",
    "callbacks",
    "detection",
)


def test_train_writes_the_run_directory(smoke_run):
    designs = load_designs(smoke_run / "designs.jsonl")
    assert {"policy", "start", "untrained", "gradient", "qam", "psk"} <= {d.method for d in designs}
    assert "estimated_rate_bits" in designs[0].details
    row = read_csv(smoke_run / "results.csv")[0]
    assert float(row["rate_bits"]) == pytest.approx(
        np.mean([score(d).rate_bits for d in designs[:2]])
    )
    assert torch.load(smoke_run / "checkpoints/last.ckpt", weights_only=True)["format_version"] == 5
    page = (smoke_run / "report.html").read_text()
    assert page.count("<img") == 6
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    record = json.loads((smoke_run / "run.json").read_text())
    assert (record["status"], record["config"]["seed"]) == ("finished", 0)
    assert torch.__version__.startswith(record["provenance"]["packages"]["torch"])


def test_a_checkpoint_alone_reproduces_its_evaluation(smoke_run):
    shutil.copy(smoke_run / "checkpoints/last.ckpt", "my policy (1).ckpt")
    assert run_cli("evaluate", "checkpoint=my policy (1).ckpt", "hydra.run.dir=out") == 0
    assert outcome(Path("out")) == outcome(smoke_run)


def test_evaluate_on_another_scenario(smoke_run):
    changes = ("scenario=noisy_csi", "scenario.draws=2", "snr_db=[3]", "hydra.run.dir=out")
    assert run_cli("evaluate", f"checkpoint={smoke_run}/checkpoints/last.ckpt", *changes) == 0
    designs = load_designs("out/designs.jsonl")
    assert {design.snr_db for design in designs} == {3}
    assert "channel_estimate" in designs[0].details


def test_design_writes_one_line_per_channel_and_snr(smoke_run, capsys):
    np.save("h.npy", np.random.default_rng(0).standard_normal((3, 2, 2)))
    policy, rates = f"checkpoint={smoke_run}/checkpoints/last.ckpt", {}
    for name, extra in {
        "gradient": ["search.effort=0.3"],
        "policy_refined": [policy],
        "policy": [policy, "refine=false"],
    }.items():
        assert (
            run_cli(
                "design", "channel.file=h.npy", "snr_db=[0,15]", *extra, f"hydra.run.dir={name}"
            )
            == 0
        )
        designs = load_designs(f"{name}/designs.jsonl")
        assert [(d.method, d.snr_db) for d in designs] == [(name, 0), (name, 15)] * 3
        rates[name] = np.array([design.rate_bits for design in designs])
    assert (rates["policy_refined"] > rates["policy"]).all()
    assert re.search(
        "3 real channel.* 2x2.*classical +upper bound", capsys.readouterr().out, re.DOTALL
    )


def test_score_rescores_and_flags_a_design_over_budget(capsys):
    design = random_design(0, rate_bits=9.0)
    save_designs("d.jsonl", [design, replace(design, snr_db=0.0)])
    assert run_cli("score", "designs=d.jsonl", "hydra.run.dir=out") == 0
    assert re.findall(r"line \d is over its power budget", capsys.readouterr().out) == [
        "line 2 is over its power budget"
    ]
    assert load_designs("out/designs.jsonl")[0].rate_bits == score(design).rate_bits


@pytest.mark.renders
def test_theorem_draws_its_figure():
    assert run_cli("theorem", "m=[1,3]", "delta=[1,0.5]", "hydra.run.dir=out") == 0
    assert [row["states"] for row in read_csv(Path("out/results.csv"))] == [
        "27",
        "125",
        "343",
        "2197",
    ]
    assert Path("out/figures/theorem.pdf").stat().st_size > 1000


def test_finished_results_are_replaced_only_on_request(capsys):
    save_designs("d.jsonl", random_design(0))
    command = ("score", "designs=d.jsonl", "hydra.run.dir=out")
    assert run_cli(*command) == run_cli(*command) == 0
    assert "already finished" in capsys.readouterr().out
    before = {path: path.read_bytes() for path in map(Path, ("out/designs.jsonl", "out/run.json"))}
    save_designs("d.jsonl", random_design(1))
    assert run_cli(*command) == run_cli(*command, "samples=1") == 1
    assert "overwrite=true" in capsys.readouterr().err
    assert run_cli("score", "designs=out/designs.jsonl", "hydra.run.dir=out", "overwrite=true") == 1
    assert run_cli("design", "adc.count=600", "adc.levels=3", command[2], "overwrite=true") == 1
    assert all(path.read_bytes() == content for path, content in before.items())
    assert run_cli(*command, "overwrite=true") == 0
    assert load_designs("out/designs.jsonl")[0].rate_bits == score(random_design(1)).rate_bits


@pytest.mark.renders
def test_a_users_own_files_survive():
    Path("figures").mkdir()
    for name in ("results.csv", "figures/mine.png"):
        Path(name).write_text("mine")
    command = ("theorem", "m=1", "delta=1", "hydra.run.dir=.")
    assert run_cli(*command) == run_cli(*command) == 1
    assert Path("results.csv").read_text() == "mine"
    assert run_cli(*command, "overwrite=true") == run_cli(*command, "overwrite=true") == 0
    assert Path("figures/mine.png").read_text() == "mine"


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("train adc.levels=1", r"adc\.levels=1.*greater than or equal to 2"),
        ("train adc.count=0", r"adc\.count=0"),
        ("train snr_db=nan", "snr_db=nan.*finite"),
        ("train adc.cuont=3", r"Did you mean adc\.count"),
        ("train +sead=3", "Did you mean seed"),
        ("train scenario=mimmo", "mimmo(.|\n)*noisy_csi"),
        ("train snr_db=[0,", "Cannot read"),
        ("train resume=nowhere", "nowhere is no run directory"),
        ("train logger=online", "wandb login"),
        ("train impairment=saturation estimator=blahut_arimoto", "does not hold"),
        ("train impairment=saturation impairment.strength=-1", r"impairment\.strength"),
        ("train adc.count=12", "output words"),
        ("trian", "Did you mean train"),
        ("evaluate", "checkpoint is missing"),
        ("evaluate checkpoint=gone.ckpt", r"gone\.ckpt does not exist"),
        ("evaluate checkpoint=cut.ckpt", r"cut\.ckpt is cut short"),
        ("evaluate checkpoint=last.ckpt adc.count=3", "wrong size"),
        ("evaluate checkpoint=last.ckpt scenario=siso", "wrong size"),
        ("evaluate checkpoint=last.ckpt estimator=blahut_arimoto", "trained with estimator"),
        ("design checkpoint=last.ckpt adc.levels=4", "wrong size"),
        ("design checkpoint=last.ckpt impairment=saturation", "not trained with this impairment"),
        ("design adc.bits=3 adc.levels=2", r"adc\.bits=3 means 8 levels"),
        ("design adc.bits=11", "from 1 to 10"),
        ("design adc.count=513", "512 or less"),
        ("design scenario=mmwave receiver=phase_shifters adc.count=3", "must be even"),
        ("design receiver=phase_shifters", "this channel is real"),
        ("design receiver=digital adc.count=4", r"adc\.count is 2, not 4"),
        ("train receiver=digital adc.count=4", r"adc\.count is 2, not 4"),
        ("design scenario=mmwave input=qam input.order=8", "no square"),
        ("design receiver.phase_bits=2", "needs receiver=phase_shifters"),
        ("design input.shaping=true", "needs input=qam"),
        ("design receiver.connection=partial", "needs receiver=phase_shifters"),
        ("train adc.count=4 adc.bits=8", "quantmimo design"),
        ("train adc.thresholds=uniform experiment=paper", r"mdp\.starts=learned"),
        ("design channel.file=H.mat", r"H\.mat does not exist"),
        ("score", "designs is missing"),
        ("report runs=nowhere", "no folder"),
    ],
)
def test_mistakes_end_in_a_clear_message(smoke_run, capsys, command, message):
    shutil.copy(smoke_run / "checkpoints/last.ckpt", "last.ckpt")
    Path("cut.ckpt").write_bytes(Path("last.ckpt").read_bytes()[:5000])
    assert run_cli(*command.split()) == 1
    assert re.search(message, capsys.readouterr().err)


@pytest.mark.parametrize(
    "choice",
    [f"{g}={path.stem}" for g in GROUPS for path in sorted(cli.config_directory().glob(f"{g}/*"))],
)
def test_every_config_composes(choice):
    assert study_settings(choice).adc.build().words in (8, 16, 256, 4096)


@pytest.mark.parametrize("command", cli.COMMANDS)
def test_help_imports_nothing_heavy(command):
    process = [sys.executable, "-X", "importtime", "-m", "quantmimo", command, "--help"]
    done = subprocess.run(process, capture_output=True, text=True, check=True)
    assert f"Usage: quantmimo {command}" in done.stdout
    assert not re.search(r"\| +(torch|numba|wandb|matplotlib)$", done.stderr, re.MULTILINE)


@pytest.mark.parametrize(
    ("words", "meant"),
    [
        ("design inr_db=3", "interference.inr_db"),
        ("design inr_db=3 interference.count=0", None),
        ("design scenario.draw=3", None),
        ("design -m scenario.draw=3,4 scenario=rayleigh", "scenario.draws"),
        ("design experiment=smoke", None),
        ("design adaptation.frames=4", None),
        ("design +adc.bit=2", "adc.bits"),
        ("theorem delt=0.5", "delta"),
    ],
)
def test_a_key_is_suggested_only_if_it_mends_the_command(capsys, words, meant):
    assert run_cli(*words.split()) == 1
    message = capsys.readouterr().err
    assert "There is no key" in message
    assert re.findall(r"Did you mean (\S+)\?", message) == [meant] * bool(meant)
    assert not list(Path().rglob("results.csv"))
