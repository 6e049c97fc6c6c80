"""The code is laid out as the contributors' pages say."""

import ast
import pkgutil
import re
from graphlib import TopologicalSorter
from pathlib import Path

REPOSITORY = Path(__file__).parents[1]
PACKAGE = REPOSITORY / "src/quantmimo"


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


def test_only_the_listed_files_ask_for_the_width_of_the_band():
    page = (REPOSITORY / "docs/architecture.md").read_text()
    table = next(part for part in page.split("\n\n") if part.startswith("| File | It picks"))
    asking = {
        path.relative_to(PACKAGE).as_posix()
        for path in PACKAGE.rglob("*.py")
        if "is_wide" in path.read_text() and not path.is_relative_to(PACKAGE / "link")
    }
    assert asking == set(re.findall(r"`([\w/]+\.py)`", table))
