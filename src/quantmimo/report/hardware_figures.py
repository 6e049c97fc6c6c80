"""Across the links of a sweep: rate against ADC bits, and rate against the receiver's power."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import fmean

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from quantmimo.files.outcomes import Outcome
from quantmimo.report import style
from quantmimo.report.runs import RECEIVER_KEYS, Setting
from quantmimo.report.summary import Row, by_key, column
from quantmimo.report.tables import Grid, marked, where
from quantmimo.report.titles import channel_title, input_title, receiver_title, threshold_words

MAX_PANELS = 3
BOUND_NOTE = "Hollow markers are lower bounds."


def families(settings: Sequence[Setting]) -> Iterator[list[Setting]]:
    """Links that differ only in their receivers, where there are several."""
    found = defaultdict(list)
    for setting in settings:
        if "designs" not in setting.config:
            found[setting.identity_without(RECEIVER_KEYS)].append(setting)
    return (family for family in found.values() if len(family) > 1)


def family_title(family: list[Setting]) -> str:
    config = family[0].config
    return ", ".join([*channel_title(config), *input_title(config)])


def _points(family: list[Setting], leading: bool = True) -> list[Row]:
    """The leading rows, or else the others, each with its receiver's name and its ADCs' bits."""
    points = []
    for setting in family:
        first = setting.runs[0].outcomes[0]
        config = setting.config
        uniform = threshold_words(config)
        name = (
            f"{receiver_title(config)}, {first.adc_count} {uniform}ADC{'s' * (first.adc_count > 1)}"
        )
        name += f" ({style.plain(first.method)})" * (first.method != family[0].leading[0]["method"])
        hardware = {"receiver": name, "adc_bits": _mean_bits(first)}
        first_label, *others = setting.series
        for label in [first_label] if leading else others:
            named = hardware if leading else hardware | {"receiver": f"{name}: {label}"}
            points += [row | named for row in setting.series[label]]
    return sorted(points, key=lambda row: (row["receiver"], row["adc_bits"]))


def _panels(points: list[Row], names: int) -> tuple[Figure, list[tuple[Axes, list[Row]]]]:
    at_snr = sorted(by_key(points, "snr_db").items())
    places = np.linspace(0, len(at_snr) - 1, min(MAX_PANELS, len(at_snr))).round().astype(int)
    figure = style.new_figure(
        2.9 + 0.15 * (names // 3), style.PAGE_WIDTH if len(places) > 1 else 5.6
    )
    panels = figure.subplots(1, len(places), squeeze=False)[0]
    panels[0].set_ylabel(style.RATE_LABEL + where(points))
    for axes, place in zip(panels, places, strict=True):
        axes.set_title(f"{at_snr[place][0]:g} dB")
    return figure, [(axes, at_snr[place][1]) for axes, place in zip(panels, places, strict=True)]


def _curves(axes: Axes, rows: list[Row], key: str, names: list[str]) -> None:
    for name, own in by_key(rows, "receiver").items():
        look = style.nth_style(names.index(name))
        axes.plot(column(own, key), column(own, "rate_bits"), markersize=0, **look)
        for row in own:
            face = "white" if row["rate_kind"] == "lower_bound" else look["color"]
            axes.plot(row[key], row["rate_bits"], markerfacecolor=face, markersize=4, **look)


def _legend(figure: Figure, points: list[Row], names: list[str], others: list[Line2D]) -> str:
    handles = [Line2D([], [], label=name, **style.nth_style(i)) for i, name in enumerate(names)]
    bounded = any(row["rate_kind"] == "lower_bound" for row in points)
    hollow: style.Look = {"marker": "o", "markerfacecolor": "white", "linestyle": "none"}
    handles += [
        *others,
        *[Line2D([], [], color=style.BLACK, label="lower bound", **hollow)] * bounded,
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=3)
    return f" {BOUND_NOTE}" * bounded


def against_bits(family: list[Setting], name: str) -> style.Plate | None:
    points = _points(family)
    curves = by_key(points, "receiver")
    if all(len(by_key(rows, "adc_bits")) < 2 for rows in curves.values()):
        return None
    names = list(curves)
    figure, panels = _panels(points, len(names))
    capacity: style.Look = {"color": style.GREY, "linestyle": "-."}
    for axes, rows in panels:
        _curves(axes, rows, "adc_bits", names)
        for receiver, own in by_key(rows, "receiver").items():
            colour = style.nth_style(names.index(receiver))["color"]
            axes.plot(column(own, "adc_bits"), column(own, "aqnm_rate_bits"), ":", color=colour)
        if "shannon_bound_bits" in rows[0]:
            axes.axhline(rows[0]["shannon_bound_bits"], **capacity)
        axes.set(xlabel="Bits per ADC", ylim=(max(0, axes.get_ylim()[0]), None))
        axes.locator_params(axis="x", integer=True)
    others = [
        Line2D([], [], label="capacity without a quantiser", **capacity),
        Line2D(
            [],
            [],
            label="AQNM (approximation) for the same designs",
            color=style.BLACK,
            linestyle=":",
        ),
    ]
    note = _legend(figure, points, names, others * ("shannon_bound_bits" in points[0]))
    figure.suptitle(style.shortened(family_title(family), 100))
    return style.Plate(name, f"Mean rate against the bits of each ADC.{note}", figure)


def pareto_front(rows: list[Row]) -> list[Row]:
    """Those that no other beats with the same power or less, by ascending power."""
    front: list[Row] = []
    for row in sorted(rows, key=lambda row: (row["receiver_power_w"], -row["rate_bits"])):
        if not front or row["rate_bits"] > front[-1]["rate_bits"]:
            front.append(row)
    return front


def _powered(family: list[Setting]) -> list[Row]:
    points = [row for row in _points(family) if row.get("bits_per_joule") is not None]
    return points if len(by_key(points, "receiver_power_w")) > 1 else []


def against_power(family: list[Setting], name: str) -> style.Plate | None:
    if not (points := _powered(family)):
        return None
    names = list(by_key(points, "receiver"))
    figure, panels = _panels(points, len(names))
    band: style.Look = {"color": "#D0D0D0", "linewidth": 4, "zorder": 1}
    band |= {"marker": "o", "markersize": 8}
    for axes, rows in panels:
        front = pareto_front(rows)
        powers = column(front, "receiver_power_w")
        axes.step(powers, column(front, "rate_bits"), where="post", **band)
        _curves(axes, rows, "receiver_power_w", names)
        for row in rows:
            place = row["receiver_power_w"], row["rate_bits"]
            axes.annotate(
                f"{row['adc_bits']:.3g}", place, (4, -7), textcoords="offset points", size=6
            )
        axes.set(xlabel="Receiver power (W)", xmargin=0.08, ymargin=0.08)
    note = _legend(figure, points, names, [Line2D([], [], label="Pareto front", **band)])
    figure.suptitle(style.shortened(family_title(family), 100))
    caption = f"Mean rate against the power model's draw. Numbers are bits per ADC.{note}"
    return style.Plate(name, caption, figure)


def efficiency_grid(family: list[Setting]) -> Grid:
    """Gbit per joule: a row per receiver, and a column per SNR. A star marks the Pareto front."""
    if not (points := _powered(family)):
        return []
    at_snr = dict(sorted(by_key(points, "snr_db").items()))
    fronts = [row for rows in at_snr.values() for row in pareto_front(rows)]
    grid = [
        [
            f"Gbit per joule{where(points)}",
            "ADC bits",
            "Power (W)",
            *(f"{snr:g} dB" for snr in at_snr),
        ]
    ]
    others = [row for row in _points(family, False) if row.get("bits_per_joule") is not None]
    links = by_key(points + others, "setting").values()
    for rows in (rows for link in links for rows in by_key(link, "receiver").values()):
        cells = {
            row["snr_db"]: marked(f"{row['bits_per_joule'] / 1e9:.3f}", row["rate_kind"])
            + "*" * (row in fronts)
            for row in rows
        }
        sizes = f"{rows[0]['adc_bits']:.3g}", f"{rows[0]['receiver_power_w']:.3f}"
        grid.append([rows[0]["receiver"], *sizes, *(cells.get(snr, "") for snr in at_snr)])
    return grid


def _mean_bits(outcome: Outcome) -> float:
    constraints = outcome.details.get("constraints")
    mixed = constraints.get("mixed_levels") if isinstance(constraints, dict) else None
    return fmean(map(math.log2, mixed or [outcome.adc_levels]))
