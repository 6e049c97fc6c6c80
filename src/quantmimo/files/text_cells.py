"""From the bytes of a text file to rows of cells, whatever its encoding and delimiter."""

import codecs
import csv
import re
from typing import NamedTuple

from quantmimo.errors import InputError

UNSIGNED = r"(?:\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:[ed][+-]?\d+)?"
DOTTED = r"[+-]?[\d.]+(?:[eE][+-]?\d+)?"
NUMBER = re.compile(
    rf"(?P<real>[+-]?{UNSIGNED})?(?:(?P<sign>(?(real)[+-]|[+-]?))(?P<imag>{UNSIGNED})?\*?(?P<unit>[ij]))?"
)
MISSING = re.compile(
    r"[+-]?(nan|inf|infinity)[ij]?([+-].*)?|.*[+-](nan|inf)[ij]|n/?a|null|none|#.+"
)
COMMENT = re.compile(r"(^\s*\"?|\s)(#(?!N/A|DIV/|VALUE!|NUM!|REF!|NAME\?)|%|//).*")
LOOKALIKES = str.maketrans({"\u2212": "-", "\xa0": " ", "\u202f": " ", "\ufeff": "", "\x1a": ""})
DELIMITERS = (",", ";", "\t", "|", " ")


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
    head = content[:400]
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif head.count(0) > len(head) // 4:
        encodings = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    else:
        encodings = ["utf-8", "latin-1"]
    for encoding in encodings:
        try:
            text = content.decode(encoding).rstrip("\0")
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.translate(LOOKALIKES)
    raise InputError("it is neither text nor a .npy, .npz or .mat file: save it as one of these.")


def rows_of(text: str) -> list[Row]:
    """The non-blank rows, split by the delimiter that makes the most of them numeric."""
    lines = _content_lines(text)
    sample = lines[:30] + lines[30:][-30:]

    def merit(delimiter: str) -> tuple[int, int]:
        rows = _split(sample, delimiter)
        whole = [row for row in rows if None not in row.values[1:] and row.values[-1] is not None]
        numbers = sum(value is not None for row in rows for value in row.values)
        return len(whole), 0 if whole else numbers

    return _split(lines, max(DELIMITERS, key=merit))


def _content_lines(text: str) -> list[tuple[int, str]]:
    lines = []
    for index, line in enumerate(re.split(r"\r\n|\r|\n", text), start=1):
        line = COMMENT.sub("", line)
        line = re.sub(rf"\(\s*({DOTTED})\s*,\s*\+?({DOTTED})\s*\)", r"\1+\2j", line)  # Octave, C++.
        if re.match(r"\s*(\w+\s*=\s*)?((np\.)?array\()?\[|.*\d[.ij)\s]*\][\s,;)\]]*$", line):
            if "[[[" in line.replace(" ", ""):
                raise InputError(f"line {index} opens a 3-D array: save stacks as .npy or .mat.")
            # A pasted literal: brackets and semicolons end rows.
            pieces = re.split(r"[];]", re.sub(r"^[^[]*\[", "", line).replace("[", ""))
            lines += [(index, piece.strip(", ")) for piece in pieces if piece.strip(",) \t")]
        elif line.strip(' \t,;|"]') and not re.fullmatch(r'"?sep=.\"?\s*|```\w*', line):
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
