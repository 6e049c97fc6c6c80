"""How figures look, and how they are saved."""

import io
import re
import textwrap
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

from quantmimo.files.storage import write_atomically

# Okabe and Ito's colour-blind-safe palette. Markers and dashes differ too, for print.
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE = "#E69F00"
SKY = "#56B4E9"
BLACK = "#000000"
GREY = "#7F7F7F"
PALETTE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK, GREY)
MARKERS = "osD^vP<>X*"
DASHES = ("-", "--", "-.", ":", (0, (7, 2)), (0, (4, 1, 1, 1, 1, 1)), (0, (2, 2)))
# A method is shown by its label, with spaces for underscores. These few are spelt otherwise.
WORDS = {
    "gradient": "search",
    "reinforce": "REINFORCE",
    "bayesian": "Bayesian",
    "perfect_csi": "perfect CSI",
    "plug_in": "plug-in",
    "sohrabi_yu": "Sohrabi-Yu",
    "pe_altmin": "PE-AltMin",
    "mo_altmin": "MO-AltMin",
    "aqnm_ascent": "AQNM ascent",
    "two_stage": "two-stage",
    "bussgang": "Bussgang",
    **{name: name.upper() for name in ("mmse", "omp", "pam", "qam", "psk", "ml", "ep", "zf")},
}
BRIGHTNESS = "viridis"
COLUMN_WIDTH, PAGE_WIDTH = 3.5, 7.16  # Inches: one and two IEEE columns.
TEXT_SHARE, AXES_SHARE = 0.96, 0.8  # Of the width: for a title or legend, and of that within axes.
HANDLE_INCHES, MOST_COLUMNS = 0.6, 6
RATE_LABEL = "Rate (bits per channel use)"
SNR_LABEL = "SNR (dB)"
Look = dict[str, Any]  # Matplotlib's keywords for a line.
RC: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "figure.titlesize": 9,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "legend.handlelength": 3.2,  # Room for a marker and its dashes.
    "lines.linewidth": 1.1,
    "lines.markersize": 3,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#E8E8E8",
    "grid.linewidth": 0.5,
    "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
    "text.parse_math": False,  # A dollar sign in a user's label is a dollar sign.
    "axes.formatter.use_mathtext": False,
}


class Plate(NamedTuple):
    name: str
    caption: str
    figure: Figure

    def save(self, directory: Path) -> bytes:
        """Write PNG and PDF, and return the PNG."""
        fit_text(self.figure)
        images = {"png": io.BytesIO(), "pdf": io.BytesIO()}
        for kind, stream in images.items():
            self.figure.savefig(stream, format=kind, dpi=200)
            self.figure.set_layout_engine("none")  # The second format reuses the layout.
            write_atomically(directory / f"{self.name}.{kind}", stream.getvalue())
        return images["png"].getvalue()


def fit_text(figure: Figure) -> None:
    """Wraps what is wider than the figure, which then grows by the lines that this adds."""
    renderer = FigureCanvasAgg(figure).get_renderer()
    room, grown = TEXT_SHARE * figure.bbox.width, 0.0

    def wrap(text: Text, width: float) -> None:
        whole, letters = text.get_text(), len(text.get_text())
        while (wide := text.get_window_extent(renderer).width) > width and letters > 8:
            letters = min(letters - 1, int(letters * width / wide))
            text.set_text(textwrap.fill(whole, letters))

    for title in figure.texts:
        before = title.get_window_extent(renderer).height
        wrap(title, room)
        grown += title.get_window_extent(renderer).height - before
    for axes in figure.axes:
        wrap(axes.title, AXES_SHARE * room)
        for label in axes.get_legend().get_texts() if axes.get_legend() else ():  # type: ignore[union-attr]
            wrap(label, AXES_SHARE * room - HANDLE_INCHES * figure.dpi)
    for legend in figure.legends[:]:
        before, columns = legend.get_window_extent(renderer).height, len(legend.get_texts())
        labels = [each.get_text() for each in legend.get_texts()]
        # A legend's own copy of an error bar has lost its marker and dashes.
        bars = {each.get_label(): each for axes in figure.axes for each in axes.containers}
        handles: Any = list(map(bars.get, labels, legend.legend_handles))
        while legend.get_window_extent(renderer).width > room and columns:
            legend.remove()
            legend = figure.legend(handles, labels, loc="outside lower center", ncols=columns)
            for label in legend.get_texts():
                wrap(label, room - HANDLE_INCHES * figure.dpi)
            columns = min(columns, MOST_COLUMNS) - 1
        grown += legend.get_window_extent(renderer).height - before
    figure.set_figheight(figure.get_figheight() + grown / figure.dpi)


def new_figure(height: float, width: float = PAGE_WIDTH) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def nth_style(index: int) -> Look:
    """The three cycles differ in length, so that curves stay apart in grey too."""
    cycles = {"color": PALETTE, "marker": MARKERS, "linestyle": DASHES}
    return {name: cycle[index % len(cycle)] for name, cycle in cycles.items()}


def plain(label: str) -> str:
    """For a legend: a label that starts with one of our methods, in words."""
    method = re.match(r"\w*", label)
    assert method is not None
    word = WORDS.get(method[0], method[0].replace("_", " "))
    return (word + label[method.end() :]).lstrip()


def shortened(label: str, length: int = 120) -> str:
    """A guard against a user's endless label. `fit_text` wraps a long one."""
    return label if len(label) <= length else f"{label[: length // 2]}…{label[1 - length // 2 :]}"


def left_out(drawn: int, count: int, what: str = "rows") -> str:
    """For the caption of a figure that has no room for all its curves."""
    return f" Only {drawn} of the {count} {what} are drawn; the tables have all." * (drawn < count)
