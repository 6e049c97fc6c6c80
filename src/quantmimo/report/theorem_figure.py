"""The greedy policy's value as Theorem 1's grid gets finer and wider."""

from quantmimo.report import style
from quantmimo.report.summary import Row, by_key, column

RESOLUTION_BITS = 1e-4


def convergence(rows: list[Row], optimum_bits: float) -> style.Plate:
    figure = style.new_figure(2.9)
    values, gaps = figure.subplots(1, 2, sharex=True)
    for index, (m, same) in enumerate(by_key(rows, "m").items()):
        deltas = column(same, "delta")
        found = column(same, "value_bits")
        values.plot(deltas, found, label=f"m = {m:g}", **style.nth_style(index))
        gaps.plot(deltas, (optimum_bits - found).clip(RESOLUTION_BITS), **style.nth_style(index))
    values.axhline(optimum_bits, color=style.BLACK, linestyle=":", label="optimum")
    values.set(xscale="log", xlabel="Grid step δ", ylabel="Value per step (bits)")
    gaps.set(yscale="log", xlabel="Grid step δ", ylabel="Below the optimum (bits)")
    steps = sorted(by_key(rows, "delta"))
    values.set_xticks(steps, [f"{step:g}" for step in steps])
    gaps.yaxis.set_major_formatter("{x:g}")
    for axes in (values, gaps):
        axes.minorticks_off()
    values.invert_xaxis()
    figure.legend(loc="outside lower center", ncols=6)
    caption = (
        "Value of greedy policy iteration from the symmetric start, times one minus the discount. "
        f"Gaps under {RESOLUTION_BITS:g} bit are drawn at that level."
    )
    return style.Plate("theorem", caption, figure)
