"""The distribution of the users' own rates."""

from collections import defaultdict

from quantmimo.report import style
from quantmimo.report.runs import Setting
from quantmimo.report.tables import where

MAX_PANELS = 3


def user_distribution(setting: Setting, name: str) -> style.Plate | None:
    """Over users and draws, for each method, at up to three SNRs."""
    rates: dict[float, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    bounded = set()
    for outcome in setting.plainest:
        if len(own := outcome.user_rates) > 1:
            rates[outcome.snr_db][outcome.method] += own
            if outcome.details.get("user_rates_kind") == "lower_bound":
                bounded.add(outcome.method)
    if not rates:
        return None
    snrs = sorted(rates)
    snrs = sorted({snrs[k * (len(snrs) - 1) // (MAX_PANELS - 1)] for k in range(MAX_PANELS)})
    methods = list(dict.fromkeys(method for snr in snrs for method in rates[snr]))
    figure = style.new_figure(2.9, style.PAGE_WIDTH)
    panels = figure.subplots(1, len(snrs), squeeze=False, sharey=True)[0]
    lines = {}
    for axes, snr in zip(panels, snrs, strict=True):
        for method, values in rates[snr].items():
            label = style.plain(method) + " (lower bounds)" * (method in bounded)
            look = style.nth_style(methods.index(method)) | {"markevery": 0.2}
            lines[label] = axes.ecdf(values, **look)
        axes.set(title=f"{snr:g} dB", xlabel=f"A user's rate{where(setting.rows)} (bits)")
    panels[0].set_ylabel("Share of users below it")
    figure.suptitle(setting.title)
    figure.legend(lines.values(), lines.keys(), loc="outside lower center", ncols=3)
    caption = "Distribution of each user's own rate, with the others not decoded."
    return style.Plate(name, caption, figure)
