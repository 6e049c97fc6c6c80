"""Error rates against SNR, on a log axis."""

import numpy as np
from matplotlib.lines import Line2D

from quantmimo.reporting import style
from quantmimo.reporting.error_rates import TITLES, curves
from quantmimo.reporting.runs import Setting
from quantmimo.reporting.summary import column

PANELS = ("ser", "ber", "bler")
MAX_CURVES = 16
DASHES = ("-", "--", ":", "-.")


def error_curves(setting: Setting, name: str) -> style.Plate | None:
    every = curves(setting)
    labelled = dict(list(every.items())[:MAX_CURVES])
    shown = [key for key in PANELS if any(key in rows[0] for rows in labelled.values())]
    if not shown:
        return None
    columns = 2 if max(map(len, labelled)) > 30 else 3
    figure = style.new_figure(
        2.8 + 0.15 * (len(labelled) // columns), style.PAGE_WIDTH if len(shown) > 1 else 5.6
    )
    panels = figure.subplots(1, len(shown), squeeze=False)[0]
    families = list(dict.fromkeys((r[0]["method"], r[0]["variant"]) for r in labelled.values()))
    detectors = list(dict.fromkeys(rows[0]["detector"] for rows in labelled.values()))
    handles, has_limits = [], False
    for label, rows in labelled.items():
        family = families.index((rows[0]["method"], rows[0]["variant"]))
        detector = detectors.index(rows[0]["detector"])
        look = style.nth_style(family if len(families) > 1 else detector)
        look |= {"marker": "osD^"[detector % 4], "linestyle": DASHES[detector % len(DASHES)]}
        handles.append(Line2D([], [], label=style.shortened(label, 70).lstrip("_"), **look))
        for axes, key in zip(panels, shown, strict=True):
            snrs, values = column(rows, "snr_db"), column(rows, key)
            is_limit = np.array([row.get(f"{key}_kind") == "upper_limit" for row in rows])
            measured = np.where(is_limit, np.nan, values)
            low, high = (column(rows, f"{key}_{end}") for end in ("low", "high"))
            bars = values - np.maximum(low, values / 10), high - values
            axes.errorbar(snrs, measured, bars, elinewidth=0.5, **look)
            hollow: style.Look = {"color": look["color"], "fillstyle": "none", "markersize": 5}
            axes.plot(snrs[is_limit], values[is_limit], "v", **hollow)
            has_limits |= bool(is_limit.any())
    for axes, key in zip(panels, shown, strict=True):
        axes.set(xlabel=style.SNR_LABEL, title=TITLES[key], yscale="log")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(lambda value, _, axes=axes: _minor(value, axes.get_ylim()))
    limit: style.Look = {"marker": "v", "fillstyle": "none", "linestyle": "none", "markersize": 5}
    handles += [
        Line2D([], [], color=style.BLACK, label="upper limit: no error seen", **limit)
    ] * has_limits
    figure.legend(handles=handles, loc="outside lower center", ncols=columns)
    figure.suptitle(style.shortened(setting.title, 100))
    caption = (
        "Mean error rates. Bars are 95% confidence intervals, cut off a decade below the mean."
    )
    return style.Plate(
        name, caption + " The tables have further rows." * (len(every) > MAX_CURVES), figure
    )


def _minor(value: float, limits: tuple[float, float]) -> str:
    """A range of under two decades needs more labels than its powers of ten."""
    return f"{value:g}" if limits[1] < 50 * limits[0] and f"{value:e}"[0] in "25" else ""
