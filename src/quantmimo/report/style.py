"""How figures look, and how they are saved."""

import io
import re
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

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
WORDS = {
    "gradient": "search",
    "smoothed": "search for the impairment",
    "robust": "robust search",
    "plug_in": "search that trusts the estimate",
    "perfect_csi": "search with perfect CSI",
    "reoptimised": "search at every step",
    "frozen": "first design, unchanged",
    "realigned": "first design, realigned",
    "open_loop": "open loop",
    "told_everything": "told everything",
    "reinforce": "REINFORCE",
    "bayesian": "Bayesian",
    "cancelling": "fixed rule",
    "brute_force": "exhaustive search",
    "policy_refined": "refined policy",
    "policy_streams": "policy on streams",
    "policy_streams_refined": "refined policy on streams",
    "learned_start": "learned start",
    "start": "fixed start",
    "untrained": "untrained policy",
    "classical": "textbook",
    "best_classical": "best classical",
    "sohrabi_yu": "Sohrabi-Yu",
    "pe_altmin": "PE-AltMin",
    "mo_altmin": "MO-AltMin",
    "aqnm_ascent": "AQNM ascent",
    "two_stage": "two-stage",
    "bussgang": "Bussgang MMSE",
    **{name: name.upper() for name in ("mmse", "omp", "pam", "qam", "psk", "ml", "ep", "zf")},
}
BRIGHTNESS = "viridis"
COLUMN_WIDTH, PAGE_WIDTH = 3.5, 7.16  # Inches: one and two IEEE columns.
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
        images = {"png": io.BytesIO(), "pdf": io.BytesIO()}
        for kind, stream in images.items():
            self.figure.savefig(stream, format=kind, dpi=200)
            self.figure.set_layout_engine("none")  # The second format reuses the layout.
            write_atomically(directory / f"{self.name}.{kind}", stream.getvalue())
        return images["png"].getvalue()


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
    return (WORDS.get(method[0], method[0]) + label[method.end() :]).lstrip("_")


def shortened(label: str, length: int = 48) -> str:
    return label if len(label) <= length else f"{label[: length // 2]}…{label[1 - length // 2 :]}"


def left_out(drawn: int, count: int, what: str = "rows") -> str:
    """For the caption of a figure that has no room for all its curves."""
    return f" Only {drawn} of the {count} {what} are drawn; the tables have all." * (drawn < count)
