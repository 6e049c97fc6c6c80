"""The self-contained HTML page, and the figure files beside it."""

import base64
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import jinja2
import matplotlib

from quantmimo.files.storage import write_atomically
from quantmimo.records import Record
from quantmimo.reporting import hardware_figures, style, tables
from quantmimo.reporting.design_figures import designs_plate
from quantmimo.reporting.overview_figure import overview
from quantmimo.reporting.rate_figures import distribution, rates
from quantmimo.reporting.runs import Failure, Run, Setting
from quantmimo.reporting.training_figures import (
    estimate_against_truth,
    training_curves,
    validation_curve,
)

PIXELS_PER_INCH = 135
METHODS = {
    "policy": "the trained policy's own design",
    "policy_refined": "the policy's design after gradient ascent on the exact rate",
    "learned_start": "the best of the policy's learned starts, without the walk",
    "start": "the best fixed, geometric start",
    "untrained": "a walk from the fixed starts with fresh weights",
    "gradient": "multi-start gradient search",
    "policy_streams": "independent streams, each designed by the policy",
    "policy_streams_refined": "those streams after gradient ascent on the exact rate",
    "smoothed": "ascent on a smoothed simulation of the impaired hardware",
    "classical": "the textbook receiver under the same constraints",
    "plug_in": "search that trusts the channel estimate",
    "robust": "search for the best mean rate over the CSI error",
    "perfect_csi": "search that knows the true channel",
    "reoptimised": "search at every time step",
    "frozen": "the searched design of step 0, unchanged",
    "realigned": "that design, turned and scaled to the current channel's modes",
}


@dataclass
class Section:
    title: str
    grid: tables.Grid = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    images: list[Record] = field(default_factory=list)
    runs: list[list[str]] = field(default_factory=list)


def embedded(directory: Path, plates: Iterable[style.Plate | None]) -> list[Record]:
    """Save each plate under `figures/`, and return what the page needs to show it."""
    return [
        {
            "name": plate.name,
            "caption": plate.caption,
            "width": round(plate.figure.get_figwidth() * PIXELS_PER_INCH),
            "data": base64.b64encode(plate.save(directory / "figures")).decode(),
        }
        for plate in plates
        if plate is not None
    ]


def write_page(
    directory: Path, title: str, sections: Sequence[Section], problems: Sequence[Failure] = ()
) -> None:
    loader = jinja2.PackageLoader("quantmimo.reporting")
    template = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True).get_template(
        "report.html"
    )
    page = template.render(title=title, sections=sections, problems=list(problems))
    write_atomically(directory / "report.html", page)


def write_report(
    directory: Path, title: str, settings: Sequence[Setting], problems: Sequence[Failure] = ()
) -> None:
    """`results.csv`, `results.tex`, `figures/` and `report.html`."""
    write_atomically(
        directory / "results.csv", tables.as_csv([r for s in settings for r in s.rows])
    )
    write_atomically(directory / "results.tex", tables.as_latex(settings))
    sections = []
    with matplotlib.rc_context(style.RC):
        if images := embedded(directory, [overview(settings)]):
            sections.append(Section("Overview", images=images))
        for number, family in enumerate(hardware_figures.families(settings), start=1):
            sections.append(_hardware_section(directory, family, f"{number:02}-" * (number > 1)))
        for number, setting in enumerate(settings, start=1):
            slug = re.sub(r"[^a-z0-9]+", "-", setting.title.lower())[:60].strip("-")
            sections.append(
                _section(directory, setting, f"{number:02}-{slug}-" * (len(settings) > 1))
            )
    write_page(directory, title, [s for s in sections if s.grid or s.images], problems)


def _hardware_section(directory: Path, family: list[Setting], prefix: str) -> Section:
    plates = [
        hardware_figures.against_power(family, prefix + "power"),
        hardware_figures.against_bits(family, prefix + "adc-bits"),
    ]
    grid = hardware_figures.efficiency_grid(family)
    note = (
        "Rate times sample rate, over the power model's draw. * is on the Pareto front of rate "
        "against power, and ≥ marks a lower bound."
    )
    title = f"Receivers compared: {hardware_figures.family_title(family)}"
    return Section(title, grid, [note] * bool(grid), embedded(directory, plates))


def _section(directory: Path, setting: Setting, prefix: str) -> Section:
    runs = setting.runs
    plates = [
        rates(setting, prefix + "rate"),
        validation_curve(setting, prefix + "validation"),
        distribution(setting, prefix + "distribution"),
        designs_plate(runs[0].examples, prefix + "designs"),
        training_curves(setting, prefix + "training"),
        estimate_against_truth(setting, prefix + "estimate"),
    ]
    grid = tables.rate_grid(setting, intervals=True)
    images = embedded(directory, plates)
    return Section(
        setting.title, grid, _notes(setting, runs), images, [_origin(run) for run in runs]
    )


def _notes(setting: Setting, runs: list[Run]) -> list[str]:
    present = {row["method"] for row in setting.rows}
    notes = [
        "Mean rates. ± is the 95% confidence interval over seeds, or within one seed over repeats; "
        "for a single design it is the sampling error bound.",
        " ".join(f"{name}: {meaning}." for name, meaning in METHODS.items() if name in present),
    ]
    notes += tables.caveats(setting)
    notes += [
        f"Warning: {text}" for text in dict.fromkeys(w for r in runs for w in r.record.warnings)
    ]
    if any(row["expected_rate_bits"] is not None for row in setting.rows):
        notes.append("The true channel is unknown here, so the table's rates are on the estimate.")
    if len(setting.variants) > 1:
        notes.append(f"The designs drawn are from {next(iter(setting.variants))}.")
    if any(outcome.impairment for outcome in runs[0].outcomes):
        error = max(row["rate_error_bits"] for row in setting.rows)
        notes.append(
            f"Each design is simulated on its impaired hardware, to within {error:.2g} bit. "
            "Only the policy and smoothed were designed for it."
        )
    if over := sum(row["over_budget"] for row in setting.rows):
        notes.append(
            f"{over} design(s) are over their power budget, so their rates are not achievable."
        )
    return [note for note in notes if note]


def _origin(run: Run) -> list[str]:
    record = run.record
    commit = (record.provenance.get("commit") or "unknown")[:12]
    return [
        "/".join(run.directory.parts[-2:]),
        " ".join(["quantmimo", record.command, *record.overrides]),
        ", ".join(f"{phase} {seconds:.0f}" for phase, seconds in record.seconds.items()),
        commit + (" (modified)" if record.provenance.get("modified") else ""),
    ]
