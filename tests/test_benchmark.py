"""The benchmark writes the docs' tables, and tells what has moved."""

import re
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).parents[1]


@pytest.fixture(autouse=True)
def studies(monkeypatch):
    monkeypatch.syspath_prepend(REPOSITORY / "scripts/studies")


def test_a_table_replaces_the_one_after_its_mark_and_no_other(tmp_path):
    from common import Table
    from run import written

    page = "<!-- benchmark a {} -->\n\n| Old |\n|---|\n| 1 |\n\nText.\n"
    (tmp_path / "page.md").write_text(page.format("b") + page.format("c"))
    written(tmp_path, "a b", Table(["New"], [[2]]))
    new = page.format("b").replace("Old", "New").replace("1", "2")
    assert (tmp_path / "page.md").read_text() == new + page.format("c")


def test_every_mark_in_the_docs_has_its_benchmark():
    from run import tables_of

    text = "".join(page.read_text() for page in REPOSITORY.glob("docs/**/*.md"))
    marks = re.findall(r"<!-- benchmark (\w+) (\w+) -->\n\n\|", text)
    assert len(marks) == text.count("<!-- benchmark") > 20
    named = re.findall(r"`scripts/benchmark (?!check)([a-z_]+) ([a-z_]+)", text)
    assert [each for each in marks + named if each[1] not in tables_of(each[0])] == []


@pytest.mark.parametrize(
    ("rates", "seconds", "verdict"),
    [
        ([0.97, 2.0], 12, "holds"),
        ([0.97, 1.97], 10, "mean fell"),
        ([1.1, 1.94], 10, "case 1 fell"),
        ([1.0, 2.0], 14, "slower"),
    ],
)
def test_the_check_holds_a_change_to_its_allowance(rates, seconds, verdict):
    from check import compared

    now, then = (
        {"cases": {k: [bits, 0] for k, bits in enumerate(own)}, "seconds": time}
        for own, time in ((rates, seconds), ([1.0, 2.0], 10))
    )
    row, holds = compared("file", now, then)
    assert (row[-1], holds) == (verdict, verdict == "holds")
