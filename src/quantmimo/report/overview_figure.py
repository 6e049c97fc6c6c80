"""Rate against SNR across the links of a sweep, with a panel for each kind of scenario."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from quantmimo.records import Config
from quantmimo.report import style
from quantmimo.report.rate_figures import BAND_NOTE, draw_curve, labelled
from quantmimo.report.runs import Setting
from quantmimo.report.summary import Row, by_key, column

TITLES = ("SISO", "MIMO", "Noisy CSI", "Drift", "Fading", "From a file")
PANELS_PER_ROW = 3
VARIANTS_PER_LINK = 2
LINKS_PER_PANEL = 6
MARKERS = "xos+D^"
HOLLOW: style.Look = {
    "linestyle": "none",
    "fillstyle": "none",
    "markersize": 4.5,
    "markeredgewidth": 0.7,
}
EVERY_LINK: dict[str, style.Look] = {
    "brute_force": {},
    "gradient": {},
    "robust": {},
    "reoptimised": {},
    "smoothed": {},
    "plug_in": {"linestyle": "--"},
}
LAST_LINK: dict[str, style.Look] = {
    "qam": {"linestyle": "--"},
    "psk": {"linestyle": ":"},
    "perfect_csi": {"linestyle": "-.", "color": style.GREY},
}


def _panel_of(config: Config) -> str:
    scenario = config["scenario"]
    is_single = scenario["receive_antennas"] == scenario["transmit_antennas"] == 1
    kinds = {
        "Drift": scenario["drift"],
        "Noisy CSI": config["csi"]["error_variance"] or config["csi"]["estimate_file"],
        "Fading": scenario["fading"],
        "From a file": config["channel"]["file"],
        "SISO": is_single,
    }
    return next((title for title, holds in kinds.items() if holds), "MIMO")


def overview(settings: Sequence[Setting]) -> style.Plate | None:
    """Of the links that a policy was trained or evaluated on, if there are several."""
    trained = [s for s in settings if "mdp" in s.config and s.leading[0]["method"] == "policy"]
    if len(trained) < 2:
        return None
    trained.sort(key=lambda s: (s.config["adc"]["count"], s.config["csi"]["error_variance"]))
    panels = {title: [s for s in trained if _panel_of(s.config) == title] for title in TITLES}
    panels = {title: members[:LINKS_PER_PANEL] for title, members in panels.items() if members}
    rows = -(-len(panels) // PANELS_PER_ROW)
    columns = -(-len(panels) // rows)
    figure = style.new_figure(3.3 * rows, style.PAGE_WIDTH * max(columns, 1.5) / PANELS_PER_ROW)
    grid = figure.subplots(2 * rows, columns, squeeze=False, height_ratios=[2.8, 1] * rows)
    places = list(zip(grid[::2].flat, grid[1::2].flat, strict=True))
    drawn = [s for members in panels.values() for s in members]
    variants = list(dict.fromkeys(v for s in drawn for v in list(s.variants)[:VARIANTS_PER_LINK]))
    for (axes, below), (title, members) in zip(places, panels.items(), strict=False):
        _panel(axes, below, members, variants)
        axes.set(title=title, xlabel=style.SNR_LABEL, ylim=(0, None))
    for unused in (axes for pair in places[len(panels) :] for axes in pair):
        unused.set_axis_off()
    for axes in grid[::2, 0]:
        axes.set_ylabel(style.RATE_LABEL)
    caption = (
        "Markers are the policy, in up to two variants per link. Lines are baselines; QAM and PSK "
        f"are drawn for the most ADCs only. {BAND_NOTE}"
    )
    caption += style.left_out(len(drawn), len(settings), "links")
    return style.Plate("overview", caption, figure)


def _curves(
    setting: Setting, variants: list[str], last: bool
) -> dict[str, tuple[list[Row], style.Look]]:
    curves: dict[str, tuple[list[Row], style.Look]] = {}
    by_variant = {
        name: by_key(rows, "method") for name, rows in by_key(setting.rows, "variant").items()
    }
    for name in list(by_variant)[:VARIANTS_PER_LINK]:
        look = HOLLOW | {"marker": MARKERS[variants.index(name) % len(MARKERS)]}
        if "policy" in by_variant[name]:
            curves[f"policy ({style.shortened(name, 28)})"] = by_variant[name]["policy"], look
    for method, look in (EVERY_LINK | (LAST_LINK if last else {})).items():
        found = [methods[method] for methods in by_variant.values() if method in methods]
        if found and not (method == "gradient" and "brute_force" in curves):
            curves[method] = found[0], look
    return curves


def _panel(axes: Axes, below: Axes, members: list[Setting], variants: list[str]) -> None:
    phrases = [member.title.split(", ") for member in members]
    common = set.intersection(*map(set, phrases))
    links = []
    kinds = {}
    for index, member in enumerate(members):
        colour: style.Look = {"color": style.nth_style(index)["color"], "linewidth": 0.9}
        telling = ", ".join(phrase for phrase in phrases[index] if phrase not in common)
        label = style.shortened(telling or phrases[index][-1], 30)
        links.append(Line2D([], [], color=colour["color"], linewidth=3, label=label))
        for label, (rows, look) in _curves(member, variants, member is members[-1]).items():
            draw_curve(axes, rows, column(rows, "rate_bits"), "snr_db", **colour | look)
            neutral: style.Look = colour | {"color": style.BLACK} | look
            shown = labelled(label, rows)
            kinds[shown] = Line2D([], [], label=shown, **neutral)
    axes.legend(handles=links, loc="lower right", handlelength=0.8, fontsize=6.5)
    below.legend(handles=list(kinds.values()), loc="upper left", borderaxespad=0)
    below.set_axis_off()
