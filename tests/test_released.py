"""What was stored in a released format must keep opening. Never regenerate these folders."""

import shutil
from pathlib import Path

import pytest
from helpers import mean_rate, read_csv, run_cli

from quantmimo import load_designs, score

pytestmark = pytest.mark.parametrize(
    "release", sorted(Path(__file__).parent.glob("released/*")), ids=lambda path: path.name
)


def test_designs_keep_their_rates(release):
    for design in load_designs(release / "finished/designs.jsonl"):
        assert score(design).rate_bits == pytest.approx(design.rate_bits, abs=1e-7)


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
