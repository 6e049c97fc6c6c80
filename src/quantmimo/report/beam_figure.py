"""Each chain's beam, before and after a closed loop has tuned it."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from quantmimo.link.design import Design
from quantmimo.report import style

MAX_CHAINS, FLOOR_DB = 4, -30.0
SINES = np.linspace(-1, 1, 801)
PATH_SHARE = 0.25  # A path is marked if it has this much of the power of its source's strongest.


def beams(designs: Sequence[Design], is_linear_array: bool, name: str) -> style.Plate | None:
    """Of the first design at the highest SNR. Directions are marked if the array is a known one."""
    design = max(designs, key=lambda each: each.snr_db, default=None)
    if design is None or "first_phases" not in design.details or design.complex_combiner is None:
        return None
    after = design.complex_combiner[::2] * (1 if design.faults is None else design.faults[::2])
    turns = np.radians(design.details["first_phases"]["degrees"])
    before = after * np.exp(1j * (turns - np.angle(design.complex_combiner[::2])))
    steering = np.exp(1j * np.pi * np.outer(np.arange(after.shape[1]), SINES))
    count = min(len(after), MAX_CHAINS)
    figure = style.new_figure(1.0 + 1.15 * count)
    panels = figure.subplots(count, 1, sharex=True, sharey=True, squeeze=False)[:, 0]
    others = design.complex_interferers
    for chain, axes in enumerate(panels):
        pair = np.stack([before[chain], after[chain]])
        pair = pair / np.linalg.norm(pair, axis=1, keepdims=True)
        first, last = 10 * np.log10(np.abs(pair @ steering) ** 2 + 1e-12)
        axes.plot(SINES, first, color=style.GREY, linestyle="--", linewidth=0.8, label="Before")
        axes.plot(SINES, last, color=style.BLUE, label="After")
        title = f"Chain {chain + 1}"
        if others is not None:
            powers = np.sum(np.abs(pair @ others) ** 2, axis=1) / design.grid.used
            was, now = 10 * np.log10(powers + 1e-12)
            title += f": interference over the noise goes from {was:.0f} dB to {now:.0f} dB"
        axes.set(title=title, ylabel="Gain (dB)", xlim=(-1, 1))
        axes.set_ylim(FLOOR_DB, 10 * np.log10(after.shape[1]) + 13)
        if is_linear_array:
            _mark_sources(axes, design, steering)
    panels[-1].set_xlabel("Sine of the angle, for antennas half a wavelength apart")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    figure.suptitle(f"Beams of {style.plain(design.method)}, at {design.snr_db:g} dB")
    kind = "commanded" if design.faults is None else "delivered"
    caption = (
        f"The {kind} beams on the first channel. A source with several paths is nulled where they "
        "cancel each other, which need not show as a notch."
    )
    return style.Plate(name, caption, figure)


def _mark_sources(axes: Axes, design: Design, steering: np.ndarray) -> None:
    """At the peaks of each one's power over the angles."""
    top = axes.get_ylim()[1] - 3
    for kind, columns in (
        ("User", design.complex_channel),
        ("Interferer", design.complex_interferers),
    ):
        if columns is None:
            continue
        powers = np.mean(np.abs(steering.conj().T @ design.grid.response(columns)) ** 2, axis=0)
        for number, own in enumerate(powers.T[:MAX_CHAINS]):
            is_peak = (own > np.roll(own, 1)) & (own >= np.roll(own, -1))
            sines = SINES[is_peak & (own > PATH_SHARE * own.max())]
            look: style.Look = {"color": style.PALETTE[2 + number], "marker": style.MARKERS[number]}
            if kind == "Interferer":
                look = {"color": style.VERMILION, "marker": "X"}
            label = f"{kind} {number + 1}" if powers.shape[1] > 1 else kind
            axes.plot(
                sines,
                np.full(len(sines), top - 4 * (kind == "User")),
                linestyle="",
                markersize=5,
                label=label,
                **look,
            )
