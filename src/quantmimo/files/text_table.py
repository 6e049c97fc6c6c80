"""Where a table of numbers lies among a text file's titles, headings and notes.

A row is left out only if it cannot be an antenna's. One with a gap stays, so that it is refused.
"""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from quantmimo.errors import InputError
from quantmimo.files.text_cells import Row

INDEX_NAME = re.compile(
    r"|unnamed: 0|index|idx|id|row|no\.?|nr\.?|n|#"
    r"|(rx|receive\w*|ant(enna)?|port|element)(\W\D*|_\D*)?",
    re.IGNORECASE,
)
TOTAL_NAME = re.compile(
    r"(grand |sub|row |column )?(totals?|sums?|summe|gesamt|somme|means?|averages?|avg)\W*",
    re.IGNORECASE,
)
PART_NAME = re.compile(
    r"(?<![a-z])(re|real|im|imag|imaginary|mag|magnitude|phase|db)(?![a-z])", re.IGNORECASE
)


class Table(NamedTuple):
    above: list[Row]  # Titles and headings.
    names: list[str]  # A heading for each column, or none.
    rows: list[Row]
    below: list[Row]  # Totals and notes.


def table_of(rows: list[Row], has_header: bool | None) -> Table:
    """`has_header` settles a first row that could be either headings or numbers."""
    numeric = [row for row in rows if _numbers(row) and not _is_total(row)]
    if not numeric:
        raise InputError("no line from line 1 on holds a row of numbers: check the file.")
    kinds = Counter(map(_kinds, numeric))
    usual = max(reversed(kinds), key=lambda each: (kinds[each], sum(each)))
    body = Body([row for row in numeric if _kinds(row) == usual])
    end = len(rows)
    while rows[end - 1] is not body.rows[-1] and body.is_footer(rows[end - 1]):
        end -= 1
    start = _first_antenna(rows[:end], body, has_header)
    headings = [row for row in rows[:start] if body.is_heading(row) or row is rows[start - 1]]
    names = body.names(headings[-1]) if headings else []
    return Table(rows[:start], names, rows[start:end], rows[end:])


@dataclass(frozen=True)
class Body:
    """The rows with the commonest pattern of numbers and text, by which the others are judged."""

    rows: list[Row]

    @cached_property
    def width(self) -> int:
        return len(self.rows[-1].cells)

    @cached_property
    def labels(self) -> list[str]:
        """Of the rows. Empty if they start with their numbers."""
        labels = [_first_cell(row) for row in self.rows]
        return labels if _words(self.rows[-1])[:1] == labels[-1:] else []

    @cached_property
    def label_stem(self) -> str | None:
        """What labels such as rx1 and rx2 share. A heading may be among the rows."""
        stems = {stem(label) for label in self.labels[1:] or self.labels}
        return stems.pop() if len(stems) == 1 else None

    def is_labelled_alike(self, row: Row) -> bool:
        label = _first_cell(row)
        if self.label_stem is not None:
            return stem(label) == self.label_stem
        most_words = max((len(each.split()) for each in self.labels), default=0)
        return len(label.split()) <= most_words and ":" not in label

    def is_prose(self, row: Row) -> bool:
        """Whether it is a title, headings or a note."""
        words, numbers = _words(row), _numbers(row)
        if row.cells[-1] == "*":  # MATLAB prints a common factor above a matrix.
            return True
        if self.labels:
            is_named = self.label_stem is not None or len(words) == 1
            if is_named and self.is_labelled_alike(row):
                return False
            return len(words) > numbers + len(_words(self.rows[-1])) if numbers else bool(words)
        starts_with_a_word = words[:1] == [_first_cell(row)]
        if len(row.cells) != self.width:
            return starts_with_a_word or len(words) > numbers
        return starts_with_a_word and len(words) > numbers

    def is_footer(self, row: Row) -> bool:
        is_short = sum(map(bool, row.cells)) < self.width
        return _is_total(row) or (self.is_prose(row) and (is_short or len(row.cells) != self.width))

    def is_heading(self, row: Row) -> bool:
        if _numbers(row):
            return self._numbers_the_columns(row)
        is_numbered = family(row.cells) is not None
        has_corner = bool(self.labels) and INDEX_NAME.fullmatch(row.cells[0]) is not None
        fits = len(row.cells) == self.width or (len(row.cells) > 1 and (is_numbered or has_corner))
        return fits and self.is_prose(row)

    def _numbers_the_columns(self, row: Row) -> bool:
        """As pandas does, beside the corner above its index."""
        if (
            len(row.cells) != self.width
            or row.values[0] is not None
            or not counts_up(row.cells[1:])
        ):
            return False
        if self.labels:
            is_other = self.label_stem is not None and not self.is_labelled_alike(row)
            return is_other or not row.cells[0]
        index = [each.cells[0] for each in self.rows if each is not row]
        is_index = all(map(str.isdigit, index)) and (counts_up(index) or are_fractions(self.rows))
        return is_index and INDEX_NAME.fullmatch(row.cells[0]) is not None

    def names(self, heading: Row) -> list[str]:
        """Empty if the row is only a title. R leaves out the corner above its row labels."""
        has_index = self.labels or counts_up([row.cells[0] for row in self.rows])
        is_numbered = all(map(stem, heading.cells))
        if len(heading.cells) == self.width - 1 and has_index and is_numbered:
            return ["", *heading.cells]
        is_heading = len(heading.cells) == self.width or self.is_heading(heading)
        return heading.cells if is_heading else []


def _first_antenna(rows: list[Row], body: Body, has_header: bool | None) -> int:
    """Whatever stands above the headings is a title, unless it is just like an antenna's row."""
    start = 0
    for index, row in enumerate(rows[:-1]):
        if body.is_heading(row) and not (has_header is False and _numbers(row)):
            start = index + 1
        elif row in body.rows and (body.label_stem is None or body.is_labelled_alike(row)):
            break
    while start < len(rows) - 1 and body.is_prose(rows[start]):
        start += 1
    top, *others = rows[start:]
    if has_header is False or not others:
        return start
    is_counting = counts_up(top.cells[1:] if top.values[0] is None else top.cells)
    is_counting &= len(top.cells) > 1 and not (body.label_stem and body.is_labelled_alike(top))
    if has_header:
        return start + (start == 0 or is_counting or None in top.values[1:])
    is_headed = start > 0 and body.is_heading(rows[start - 1])
    if is_counting and not is_headed and are_fractions(others) and len(top.cells) == body.width:
        raise InputError(
            f"line {top.line} ({', '.join(top.cells[:4])}) may number the columns or be the first "
            "row of the channel: set channel.header=true or channel.header=false."
        )
    return start


def stem(name: str) -> str | None:
    """What numbered names such as tx1 and "Tx 2 (re)" share. None without a number."""
    bare = re.sub(r"[\W_]", "", PART_NAME.sub("", name)).lower()
    return re.sub(r"\d+", "#", bare) if re.search(r"\d", bare) else None


def family(names: list[str]) -> str | None:
    """The commonest stem, if several names have it."""
    stems = Counter(filter(None, map(stem, names))).most_common(1)
    return stems[0][0] if stems and stems[0][1] > 1 else None


def counts_up(cells: list[str]) -> bool:
    return any(cells == [str(n) for n in range(first, first + len(cells))] for first in (0, 1))


def are_fractions(rows: list[Row]) -> bool:
    """Whether nothing after the first column is written as a whole number."""
    cells = [cell for row in rows for cell in row.cells[1:]]
    return bool(cells) and all(re.search("[.,ij]", cell) for cell in cells)


def is_word(cell: str, value: complex | None) -> bool:
    """Text, as opposed to an empty cell or a number with a slip in it."""
    return value is None and not re.fullmatch(r"|\W*\d[-+.,\de]*\S?", cell)


def _words(row: Row) -> list[str]:
    return [cell for cell, value in zip(row.cells, row.values, strict=True) if is_word(cell, value)]


def _numbers(row: Row) -> int:
    return sum(value is not None for value in row.values)


def _kinds(row: Row) -> tuple[bool, ...]:
    """Which cells are numbers, without any remarks after the last."""
    kinds = [value is not None for value in row.values]
    return tuple(kinds[: len(kinds) - kinds[::-1].index(True)])


def _first_cell(row: Row) -> str:
    return next(filter(None, row.cells), "")


def _is_total(row: Row) -> bool:
    return TOTAL_NAME.fullmatch(_first_cell(row)) is not None
