"""Designs as the receiver sees them: received points and thresholds, in the channel's modes."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from quantmimo.link.channels import power_budget, usable_rank
from quantmimo.link.design import Design
from quantmimo.report import style
from quantmimo.report.tables import marked

VISIBLE = 2e-3  # Of the largest probability.
MAX_PANELS = 8
MAX_ADCS = 16
MAX_DOTS = 300


def _in_modes(design: Design, modes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Points, their probabilities, and the rows and thresholds that lie within these modes.

    Each mode is divided by its received spread, sqrt(1 + P_T s^2).
    """
    left, singular, _ = np.linalg.svd(design.channel, full_matrices=False)
    basis = left[:, :modes]
    spread = np.sqrt(1 + power_budget(design.snr_db) * singular[:modes] ** 2)
    constellation, probabilities = design.inputs[0]
    points = constellation @ design.channel.T @ basis / spread
    rows = design.combiner @ basis
    inside = np.linalg.norm(rows, axis=1) > 0.99 * np.linalg.norm(design.combiner, axis=1)
    # Designers leave spare points on top of each other; together they are one point.
    nearest = (np.linalg.norm(points[:, None] - points, axis=-1) < 0.06).argmax(axis=1)
    merged = np.bincount(nearest, probabilities, len(points))
    shown = np.argsort(merged)[np.sort(merged) > VISIBLE * merged.max()]
    return points[shown], merged[shown], rows[inside] * spread, design.thresholds[inside]


def _colour_scale(figure: Figure, panels: Sequence[Axes], highest: float) -> ScalarMappable:
    scale = ScalarMappable(Normalize(0, highest), style.BRIGHTNESS)
    figure.colorbar(scale, ax=list(panels), label="Probability", shrink=0.85, aspect=25, pad=0.02)
    return scale


def designs_plate(designs: Sequence[Design], name: str) -> style.Plate | None:
    """`designs` holds one for each SNR."""
    ordered = sorted(
        (d.whitened() for d in designs if d.channel.any() and d.band is None),
        key=lambda design: design.snr_db,
    )
    if not ordered:
        return None
    ranks = {usable_rank(design.combiner @ design.channel, design.snr_db) for design in ordered}
    if max(ranks) > 2 or any(design.streams or design.adcs.count > MAX_ADCS for design in ordered):
        figure = _at_each_adc(_spread_out(ordered, MAX_PANELS // 2))
        caption = "The noiseless input of each ADC for each point (dots), and its thresholds"
        if any(design.streams for design in ordered):
            caption += ", from the one stream that moves it most"
        if ordered[0].adcs.count > MAX_ADCS:
            caption += f", for {MAX_ADCS} of the ADCs"
    elif any(
        min(usable_rank(design.channel, design.snr_db), design.adcs.count) < 2 for design in ordered
    ):
        figure = _along_snr(ordered)
        caption = "Received points (dots) and thresholds (dashes)"
    else:
        figure = _constellations(_spread_out(ordered, MAX_PANELS))
        caption = "Received points and threshold lines, on the two strongest modes"
    figure.suptitle(f"Designs: {style.shortened(designs[0].method)}")
    caption += (
        ". The first design at each SNR, scaled by the received spread; brighter is likelier."
    )
    if designs[0].impairment:
        caption += " Points are drawn before the impairment."
    return style.Plate(name, caption, figure)


def _spread_out(designs: list[Design], count: int) -> list[Design]:
    """At most `count`, leaving out the extreme SNRs first: designs change most in between."""
    if len(designs) > 1.5 * count:
        return designs[:: -(-len(designs) // count)]
    middle = sorted(designs, key=lambda design: abs(design.snr_db - 12))[:count]
    return sorted(middle, key=lambda design: design.snr_db)


def _strip(
    axes: Axes,
    at: float,
    points: np.ndarray,
    colours: np.ndarray,
    cuts: np.ndarray,
    size: float = 1.0,
) -> None:
    axes.plot(np.full(len(cuts), at), cuts, "_", color=style.VERMILION, markersize=13 * size)
    axes.scatter(
        np.full(len(points), at),
        points,
        22 * size**2,
        colours,
        edgecolors="k",
        linewidths=0.4,
        zorder=3,
    )


def _along_snr(designs: list[Design]) -> Figure:
    figure = style.new_figure(2.8, 5.0)
    axes = figure.subplots()
    views = [_in_modes(design, 1) for design in designs]
    scale = _colour_scale(figure, [axes], max(view[1].max() for view in views))
    for design, (points, chances, rows, thresholds) in zip(designs, views, strict=True):
        _strip(
            axes, design.snr_db, points[:, 0], scale.to_rgba(chances), (thresholds / rows).ravel()
        )
    axes.set(xlabel=style.SNR_LABEL, ylabel="Amplitude / received spread")
    if len(designs) == 1:
        axes.set_xticks([designs[0].snr_db])
    return figure


def _title(design: Design) -> str:
    rate = marked(f"{design.rate_bits:.3f}", design.rate_kind)
    estimated = "\non the estimate" * bool(design.details.get("rate_on_estimate"))
    return f"{design.snr_db:g} dB: {rate} bit{estimated}"


def _at_each_adc(designs: list[Design]) -> Figure:
    figure = style.new_figure(2.9, min(style.PAGE_WIDTH, 2 + 2.5 * len(designs)))
    panels = figure.subplots(1, len(designs), squeeze=False, sharey=True)[0]
    highest = max(stream.probabilities.max() for design in designs for stream in design.inputs)
    scale = _colour_scale(figure, list(panels), highest)
    for axes, design in zip(panels, designs, strict=True):
        paths = design.combiner @ design.channel
        streams = design.inputs
        inputs = [paths @ stream.constellation.T for stream in streams]
        powers = np.array([x**2 @ s.probabilities for x, s in zip(inputs, streams, strict=True)])
        spreads = np.sqrt(powers.sum(axis=0) + (design.combiner**2).sum(axis=1))
        live = np.flatnonzero(spreads)
        shown = live[:: max(1, -(-len(live) // MAX_ADCS))].tolist()
        size = min(1.0, 16 / max(1, len(shown) * len(designs)) ** 0.9)
        for place, adc in enumerate(shown):
            source = int(powers[:, adc].argmax())
            chances = streams[source].probabilities
            order = np.argsort(chances)[np.sort(chances) > VISIBLE * chances.max()]
            order = order[:: -(-len(order) // MAX_DOTS)]
            dots = inputs[source][adc, order]
            cuts = design.thresholds[adc]
            colours = scale.to_rgba(chances[order])
            _strip(axes, place, dots / spreads[adc], colours, cuts / spreads[adc], size)
        ticks = range(0, len(shown), 1 if size > 0.6 else 3)
        axes.set_xticks(ticks, [str(shown[tick] + 1) for tick in ticks])
        axes.set(xlabel="ADC", xlim=(-0.7, len(shown) - 0.3), title=_title(design))
    panels[0].set_ylabel("ADC input / its spread")
    return figure


def _constellations(designs: list[Design]) -> Figure:
    across = min(4, len(designs))
    down = -(-len(designs) // across)
    side = 1.6 if across > 2 else 2.6
    figure = style.new_figure(side * down + 0.7, side * across + 0.76)
    panels = figure.subplots(down, across, squeeze=False, sharex=True, sharey=True).ravel()
    views = [_in_modes(design, 2) for design in designs]
    scale = _colour_scale(figure, list(panels), max(view[1].max() for view in views))
    reach = 1.15 * max(0.5, *(np.abs(view[0]).max() for view in views))
    for axes, design, (points, chances, rows, thresholds) in zip(
        panels, designs, views, strict=False
    ):
        for row, cuts in zip(rows, thresholds, strict=True):
            for foot in np.outer(cuts.clip(-1e9, 1e9), row / (row @ row)):
                along = np.array([-row[1], row[0]]) / np.linalg.norm(row) * 2 * reach
                axes.plot(
                    *np.transpose([foot - along, foot + along]),
                    color=style.VERMILION,
                    linewidth=0.8,
                )
        axes.scatter(
            *points.T, 22, scale.to_rgba(chances), edgecolors="k", linewidths=0.4, zorder=3
        )
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
        axes.set_title(_title(design))
    for axes in panels[len(designs) :]:
        axes.set_visible(False)
    figure.supxlabel("Mode 1 / received spread", fontsize=8)
    figure.supylabel("Mode 2 / received spread", fontsize=8)
    return figure
