"""What was stored in a released format must keep opening. Never regenerate these folders."""

import json
import shutil
from pathlib import Path

import pytest
from helpers import mean_rate, read_csv, run_cli

from quantmimo import CoTraining, design, load_designs, score

pytestmark = pytest.mark.parametrize(
    "release", sorted(Path(__file__).parent.glob("released/*")), ids=lambda path: path.name
)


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


def test_runs_resume_and_report(release):
    shutil.copytree(release, "runs")
    assert run_cli("train", "resume=runs/stopped") == 0
    assert run_cli("report", "runs=runs", "hydra.run.dir=out") == 0
    assert {row["seeds"] for row in read_csv(Path("out/results.csv"))} == {"2"}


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
