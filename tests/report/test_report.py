import json
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest
from helpers import random_design, read_csv, run_cli
from scipy import stats

from quantmimo import save_designs
from quantmimo.report.runs import gather, grouped
from quantmimo.report.summary import summarise


def with_rates(*rates):
    return [
        replace(random_design(0), rate_bits=rate, details={"repeat": i // 2})
        for i, rate in enumerate(rates)
    ]


def test_intervals_are_over_independent_units():
    (row,) = summarise([with_rates(1, 1, 2, 2, 4, 4)])
    assert row["rate_ci95_bits"] == pytest.approx(stats.t.ppf(0.975, 2) * stats.sem([1, 2, 4]))
    (row,) = summarise([with_rates(1, 1, 3, 3), with_rates(5, 5, 5, 5)])
    assert row["rate_bits"] == 3.5
    assert row["rate_ci95_bits"] == pytest.approx(stats.t.ppf(0.975, 1) * stats.sem([2, 5]))


def test_users_text_stays_text():
    save_designs("d.jsonl", random_design(0, method="=1+1 <script>$\\frac$_&"))
    assert run_cli("score", "designs=d.jsonl", "hydra.run.dir=out") == 0
    assert read_csv(Path("out/results.csv"))[0]["method"].startswith("'=1+1")
    page = Path("out/report.html").read_text()
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    assert r"\$\textbackslash{}frac\$\_\&" in Path("out/results.tex").read_text()


def copy_run(source, target, **changes):
    shutil.copytree(source, target)
    record = json.loads((source / "run.json").read_text())
    record["config"]["seed"] = changes.pop("seed", 0)
    Path(target, "run.json").write_text(json.dumps(record | changes))


def test_seeds_are_pooled_and_other_jobs_listed(smoke_run):
    copy_run(smoke_run, "sweep/0")
    copy_run(smoke_run, "sweep/1", seed=1)
    copy_run(smoke_run, "sweep/2", status="running")
    copy_run(smoke_run, "sweep/3", status="failed", error="It broke")
    copy_run(smoke_run, "sweep/4", seed=2)
    Path("sweep/4/designs.jsonl").write_text("{")
    sweep = {"overrides": {"task": ["seed=range(6)"]}, "sweep": {"subdir": "${hydra.job.num}"}}
    Path("sweep/multirun.yaml").write_text(json.dumps({"hydra": sweep}))
    assert run_cli("report", "runs=sweep", "hydra.run.dir=out") == 0
    row = read_csv(Path("out/results.csv"))[0]
    assert (row["method"], row["seeds"], row["designs"]) == ("policy", "2", "4")
    page = Path("out/report.html").read_text()
    for expected in (
        "unfinished jobs (4)",
        ">unfinished<",
        "It broke",
        "unreadable",
        "not started",
    ):
        assert expected in page


def test_the_plainest_variant_leads_wherever_it_lies(smoke_run):
    (run,), _ = gather(smoke_run)
    config = run.record.config | {"mdp": run.record.config["mdp"] | {"m": 2.0}}
    tweaked = replace(run.record, config=config, overrides=[*run.record.overrides, "mdp.m=2"])
    (setting,) = grouped([run._replace(record=tweaked), run])
    assert list(setting.variants) == ["cortical", "cortical mdp.m=2"]


def test_publishing_without_a_login_says_what_to_do(smoke_run, capsys):
    assert run_cli("report", f"runs={smoke_run}", "publish=true") == 1
    message = capsys.readouterr().err
    assert "wandb login" in message
    assert "wandb sync" in message


class StandInTransport:
    """Answers the GraphQL requests that wandb-workspaces would send to W&B."""

    app_url = "https://wandb.invalid"

    def __init__(self):
        self.saved, self.shared = None, False

    def execute_graphql(self, query, variables):
        if "upsertView" in query:
            self.saved = variables
            project = {"name": variables["projectName"], "entityName": variables["entityName"]}
            view = {"id": "abc", "project": project, "spec": variables["spec"]}
            return {"upsertView": {"view": view}}
        if "createAccessToken" in query:
            self.shared = True
            return {"createAccessToken": {"accessToken": {"token": "secret"}}}
        return {"view": {"accessTokens": []}}


@pytest.mark.parametrize("share", [False, True])
def test_publishing_against_a_stand_in(smoke_run, monkeypatch, capsys, share):
    import wandb

    transport = StandInTransport()
    projects = [SimpleNamespace(name="quantmimo")]
    api = SimpleNamespace(_service_api=transport, default_entity="lab", projects=lambda _: projects)
    monkeypatch.setattr(wandb, "Api", lambda: api)
    monkeypatch.setenv("WANDB_API_KEY", "0" * 40)
    copy_run(
        smoke_run,
        "run",
        wandb={"id": "r4nid", "mode": "offline", "entity": None, "project": "quantmimo"},
    )
    assert run_cli("report", "runs=run", "publish=true", f"share_link={share}") == 0
    printed = capsys.readouterr().out
    assert "https://wandb.invalid/lab/quantmimo/reports/" in printed
    assert ("accessToken=secret" in printed) == transport.shared == share
    for expected in ("r4nid", "policy/reward", "upper bound"):
        assert expected in transport.saved["spec"]
