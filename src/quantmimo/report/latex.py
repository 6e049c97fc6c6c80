"""Tables that go into a paper as they are. They need booktabs alone, and fit a one-column page."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from quantmimo.report.tables import Grid

# In points, at footnote size: the article class's text, a character, a gap, and the first column.
PAGE_WIDTH, CHARACTER, GAP, LABEL_WIDTH = 345, 4.6, 8, 125
MOST_LINES = 36  # In one float.
FLOATS_AT_ONCE = 30
ESCAPES = (
    {char: "\\" + char for char in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": "$<$", ">": "$>$", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}", '"': "''"}
    | {"±": r"$\pm$", "≥": r"$\geq$", "≤": r"$\leq$", "†": r"$^\dagger$", "‡": r"$^\ddagger$"}
)
ACCENTS = "\u0300\u0301\u0302\u0303\u0308"  # Those that any LaTeX sets on a Latin-1 letter.


class Table(NamedTuple):
    """One unit to a table. `name` ends its label."""

    name: str
    caption: str
    grid: Grid


def escaped(text: str) -> str:
    """A character that plain LaTeX cannot set appears as its code point."""

    def one(char: str) -> str:
        parts = unicodedata.normalize("NFD", char)
        if (
            char in ESCAPES
            or " " <= char <= "~"
            or (char <= "ÿ" and parts[1:] and parts[1] in ACCENTS)
        ):
            return ESCAPES.get(char, char)
        return " " if char.isspace() else f"(U+{ord(char):04X})"

    def breakable(word: str) -> str:
        return r"\allowbreak{}".join(
            "".join(map(one, word[k : k + 20])) for k in range(0, len(word), 20)
        )

    return " ".join(map(breakable, text.split()))


def as_latex(tables: Sequence[Table]) -> str:
    lines = ["% Needs the booktabs package."]
    labels: list[str] = []
    for table in tables:
        slug = re.sub(r"[^a-z0-9]+", "-", table.name.lower()).strip("-")
        for part, blocks in enumerate(_floats(table.grid)):
            taken = sum(label == slug for label in labels)
            labels.append(slug)
            caption = f"Continued: {table.caption}" if part else table.caption
            lines += [
                r"\begin{table*}\centering\footnotesize\setlength{\tabcolsep}{4pt}",
                rf"\caption{{{escaped(caption)}}}",
                rf"\label{{tab:{slug}{f'-{taken + 1}' * bool(taken)}}}",
                "\n\\par\\medskip\n".join(blocks),
                r"\end{table*}",
                r"\clearpage" * (len(labels) % FLOATS_AT_ONCE == 0),
            ]
    return "\n".join(lines)


def _floats(grid: Grid) -> Iterator[list[str]]:
    """Columns that do not fit go into further blocks, and blocks into further floats."""
    head, *body = grid
    label_width = min(LABEL_WIDTH, CHARACTER * max(len(row[0]) + 1 for row in grid))
    cell_width = GAP + CHARACTER * max(len(cell) for row in grid for cell in row[1:])
    fitting = max(1, int((PAGE_WIDTH - GAP - label_width) // cell_width))
    count = -(-(len(head) - 1) // fitting)
    each = -(-(len(head) - 1) // count)
    heights = [1 + int(CHARACTER * len(row[0]) // label_width) for row in body]
    rows_each = max(1, (MOST_LINES - 2) // max(heights)) if sum(heights) > MOST_LINES else len(body)
    blocks: list[str] = []
    lines = 0
    for top in range(0, len(body), rows_each):
        rows = [head, *body[top : top + rows_each]]
        height = 2 + sum(heights[top : top + rows_each])
        for first in range(1, len(head), each):
            if blocks and lines + height > MOST_LINES:
                yield blocks
                blocks, lines = [], 0
            blocks.append(
                _tabular([[row[0], *row[first : first + each]] for row in rows], label_width)
            )
            lines += height
    yield blocks


def _tabular(grid: Grid, label_width: float) -> str:
    head, *body = (
        " & ".join([rf"\raggedright {escaped(label)}", *map(_number, cells)]) + r" \\"
        for label, *cells in grid
    )
    opening = rf"\begin{{tabular}}{{p{{{label_width:.0f}pt}}{'r' * (len(grid[0]) - 1)}}}"
    return "\n".join(
        [opening, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]
    )


def _number(cell: str) -> str:
    """With true minus signs."""
    return re.sub(r"^-", "$-$", escaped(cell))
