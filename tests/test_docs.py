"""The docs' examples run, and what they say of the code is so."""

import ast
import pkgutil
import re
import shlex
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
import torch
from helpers import mean_rate, outcome, run_cli

from quantmimo import load_designs

REPOSITORY = Path(__file__).parents[1]
PACKAGE = REPOSITORY / "src/quantmimo"


def follow(page):
    """Write the blocks that start with a file's name, and run the others."""
    names = {}
    text = (REPOSITORY / "docs" / page).read_text()
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if file := re.match(r"# (\S+\.(py|yaml))\n", block):
            Path(file[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(file[1]).write_text(block)
        elif language == "python":
            exec(block, names)
        else:
            for _, command, *arguments in map(shlex.split, block.splitlines()):
                quiet = ["logger=none"] * (command in ("train", "evaluate"))
                assert run_cli(command, *arguments, *quiet) == 0
    return names


@pytest.mark.renders
def test_the_tutorial_runs():
    follow("tutorial.md")
    assert Path("outputs/first/figures/rate.pdf").exists()
    shown = Path("outputs/nwj/report.html").read_text().count('src="data:image/png;base64,iVBOR')
    drawn = {"designs", "estimate", "rate", "training", "validation"}
    assert shown == len(drawn)
    for kind in ("png", "pdf"):
        assert {path.stem for path in Path("outputs/nwj/figures").glob(f"*.{kind}")} == drawn
    designs = load_designs("outputs/nwj/designs.jsonl")
    assert mean_rate(designs, "policy") > mean_rate(designs, "gradient") - 0.01


def test_parts_from_another_package_train_and_evaluate(capsys):
    follow("extending.md")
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


def test_a_users_testbed_fits_in_twenty_lines_and_is_tuned():
    (block,) = re.findall(
        r"```python\n(.*?)```", (REPOSITORY / "docs/closed-loop.md").read_text(), re.S
    )
    assert len(block.splitlines()) <= 20
    exec(block, names := {})
    given = names["Bench"](), names["H"], 10.0
    unmoved = names["quantmimo"].adapt(*given, method="cancelling", frames=1, pilots=8)
    assert names["tuned"].rate_bits > unmoved.rate_bits + 0.2


def test_each_name_on_the_paper_to_code_page_exists():
    rows = re.findall(r"^\|.*\| (.*) \|$", (REPOSITORY / "docs/paper-to-code.md").read_text(), re.M)
    names = [name for row in rows for name in re.findall(r"`([\w.]+)`", row)]
    assert len(names) > 30
    for name in names:
        assert callable(pkgutil.resolve_name(f"quantmimo.{name}"))


def test_imports_point_down_the_architecture_table():
    table = (REPOSITORY / "docs/architecture.md").read_text().split("\n\n")[2].splitlines()[2:]
    depth = {
        name: row
        for row, line in enumerate(table)
        for name in re.findall(r"`(\w+)(?:/|\.py)`", line.split("|")[1])
    }
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if own.startswith("__") or path.match("formats/format_*"):  # Those load by name alone.
            continue
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("quantmimo"):
                for used in node.module.split(".")[1:2] or [alias.name for alias in node.names]:
                    assert depth[used] >= depth[own], f"{path} imports {used}"


def test_only_the_readers_import_what_serves_stored_formats():
    importers = {
        path.stem
        for path in PACKAGE.rglob("*.py")
        if "from quantmimo.files.formats" in path.read_text() and path.parent.name != "formats"
    }
    assert importers == {"checkpoints", "designs", "run_record"}


def test_no_modules_import_each_other_in_a_circle():
    imported = {}
    for path in PACKAGE.rglob("*.py"):
        name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        imported[name] = {
            used
            for node in ast.walk(ast.parse(path.read_text()))
            if isinstance(node, ast.ImportFrom)
            for used in (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
        }
    order = list(TopologicalSorter(imported).static_order())  # It raises on a circle.
    assert order.index("quantmimo.link.link") < order.index("quantmimo.nn")


def test_the_pytorch_page_comes_close_to_design():
    with torch.random.fork_rng():
        names = follow("pytorch.md")
    assert names["ours"].rate_bits > names["searched"].rate_bits - 0.3
    assert 0.5 > names["ber"][0] > 2 * names["ber"][-1] > 0


@pytest.mark.parametrize(
    "page", [REPOSITORY / "README.md", *sorted(REPOSITORY.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings}
