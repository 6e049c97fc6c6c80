"""Error rates against SNR or Eb/N0, on a log axis."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from quantmimo.report import style
from quantmimo.report.error_rates import TITLES, curves
from quantmimo.report.runs import Setting
from quantmimo.report.summary import Row, column

PANELS = ("ser", "ber", "bler")
MAX_CURVES = 16
LIMIT: style.Look = {"marker": "v", "fillstyle": "none", "linestyle": "none", "markersize": 5}
BAR_NOTE = "Bars are 95% confidence intervals, cut off a decade below the mean."


def error_curves(setting: Setting, name: str) -> style.Plate | None:
    every = curves(setting)
    labelled = {legend(*each): each[1] for each in list(every.items())[:MAX_CURVES]}
    shown = [key for key in PANELS if any(key in rows[0] for rows in labelled.values())]
    if not shown:
        return None
    columns = 2 if max(map(len, labelled)) > 30 else 3
    figure = style.new_figure(
        2.8 + 0.15 * (len(labelled) // columns), style.PAGE_WIDTH if len(shown) > 1 else 5.6
    )
    panels = figure.subplots(1, len(shown), squeeze=False)[0]
    handles = []
    for index, (label, rows) in enumerate(labelled.items()):
        look = style.nth_style(index)
        handles.append(Line2D([], [], label=style.shortened(label), **look))
        for axes, key in zip(panels, shown, strict=True):
            draw_errors(axes, rows, key, "snr_db", look)
    for axes, key in zip(panels, shown, strict=True):
        axes.set(xlabel=style.SNR_LABEL, title=TITLES[key])
        fit_log_axis(axes)
    handles += limit_legend([row for rows in labelled.values() for row in rows], shown)
    figure.legend(handles=handles, loc="outside lower center", ncols=columns)
    figure.suptitle(setting.title)
    further = style.left_out(len(labelled), len(every))
    return style.Plate(name, f"Mean error rates. {BAR_NOTE}{further}", figure)


def legend(label: str, rows: list[Row]) -> str:
    """The label "method, detector ..." in words."""
    method = rows[0]["method"]
    return f"{style.plain(method)}, {style.plain(label.removeprefix(f'{method}, '))}"


def draw_errors(axes: Axes, rows: list[Row], key: str, along: str, look: style.Look) -> None:
    places, values = column(rows, along), column(rows, key)
    is_limit = np.array([row.get(f"{key}_kind") == "upper_limit" for row in rows])
    low, high = (column(rows, f"{key}_{end}") for end in ("low", "high"))
    bars = values - np.maximum(low, values / 10), high - values
    axes.errorbar(places, np.where(is_limit, np.nan, values), bars, elinewidth=0.5, **look)
    axes.plot(places[is_limit], values[is_limit], color=look["color"], **LIMIT)


def fit_log_axis(axes: Axes) -> None:
    axes.set_yscale("log")
    axes.set_ylim(top=min(1.2, axes.get_ylim()[1]))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(lambda value, _: _minor(value, axes.get_ylim()))


def limit_legend(rows: list[Row], keys: list[str]) -> list[Line2D]:
    has_limits = any(row.get(f"{key}_kind") == "upper_limit" for row in rows for key in keys)
    label = "upper limit: no error seen"
    return [Line2D([], [], color=style.BLACK, label=label, **LIMIT)] * has_limits


def _minor(value: float, limits: tuple[float, float]) -> str:
    """A range of under two decades needs more labels than its powers of ten."""
    span = limits[1] / limits[0]
    return f"{value:g}" if span < 5 or (span < 50 and f"{value:e}"[0] in "25") else ""
