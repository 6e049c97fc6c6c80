"""Results as CSV, LaTeX and plain text. Users' text stays text in each."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from quantmimo.files.outcomes import Outcome
from quantmimo.records import Config
from quantmimo.report.runs import FAULTS, Setting
from quantmimo.report.summary import Row, by_key, column
from quantmimo.report.titles import has_power_control

Grid = list[list[str]]
UPPER = "rate_upper_bits"
ON_ESTIMATE = " (on the estimate)"
RIVAL_KEYS = {"best_classical_rate_bits": "best_classical", "classical_rate_bits": "classical"}
STRUCTURES = {
    "ascent": "by ascent",
    "joint": "joint",
    "streams": "as independent streams",
    "power_control": "by power control",
    "switching": "by choosing antennas",
    "smaller": "from a smaller receiver's",
    "recipe": "from a recipe",
    "textbook": "from the classical receiver",
    "closed_loop": "in a closed loop",
    "pretrained": "from the pretrained policy",
}


def _inert(value: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value


def as_csv(rows: Iterable[Row], leading: Sequence[str] = ("method", "snr_db")) -> str:
    """`rows` is read twice. Only the `leading` columns stay if they are empty."""
    names = dict.fromkeys(leading)
    names |= dict.fromkeys(name for row in rows for name, value in row.items() if value is not None)
    stream = io.StringIO()
    writer = csv.DictWriter(stream, list(names), extrasaction="ignore")
    writer.writerow({name: _inert(name) for name in names})
    writer.writerows({name: _inert(value) for name, value in row.items()} for row in rows)
    return stream.getvalue()


def upper_bounds(setting: Setting) -> dict[float, float]:
    """By SNR; empty if they do not apply, or if the rows are on different channels."""
    bounds: dict[float, float] = {}
    for row in setting.rows if "designs" not in setting.config else ():
        if (bound := row["upper_bound_bits"]) is not None:
            bounds[row["snr_db"]] = max(bound, bounds.get(row["snr_db"], 0.0))
    return bounds


def rate_grid(setting: Setting, intervals: bool = False, costs: bool = True) -> Grid:
    """A row per method and a column per SNR, under a heading row."""
    snrs = sorted({row["snr_db"] for row in setting.rows})
    grid = [["SNR (dB)", *(f"{snr:g}" for snr in snrs), *["s/design", "evals/design"] * costs]]
    for label, rows in setting.series.items():
        cells = {row["snr_db"]: rate_cell(row, intervals) for row in rows}
        means = [column(rows, name).mean() for name in ("seconds", "evaluations")] * costs
        spent = [
            "" if np.isnan(mean) else f"{mean:.2g}" if mean < 10 else f"{mean:.0f}"
            for mean in means
        ]
        grid.append([label + where(rows), *(cells.get(snr, "") for snr in snrs), *spent])
        if means_over_error := _cells(rows, "expected_rate_bits"):
            shown = (means_over_error.get(snr, "") for snr in snrs)
            grid.append([f"{label}, mean over CSI error", *shown, *["", ""] * costs])
        if checked := _cells(rows, "checked_rate_bits"):
            shown = (marked(checked[snr], "lower_bound") if snr in checked else "" for snr in snrs)
            grid.append([f"{label}, by its own check", *shown, *["", ""] * costs])
        if most := {r["snr_db"]: f"≤{r[UPPER]:.3f}" for r in rows if r.get(UPPER) is not None}:
            bounded = f"{label}{where(rows)}, at most"
            grid.append([bounded, *(most.get(s, "") for s in snrs), *["", ""] * costs])
    for label, cells in _beside(setting).items():
        grid.append([label, *(cells.get(snr, "") for snr in snrs), *["", ""] * costs])
    if bounds := upper_bounds(setting):
        cells = {snr: f"{bound:.3f}" for snr, bound in bounds.items()}
        grid.append(
            [
                f"upper bound{where(setting.leading)}",
                *(cells.get(snr, "") for snr in snrs),
                *["", ""] * costs,
            ]
        )
    return grid


def listing(outcomes: Sequence[Outcome]) -> Grid:
    """A row for each design."""
    titles = {
        UPPER: "at most",
        "expected_rate_bits": "mean over CSI error",
        "best_classical_rate_bits": "best_classical",
        "classical_rate_bits": "classical",
        "upper_bound_bits": "upper bound",
        "aqnm_rate_bits": "AQNM (approximation)",
        "bussgang_rate_bits": "Bussgang (approximation)",
        "receiver_power_w": "power (W)",
    }
    columns = {
        key: title for key, title in titles.items() if any(key in o.details for o in outcomes)
    }
    rate = "rate on the estimate" if outcomes[0].is_on_estimate else "rate"
    for key in RIVAL_KEYS.keys() & columns.keys() if outcomes[0].is_on_estimate else ():
        columns[key] += ON_ESTIMATE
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
        grid.append([label, *place, *bits, *beside, _made_by(record["structure"])])
    return grid


def _made_by(structure: str) -> str:
    """The designer of the method `classical` is stored as `textbook`."""
    return "classical" if structure == "textbook" else structure


def _figure(record: Row, key: str) -> str:
    if key not in record:
        return ""
    number = marked(f"{record[key]:.4f}", record.get(key.replace("_bits", "_kind")))
    if key == "best_classical_rate_bits":
        return f"{number} ({_made_by(record['best_classical'])})"
    is_mean = key == "expected_rate_bits"
    return f"{number} ± {record['expected_rate_error_bits']:.4f}" if is_mean else number


def marked(number: str, kind: str | None) -> str:
    return f"≥{number}" if kind == "lower_bound" else number


def _beside(setting: Setting) -> dict[str, dict[float, str]]:
    """Further rows about the leading method: a label, and its cells by SNR."""
    if "designs" in setting.config:
        return {}
    leading = setting.leading
    shown = {"rate_outage5_bits": f"5% outage ({leading[0]['method']})"} | rivals_beside(setting)
    shown["bussgang_rate_bits"] = approximation("Bussgang", leading)
    rows = {label + where(leading): _cells(leading, key) for key, label in shown.items()}
    plainest = [row for row in setting.rows if row["variant"] == leading[0]["variant"]]
    has_aqnm = "mdp" not in setting.config or has_constraints(setting.config)
    for own in by_key(plainest, "method").values() if has_aqnm else ():
        rows[approximation("AQNM", own) + where(own)] = _cells(own, "aqnm_rate_bits")
    for method, own in by_key(plainest, "method").items():
        rows[f"weakest user ({method}){where(own)}"] = _cells(own, "weakest_user_bits")
    return {label: cells for label, cells in rows.items() if cells}


def approximation(model: str, rows: Sequence[Row]) -> str:
    """The label of a model's figure, which is for one method's designs."""
    return f"{model} (approximation) for the design of {rows[0]['method']}"


def rivals_beside(setting: Setting) -> dict[str, str]:
    """The columns and labels of the rivals that have no rows of their own."""
    methods = {row["method"] for row in setting.rows}
    return {key: label for key, label in RIVAL_KEYS.items() if label not in methods}


def where(rows: Sequence[Row]) -> str:
    return ON_ESTIMATE * any(row.get("rate_on_estimate") for row in rows)


def _cells(rows: Sequence[Row], key: str) -> dict[float, str]:
    kind = "rate_kind" if key == "rate_outage5_bits" else key.replace("_bits", "_kind")
    return {
        row["snr_db"]: marked(f"{row[key]:.3f}", row.get(kind))
        for row in rows
        if row.get(key) is not None
    }


def efficiency(setting: Setting) -> Grid:
    """Gbit per joule, where people would ask for it. Empty elsewhere."""
    if "designs" in setting.config or (
        "mdp" in setting.config and not has_constraints(setting.config)
    ):
        return []
    snrs = sorted({row["snr_db"] for row in setting.rows})
    grid = [["SNR (dB)", *(f"{snr:g}" for snr in snrs)]]
    for label, rows in setting.series.items():
        cells = {
            row["snr_db"]: marked(f"{row['bits_per_joule'] / 1e9:.3f}", row["rate_kind"])
            for row in rows
            if row.get("bits_per_joule") is not None
        }
        if cells:
            grid.append([label + where(rows), *(cells.get(snr, "") for snr in snrs)])
    return grid if len(grid) > 1 else []


def interval_note(setting: Setting) -> str:
    """What the means are over, and what ± is."""
    first = max(setting.leading, key=lambda row: row["designs"])
    outcomes = [o for o in setting.plainest if o.snr_db == first["snr_db"]]
    channels = len({outcome.channel_checksum for outcome in outcomes})
    if first["designs"] == 1:
        return "One design on one channel; ± bounds the sampling error of its rate."
    details = outcomes[0].details
    is_varied = channels > 1
    draws = "tracks" if "step" in details else "channels" if is_varied else "runs on one channel"
    if not is_varied and setting.config.get("csi", {}).get("error_variance"):
        draws = "estimates of one channel"
    text = f"Means over {first['designs']:,} {'time steps' if 'step' in details else draws}"
    if not first["interval_over"]:
        return f"{text}."
    over = "seeds" if first["seeds"] > 1 else draws
    if shared := first["shared_channels"]:
        text, over = f"Means over {shared:,} channels", f"{over} and those channels"
    return f"{text}; ± is the 95% confidence interval over {first['interval_over']:,} {over}."


def has_constraints(config: Config) -> bool:
    kinds = config["receiver"]["name"], config["input"]["name"], config["adc"]["thresholds"]
    return kinds != ("free",) * 3


def caveats(setting: Setting) -> list[str]:
    """What a reader of the table must not miss."""
    notes = []
    kinds = ("rate_kind", "classical_rate_kind", "best_classical_rate_kind", "weakest_user_kind")
    if any(row.get(kind) == "lower_bound" for row in setting.rows for kind in kinds):
        notes.append(
            "≥ marks a lower bound, as the true rate is out of reach: one that a decoder achieves. "
            '"At most" bounds the same designs\' rate from above.'
        )
    if any(row.get("scoring") == "quick" for row in setting.rows):
        notes.append(
            "Scoring was quick. Each design's own bound is loose, as it gives up all its sampling "
            "error. A mean gives that up only once, and so is above the mean of those bounds."
        )
    shortfalls = [o.details.get("quick_shortfall_bits") for o in setting.plainest]
    if checked := [bits for bits in shortfalls if bits is not None]:
        notes.append(
            f"On a wide band it has only the linear decoder. On {len(checked)} design(s) that were "
            f"also scored thoroughly, it lay {np.mean(checked):.2f} bit lower in the mean, and "
            f"{max(checked):.2f} at most."
        )
    if setting.config.get("ofdm", {}).get("subcarriers"):
        notes.append("A channel use is one time sample. No cyclic prefix is counted.")
    if any(outcome.details.get("on_testbed") for outcome in setting.plainest[:1]):
        notes.append("These rates were measured on the testbed, in uses that chose nothing.")
    if where(setting.rows):
        notes.append(
            "The true channel is unknown. A rate on its estimate is higher than a receiver can "
            "expect: compare the means over the CSI error."
        )
    if "designs" not in setting.config and has_power_control(setting.plainest[0]):
        notes.append("Only search turns users down. The rivals' users all send at full power.")
    if zeros := setting.leading[0]["zero_channels"]:
        notes.append(f"{zeros} channel(s) are all zero, and count with rate 0.")
    if "mdp" not in setting.config and "designs" not in setting.config:
        outcomes = setting.plainest
        ours = (outcome for outcome in outcomes if outcome.method == outcomes[0].method)
        made = Counter(o.details.get("structure", "joint") for o in ours)
        told = (f"{n} {STRUCTURES.get(k, f'from {k}')}" for k, n in made.items())
        notes.append(f"Designs: {', '.join(told)}.")
        if best := Counter(
            o.details["best_classical"] for o in outcomes if "best_classical" in o.details
        ):
            counted = (f"{_made_by(name)} on {n}" for name, n in best.most_common())
            notes.append(f"best_classical was {', '.join(counted)}.")
    return notes


def rate_cell(row: Row, intervals: bool) -> str:
    interval = row["rate_ci95_bits"] or (row["rate_error_bits"] if row["designs"] == 1 else 0)
    return marked(f"{row['rate_bits']:.3f}", row["rate_kind"]) + (
        f" ± {interval:.3f}" if intervals and interval >= 5e-4 else ""
    )


def shown(text: str) -> str:
    """As people read it. Search is stored under the label `gradient`."""
    return re.sub(r"(?<![\w=.])gradient(?![\w.=])", "search", text)


def as_text(grid: Grid) -> str:
    grid = [[shown(row[0]), *row[1:]] for row in grid]
    widths = [max(map(len, cells)) for cells in zip(*grid, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in grid
    )
