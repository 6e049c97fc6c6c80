"""Architectures side by side: rate against power, bits and SNR, bits per joule, and the watts."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from quantmimo.report import style
from quantmimo.report.ranking import Ranking, pareto_front
from quantmimo.report.summary import Row, by_key, column
from quantmimo.report.tables import where

KINDS = ("digital", "phase_shifters", "subarrays", "switches", "free")
PARTS = {
    "lnas": "LNAs",
    "splitters": "splitters",
    "shifters": "phase shifters",
    "switches": "switches",
    "combiners": "combiners",
    "rf_chains": "RF chains",
    "adcs": "ADCs",
    "shared": "shared",
}
HATCHES = ("", "////", "....", "xxxx", "\\\\\\\\", "||||", "", "----")
MOST_CURVES, MOST_BARS, LEAST_CHANNELS = 6, 10, 10
PALE: style.Look = {"linewidth": 2.5, "alpha": 0.25, "marker": ""}
POWER_LABEL = "Receiver power (W)"
BOUND_NOTE = " Hollow markers are lower bounds."


def plates(ranking: Ranking, link: str, prefix: str) -> Iterator[style.Plate]:
    """Those that have something to show."""
    drawings = {
        "power": against_power,
        "watts": by_part,
        "efficiency": efficiency,
        "adc-bits": against_bits,
        "snr": against_snr,
        "receiver-distribution": distribution,
    }
    own_titles = {against_snr: link, distribution: f"{link}, {_middle(ranking)['snr_db']:g} dB"}
    for name, draw in drawings.items():
        figure = style.new_figure(3.4, style.PAGE_WIDTH if draw is by_part else 5.0)
        if caption := draw(figure.subplots(), ranking):
            figure.suptitle(own_titles.get(draw, f"{link}, {ranking.at}"))
            yield style.Plate(prefix + name, caption, figure)


def _look(row: Row) -> style.Look:
    """Each kind of receiver looks the same in every figure."""
    return style.nth_style(KINDS.index(row["receiver"]) if row["receiver"] in KINDS else len(KINDS))


def _mark(axes: Axes, x: float, y: float, row: Row, look: style.Look) -> None:
    face = "white" if row["rate_kind"] == "lower_bound" else look["color"]
    axes.plot(x, y, markerfacecolor=face, markersize=4, markeredgewidth=0.8, **look)


def _legend(axes: Axes, rows: Sequence[Row], handles: list[Line2D]) -> str:
    """Returns the caption's note on lower bounds."""
    has_bounds = any(row["rate_kind"] == "lower_bound" for row in rows)
    hollow: style.Look = {"marker": "o", "markerfacecolor": "white", "linestyle": "none"}
    bound = Line2D([], [], color=style.BLACK, label="lower bound", markersize=4, **hollow)
    axes.figure.legend(handles=handles + [bound] * has_bounds, loc="outside lower center", ncols=4)
    return BOUND_NOTE * has_bounds


def _scatter(axes: Axes, ranking: Ranking, x: str, y: str) -> list[Line2D]:
    """Every architecture, with a ring about the best. Returns the legend's entries."""
    handles = []
    for rows in by_key(ranking.rows, "receiver").values():
        look: style.Look = _look(rows[0]) | {"linestyle": "none"}
        for row in rows:
            _mark(axes, row[x], row[y], row, look)
        handles.append(Line2D([], [], label=rows[0]["architecture"].kind, markersize=4, **look))
    if best := ranking.best:
        ring: style.Look = {"color": style.BLACK, "fillstyle": "none", "markersize": 10}
        handles += axes.plot(best[x], best[y], "o", label=f"best: {best['architecture']}", **ring)
    return handles


def against_power(axes: Axes, ranking: Ranking) -> str:
    rows, front = ranking.rows, pareto_front(ranking.rows)
    band: style.Look = {"color": "#C8C8C8", "linewidth": 3, "zorder": 1, "label": "Pareto front"}
    guides = axes.step(column(front, "power_w"), column(front, "rate_bits"), where="post", **band)
    if (budget := ranking.budget_w) is not None:
        look: style.Look = {"color": style.BLACK, "linestyle": ":", "linewidth": 0.9}
        guides.append(axes.axvline(budget, label=f"budget: {budget:g} W", **look))
    handles = _scatter(axes, ranking, "power_w", "rate_bits")
    axes.set(xlabel=POWER_LABEL, ylabel=style.RATE_LABEL + where(rows))
    if np.ptp(np.log10(column(rows, "power_w"))) > 1:
        axes.set_xscale("log")
        axes.xaxis.set(
            major_locator=LogLocator(subs=(1, 2, 5)),
            major_formatter=FormatStrFormatter("%g"),
            minor_formatter=NullFormatter(),
        )
    note = _legend(axes, rows, guides + handles)
    return f"Each architecture's mean rate against the power that it draws.{note}"


def efficiency(axes: Axes, ranking: Ranking) -> str:
    handles = _scatter(axes, ranking, "rate_bits", "gbit_per_joule")
    axes.set(xlabel=style.RATE_LABEL + where(ranking.rows), ylabel="Gbit per joule", ylim=(0, None))
    note = _legend(axes, ranking.rows, handles)
    return f"Energy efficiency against the mean rate.{note}"


def by_part(axes: Axes, ranking: Ranking) -> str:
    rows = ranking.shortlist(MOST_BARS)
    left = np.zeros(len(rows))
    for index, (part, name) in enumerate(PARTS.items()):
        watts = np.array([row["parts"][part] for row in rows])
        if watts.any():
            colour = style.PALETTE[index]
            look: style.Look = {"color": colour, "hatch": HATCHES[index], "edgecolor": "white"}
            axes.barh(range(len(rows)), watts, 0.7, left, label=name, linewidth=0.4, **look)
        left += watts
    if ranking.budget_w is not None:
        axes.axvline(
            ranking.budget_w, color=style.BLACK, linestyle=":", linewidth=0.9, label="budget"
        )
    axes.set_yticks(range(len(rows)), [str(row["architecture"]) for row in rows])
    axes.set(xlabel=POWER_LABEL, ylim=(len(rows) - 0.5, -0.5))
    axes.grid(axis="y", visible=False)
    axes.figure.legend(loc="outside lower center", ncols=len(PARTS))
    return "Where the watts go, with the best within the budget on top."


def _leading(ranking: Ranking, groups: dict[str, list[Row]]) -> list[list[Row]]:
    """The first groups if they are few or of one kind, and else the one with each kind's best."""
    if len(groups) <= MOST_CURVES or len({row["receiver"] for row in ranking.rows}) == 1:
        return list(groups.values())[:MOST_CURVES]
    return list({own[0]["receiver"]: own for own in reversed(groups.values())}.values())[::-1]


def _looks(groups: list[list[Row]]) -> list[style.Look]:
    is_by_kind = len({own[0]["receiver"] for own in groups}) == len(groups)
    return [_look(own[0]) if is_by_kind else style.nth_style(i) for i, own in enumerate(groups)]


def against_bits(axes: Axes, ranking: Ranking) -> str:
    named = [row | {"front_end": row["architecture"].front_end} for row in ranking.rows]
    curves = [own for own in _leading(ranking, by_key(named, "front_end")) if len(own) > 1]
    handles = []
    for own, look in zip(curves, _looks(curves), strict=True):
        own = sorted(own, key=lambda row: row["adc_bits"])
        bits = column(own, "adc_bits")
        axes.plot(bits, column(own, "rate_bits"), markersize=0, **look)
        axes.plot(bits, column(own, "aqnm_rate_bits"), **look | PALE)
        for row in own:
            _mark(axes, row["adc_bits"], row["rate_bits"], row, look)
        handles.append(Line2D([], [], label=own[0]["front_end"], **look))
    label = "pale: AQNM (approximation)"
    handles.append(Line2D([], [], label=label, color=style.BLACK, **PALE))
    axes.set(xlabel="Bits per ADC", ylabel=style.RATE_LABEL + where(named))
    axes.locator_params(axis="x", integer=True)
    note = _legend(axes, [row for own in curves for row in own], handles)
    return f"Mean rate against the bits of each ADC.{note}" * bool(curves)


def _best_of_each_kind(ranking: Ranking) -> Iterator[tuple[Row, style.Look]]:
    groups = _leading(ranking, {str(row["architecture"]): [row] for row in ranking.rows})
    for (row,), look in zip(groups, _looks(groups), strict=True):
        is_bound = any(each["rate_kind"] == "lower_bound" for each in row["by_snr"])
        yield row, look | {"label": f"{row['architecture']}" + " (lower bound)" * is_bound}


def against_snr(axes: Axes, ranking: Ranking) -> str:
    if len(ranking.rows[0]["by_snr"]) < 2:
        return ""
    for row, look in _best_of_each_kind(ranking):
        axes.plot(column(row["by_snr"], "snr_db"), column(row["by_snr"], "rate_bits"), **look)
    axes.set(xlabel=style.SNR_LABEL, ylabel=style.RATE_LABEL + where(ranking.rows))
    axes.figure.legend(loc="outside lower center", ncols=2)
    return "Mean rate against the SNR, of the leading architectures."


def _middle(ranking: Ranking) -> Row:
    """The best architecture's row for the middle SNR."""
    by_snr: list[Row] = ranking.rows[0]["by_snr"]
    return by_snr[len(by_snr) // 2]


def distribution(axes: Axes, ranking: Ranking) -> str:
    middle = _middle(ranking)
    if middle["designs"] < LEAST_CHANNELS:
        return ""
    for row, look in _best_of_each_kind(ranking):
        if rates := [each.rate_bits for each in row["outcomes"] if each.snr_db == middle["snr_db"]]:
            axes.ecdf(rates, **look).set_marker("")
    axes.set(xlabel=style.RATE_LABEL + where(ranking.rows), ylabel="Share of channels below it")
    axes.figure.legend(loc="outside lower center", ncols=2)
    return f"Distribution of the rate over the channels, at {middle['snr_db']:g} dB."
