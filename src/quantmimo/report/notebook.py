"""`quantmimo.table` and `quantmimo.plot`: the report's means and its figure, from a list."""

from collections import defaultdict
from collections.abc import Iterable
from html import escape
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from quantmimo.errors import InputError
from quantmimo.files.outcomes import Outcome
from quantmimo.link.design import Design
from quantmimo.link.hardware.hardware import qam_of
from quantmimo.report import tables
from quantmimo.report.runs import FAULTS
from quantmimo.report.summary import Row, by_key, column, summarise

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# What tells one curve from another, and how a label says it.
TRAITS = {
    "receiver": "{}",
    "chains": "{} chains",
    "adc_bits": "{:.3g}-bit ADCs",
    "phase_bits": "{}-bit phases",
    "thresholds": "{} thresholds",
    "input": "{}",
    "antennas": "{} antennas",
    "users": "{} users",
    "subcarriers": "{} subcarriers",
    "inr_db": "INR {:g} dB",
    "impairment": "{}",
    "snr_db": "{:g} dB",
}
AXES = {
    "snr_db": "SNR (dB)",
    "adc_bits": "Bits per ADC",
    "phase_bits": "Bits per phase shifter",
    "chains": "RF chains",
    "antennas": "Receive antennas",
    "users": "Users",
    "inr_db": "Interference-to-noise ratio (dB)",
    "receiver_power_w": "Receiver power (W)",
}


class Table(list[Row]):
    """A dict for each row, with the columns of `results.csv` and those of the hardware."""

    def __repr__(self) -> str:
        return tables.as_text(self._grid())

    def _repr_html_(self) -> str:
        rows = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in self._grid())
        return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"

    def to_pandas(self) -> Any:
        """A `pandas.DataFrame`. pandas must be installed."""
        return import_module("pandas").DataFrame(list(self))

    def _grid(self) -> tables.Grid:
        snrs = sorted(by_key(self, "snr_db"))
        grid = [["Rate in bits, at an SNR (dB) of", *(f"{snr:g}" for snr in snrs)]]
        for label, rows in _curves(self, "snr_db").items():
            cells = {row["snr_db"]: tables.rate_cell(row, intervals=True) for row in rows}
            grid.append(
                [tables.shown(label) + tables.where(rows), *(cells.get(snr, "") for snr in snrs)]
            )
        return grid


def table(designs: Design | Iterable[Design]) -> Table:
    """Mean rates with their 95% intervals, for each method, receiver and SNR.

    Args:
        designs: Scored designs, as from `design_many` or `load_designs`.

    Returns:
        A list with a dict for each row. It prints as a table, in which ≥ marks a lower bound, and
        `to_pandas()` or `pandas.DataFrame` converts it.

    Example:
        >>> rows = quantmimo.table(quantmimo.design_many([[1.0]], [0, 10], adc_count=1))
        >>> [(row["snr_db"], round(row["rate_bits"], 2)) for row in rows]
        [(0.0, 0.37), (10.0, 0.99)]
    """
    listed = [designs] if isinstance(designs, Design) else list(designs)
    if not listed or not all(isinstance(d, Design) and d.rate_bits is not None for d in listed):
        raise InputError("Give a list of scored designs: `quantmimo.score` scores one.")
    outcomes = list(map(Outcome.of, listed))
    traits = list(map(_traits, listed, outcomes))
    # Interferers that differ only from channel to channel belong to one mean.
    pairs = {(o.channel_checksum, own["inr_db"]) for o, own in zip(outcomes, traits, strict=True)}
    is_swept = len(pairs) > len(dict(pairs)) or len({inr for _, inr in pairs}) == 1
    alike = defaultdict(list)
    for outcome, own in zip(outcomes, traits, strict=True):
        alike[tuple((own | ({} if is_swept else {"inr_db": None})).items())].append(outcome)
    return Table(row | dict(key) for key, own in alike.items() for row in summarise([own]))


def plot(designs: Design | Iterable[Design], x: str = "snr_db", ax: "Axes | None" = None) -> "Axes":
    """The mean rate, with its 95% interval as a band, and a curve for each method and receiver.

    Args:
        designs: As for `table`.
        x: "snr_db", "adc_bits", "phase_bits", "chains", "antennas", "users", "inr_db" or
            "receiver_power_w".
        ax: Matplotlib axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The axes. `axes.figure.savefig("rate.pdf")` saves them.

    Example:
        >>> axes = quantmimo.plot(quantmimo.design_many([[1.0]], [0, 10], adc_count=1))
        >>> axes.get_xlabel(), len(axes.lines)
        ('SNR (dB)', 1)
    """
    from matplotlib import pyplot  # It is slow to import.

    from quantmimo.report import style
    from quantmimo.report.rate_figures import draw_curve, labelled

    if x not in AXES:
        raise InputError(f"x must be one of {', '.join(AXES)}, not {x!r}.")
    rows = table(designs)
    if any(row[x] is None for row in rows):
        raise InputError(f"Some of these designs have no {x}: choose another x.")
    axes = pyplot.subplots(layout="constrained")[1] if ax is None else ax
    for index, (label, own) in enumerate(
        _curves(rows, x).items(), start=len(axes.get_legend_handles_labels()[0])
    ):
        own = sorted(own, key=lambda row: row[x])
        look = style.nth_style(index) | {"label": labelled(label, own), "markersize": 4}
        draw_curve(axes, own, column(own, "rate_bits"), x, **look)
    axes.set(xlabel=AXES[x], ylabel=style.RATE_LABEL)
    for text in axes.legend(frameon=False).get_texts():
        text.set_parse_math(False)
    return axes


def _traits(design: Design, outcome: Outcome) -> Row:
    axes, constraints = 1 + design.is_complex, outcome.details.get("constraints")
    constraints = constraints if isinstance(constraints, dict) else {}
    qam, leaks = qam_of(design) if constraints else None, design.interference
    sent = f"{'/'.join(map(str, dict.fromkeys(qam.orders)))}-QAM" if qam else "free input"
    power = np.sum(leaks**2) / len(leaks) / design.grid.used
    return outcome.architecture._asdict() | {
        "thresholds": constraints.get("thresholds", "free"),
        "input": "Gaussian input" if design.is_gaussian else sent,
        "antennas": design.antennas[0] // axes,
        "users": design.antennas[1] // axes,
        "subcarriers": design.grid.subcarriers,
        "inr_db": round(10 * np.log10(power), 1) if power else None,
        "impairment": design.impairment and design.impairment.get("name"),
    }


def _curves(rows: list[Row], x: str) -> dict[str, list[Row]]:
    """By a label that names the method, and whatever else differs. Watts follow from the bits."""
    along = "adc_bits" if x == "receiver_power_w" else x
    telling = [key for key in TRAITS if key != along and len(by_key(rows, key)) > 1]
    curves = defaultdict(list)
    for row in rows:
        words = [
            TRAITS[key].format(row[key]).replace("_", " ")
            for key in telling
            if row[key] is not None
        ]
        faults = [text for flag, text in FAULTS.items() if row.get(flag)]
        curves[" ".join([", ".join([row["method"], *words]), *faults])].append(row)
    return curves
