"""One figure for a paper: chosen curves of any runs, under their own labels, at column width."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.lines import Line2D

from quantmimo.config.settings import FigureSettings
from quantmimo.errors import InputError
from quantmimo.report import error_figure, error_rates, style
from quantmimo.report.rate_figures import BAND_NOTE, draw_curve
from quantmimo.report.runs import Setting
from quantmimo.report.summary import Row, column
from quantmimo.report.tables import rivals_beside, where
from quantmimo.report.titles import stated_inr_db

SIZES = {"one_column": (2.6, style.COLUMN_WIDTH), "two_columns": (3.2, style.PAGE_WIDTH)}
LONGEST_INNER_LABEL, LEGEND_LINE_INCHES = 40, 0.15  # A longer one would lie across the curves.
AXES = {
    "snr": ("snr_db", style.SNR_LABEL),
    "eb_n0": ("eb_n0_db", "Eb/N0 (dB)"),
    "inr": ("inr_db", "Interference-to-noise ratio (dB)"),
}
MAX_LISTED = 24


class Curve(NamedTuple):
    method: str
    about: list[str]  # Its detector, its variant and the parts of its link's title.
    rows: list[Row]
    mark: str = ""  # What no label may leave out.


def chosen_curves(settings: Sequence[Setting], figure: FigureSettings) -> list[Curve]:
    """A choice is a method, then after slashes any words that tell its curves apart."""
    offered = [curve for each in settings for curve in _curves(each, figure.quantity)]
    if offered and figure.x == "inr":
        offered = _over_interference(settings, figure.quantity)
    if not offered:
        raise InputError(f"No run has a {figure.quantity}: it needs detection, or ldpc for a bler.")
    chosen = []
    for choice in figure.curves:
        method, *words = choice.split("/")
        method = "gradient" if method == "search" else method
        own = [curve for curve in offered if curve.method == method]
        exact = [curve for curve in own if all(word in curve.about for word in words)]
        found = exact or [c for c in own if all(word in ", ".join(c.about) for word in words)]
        if len(found) != 1:
            raise InputError(
                f"figure.curves: '{choice}' fits {len(found)} curves, and must fit one. Add words "
                f"after slashes. These each fit one: {_choices(found or own or offered, offered)}."
            )
        chosen += found
    if figure.x == "eb_n0" and not all("eb_n0_db" in row for c in chosen for row in c.rows):
        raise InputError(
            "These error rates were stored without their Eb/N0: measure them again with "
            "`quantmimo score`, or use figure.x=snr."
        )
    return chosen


def paper_plate(curves: list[Curve], settings: FigureSettings) -> style.Plate:
    figure = style.new_figure(*SIZES[settings.size])
    axes = figure.subplots()
    along, x_label = AXES[settings.x]
    key = settings.quantity
    labels = settings.labels or [
        ", ".join(map(style.plain, choice.split("/"))) for choice in settings.curves
    ]
    handles = []
    for index, (curve, label) in enumerate(zip(curves, labels, strict=True)):
        look = style.nth_style(index)
        look.update(markersize=4, fillstyle="none" if index else "full")
        handles.append(Line2D([], [], label=label.lstrip("_") + curve.mark, **look))
        if key == "rate":
            draw_curve(axes, curve.rows, column(curve.rows, "rate_bits"), along, **look)
        else:
            error_figure.draw_errors(axes, curve.rows, key, along, look)
    for interval in () if settings.intervals else list(axes.collections):
        interval.remove()
        axes.relim()
        axes.autoscale_view()
    if key == "rate":
        axes.set(ylabel=style.RATE_LABEL, ylim=(max(0, axes.get_ylim()[0]), None))
    else:
        axes.set_ylabel(error_rates.TITLES[key].partition(",")[0])
        error_figure.fit_log_axis(axes)
        handles += error_figure.limit_legend([row for c in curves for row in c.rows], [key])
    axes.set_xlabel(x_label)
    axes.locator_params(axis="x", steps=[1, 2, 5, 10])  # Halves would crowd a narrow axis.
    if max(len(str(each.get_label())) for each in handles) > LONGEST_INNER_LABEL:
        figure.set_figheight(figure.get_figheight() + LEGEND_LINE_INCHES * len(handles))
        figure.legend(handles=handles, loc="outside lower center")
    else:
        axes.legend(handles=handles)
    note = BAND_NOTE if key == "rate" else error_figure.BAR_NOTE
    return style.Plate("paper", note if settings.intervals else "Intervals are left out.", figure)


def _curves(setting: Setting, quantity: str) -> list[Curve]:
    link = setting.title.split(", ")
    if quantity != "rate":
        return [
            Curve(
                first["method"],
                [first["detector"], first["variant"], *link],
                rows,
                where(setting.rows),
            )
            for rows in error_rates.curves(setting).values()
            if quantity in (first := rows[0])
        ]
    series = [(rows[0]["method"], rows) for rows in setting.series.values()]
    beside = rivals_beside(setting) | {"upper_bound_bits": "upper_bound", "aqnm_rate_bits": "aqnm"}
    for key, method in beside.items():
        if all(row.get(key) is not None for row in setting.leading):
            series.append((method, [_as_rate(row, key) for row in setting.leading]))
    return [
        Curve(method, [rows[0]["variant"], *link], rows, _mark(method, rows))
        for method, rows in series
    ]


def _over_interference(settings: Sequence[Setting], quantity: str) -> list[Curve]:
    """One for each SNR, across the links that differ only in `interference.inr_db`."""
    joined: dict[tuple[str, ...], list[Row]] = defaultdict(list)
    for setting in settings:
        inr_db = stated_inr_db(setting.config)
        for curve in _curves(setting, quantity) if inr_db is not None else ():
            about = [re.sub(r"(interferers?) at \S+ dB", r"\1", part) for part in curve.about]
            for row in curve.rows:
                key = curve.method, *about, f"SNR {row['snr_db']:g} dB"
                joined[key].append(row | {"inr_db": inr_db})
    if not joined:
        raise InputError(
            "figure.x=inr needs runs with interferers, swept over interference.inr_db."
        )
    curves = []
    for (method, *about), rows in joined.items():
        mark = _mark(method, rows) if quantity == "rate" else where(rows)
        curves.append(Curve(method, about, sorted(rows, key=lambda row: row["inr_db"]), mark))
    return curves


def _as_rate(row: Row, key: str) -> Row:
    """A column beside a rate has no interval of its own."""
    kind = row.get(key.replace("_bits", "_kind"))
    return row | {"rate_bits": row[key], "rate_kind": kind, "rate_ci95_bits": None}


def _mark(method: str, rows: list[Row]) -> str:
    marks = {
        "lower bound": any(row["rate_kind"] == "lower_bound" for row in rows),
        f"approximation for the design of {style.plain(rows[0]['method'])}": method == "aqnm",
        "over budget": any(row["over_budget"] for row in rows),
        "breaks hardware": any(row["breaks_hardware"] for row in rows),
    }
    return "".join(f" ({mark})" for mark, holds in marks.items() if holds) + where(rows)


def _choices(shown: list[Curve], offered: list[Curve]) -> str:
    choices = []
    for curve in shown[:MAX_LISTED]:
        alike = [other for other in offered if other.method == curve.method]
        telling = [part for part in curve.about if not all(part in each.about for each in alike)]
        choices.append(repr("/".join([curve.method, *telling])))
    return ", ".join(choices) + ", ..." * (len(shown) > MAX_LISTED)
