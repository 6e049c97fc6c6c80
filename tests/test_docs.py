"""Every command and snippet in the docs runs, with fewer draws and less effort than it says."""

import re
import shlex
import sys
from dataclasses import replace
from pathlib import Path
from string import Template

import numpy as np
import pytest
import torch
from helpers import mean_rate, outcome, read_csv, run_cli

import quantmimo
from quantmimo import load_designs, score

REPOSITORY = Path(__file__).parents[1]
PAGES = [
    "README.md",
    *sorted(str(p.relative_to(REPOSITORY)) for p in REPOSITORY.glob("docs/**/*.md")),
]
TASKS = ["own-combiner", "plot-rates", "tune-a-receiver", "choose-a-receiver"]
# These pages have tests of their own, which also check what the pages say.
CHECKED = ["docs/tutorial.md", *(f"docs/how-to/{n}.md" for n in (*TASKS, "extend", "pytorch"))]
BRIEF = "snr_db=10 trainer.rounds=2 trainer.warmup_rounds=1 baselines=[]"
# The first pattern that a command matches gives the keys that make it quick.
QUICKER = {
    "^explore.*receivers": "scenario.draws=1 explore.adc_bits=[2] explore.chains=[4]",
    "^explore": "scenario.draws=1 explore.adc_bits=[2] explore.chains=[3] explore.phase_bits=[2]",
    "^train.*(resume|rounds|my_lab)": "",
    "^train.*my_link": f"{BRIEF} scenario.draws=2",
    "^train.*(uplink|pretrained)": f"{BRIEF} validation.checks=1 validation.draws=1",
    "^train.*--multirun": f"experiment=smoke {BRIEF} validation.checks=1",
    "^train": f"experiment=smoke {BRIEF}",
    "^evaluate.*noisy": "scenario.draws=1",
    "^design.*pilots": "scenario.draws=1 adaptation.frames=6 adaptation.check_uses=0",
    "^design.*uncoded": "scenario.draws=1 detection.max_uses=1",
    "^design.*uplink": "scenario.draws=1",
    "^design(?!.*(effort|checkpoint))": "search.effort=0.05",
    "": "",
}


def blocks(page):
    return re.findall(
        r"^```(python|sh|yaml)\n(.*?)^```", (REPOSITORY / page).read_text(), re.S | re.M
    )


def run_quickly(command, *words):
    line = " ".join([command, *words])
    quicker = next(keys for pattern, keys in QUICKER.items() if re.search(pattern, line)).split()
    quiet = ["logger=none"] * (command in ("train", "evaluate"))
    serial = (word.replace("=parallel", "=basic") for word in words)  # Launchers have their tests.
    assert run_cli(command, *serial, *quicker, *quiet) == 0, line


def follow(page):
    """Write the blocks that start with a file's name, and run the others."""
    names, variables = {}, {}
    for language, block in blocks(page):
        if file := re.match(r"# (\S+\.(py|yaml))\n", block):
            Path(file[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(file[1]).write_text(block)
        elif language == "python":
            exec(block.replace("trainer.rounds=100", "experiment=smoke"), names)
        for line in block.splitlines() if language == "sh" else ():
            if assigned := re.fullmatch(r"(\w+)='(.*)'", line):
                variables[assigned[1]] = assigned[2]
                continue
            program, *words = shlex.split(Template(line).substitute(variables))
            if program == "python":
                exec(words[1].replace("draws=120", "draws=22"), {})
            else:
                run_quickly(*(word.replace(":20", ":2") for word in words))
    return names


@pytest.fixture
def few_draws(monkeypatch, hasty):
    draw = quantmimo.draw_channels
    monkeypatch.setattr("quantmimo.rates.quick.USES", (2**9, 2**10))
    monkeypatch.setattr(quantmimo, "draw_channels", lambda *given, **keys: draw(*given, **keys)[:2])


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page) and page not in CHECKED])
def test_the_page_runs(page, rough):
    follow(page)
    assert list(Path("outputs").rglob("report.html"))


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_a_newcomers_command_has_at_most_six_keys(page):
    commands = [line for kind, block in blocks(page) if kind == "sh" for line in block.splitlines()]
    assert 0 < max(line.count("=") for line in commands) <= 6


@pytest.mark.parametrize("task", TASKS)
def test_a_common_task_is_linked_from_the_readme_and_takes_ten_lines(task):
    page = f"docs/how-to/{task}.md"
    assert f"({page})" in (REPOSITORY / "README.md").read_text()
    assert len([line for line in blocks(page)[0][1].splitlines() if line]) <= 10


def test_a_users_combiner_stands_beside_the_rivals(few_draws, capsys):
    designs = follow("docs/how-to/own-combiner.md")["designs"]
    shown = capsys.readouterr().out
    assert all(name in shown for name in ("mine", "nulling", "pe_altmin", "omp"))
    assert 2 < mean_rate(designs, "mine") < mean_rate(designs, "nulling")


def test_finer_adcs_give_higher_curves(few_draws):
    lines = follow("docs/how-to/plot-rates.md")["axes"].get_lines()
    last = [line.get_ydata()[-1] for line in lines if len(line.get_ydata()) == 5]
    assert len(last) == 3
    assert last == sorted(last)
    assert Path("rates.pdf").stat().st_size


def test_a_users_testbed_is_tuned_under_a_jammer_and_its_codes_are_exported(hasty, monkeypatch):
    monkeypatch.setattr("quantmimo.adaptation.bayesian.FITTING_STEPS", 400)
    assert follow("docs/how-to/tune-a-receiver.md")["tuned"].rate_bits > 9
    codes = np.loadtxt("codes.csv", delimiter=",")[:, 1:]
    assert codes.shape == (3, 32)
    assert set(codes.flat) <= set(range(64))


def test_a_receiver_is_chosen_for_two_watts(rough):
    follow("docs/how-to/choose-a-receiver.md")
    (winner,) = load_designs(next(Path("outputs/explore").rglob("designs.jsonl")))
    assert 0 < winner.details["receiver_power_w"] <= 2
    tables = "outputs/subarrays", next(Path("outputs/report").iterdir())
    before, after = (read_csv(Path(each, "architectures.csv"))[0] for each in tables)
    assert float(before["power_w"]) - float(after["power_w"]) == pytest.approx(32 * 0.029)


@pytest.mark.renders("first/figures/rate", "nwj/figures/*")
def test_the_tutorial_runs(rough):
    follow("docs/tutorial.md")
    assert Path("outputs/first/figures/rate.pdf").exists()
    shown = Path("outputs/nwj/report.html").read_text().count('src="data:image/png;base64,iVBOR')
    drawn = {"designs", "estimate", "rate", "training", "validation"}
    assert shown == len(drawn)
    for kind in ("png", "pdf"):
        assert {path.stem for path in Path("outputs/nwj/figures").glob(f"*.{kind}")} == drawn
    designs = load_designs("outputs/nwj/designs.jsonl")
    assert mean_rate(designs, "policy") > mean_rate(designs, "gradient") - 0.01


def test_parts_from_another_package_train_and_evaluate(capsys, hasty):
    follow("docs/how-to/extend.md")
    assert "Validation:" in capsys.readouterr().out
    assert outcome(Path("outputs/mine-again")) == outcome(Path("outputs/mine"))
    designs = load_designs("outputs/mine/designs.jsonl")
    assert mean_rate(designs, "policy") > mean_rate(designs, "untrained")
    assert "Histogram" in Path("outputs/mine/results.csv").read_text()
    for run in ("ours-and-mine", "policy-and-mine"):
        designs = load_designs(f"outputs/{run}/designs.jsonl")
        ours, mine = ([d for d in designs if d.method == m] for m in (designs[0].method, "signs"))
        assert [d.channel.tolist() for d in mine] == [d.channel.tolist() for d in ours]
        assert all(0 < d.rate_bits <= 2 and not d.over_budget for d in mine)
        assert all(
            name in Path("outputs", run, "report.html").read_text() for name in ("signs", "Rician")
        )
    del sys.modules["my_lab"]
    assert run_cli("evaluate", "checkpoint=outputs/mine/checkpoints/last.ckpt") == 1
    assert "imports=[my_lab]" in capsys.readouterr().err
    assert "my_lab" not in sys.modules
    impaired = load_designs("outputs/interference/designs.jsonl")[0]
    assert impaired.impairment["name"] == "interference"
    assert impaired.rate_bits < score(replace(impaired, impairment=None)).rate_bits - 0.02
    del sys.modules["my_hardware"]
    assert run_cli("score", "designs=outputs/interference/designs.jsonl") == 1


def test_the_pytorch_page_comes_close_to_design():
    with torch.random.fork_rng():
        names = follow("docs/how-to/pytorch.md")
    assert names["ours"].rate_bits > names["searched"].rate_bits - 0.3
    assert 0.5 > names["ber"][0] > 2 * names["ber"][-1] > 0


@pytest.mark.parametrize("name", [*PAGES, "CHANGELOG.md"])
def test_links_lead_somewhere(name):
    page = REPOSITORY / name
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings}
