"""The self-contained HTML page, and the figure files beside it."""

import base64
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import jinja2
import matplotlib

from quantmimo.files.storage import write_atomically
from quantmimo.records import Record
from quantmimo.report import differences, error_rates, hardware_figures, style, tables
from quantmimo.report.band_figure import over_the_band
from quantmimo.report.beam_figure import beams
from quantmimo.report.comparisons import Receivers, compared_receivers
from quantmimo.report.design_figures import designs_plate
from quantmimo.report.error_figure import error_curves
from quantmimo.report.latex import Table, as_latex
from quantmimo.report.loop_figure import against_pilots
from quantmimo.report.overview_figure import overview
from quantmimo.report.rate_figures import distribution, rates
from quantmimo.report.runs import Failure, Run, Setting
from quantmimo.report.summary import column
from quantmimo.report.training_figures import (
    estimate_against_truth,
    training_curves,
    validation_curve,
)
from quantmimo.report.user_figure import user_distribution

TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("quantmimo.report"), autoescape=True, trim_blocks=True
)
PIXELS_PER_INCH = 135
MANY_LINKS, MOST_RANKED = 6, 18
METHODS = {
    "policy": "the trained policy's own design",
    "policy_refined": "the policy's design after a short ascent on its rate",
    "learned_start": "the best of the policy's learned starts, without the walk",
    "start": "the best fixed start",
    "untrained": "a walk from the fixed starts with fresh weights",
    "gradient": "the best of our designers that need no training",
    "chosen": "search, on the best architecture within the budget",
    "policy_streams": "independent streams, each designed by the policy",
    "policy_streams_refined": "those streams after gradient ascent on the exact rate",
    "smoothed": "ascent on a smoothed simulation of the impaired hardware",
    "classical": "the receiver of the textbooks, under the same constraints",
    "best_classical": "on each link, the best of classical and the published combiners",
    "mmse": "the MMSE equaliser, or its phases",
    "nulling": "the phases with the best SINR for each chain's own user",
    "pe_altmin": "alternating minimisation (Yu, Shen, Zhang and Letaief)",
    "mo_altmin": "manifold optimisation (Yu, Shen, Zhang and Letaief)",
    "aqnm_ascent": "ascent of the rate under the additive quantisation noise model",
    "omp": "orthogonal matching pursuit over steering vectors (El Ayach and others)",
    "sohrabi_yu": "coordinate ascent on the unquantised rate (Sohrabi and Yu)",
    "two_stage": "the strongest modes, spread by a DFT (Choi, Lee and Evans)",
    "antenna_selection": "greedy antenna selection (Gharavi-Alkhansari and Gershman)",
    "reinforce": "a closed loop with no model, by REINFORCE on this one link",
    "bayesian": "a closed loop that finds the likeliest channel and faults, and then climbs",
    "cancelling": "a closed loop that cancels the measured leaks by a fixed rule",
    "open_loop": "the design for the first estimate, without pilots",
    "told_everything": "search that knows the true channel and the faults",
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
    tables: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    images: list[Record] = field(default_factory=list)
    runs: list[list[str]] = field(default_factory=list)
    lead: list[str] = field(default_factory=list)  # Sentences that come before all else.
    is_folded: bool = False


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
    template = TEMPLATES.get_template("report.html")
    page = template.render(title=title, sections=sections, problems=list(problems))
    write_atomically(directory / "report.html", page)


def write_report(
    directory: Path,
    title: str,
    settings: Sequence[Setting],
    problems: Sequence[Failure] = (),
    paper: Callable[[], style.Plate] | None = None,
    budget_w: float | None = None,
) -> None:
    """The CSV files, `results.tex`, `figures/` and `report.html`.

    The page opens with what compares the links. If they are many, each then gets only its rates,
    as its own run directory has the rest.
    """
    receivers = list(compared_receivers(settings, budget_w))
    across = list(differences.across(settings))
    within = [differences.within(setting) for setting in settings]
    sheets = {
        "results.csv": [row for setting in settings for row in setting.rows],
        "differences.csv": [row for each in (*across, *within) if each for row in each.rows],
        "error_rates.csv": [row for setting in settings for row in error_rates.rows(setting)],
    }
    if receivers:
        sheet = [
            row | {"setting": each.title} for each in receivers for row in each.ranking.sheet()
        ]
        write_atomically(directory / "architectures.csv", tables.as_csv(sheet, list(sheet[0])))
    for name, rows in sheets.items():
        if rows or name == "results.csv":
            write_atomically(directory / name, tables.as_csv(rows))
    sections = []
    with matplotlib.rc_context(style.RC):
        if paper is not None:
            sections.append(Section("Chosen curves", images=embedded(directory, [paper()])))
        if images := embedded(directory, [overview(settings)]):
            sections.append(Section("Overview", images=images))
        for number, each in enumerate(receivers, start=1):
            sections.append(_receivers_section(directory, each, f"{number:02}-" * (number > 1)))
        for number, comparison in enumerate(across, start=1):
            plate = differences.plate(
                comparison, f"{number:02}-" * (number > 1) + "link-differences"
            )
            heading = f"On the same channels: {comparison.title}".removesuffix(": ")
            sections.append(
                Section(heading, [_paired(comparison)], images=embedded(directory, [plate]))
            )
        for number, (setting, paired) in enumerate(zip(settings, within, strict=True), start=1):
            slug = re.sub(r"[^a-z0-9]+", "-", setting.title.lower())[:60].strip("-")
            prefix = f"{number:02}-{slug}-" * (len(settings) > 1)
            if len(settings) > MANY_LINKS:
                sections.append(_brief_section(setting))
            else:
                sections.append(_section(directory, setting, paired, prefix))
    for section in sections:
        section.tables = [
            each._replace(
                caption=tables.shown(each.caption),
                grid=[[tables.shown(row[0]), *row[1:]] for row in each.grid],
            )
            for each in section.tables
        ]
    exported = [table for section in sections for table in section.tables]
    write_atomically(directory / "results.tex", as_latex(exported))
    write_page(directory, title, [s for s in sections if s.tables or s.images], problems)


def _paired(comparison: differences.Comparison) -> Table:
    caption = f"{differences.note(comparison)} Link: {comparison.title or 'as in each row'}."
    return Table(f"differences {comparison.title}", caption, differences.grid(comparison))


def _receivers_section(directory: Path, receivers: Receivers, prefix: str) -> Section:
    title, ranking = receivers.title, receivers.ranking
    caption = f"Receivers, the best first. Link: {title}. {ranking.note}"
    table = Table(f"receivers {title}", caption, ranking.grid(ranking.shortlist(MOST_RANKED)))
    plates = (
        hardware_figures.plates(ranking, receivers.link, prefix) if len(ranking.rows) > 1 else ()
    )
    images = embedded(directory, plates)
    return Section(f"Receivers compared: {title}", [table], [], images, lead=receivers.verdict())


def _brief_section(setting: Setting) -> Section:
    origins = [_origin(run) for run in setting.runs]
    return Section(setting.title, _tables(setting), _notes(setting), runs=origins, is_folded=True)


def _section(
    directory: Path, setting: Setting, paired: differences.Comparison | None, prefix: str
) -> Section:
    plates = [
        rates(setting, prefix + "rate"),
        differences.plate(paired, prefix + "differences") if paired else None,
        against_pilots(setting, prefix + "pilots"),
        beams(setting.examples, _has_linear_array(setting), prefix + "beams"),
        error_curves(setting, prefix + "error-rates"),
        validation_curve(setting, prefix + "validation"),
        distribution(setting, prefix + "distribution"),
        user_distribution(setting, prefix + "user-distribution"),
        over_the_band(setting.examples, prefix + "band"),
        designs_plate(setting.examples, prefix + "designs"),
        training_curves(setting, prefix + "training"),
        estimate_against_truth(setting, prefix + "estimate"),
    ]
    found = _tables(setting)
    found[1:1] = [_paired(paired)] if paired else []
    origins = [_origin(run) for run in setting.runs]
    return Section(setting.title, found, _notes(setting), embedded(directory, plates), origins)


def _has_linear_array(setting: Setting) -> bool:
    scenario = setting.config.get("scenario", {})
    return bool(scenario.get("paths") and not scenario.get("model"))


def _tables(setting: Setting) -> list[Table]:
    link = f"Link: {setting.title}."
    grid = tables.rate_grid(setting, intervals=True, costs=False)
    caption = f"Mean rate in bits per channel use. {link} {tables.interval_note(setting)}"
    if any("≥" in cell for row in grid for cell in row):
        caption += " ≥ marks a lower bound, and ≤ an upper bound on the same designs."
    if tables.where(setting.rows):
        caption += " The true channel is unknown, so rates are on its estimate unless stated."
    found = [Table(f"rates {setting.title}", caption, grid)]
    if efficiency := tables.efficiency(setting):
        watts = setting.leading[0]["receiver_power_w"]
        caption = f"Gbit per joule, at a receiver power of {watts:.3g} W. {link}"
        found.append(Table(f"efficiency {setting.title}", caption, efficiency))
    for quantity, grid in error_rates.grids(setting).items():
        caption = f"{quantity}, by method and detector. {link} {error_rates.note(setting, grid)}"
        found.append(Table(f"{quantity.partition(',')[0]} {setting.title}", caption, grid))
    return found


def _notes(setting: Setting) -> list[str]:
    present = {row["method"] for row in setting.rows}
    runs = setting.runs
    times = {label: column(rows, "seconds").mean() for label, rows in setting.series.items()}
    spent = ", ".join(
        f"{tables.shown(label)} {each:.2g}" for label, each in times.items() if each > 0
    )
    notes = [
        " ".join(
            f"{tables.shown(name)}: {meaning}."
            for name, meaning in METHODS.items()
            if name in present
        ),
        spent and f"Seconds for a design, without scoring: {spent}.",
        *tables.caveats(setting),
    ]
    warned = (text for run in runs for text in (*run.record.warnings, run.record.other_draws))
    notes += [f"Warning: {text}" for text in dict.fromkeys(warned) if text]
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
