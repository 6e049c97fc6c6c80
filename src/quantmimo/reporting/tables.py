"""Results as CSV, LaTeX and plain text. Users' text stays text in each."""

import csv
import io
from collections.abc import Sequence
from typing import Any

import numpy as np

from quantmimo.reporting.runs import Setting
from quantmimo.reporting.summary import Row, column

Grid = list[list[str]]
LATEX_ESCAPES = str.maketrans(
    {char: "\\" + char for char in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
    | {"\n": " ", "\r": " ", "±": r"$\pm$"}
)


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + value if risky else value


def as_csv(rows: Sequence[Row]) -> str:
    names = dict.fromkeys(["method", "snr_db"])
    names |= dict.fromkeys(name for row in rows for name, value in row.items() if value is not None)
    stream = io.StringIO()
    writer = csv.DictWriter(stream, list(names), extrasaction="ignore")
    writer.writeheader()
    writer.writerows({name: _inert(value) for name, value in row.items()} for row in rows)
    return stream.getvalue()


def upper_bounds(setting: Setting) -> dict[float, float]:
    """By SNR; empty if they do not apply, or if the rows are on different channels."""
    bounds: dict[float, float] = {}
    for row in setting.rows if "designs" not in setting.config else ():
        if "cell_bound_bits" in row:
            bound = min(row["shannon_bound_bits"], row["cell_bound_bits"])
            bounds[row["snr_db"]] = max(bound, bounds.get(row["snr_db"], 0.0))
    return bounds


def rate_grid(setting: Setting, intervals: bool = False, costs: bool = True) -> Grid:
    """A row per method and a column per SNR, under a heading row."""
    snrs = sorted({row["snr_db"] for row in setting.rows})
    grid = [["SNR (dB)", *(f"{snr:g}" for snr in snrs), *["s/design", "evals/design"] * costs]]
    for label, rows in setting.series.items():
        cells = {row["snr_db"]: _rate(row, intervals) for row in rows}
        means = [column(rows, name).mean() for name in ("seconds", "evaluations")] * costs
        spent = [
            "" if np.isnan(mean) else f"{mean:.2g}" if mean < 10 else f"{mean:.0f}"
            for mean in means
        ]
        grid.append([label, *(cells.get(snr, "") for snr in snrs), *spent])
    if bounds := upper_bounds(setting):
        cells = {snr: f"{bound:.3f}" for snr, bound in bounds.items()}
        grid.append(["upper bound", *(cells.get(snr, "") for snr in snrs), *["", ""] * costs])
    return grid


def _rate(row: Row, intervals: bool) -> str:
    interval = row["rate_ci95_bits"] or (row["rate_error_bits"] if row["designs"] == 1 else 0)
    return f"{row['rate_bits']:.3f}" + (
        f" ± {interval:.3f}" if intervals and interval >= 5e-4 else ""
    )


def as_text(grid: Grid) -> str:
    widths = [max(map(len, cells)) for cells in zip(*grid, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in grid
    )


def as_latex(settings: Sequence[Setting]) -> str:
    lines = ["% Needs the booktabs package."]
    for setting in settings:
        head, *body = (
            " & ".join(cell.translate(LATEX_ESCAPES) for cell in row) + r" \\"
            for row in rate_grid(setting, costs=False)
        )
        caption = f"Mean rate in bits per channel use: {setting.title}.".translate(LATEX_ESCAPES)
        lines += [r"\begin{table*}\centering\footnotesize", rf"\caption{{{caption}}}"]
        lines += [rf"\begin{{tabular}}{{l{'r' * head.count('&')}}}", r"\toprule", head, r"\midrule"]
        lines += [*body, r"\bottomrule", r"\end{tabular}", r"\end{table*}", ""]
    return "\n".join(lines)
