"""Results as CSV, LaTeX and plain text. Users' text stays text in each."""

import csv
import io
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from quantmimo.files.outcomes import Outcome
from quantmimo.records import Config
from quantmimo.reporting.runs import FAULTS, Setting
from quantmimo.reporting.summary import Row, column

Grid = list[list[str]]
UPPER = "rate_upper_bits"
STRUCTURES = {
    "ascent": "by ascent",
    "joint": "joint",
    "streams": "as independent streams",
    "recipe": "from a recipe",
    "textbook": "from the textbook",
}
LATEX_ESCAPES = str.maketrans(
    {char: "\\" + char for char in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
    | {"\n": " ", "\r": " ", "±": r"$\pm$", "≥": r"$\geq$", "≤": r"$\leq$"}
)


def _inert(value: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value


def as_csv(rows: Iterable[Row]) -> str:
    """`rows` is read twice."""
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
            bound = row["upper_bound_bits"] or min(
                row["shannon_bound_bits"], row["cell_bound_bits"]
            )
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
        if most := {r["snr_db"]: f"≤{r[UPPER]:.3f}" for r in rows if r.get(UPPER) is not None}:
            grid.append([f"{label}, at most", *(most.get(s, "") for s in snrs), *["", ""] * costs])
    for label, cells in _beside(setting).items():
        grid.append([label, *(cells.get(snr, "") for snr in snrs), *["", ""] * costs])
    if bounds := upper_bounds(setting):
        cells = {snr: f"{bound:.3f}" for snr, bound in bounds.items()}
        grid.append(["upper bound", *(cells.get(snr, "") for snr in snrs), *["", ""] * costs])
    return grid


def listing(outcomes: Sequence[Outcome]) -> Grid:
    """A row for each design."""
    titles = {
        UPPER: "at most",
        "expected_rate_bits": "mean over CSI error",
        "classical_rate_bits": "classical",
        "upper_bound_bits": "upper bound",
        "aqnm_rate_bits": "AQNM (approximation)",
        "receiver_power_w": "power (W)",
    }
    columns = {
        key: title for key, title in titles.items() if any(key in o.details for o in outcomes)
    }
    rate = "rate on the estimate" if "expected_rate_bits" in columns else "rate"
    steps = ["step"] * ("step" in outcomes[0].details)
    head = ["method", "channel", *steps, "SNR (dB)", rate, "error bound"]
    grid = [[*head, *columns.values(), "design"]]
    for outcome in outcomes:
        record = outcome.record()
        label = " ".join([outcome.method, *(text for k, text in FAULTS.items() if record.get(k))])
        place = [str(record["channel_index"] + 1), *(str(record[key]) for key in steps)]
        place.append(f"{outcome.snr_db:g}")
        bits = [_figure(record, "rate_bits"), f"{outcome.rate_error_bits:.1g}"]
        beside = [_figure(record, key) for key in columns]
        grid.append([label, *place, *bits, *beside, record["structure"]])
    return grid


def _figure(record: Row, key: str) -> str:
    if key not in record:
        return ""
    number = marked(f"{record[key]:.4f}", record.get(key.replace("_bits", "_kind")))
    is_mean = key == "expected_rate_bits"
    return f"{number} ± {record['expected_rate_error_bits']:.4f}" if is_mean else number


def marked(number: str, kind: str | None) -> str:
    return f"≥{number}" if kind == "lower_bound" else number


def _beside(setting: Setting) -> dict[str, dict[float, str]]:
    """Further rows about the leading method: a label, and its cells by SNR."""
    if "designs" in setting.config:
        return {}
    method = setting.leading[0]["method"]
    is_design = "mdp" not in setting.config
    shown = [(f"5% outage ({method})", "rate_outage5_bits", "rate_kind", 1.0)]
    if is_design:
        shown.append(("mean over CSI error", "expected_rate_bits", "expected_rate_kind", 1.0))
        shown.append(("classical", "classical_rate_bits", "classical_rate_kind", 1.0))
    if is_design or has_constraints(setting.config):
        shown.append(("AQNM (approximation)", "aqnm_rate_bits", "", 1.0))
        shown.append((f"Gbit per joule ({method})", "bits_per_joule", "rate_kind", 1e-9))
    rows = {
        label: {
            row["snr_db"]: marked(f"{row[key] * scale:.3f}", row.get(kind))
            for row in setting.leading
            if row.get(key) is not None
        }
        for label, key, kind, scale in shown
    }
    return {label: cells for label, cells in rows.items() if cells}


def has_constraints(config: Config) -> bool:
    kinds = config["receiver"]["name"], config["input"]["name"], config["adc"]["thresholds"]
    return kinds != ("free",) * 3


def caveats(setting: Setting) -> list[str]:
    """What a reader of the table must not miss."""
    notes = []
    if any("lower_bound" in (r["rate_kind"], r.get("classical_rate_kind")) for r in setting.rows):
        notes.append(
            "≥ marks a lower bound, as the true rate is out of reach: one that a decoder achieves. "
            '"At most" bounds the same designs\' rate from above.'
        )
    if zeros := setting.leading[0]["zero_channels"]:
        notes.append(f"{zeros} channel(s) are all zero, and count with rate 0.")
    if "mdp" not in setting.config and "designs" not in setting.config:
        outcomes = setting.runs[0].outcomes
        ours = (outcome for outcome in outcomes if outcome.method == outcomes[0].method)
        kinds = Counter(o.details.get("structure", "joint") for o in ours)
        notes.append(
            f"Designs: {', '.join(f'{n} {STRUCTURES.get(k, k)}' for k, n in kinds.items())}."
        )
    return notes


def _rate(row: Row, intervals: bool) -> str:
    interval = row["rate_ci95_bits"] or (row["rate_error_bits"] if row["designs"] == 1 else 0)
    return marked(f"{row['rate_bits']:.3f}", row["rate_kind"]) + (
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
        caption = f"Mean rate in bits per channel use: {setting.title}."
        if any("≥" in cell for row in rate_grid(setting) for cell in row):
            caption += " ≥ marks a lower bound."
        caption = caption.translate(LATEX_ESCAPES)
        lines += [r"\begin{table*}\centering\footnotesize", rf"\caption{{{caption}}}"]
        lines += [rf"\begin{{tabular}}{{l{'r' * head.count('&')}}}", r"\toprule", head, r"\midrule"]
        lines += [*body, r"\bottomrule", r"\end{tabular}", r"\end{table*}", ""]
    return "\n".join(lines)
