"""One channel matrix from a CSV or text file. What could be read two ways is refused."""

import cmath
import re

import numpy as np

from quantmimo.errors import InputError
from quantmimo.files.text_cells import DOTTED, Row, decode, rows_of

INDEX_NAME = re.compile(r"|unnamed: 0|index|idx|id|row|no\.?|n|rx|antenna|ant", re.IGNORECASE)
PART_NAME = re.compile(r"(?<![a-z])(re|real|im|imag|imaginary|mag|magnitude|phase)(?![a-z])", re.I)


def parse_matrix(content: bytes, header: bool | None) -> tuple[np.ndarray, list[str]]:
    """The matrix, and notes on what was left out."""
    rows = rows_of(decode(content))
    start = _first_data_row(rows, header)
    preamble, rows = rows[:start], rows[start:]
    if not rows:
        raise InputError("no line from line 1 on holds a row of numbers: check the file.")
    notes = [f"skipped line {row.line} as a title or header" for row in preamble]
    names = preamble[-1].cells if preamble else []
    width = len(rows[0].cells)
    for row in rows:
        if len(row.cells) != width:
            raise InputError(
                f"line {row.line} has {len(row.cells)} entries, but line {rows[0].line} has "
                f"{width}: give every row the same length."
            )
    first = _first_data_column(rows, names)
    if first:
        notes.append("skipped the labels at the start of each row")
    for row in rows:
        for column, value in enumerate(row.values[first:], start=first):
            if value is None or not cmath.isfinite(value):
                hint = ", or set channel.header=true" if row is rows[0] and value is None else ""
                raise InputError(
                    f"line {row.line}, column {column + 1} holds {row.cells[column][:40]!r}: "
                    f"replace it with a finite number{hint}."
                )
    matrix = np.array([row.values[first:] for row in rows], dtype=complex)
    if not matrix.any():
        span = f"lines {rows[0].line} to {rows[-1].line}"
        raise InputError(f"every entry on {span} is zero, so the channel carries nothing.")
    if not any(re.search("[ij]", cell, re.I) for row in rows for cell in row.cells[first:]):
        matrix = matrix.real
    for row in preamble:  # MATLAB prints a common factor above a matrix.
        if factor := re.fullmatch(rf"({DOTTED})\s*\*", " ".join(row.cells)):
            matrix = matrix * float(factor[1])
            notes.append(f"multiplied by the factor on line {row.line}")
    if len(names) >= matrix.shape[1] and len(names) <= width:
        matrix = _join_parts(matrix, names[-matrix.shape[1] :], preamble[-1].line, notes)
    return matrix, notes


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(n) for n in range(first, first + len(cells))] for first in (0, 1))


def _is_label(row: Row, column: int) -> bool:
    """Text, as opposed to a number with a slip in it."""
    return row.values[column] is None and not re.fullmatch(
        r"[-+.,\d][-+.,\de]*\S?", row.cells[column]
    )


def _is_title(row: Row, last: Row) -> bool:
    labels = [_is_label(row, column) for column in range(len(row.cells))]
    if len(row.cells) != len(last.cells):
        if _is_label(last, 0) and None not in row.values[1:] and len(row.cells) > 1:
            return False  # A labelled row of the wrong length.
        return labels[0] or row.cells[-1] == "*" or sum(labels) > len(labels) / 2
    return (
        all(labels)
        or row.cells[-1] == "*"
        or (labels[0] and len(labels) > 2 and sum(labels) > len(labels) / 2)
    )


def _first_data_row(rows: list[Row], header: bool | None) -> int:
    start = 0
    while start < len(rows) and _is_title(rows[start], rows[-1]):
        start += 1
    if header is False or len(rows) - start < 2:
        return start
    top, below = rows[start], rows[start + 1]
    corner = top.values[0] is None and bool(below.cells[0]) and _counts_up(top.cells[1:])
    if corner and (not top.cells[0] or header):
        return start + 1  # As pandas writes a frame with its index.
    counting = len(top.cells) > 1 and (_counts_up(top.cells) or corner)
    if header:
        return start + 1 if start == 0 or counting or None in top.values[1:] else start
    fractional = all(
        re.search("[.,ij]", cell) for row in rows[start + 1 :] for cell in row.cells[1:]
    )
    if counting and fractional:
        raise InputError(
            f"line {top.line} ({', '.join(top.cells[:4])}) may number the columns or be the first "
            "row of the channel: set channel.header=true or channel.header=false."
        )
    return start


def _first_data_column(rows: list[Row], names: list[str]) -> int:
    first, width = 0, len(rows[0].cells)
    while first < width - 1 and not any(row.cells[first] for row in rows):
        first += 1
    if first == width - 1:
        return first
    named = len(names) == width and INDEX_NAME.fullmatch(names[first])
    unnamed = len(names) == width - 1 > 1  # R leaves the corner out.
    counted = (named or unnamed) and _counts_up([row.cells[first] for row in rows])
    if counted and unnamed and not all(re.fullmatch(r"\w*\d+", name) for name in names):
        counted = False
    return first + bool(counted or all(_is_label(row, first) and row.cells[first] for row in rows))


def _join_parts(matrix: np.ndarray, names: list[str], line: int, notes: list[str]) -> np.ndarray:
    """Columns headed as real and imaginary parts become complex entries."""
    found = [PART_NAME.search(name) for name in names]
    kinds = np.array([match[1].lower()[:2] if match else "" for match in found])
    real, imaginary = kinds == "re", kinds == "im"
    if (real | imaginary).all() and real.sum() == imaginary.sum():
        notes.append("joined the real and imaginary columns")
        return matrix[:, real] + 1j * matrix[:, imaginary]
    if imaginary.any() or "ph" in kinds or {"rx", "tx"} <= {name.lower() for name in names}:
        raise InputError(
            f"the header on line {line} does not describe a matrix: save a row per receive "
            "antenna and a column per transmit antenna, with entries such as 0.1+2j."
        )
    return matrix
