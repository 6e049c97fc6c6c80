"""The rate that a closed loop delivers, against the pilots that it has spent."""

from collections import defaultdict
from statistics import fmean

from quantmimo.files.outcomes import Outcome
from quantmimo.report import style
from quantmimo.report.runs import Setting

MAX_PANELS = 3
Curve = dict[float | None, list[float]]  # Rates by pilots or time step; None if it has neither.


def against_pilots(setting: Setting, name: str) -> style.Plate | None:
    """At up to three SNRs. Under drift it is against the time steps, each of which has a frame."""
    outcomes = setting.plainest
    if not any("pilot_uses" in each.details for each in outcomes):
        return None
    curves: dict[float, dict[str, Curve]] = defaultdict(dict)
    for outcome in outcomes:
        curve = curves[outcome.snr_db].setdefault(outcome.method, defaultdict(list))
        for place, bits in _points(outcome):
            curve[place].append(bits)
    bounded = {each.method for each in outcomes if each.rate_kind == "lower_bound"}
    is_tracking = "step" in outcomes[0].details
    snrs = sorted(curves)
    snrs = sorted({snrs[k * (len(snrs) - 1) // (MAX_PANELS - 1)] for k in range(MAX_PANELS)})
    figure = style.new_figure(2.9)
    panels = figure.subplots(1, len(snrs), squeeze=False)[0]
    lines = {}
    for axes, snr in zip(panels, snrs, strict=True):
        for index, (method, curve) in enumerate(curves[snr].items()):
            label = style.plain(method) + " (lower bounds)" * (method in bounded)
            look = style.nth_style(index)
            if None in curve:
                lines[label] = axes.axhline(fmean(curve[None]), **look | {"marker": ""})
                continue
            places = sorted(filter(lambda place: place is not None, curve))  # type: ignore[type-var]
            (lines[label],) = axes.plot(places, [fmean(curve[each]) for each in places], **look)
        axes.set(title=f"{snr:g} dB", xlabel="Time step" if is_tracking else "Pilot uses")
        if not is_tracking and axes.get_xlim()[1] > 2000:
            axes.set_xscale("log", base=2)
            axes.xaxis.set_major_formatter("{x:,.0f}")
    panels[0].set_ylabel(style.RATE_LABEL)
    figure.suptitle(setting.title)
    figure.legend(lines.values(), lines.keys(), loc="outside lower center", ncols=3)
    return style.Plate(name, "The mean rate that each method delivers as it adapts.", figure)


def _points(outcome: Outcome) -> list[tuple[float | None, float]]:
    details = outcome.details
    if "step" in details:
        return [(details["step"], outcome.rate_bits)]
    earlier = details.get("by_pilots") or {"uses": [], "rate_bits": []}
    last = details.get("pilot_uses") or None, outcome.rate_bits
    return [*zip(earlier["uses"], earlier["rate_bits"], strict=True), last]
