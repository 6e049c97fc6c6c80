"""From the bytes of a text file to rows of cells, whatever its encoding and delimiter."""

import csv
import re
from typing import NamedTuple

import charset_normalizer

from quantmimo import limits
from quantmimo.errors import InputError

UNSIGNED = r"(?:\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:[ed][+-]?\d+)?"
DOTTED = r"[+-]?[\d.]+(?:[eE][+-]?\d+)?"
NUMBER = re.compile(
    rf"(?P<real>[+-]?{UNSIGNED})?(?:(?P<sign>(?(real)[+-]|[+-]?))(?P<imag>{UNSIGNED})?\*?(?P<unit>[ij]))?"
)
MISSING = re.compile(
    r"[+-]?(nan|inf|infinity)[ij]?([+-].*)?|.*[+-](nan|inf)[ij]"
    r"|<?n/?a>?|null|none|missing|#.+|[-?.\u2013\u2014]+"
)
# A spreadsheet's error is no comment, and nor is the number in a label such as "Rx #1".
COMMENT = re.compile(
    r"(^\s*\"?|\s(?!#\d*\"?([,;|\t]|$)))(#(?!N/A|DIV/|VALUE!|NUM!|REF!|NAME\?)|%|//).*"
)
NO_CONTENT = re.compile(r'"?sep=."?\s*|```\w*|[-=|:+\s]*[-=]{3}[-=|:+\s]*')  # The last is a rule.
LINE_END = r"\r\n|\r|\n"
LOOKALIKES = str.maketrans({"\u2212": "-", "\xa0": " ", "\u202f": " ", "\ufeff": "", "\x1a": ""})
LOOKALIKES |= {0xFEE0 + code: chr(code) for code in range(0x21, 0x7F)}  # Full-width forms.
# A quoted cell whose text is wrapped onto a second line, and the rest of that line.
WRAPPED = re.compile(rf'((?:^|[,;\t])"[^"\r\n]*)({LINE_END})([^"\r\n]*"[^\r\n]*)', re.MULTILINE)
DELIMITERS = (",", ";", "\t", "|", " ")  # The first wins a tie.
MOST_LINES, LONGEST_LINE = 2 * limits.MAX_ANTENNAS, 64 * limits.MAX_ANTENNAS


class Row(NamedTuple):
    line: int
    cells: list[str]
    values: list[complex | None]  # None where the cell is no number.


def number(cell: str) -> complex | None:
    """NaN stands for any spelling of a missing or infinite value."""
    text = cell.strip().lower()
    if re.fullmatch(r"\(.*[ij]\s*\)", text):  # Brackets round a real number could mean minus.
        text = text[1:-1].strip()
    text = re.sub(r"\s*([+-])\s*", r"\1", text).replace("+-", "-")
    if MISSING.fullmatch(text):
        return complex("nan")
    match = NUMBER.fullmatch(text)
    if not match or text in ("", "i", "j"):
        return None
    real, imag = (
        (match[part] or "").replace(",", ".").replace("d", "e") for part in ("real", "imag")
    )
    return complex(float(real or 0), float(match["sign"] + (imag or "1")) if match["unit"] else 0)


def decode(content: bytes) -> str:
    text = charset_normalizer.from_bytes(content).best()
    if text is None:
        raise InputError(
            "it is neither text nor a .npy, .npz or .mat file: save it as one of these."
        )
    return str(text).translate(LOOKALIKES)


def rows_of(text: str) -> list[Row]:
    """The non-blank rows, split by the delimiter that parts the most of them cleanly."""
    lines = _content_lines(WRAPPED.sub(r"\1 \3\2", text))
    if stated := re.match(r'"?sep=(.)', text):
        return _split(lines, stated[1])
    sample = lines[:30] + lines[30:][-30:]

    def merit(delimiter: str) -> tuple[float, int]:
        rows = _split(sample, delimiter)
        clean = sum(map(_is_clean, rows))
        numbers = sum(value is not None for row in rows for value in row.values)
        # Spaces also part the words of a label or a title, and so count for less.
        return clean / (2 if delimiter == " " else 1), 0 if clean else numbers

    return _split(lines, max(DELIMITERS, key=merit))


def _is_clean(row: Row) -> bool:
    """Whether it has a number, and no cell that looks like numbers which are yet to be parted."""
    others = [cell for cell, value in zip(row.cells, row.values, strict=True) if value is None]
    is_unparted = any(re.search(r"^[-+(.]*\d|[;|\t]|\d,[-+.\d]", cell) for cell in others)
    return len(others) < len(row.cells) and not is_unparted


def _content_lines(text: str) -> list[tuple[int, str]]:
    lines: list[tuple[int, str]] = []
    for index, line in enumerate(re.split(LINE_END, text), start=1):
        if len(lines) > MOST_LINES or len(line) > LONGEST_LINE:
            raise InputError(
                f"it is too long for one matrix of up to {limits.MAX_ANTENNAS:,} real antenna "
                "dimensions: save a stack as an array [channels, rx, tx] in a .npy or .mat file."
            )
        line = COMMENT.sub("", line)
        line = re.sub(rf"\(\s*({DOTTED})\s*,\s*\+?({DOTTED})\s*\)", r"\1+\2j", line)  # Octave, C++.
        if re.match(r"\s*(\w+\s*=\s*)?((np\.)?array\()?\[|.*\d[.ij)\s]*\][\s,;)\]]*$", line):
            if "[[[" in line.replace(" ", ""):
                raise InputError(f"line {index} opens a 3-D array: save stacks as .npy or .mat.")
            # A pasted literal: brackets and semicolons end rows.
            pieces = re.split(r"[];]", re.sub(r"^[^[]*\[", "", line).replace("[", ""))
            lines += [(index, piece.strip(", ")) for piece in pieces if piece.strip(",) \t")]
        elif line.strip(' \t,;|"]') and not NO_CONTENT.fullmatch(line):
            lines.append((index, line.rstrip().removesuffix(";")))
    return lines


def _split(lines: list[tuple[int, str]], delimiter: str) -> list[Row]:
    if delimiter == " ":
        lines = _close_up(lines)
    rows = []
    for index, line in lines:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:  # An overlong cell: this is not the file's delimiter.
            cells = [line[:40] + "..."]
        cells = [cell.strip().strip("'") for cell in cells]
        while len(cells) > 1 and not cells[-1]:
            cells.pop()
        rows.append(Row(index, cells, [number(cell) for cell in cells]))
    return rows


def _close_up(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Remove the spaces that MATLAB and NumPy print inside complex numbers."""
    text = "\n".join(" ".join(line.split()) for _, line in lines)
    text = re.sub(r"(?<=[\d.]) ?([+-]) (?=\S*[ij])", r"\1", text).replace("( ", "(")
    # NumPy pads as in `1. -2.j`. That is one number only if no imaginary part stands alone.
    closed = re.sub(rf"(?<![^\s(])({DOTTED}) (?=[+-][\d.]+(?:[eE][+-]?\d+)?[ij])", r"\1", text)
    numeric = [cell for cell in closed.split() if number(cell) is not None]
    if all(re.search(r"[\d.][+-].*[ij]", cell) for cell in numeric):
        text = closed
    return [(index, line) for (index, _), line in zip(lines, text.split("\n"), strict=False)]
