"""A design in a few lines, for a terminal or a notebook. `Design` itself imports this."""

from html import escape
from typing import Any

from quantmimo.link.streams import point_count

MAX_WIDTH = 90


def facts(design: Any) -> dict[str, str]:
    """Each on one line, whatever a user's text holds."""
    receive, transmit = (size // (1 + design.is_complex) for size in design.antennas)
    kind = "complex" if design.is_complex else "real"
    count, cuts = design.thresholds.shape
    points = point_count(design.inputs)
    sent = f"{points:,} points" if points < 10**9 else f"2^{points.bit_length() - 1} points or more"
    shown = {
        "method": design.method,
        "rate": _rate(design) + ", on the estimate" * bool(design.details.get("rate_on_estimate")),
        "link": f"{kind} {receive}x{transmit} at {design.snr_db:g} dB",
        "ADCs": f"{count}, of {cuts + 1} levels",
        "input": sent + (f", in {len(design.streams)} streams" if design.streams else ""),
        "power": f"{design.power_ratio:.4g} of the budget" + " (over it)" * design.over_budget,
    }
    if isinstance(constraints := design.details.get("constraints"), dict):
        built = ", ".join(
            f"{k} {v}" for k, v in constraints.items() if v not in (None, False, "free", "full")
        )
        shown["hardware"] = "BROKEN: " * bool(design.details.get("breaks_hardware")) + built
    band = design.grid
    if band.is_wide:
        shown["band"] = f"{band.used} of {band.subcarriers} subcarriers"
    if count := design.interference.shape[1] // (1 + design.is_complex) // band.used:
        shown["interferers"] = str(count)
    if design.impairment:
        shown["impairment"] = str(design.impairment.get("name"))
    shown["arrays"] = "channel, combiner, thresholds, " + (
        "streams" if design.streams else "constellation, probabilities"
    )
    if design.details:
        shown["details"] = ", ".join(map(str, design.details))
    lines = {name: " ".join(str(text).split()) for name, text in shown.items()}
    return {n: t if len(t) <= MAX_WIDTH else f"{t[: MAX_WIDTH - 3]}..." for n, t in lines.items()}


def _rate(design: Any) -> str:
    if design.rate_bits is None:
        return "not scored"
    if design.rate_kind == "lower_bound":
        most = design.details.get("rate_upper_bits")
        return f"at least {design.rate_bits:.3f} bits" + (f", at most {most:.3f}" if most else "")
    if design.rate_kind == "sampled":
        return f"{design.rate_bits:.4f} +- {design.rate_error_bits or 0:.2g} bits, sampled"
    return f"{design.rate_bits:.6f} bits" + ", exact" * (design.rate_kind == "exact")


def as_text(design: Any) -> str:
    lines = (f"  {name + ':':<12}{text}" for name, text in facts(design).items())
    return "\n".join(["Design(", *lines, ")"])


def as_html(design: Any) -> str:
    """Dollar signs are set apart, or a notebook would typeset what lies between them."""
    cells = {n: escape(t).replace("$", "<span>$</span>") for n, t in facts(design).items()}
    left = 'style="text-align:left"'
    rows = "".join(f"<tr><th {left}>{n}</th><td {left}>{t}</td></tr>" for n, t in cells.items())
    return f'<table class="tex2jax_ignore mathjax_ignore"><caption>Design</caption>{rows}</table>'
