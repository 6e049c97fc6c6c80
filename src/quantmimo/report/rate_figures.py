"""Rate against SNR on one link."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from quantmimo.report import style
from quantmimo.report.runs import Setting, by_seed
from quantmimo.report.summary import OUTAGE, Row, by_key, column
from quantmimo.report.tables import (
    RIVAL_KEYS,
    has_constraints,
    rivals_beside,
    where,
)

MAX_CURVES = 20
GUIDE_ROOM = 0.3  # Of the rates' range, above them.
BAND_NOTE = "Bands are 95% confidence intervals of the mean."
# Columns of a row that are drawn beside its rate.
BESIDE = {
    "expected_rate_bits": "mean over CSI error",
    "best_classical_rate_bits": "best_classical",
    "classical_rate_bits": "classical",
    "upper_bound_bits": "upper bound on any design",
}
# These are no rates that a receiver reaches, so they are grey, and have no markers.
GUIDES = {"aqnm_rate_bits": ":", "rate_upper_bits": (0, (1, 4)), "upper_bound_bits": "-."}


def draw_curve(axes: Axes, rows: list[Row], values: np.ndarray, along: str, **look: Any) -> None:
    snrs = column(rows, along)
    low, high = band(rows)
    axes.plot(snrs, values, **look)
    if len(rows) == 1:
        bars = values - low, high - values
        axes.errorbar(snrs, values, bars, color=look["color"], linestyle="none", capsize=2)
    elif (high > low).any():
        axes.fill_between(snrs, low, high, color=look["color"], alpha=0.15, linewidth=0)


def band(rows: list[Row]) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the mean's interval, within zero and the upper bound."""
    values, interval = column(rows, "rate_bits"), np.nan_to_num(column(rows, "rate_ci95_bits"))
    ceiling = np.fmax(np.nan_to_num(column(rows, "upper_bound_bits"), nan=np.inf), values)
    return (values - interval).clip(0), np.minimum(values + interval, ceiling)


def labelled(label: str, rows: list[Row], kind: str = "rate_kind") -> str:
    is_bound = any(row.get(kind) == "lower_bound" for row in rows)
    estimated = "" if kind == "expected_rate_kind" else where(rows)
    return style.shortened(style.plain(label)) + " (lower bound)" * is_bound + estimated


def _beside(setting: Setting, rows: list[Row]) -> dict[str, str]:
    """Columns and their labels. AQNM is drawn for `design`, and on constrained hardware."""
    if "designs" in setting.config:
        return {}
    hidden = RIVAL_KEYS.keys() - rivals_beside(setting)
    if "mdp" in setting.config and not has_constraints(setting.config):
        hidden.add("aqnm_rate_bits")
    method = style.plain(rows[0]["method"])
    of_one_method = {
        "aqnm_rate_bits": f"AQNM (approximation) for the design of {method}",
        "rate_upper_bits": f"{method}, at most",
    }
    return {
        key: labelled(label, rows, key.replace("_bits", "_kind"))
        for key, label in (BESIDE | of_one_method).items()
        if not np.isnan(column(rows, key)).any() and key not in hidden
    }


def _legible(setting: Setting) -> dict[str, list[Row]]:
    """With many curves, the policy's controls are drawn for the first variant alone."""
    series = list(setting.series.items())
    first = next(iter(setting.variants))
    if len(series) > len(style.PALETTE):
        controls = ("learned_start", "start", "untrained")
        series = [
            (label, rows)
            for label, rows in series
            if rows[0]["method"] not in controls or rows[0]["variant"] == first
        ]
    return dict(series[:MAX_CURVES])


def rates(setting: Setting, name: str) -> style.Plate:
    series = _legible(setting)
    if len(by_key(setting.rows, "snr_db")) == 1:
        return _at_one_snr(setting, series, name)
    columns = 2 if max(len(labelled(*each)) for each in series.items()) > 22 else 3
    figure = style.new_figure(2.8 + 0.15 * -(-(len(series) + 5) // columns), 5.6)
    axes = figure.subplots()
    for index, (label, rows) in enumerate(series.items()):
        look = style.nth_style(index) | {"zorder": 30 - index}
        draw_curve(
            axes, rows, column(rows, "rate_bits"), "snr_db", label=labelled(label, rows), **look
        )
    if "designs" not in setting.config:
        _bounds(axes, setting, max(series.values(), key=len), len(series))
    axes.set(xlabel=style.SNR_LABEL, ylabel=style.RATE_LABEL)
    caption = f"Rate against SNR. {BAND_NOTE}{style.left_out(len(series), len(setting.series))}"
    figure.suptitle(setting.title)
    figure.legend(loc="outside lower center", ncols=columns)
    return style.Plate(name, caption, figure)


def _bounds(axes: Axes, setting: Setting, rows: list[Row], drawn: int) -> None:
    """The axis fits the rates. A guide that is far above them leaves it."""
    snrs, beside = column(rows, "snr_db"), _beside(setting, rows)
    for index, key in enumerate((key for key in beside if key not in GUIDES), start=drawn):
        axes.plot(snrs, column(rows, key), label=beside[key], **style.nth_style(index))
    low, high = axes.dataLim.intervaly
    span = max(high - low, 1e-3)
    for key in (key for key in GUIDES if key in beside):
        look: style.Look = {"linestyle": GUIDES[key], "color": style.GREY, "linewidth": 0.9}
        axes.plot(snrs, column(rows, key), label=beside[key], **look)
    top = min(axes.dataLim.intervaly[1], high + GUIDE_ROOM * span)
    axes.set_ylim(max(0, low - 0.05 * span), top + 0.05 * span)


def _at_one_snr(setting: Setting, series: dict[str, list[Row]], name: str) -> style.Plate:
    bars = [
        (labelled(label, [row]), row["rate_bits"], np.abs(np.ravel(band([row])) - row["rate_bits"]))
        for label, (row,) in series.items()
    ]
    first = setting.rows[0]
    bars += [(label, first[key], np.zeros(2)) for key, label in _beside(setting, [first]).items()]
    labels, values, intervals = zip(*bars, strict=True)
    figure = style.new_figure(0.9 + 0.25 * len(bars), 5.0)
    axes = figure.subplots()
    colours = [style.BLUE] * len(series) + [style.GREY] * (len(bars) - len(series))
    drawn = axes.barh(
        range(len(bars)),
        values,
        0.6,
        xerr=np.transpose(intervals) if np.any(intervals) else None,
        color=colours,
    )
    axes.bar_label(drawn, fmt="%.3f", padding=3)
    axes.set_yticks(range(len(bars)), [style.shortened(label, 72) for label in labels])
    axes.set(xlabel=style.RATE_LABEL, ylim=(len(bars) - 0.5, -0.5), xmargin=0.15)
    axes.grid(axis="y", visible=False)
    figure.suptitle(f"{setting.title}, {first['snr_db']:g} dB")
    caption = "Mean rates, with 95% confidence intervals if repeated."
    return style.Plate(name, caption + style.left_out(len(series), len(setting.series)), figure)


def distribution(setting: Setting, name: str) -> style.Plate | None:
    """Of the leading method's rate over the channels, at each SNR."""
    rows = [row for row in setting.leading if row["rate_outage5_bits"] is not None]
    if not rows or "designs" in setting.config:
        return None
    figure = style.new_figure(2.9, 5.6)
    axes = figure.subplots()
    rates = defaultdict(list)
    for outcomes in by_seed(setting.variants[rows[0]["variant"]]):
        for outcome in outcomes:
            rates[outcome.method, outcome.snr_db].append(outcome.rate_bits)
    for index, row in enumerate(rows[:: -(-len(rows) // len(style.PALETTE))]):
        label = labelled(f"{row['snr_db']:g} dB", [row])
        look = style.nth_style(index)
        axes.ecdf(rates[row["method"], row["snr_db"]], **look).set_marker("")
        axes.plot(row["rate_outage5_bits"], OUTAGE, label=label, **look)
    axes.axhline(OUTAGE, color=style.GREY, linestyle=":", linewidth=0.8)
    axes.set(xlabel=style.RATE_LABEL, ylabel="Share of channels below it")
    figure.suptitle(f"{setting.title}: {style.plain(rows[0]['method'])}")
    figure.legend(loc="outside right center")
    caption = "Distribution of the rate over the channels. Markers are the 5% outage rates."
    return style.Plate(name, caption, figure)
