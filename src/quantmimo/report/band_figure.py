"""A wideband design's rate on each subcarrier, and each user's."""

from collections.abc import Sequence

import numpy as np

from quantmimo.link.design import Design
from quantmimo.report import style
from quantmimo.report.tables import ON_ESTIMATE

MAX_CURVES = 6


def over_the_band(designs: Sequence[Design], name: str) -> style.Plate | None:
    """`designs` holds one for each SNR."""
    shown = sorted(
        (each for each in designs if each.band and "subcarrier_rates_bits" in each.details),
        key=lambda design: design.snr_db,
    )
    if not shown:
        return None
    shown = shown[:: -(-len(shown) // MAX_CURVES)]
    figure = style.new_figure(2.9)
    over_band, by_user = figure.subplots(1, 2, width_ratios=[2, 1])
    for index, design in enumerate(shown):
        assert design.band is not None
        look = style.nth_style(index) | {"markevery": 0.1, "label": f"{design.snr_db:g} dB"}
        bins = design.band.bins
        with_gaps = np.full(np.ptp(bins) + 1, np.nan)
        with_gaps[bins - bins.min()] = design.details["subcarrier_rates_bits"]
        over_band.plot(np.arange(bins.min(), bins.max() + 1), with_gaps, **look)
        rates = design.details.get("user_rates_bits", [])
        places = np.arange(1, len(rates) + 1) + 0.8 * ((index + 0.5) / len(shown) - 0.5)
        by_user.bar(places, rates, 0.8 / len(shown), color=look["color"])
    over_band.set(xlabel="Subcarrier, from DC", ylabel="Rate (bits per symbol)", ylim=(0, None))
    by_user.set(xlabel="User", ylabel="Own rate (bits per sample)")
    by_user.xaxis.get_major_locator().set_params(integer=True)
    figure.suptitle("Lower bounds" + ON_ESTIMATE * bool(shown[0].details.get("rate_on_estimate")))
    figure.legend(loc="outside lower center", ncols=MAX_CURVES)
    caption = (
        f"The first design of {shown[0].method}: what the linear decoder achieves on each "
        "subcarrier, and each user's lower bound with the others not decoded."
    )
    return style.Plate(name, caption, figure)
