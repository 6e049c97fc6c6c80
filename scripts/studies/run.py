"""scripts/benchmark STUDY [TABLE ...] measures a study's tables, and writes them into the docs.

A table replaces the one that follows its mark in a page, such as <!-- benchmark rivals gains -->.
Times are for one core of an otherwise idle machine. `check` reruns the reference links.
"""

import argparse
import re
import sys
from importlib import import_module
from pathlib import Path

import torch

from quantmimo.runtime.compiled import set_threads

ROOT = Path(__file__).parents[2]
STUDIES = (
    *("speed", "links", "hardware", "rivals", "uplinks", "wideband", "detection"),
    *("explore", "closed_loop", "hard_loop", "policies", "pretrained"),
    *("paper", "frontier", "estimators", "search"),
)
FROM_REPRODUCE = ("paper", "frontier", "estimators")  # They read the runs of scripts/reproduce.


def tables_of(study):
    return {table.__name__: table for table in import_module(study).TABLES}


def written(docs, mark, table):
    """The pages in which the table has replaced the one after its mark."""
    pattern = re.compile(rf"(<!-- benchmark {mark} -->\n\n)(?:\|.*\n)+")
    pages = [page for page in sorted(docs.rglob("*.md")) if pattern.search(page.read_text())]
    for page in pages:
        page.write_text(pattern.sub(lambda found: f"{found[1]}{table}\n", page.read_text()))
    return pages


def main():
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument("study", nargs="?", choices=("check", *STUDIES))
    parser.add_argument("tables", nargs="*", help="By default all of the study's.")
    parser.add_argument("--folder", type=Path, help="For trained policies and figures.")
    parser.add_argument("--print", action="store_true", help="Leave the docs as they are.")
    asked = parser.parse_intermixed_args()
    torch.set_num_threads(1)
    set_threads(1)
    if asked.study is None:
        parser.print_help()
        return print("", *(f"{s}: {', '.join(tables_of(s))}" for s in STUDIES), sep="\n")
    if asked.study == "check":
        return import_module("check").main(asked.tables)
    tables = tables_of(asked.study)
    if unknown := set(asked.tables) - tables.keys():
        sys.exit(f"{asked.study} has the tables {', '.join(tables)}, not {min(unknown)}.")
    usual = "reproduce" if asked.study in FROM_REPRODUCE else f"benchmark/{asked.study}"
    folder = asked.folder or ROOT / "outputs" / usual
    folder.mkdir(parents=True, exist_ok=True)
    for name in asked.tables or tables:
        table, mark = tables[name](folder), f"{asked.study} {name}"
        print(f"## {mark}\n\n{table}\n", flush=True)
        for page in () if asked.print else written(ROOT / "docs", mark, table):
            print(f"Written into {page}. Read the sentences beside it again.\n")


if __name__ == "__main__":
    main()
