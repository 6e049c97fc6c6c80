"""Damaged caches, narrow encodings, Windows, and W&B's newer habits."""

import io
import json
import pickle
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from filelock import FileLock
from helpers import part, read_csv, run_cli, wandb_records
from hydra.core.override_parser.overrides_parser import OverridesParser

from quantmimo import Design, Designer, QuantmimoWarning, design, load_designs
from quantmimo.commands.arguments import prepared
from quantmimo.link.channel_models import FewPaths
from quantmimo.report.tracking import is_logged_in
from quantmimo.runtime.cache import remove_damaged_pickles
from quantmimo.runtime.console import print_any_text


def test_only_damaged_kernels_leave_the_cache():
    whole = pickle.dumps([b"code" * 99, "name"])
    files = {"a.nbc": whole, "a.nbi": 2 * whole, "b.nbc": whole[:-9], "b.nbi": whole}
    for name, content in (files | {"c.nbc": bytes(99), "c.nbi": b""}).items():
        Path(name).write_bytes(content)
    remove_damaged_pickles(list(Path().iterdir()))
    assert sorted(path.name for path in Path().iterdir()) == ["a.nbc", "a.nbi"]


def test_a_bound_keeps_its_mark_in_ascii(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
    print_any_text()
    print("≥3 ± 1 信", end="")
    assert sys.stdout.buffer.getvalue() == rb">=3 +- 1 \u4fe1"


@pytest.mark.parametrize(
    "path", ["C:\\runs\\", "C:\\a b\\\\", "\\\\host\\it's\\'x\\", "C:\\n\\t.npy"]
)
def test_a_windows_path_reaches_hydra_as_it_was_typed(path):
    (override,) = OverridesParser.create().parse_overrides(prepared("report", [f"runs={path}"]))
    assert override.value() == path


def test_a_directory_that_is_locked_is_refused(capsys):
    with FileLock("out/.lock"):
        assert run_cli("design", "scenario=siso", "hydra.run.dir=out") == 1
    assert "Another job is running" in capsys.readouterr().err


@pytest.mark.parametrize(
    "place", ["hydra.run.dir=taken/out", "hydra.run.dir=out", "-m hydra.sweep.dir=taken/out"]
)
def test_a_folder_that_cannot_be_written_gets_a_message(capsys, place):
    Path("taken").touch()
    Path("out/design.log").mkdir(parents=True)  # Unlike a permission, this stops root too.
    assert run_cli("design", "scenario=siso", *place.split()) == 1
    assert "to a folder that you can write to" in capsys.readouterr().err


def test_a_refusal_for_size_comes_before_the_stack_is_drawn(capsys, monkeypatch):
    drawn, draw = [], FewPaths.draw
    monkeypatch.setattr(FewPaths, "draw", lambda *given: drawn.append(1) or draw(*given))
    monkeypatch.setattr("quantmimo.commands.runner.explained", lambda error, *_: str(error))
    job = "design scenario=mmwave scenario.receive_antennas=300 scenario.draws=5000"
    assert run_cli(*job.split(), "receiver=digital") == 1
    assert "512 or less" in capsys.readouterr().err
    assert len(drawn) == 1


def test_a_login_for_wandbs_earlier_host_still_counts(monkeypatch):
    Path("netrc").write_text(f"machine api.wandb.ai login user password {'0' * 40}\n")
    monkeypatch.setenv("NETRC", str(Path("netrc").resolve()))
    assert is_logged_in()
    monkeypatch.setenv("WANDB_BASE_URL", "https://api.forge.coreweave.com")
    assert is_logged_in()
    monkeypatch.setenv("WANDB_BASE_URL", "http://localhost:9")
    assert not is_logged_in()


def test_an_offline_run_holds_its_own_tables_and_names_each_error_curves_axis():
    job = "train experiment=smoke scenario=siso snr_db=[0,5] baselines=[] detection=uncoded"
    assert run_cli(*job.split(), "detection.max_uses=1", "hydra.run.dir=run") == 0
    Path("run").rename("moved")
    records = wandb_records("moved")
    assert not part(records, "artifact")
    (files,) = Path("moved").glob("wandb/offline-run-*/files")
    tables = [path for path in files.rglob("*.table.json") if not path.is_symlink()]
    assert sorted(path.name.partition("_")[0] for path in tables) == ["error", "results"]
    assert all(path.name in json.dumps(part(records, "files")) for path in tables)
    axes = {each.get("name"): each.get("step_metric") for each in part(records, "metric")}
    assert axes["detection/ser/policy/ml"] == "snr_db"


class Noted(Designer):
    def design(self, problem, rng):
        notes = {"channel": [[9]], "method": "policy", "format_version": 7, "@SUM(1)": 1, "mine": 2}
        return Design(0, problem.channel, [[1]], [[0]], [[1], [-1]], [0.5, 0.5], details=notes)


def test_a_designers_notes_replace_no_field_and_stay_text(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "noted", SimpleNamespace(Noted=Noted))
    job = ("design", "scenario=siso", "adc.count=1", "+designers.noted._target_=noted.Noted")
    assert run_cli(*job, "hydra.run.dir=out") == 0
    assert "channel, format_version, method: left out" in capsys.readouterr().out
    stored = load_designs("out/designs.jsonl")[-1]
    assert (stored.method, stored.channel.item(), stored.details["mine"]) == ("noted", 1, 2)
    assert read_csv(Path("out/channels.csv"))[-1]["'@SUM(1)"] == "1"
    efficiency = Path("out/results.tex").read_text().partition("Gbit per joule")[2]
    assert "noted" in efficiency


def test_a_checkpoint_warns_outside_the_snrs_that_it_was_trained_on(smoke_run):
    with pytest.warns(QuantmimoWarning, match="covers -10 to 40 dB.* at 55 dB"):
        design([[1, 0], [0, 1]], 55, checkpoint=smoke_run / "checkpoints/last.ckpt", refine=False)
