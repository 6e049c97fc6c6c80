"""One channel matrix from a CSV or text file. What could be read two ways is refused."""

import cmath
import re

import numpy as np

from quantmimo.errors import InputError
from quantmimo.files.text_cells import DOTTED, LINE_END, Row, rows_of
from quantmimo.files.text_table import (
    INDEX_NAME,
    PART_NAME,
    TOTAL_NAME,
    Table,
    are_fractions,
    counts_up,
    family,
    is_word,
    stem,
    table_of,
)

REMARK_NAME = re.compile(r"|(note|remark|comment)s?", re.IGNORECASE)
RECEIVING, TRANSMITTING = re.compile("rx|receiv"), re.compile("tx|transmit|user|ue")
TOTAL_ROUNDING = 1e-3  # Of the largest entry: a total may be of the entries before their rounding.
AS_IT_STANDS = "To read it as it stands, set 'channel.axes=[rx,tx]'."


def parse_matrix(text: str, header: bool | None, has_axes: bool) -> tuple[np.ndarray, list[str]]:
    """The matrix, and notes on what was left out. Named axes settle what is otherwise in doubt."""
    table = table_of(rows_of(text), header)
    width = max(len(table.names), *(len(row.cells) for row in table.rows))
    columns = [column for column in range(width) if not _is_label_column(table, column)]
    notes = [f"skipped line {row.line} as a title or header" for row in table.above]
    notes += [f"skipped line {row.line} as totals or a note" for row in table.below]
    if len(columns) < width:
        notes.append(f"skipped {width - len(columns)} column(s) of labels")
    matrix = _entries(table, columns := columns or list(range(width)))
    if not has_axes:
        _require_one_reading(text, table, columns, matrix)
    for row in table.above:  # MATLAB prints a common factor above a matrix.
        if factor := re.fullmatch(rf"({DOTTED})\s*\*", " ".join(row.cells)):
            matrix = matrix * float(factor[1])
            notes.append(f"multiplied by the factor on line {row.line}")
    labels = [row.cells[columns[0] - 1] for row in table.rows] if columns[0] else []
    matrix = _in_named_order(matrix.T, labels, "rows", notes).T
    names = [_cell(table.names, column) for column in columns]
    matrix = _joined_parts(_in_named_order(matrix, names, "columns", notes), table, columns, notes)
    if not has_axes and _all_match(RECEIVING, names) and _all_match(TRANSMITTING, labels):
        notes.append("transposed it, as its columns are headed as receive antennas")
        return matrix.T, notes
    return matrix, notes


def _cell(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _is_label_column(table: Table, column: int) -> bool:
    """A blank margin, a row index, row labels, totals, or remarks under a heading."""
    name, names = _cell(table.names, column), table.names
    filled = [row for row in table.rows if _cell(row.cells, column)]
    cells = [row.cells[column] for row in filled]
    is_leading = all(value is None for row in table.rows for value in row.values[:column])
    if stem(name) is not None and stem(name) == family(names):
        return False
    if not filled:
        is_index = is_leading and INDEX_NAME.fullmatch(name)
        return bool(is_index or (names and REMARK_NAME.fullmatch(name)))
    if TOTAL_NAME.fullmatch(name):
        return True
    if all(row.values[column] is None for row in filled):
        are_words = all(is_word(cell, None) for cell in cells)
        may_be_text = bool(names) or (is_leading and len(table.rows) > 1)
        return family(names) is not None or (are_words and may_be_text)
    if not (names and is_leading and len(filled) == len(table.rows)):
        return False
    if INDEX_NAME.fullmatch(name):
        return all(map(str.isdigit, cells))
    return counts_up(cells) and family(names) is not None


def _entries(table: Table, columns: list[int]) -> np.ndarray:
    rows = table.rows
    longest = max(rows, key=lambda row: len(row.cells))
    if len(longest.cells) <= columns[-1]:
        raise InputError(
            f"line {table.above[-1].line} names {len(table.names)} columns, but column "
            f"{columns[-1] + 1} is empty: fill it in or remove its name."
        )
    if family(table.names) and len(table.names) <= columns[-1]:
        raise InputError(
            f"line {longest.line} has {len(longest.cells)} entries under {len(table.names)} "
            "headings. If its commas are decimal points, part the cells with semicolons."
        )
    for row in rows:
        if len(row.cells) <= columns[-1]:
            raise InputError(
                f"line {row.line} has {len(row.cells)} entries, but line {longest.line} has "
                f"{len(longest.cells)}: fill in its empty cells, or remove the row."
            )
        for column in columns:
            if (value := row.values[column]) is None or not cmath.isfinite(value):
                raise _no_number(row, column, may_be_header=row is rows[0] and not table.above)
    matrix = np.array([[row.values[column] for column in columns] for row in rows], dtype=complex)
    if not matrix.any():
        span = f"lines {rows[0].line} to {rows[-1].line}"
        raise InputError(f"every entry on {span} is zero, so the channel carries nothing.")
    is_complex = any(re.search("[ijIJ]", row.cells[column]) for row in rows for column in columns)
    return matrix if is_complex else matrix.real


def _no_number(row: Row, column: int, may_be_header: bool) -> InputError:
    cell = row.cells[column]
    advice = ", or set channel.header=true" * (may_be_header and is_word(cell, row.values[column]))
    held = f"holds {cell[:40]!r}" if cell else "is empty"
    return InputError(
        f"line {row.line}, column {column + 1} {held}: put a finite number there{advice}."
    )


def _require_one_reading(text: str, table: Table, columns: list[int], matrix: np.ndarray) -> None:
    rows, shared = table.rows, family(table.names)
    for place, column in enumerate(columns if shared else ()):
        name = _cell(table.names, column)
        if name and stem(name) != shared:
            kept = ",".join(str(each) for each in range(len(columns)) if each != place)
            raise InputError(
                f"column {column + 1}, {name[:40]!r}, is not headed like the others, and may be no "
                f"antenna. {AS_IT_STANDS} To leave it out, add 'channel.select={{tx:[{kept}]}}'."
            )
    first = [row.cells[0] for row in rows]
    may_be_index = columns[0] == 0 and len(columns) > 1 and len(rows) > 2 and not shared
    if may_be_index and counts_up(first) and are_fractions(rows):
        raise InputError(
            f"column 1 may number the rows or be an antenna. {AS_IT_STANDS} To leave it out, "
            "add 'channel.select={tx:\"1:\"}'."
        )
    is_whole = (matrix == matrix.round()).all()
    tolerance = TOTAL_ROUNDING * np.abs(matrix).max()
    if len(rows) > 2 and not is_whole and np.allclose(matrix[:-1].sum(0), matrix[-1], 0, tolerance):
        raise InputError(
            f"line {rows[-1].line} is the sum of the others, and may hold totals. {AS_IT_STANDS} "
            "To leave it out, add 'channel.select={rx:\"0:-1\"}'."
        )
    written = re.split(LINE_END, text)
    lines = [written[row.line - 1].strip() for row in rows]
    are_pairs = matrix.shape[1] == 2 and all(re.fullmatch(r"-?\d+,\d+", line) for line in lines)
    if are_pairs and not table.names and any(re.search(r"^-0,|,\d\d", line) for line in lines):
        raise InputError(
            f"line {rows[0].line} ({lines[0]}) may be two whole numbers, or one with a decimal "
            f"comma. {AS_IT_STANDS} For one column, make sep=; the file's first line."
        )


def _in_named_order(
    matrix: np.ndarray, names: list[str], axis: str, notes: list[str]
) -> np.ndarray:
    """Columns that are named like tx2 and tx1, in the order of those numbers."""
    found = [re.fullmatch(r"(\D+)(\d+)", name) for name in names]
    if len({match and match[1] for match in found}) != 1 or found[0] is None:
        return matrix
    numbers = [int(match[2]) for match in found if match]
    if len(set(numbers)) < len(numbers) and axis == "rows":
        raise InputError(
            f"two rows are labelled {max(names, key=names.count)[:40]!r}: give each antenna one "
            "row, and save several matrices as an array [channels, rx, tx] in a .npy or .mat file."
        )
    if numbers == sorted(numbers) or len(set(numbers)) < len(numbers):
        return matrix
    notes.append(f"put the {axis} in the order of their names")
    return matrix[:, np.argsort(numbers)]


def _all_match(pattern: re.Pattern[str], names: list[str]) -> bool:
    return bool(names) and all(pattern.match(name.lower()) for name in names if name) and any(names)


def _joined_parts(
    matrix: np.ndarray, table: Table, columns: list[int], notes: list[str]
) -> np.ndarray:
    """Columns headed as real and imaginary parts become complex entries."""
    headings = [row for row in table.above[:-1] if len(row.cells) == len(table.names)]
    for cells in [*(row.cells for row in headings), table.names]:
        names = [_cell(cells, column) for column in columns]
        found = [PART_NAME.search(name) for name in names]
        kinds = np.array([match[1].lower()[:2] if match else "" for match in found])
        real, imaginary = kinds == "re", kinds == "im"
        if (real | imaginary).all() and real.sum() == imaginary.sum():
            notes.append("joined the real and imaginary columns")
            parts = [
                _in_named_order(matrix[:, own], _bare(np.array(names)[own]), "columns", notes)
                for own in (real, imaginary)
            ]
            return parts[0] + 1j * parts[1]
        is_list = {"rx", "tx"} <= {name.lower() for name in cells}
        if imaginary.any() or "ph" in kinds or (kinds == "db").all() or is_list:
            raise InputError(
                f"the header above line {table.rows[0].line} does not describe a matrix: save a "
                "row per receive antenna and a column per transmit antenna, with entries such as "
                "0.1+2j."
            )
    return matrix


def _bare(names: np.ndarray) -> list[str]:
    """Such as "h2", from "h2_re" or "re2"."""
    return ["h" + re.sub(r"[\W_]", "", PART_NAME.sub("", name)) for name in names]
