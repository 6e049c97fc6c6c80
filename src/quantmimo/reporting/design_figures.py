"""Designs as the receiver sees them: received points and thresholds, in the channel's modes."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from quantmimo.link.channels import power_budget, usable_rank
from quantmimo.link.design import Design
from quantmimo.reporting import style

VISIBLE = 2e-3  # Of the largest probability.
MAX_PANELS = 8


def _in_modes(design: Design, modes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Points, their probabilities, and the rows and thresholds that lie within these modes.

    Each mode is divided by its received spread, sqrt(1 + P_T s^2).
    """
    left, singular, _ = np.linalg.svd(design.channel, full_matrices=False)
    basis, spread = (
        left[:, :modes],
        np.sqrt(1 + power_budget(design.snr_db) * singular[:modes] ** 2),
    )
    points, rows = design.constellation @ design.channel.T @ basis / spread, design.combiner @ basis
    inside = np.linalg.norm(rows, axis=1) > 0.99 * np.linalg.norm(design.combiner, axis=1)
    # Designers leave spare points on top of each other; together they are one point.
    nearest = (np.linalg.norm(points[:, None] - points, axis=-1) < 0.06).argmax(axis=1)
    merged = np.bincount(nearest, design.probabilities, len(points))
    shown = np.argsort(merged)[np.sort(merged) > VISIBLE * merged.max()]
    return points[shown], merged[shown], rows[inside] * spread, design.thresholds[inside]


def _colour_scale(figure: Figure, panels: Sequence[Axes], highest: float) -> ScalarMappable:
    scale = ScalarMappable(Normalize(0, highest), style.BRIGHTNESS)
    figure.colorbar(scale, ax=list(panels), label="Probability", shrink=0.85, aspect=25, pad=0.02)
    return scale


def designs_plate(designs: Sequence[Design], name: str) -> style.Plate:
    """The first design at each SNR, of the first method."""
    chosen = {d.snr_db: d for d in reversed(designs) if d.method == designs[0].method}
    ordered = [chosen[snr] for snr in sorted(chosen)]
    ranks = {usable_rank(design.combiner @ design.channel) for design in ordered}
    if max(ranks) > 2:
        figure = _at_each_adc(_spread_out(ordered, MAX_PANELS // 2))
        caption = "The noiseless input of each ADC for each point (dots), and its thresholds"
    elif any(min(usable_rank(design.channel), design.adcs.count) < 2 for design in ordered):
        figure, caption = _along_snr(ordered), "Received points (dots) and thresholds (dashes)"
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
    axes: Axes, at: float, points: np.ndarray, colours: np.ndarray, cuts: np.ndarray
) -> None:
    axes.plot(np.full(len(cuts), at), cuts, "_", color=style.VERMILION, markersize=13)
    axes.scatter(
        np.full(len(points), at), points, 22, colours, edgecolors="k", linewidths=0.4, zorder=3
    )


def _along_snr(designs: list[Design]) -> Figure:
    figure = style.new_figure(2.8, 5.0)
    axes, views = figure.subplots(), [_in_modes(design, 1) for design in designs]
    scale = _colour_scale(figure, [axes], max(view[1].max() for view in views))
    for design, (points, chances, rows, thresholds) in zip(designs, views, strict=True):
        _strip(
            axes, design.snr_db, points[:, 0], scale.to_rgba(chances), (thresholds / rows).ravel()
        )
    axes.set(xlabel=style.SNR_LABEL, ylabel="Amplitude / received spread")
    if len(designs) == 1:
        axes.set_xticks([designs[0].snr_db])
    return figure


def _at_each_adc(designs: list[Design]) -> Figure:
    figure = style.new_figure(2.9, min(style.PAGE_WIDTH, 2 + 2.5 * len(designs)))
    panels = figure.subplots(1, len(designs), squeeze=False, sharey=True)[0]
    scale = _colour_scale(figure, list(panels), max(d.probabilities.max() for d in designs))
    for axes, design in zip(panels, designs, strict=True):
        order = np.argsort(design.probabilities)
        order = order[design.probabilities[order] > VISIBLE * design.probabilities.max()]
        inputs = design.combiner @ design.channel @ design.constellation[order].T
        power = inputs**2 @ design.probabilities[order] + (design.combiner**2).sum(axis=1)
        colours = scale.to_rgba(design.probabilities[order])
        for adc in np.flatnonzero(power).tolist():
            spread = np.sqrt(power[adc])
            _strip(axes, adc + 1, inputs[adc] / spread, colours, design.thresholds[adc] / spread)
        axes.set(xlabel="ADC", xticks=range(1, len(power) + 1), xlim=(0.5, len(power) + 0.5))
        axes.set_title(f"{design.snr_db:g} dB: {design.rate_bits:.3f} bit")
    panels[0].set_ylabel("ADC input / its spread")
    return figure


def _constellations(designs: list[Design]) -> Figure:
    across = min(4, len(designs))
    down, side = -(-len(designs) // across), 1.6 if across > 2 else 2.6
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
        axes.set_title(f"{design.snr_db:g} dB: {design.rate_bits:.3f} bit")
    for axes in panels[len(designs) :]:
        axes.set_visible(False)
    figure.supxlabel("Mode 1 / received spread", fontsize=8)
    figure.supylabel("Mode 2 / received spread", fontsize=8)
    return figure
