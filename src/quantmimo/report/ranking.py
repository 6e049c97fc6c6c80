"""Architectures on the same channels, ranked within a power budget, and the verdict on them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import fmean

from quantmimo.files.outcomes import Outcome
from quantmimo.link.hardware.architecture import Architecture
from quantmimo.link.hardware.power import PowerModel
from quantmimo.rates.scored import weakest
from quantmimo.report.summary import Row, summarise
from quantmimo.report.tables import Grid, marked, where

TIE_BITS = 0.05
COLUMNS = (
    *("receiver", "chains", "adc_bits", "phase_bits", "power_w", "rate_bits", "rate_kind"),
    *("on_front", "within_budget", "rate_upper_bits", "rate_ci95_bits", "aqnm_rate_bits"),
    *("gbit_per_joule", "stage", "overlaps_best", "rate_on_estimate"),
)


@dataclass(frozen=True)
class Ranking:
    """Each of `candidates` is one architecture's designs. Rates are means over all of them."""

    candidates: Sequence[Sequence[Outcome]]
    power: PowerModel
    budget_w: float | None = None

    @cached_property
    def rows(self) -> list[Row]:
        """The best within the budget first, and among equals the cheapest."""
        rows = [self._row(each) for each in self.candidates]
        for row in rows:
            _raise_to_what_it_includes(row, rows)
        front = pareto_front(rows)
        rows.sort(key=lambda r: (not r["within_budget"], -r["rate_bits"], r["power_w"]))
        for row in rows:
            row["on_front"] = any(row is each for each in front)
            row["gbit_per_joule"] = (
                row["rate_bits"] * self.power.sample_rate_hz / row["power_w"] / 1e9
            )
            is_rival = row is not rows[0] and row["within_budget"]
            row["overlaps_best"] = (
                is_rival and (row["rate_upper_bits"] or 0) > rows[0]["rate_bits"] + TIE_BITS
            )
        return rows

    def _row(self, outcomes: Sequence[Outcome]) -> Row:
        by_snr, architecture = summarise([outcomes]), outcomes[0].architecture
        parts = outcomes[0].watts_by_part(self.power)
        watts = math.fsum(parts.values())
        row = architecture._asdict() | {"architecture": architecture, "power_w": watts}
        for key in ("rate_bits", "rate_upper_bits", "rate_ci95_bits", "aqnm_rate_bits"):
            values = [each.get(key) for each in by_snr]
            row[key] = None if None in values else fmean(each[key] for each in by_snr)
        return row | {
            "rate_kind": weakest(each["rate_kind"] for each in by_snr),
            "rate_on_estimate": by_snr[0]["rate_on_estimate"],
            "within_budget": self.budget_w is None or watts <= self.budget_w,
            "stage": "screened" if outcomes[0].method == "screened" else "thorough",
            "parts": parts,
            "by_snr": by_snr,
            "outcomes": outcomes,
        }

    @property
    def at(self) -> str:
        """The SNRs that its rates are for."""
        first, *others = sorted({each.snr_db for each in self.candidates[0]})
        return f"mean over {first:g} to {others[-1]:g} dB" if others else f"{first:g} dB"

    @property
    def best(self) -> Row | None:
        return self.rows[0] if self.rows[0]["within_budget"] else None

    @property
    def thriftiest(self) -> Row:
        return max(self.rows, key=lambda row: row["gbit_per_joule"])

    @property
    def note(self) -> str:
        """For under its table."""
        note = "Rates are in bits per channel use. ≥ marks a lower bound. AQNM is an approximation."
        if any(row["stage"] == "screened" for row in self.rows):
            note += (
                "\nA screened receiver has only a quick design, which a thorough one may improve."
            )
        return f"{note} architectures.csv has all {len(self.rows)}."

    def sheet(self) -> list[Row]:
        """For `architectures.csv`."""
        return [
            {key: _cell(row[key]) for key in COLUMNS}
            | {f"{part}_w": watts for part, watts in row["parts"].items()}
            for row in self.rows
        ]

    def shortlist(self, count: int) -> list[Row]:
        """In rank order: the leaders, each kind's best, and then the front, evenly."""
        kinds = {row["receiver"]: row for row in reversed(self.rows)}
        shown = {id(row) for row in (*self.rows[: count // 4], *kinds.values(), self.thriftiest)}
        front = [row for row in self.rows if row["on_front"] and id(row) not in shown]
        room = max(1, count - len(shown))
        shown |= {id(row) for row in front[:: max(1, math.ceil(len(front) / room))]}
        return self.rows if len(self.rows) <= count else [r for r in self.rows if id(r) in shown]

    def grid(self, rows: Sequence[Row]) -> Grid:
        head = ["Receiver", "Chains", "ADC bits", "Phase bits", "Power (W)", f"Rate{where(rows)}"]
        grid = [[*head, "At most", "AQNM", "Gbit/J", "Notes"]]
        for row in rows:
            notes = {"front": row["on_front"], "screened": row["stage"] == "screened"}
            notes["over budget"] = not row["within_budget"]
            cells = row["architecture"].kind, row["chains"], f"{row['adc_bits']:.3g}"
            figures = (
                _figure(row, key) for key in ("rate_bits", "rate_upper_bits", "aqnm_rate_bits")
            )
            efficiency = marked(f"{row['gbit_per_joule']:.2f}", row["rate_kind"])
            words = ", ".join(note for note, holds in notes.items() if holds)
            phases = row["phase_bits"] or ""
            grid.append(
                list(
                    map(str, [*cells, phases, f"{row['power_w']:.3f}", *figures, efficiency, words])
                )
            )
        return grid

    def verdict(self, others: Mapping[str, PowerModel]) -> Iterator[str]:
        """In sentences. `others` are the further sets of constants to try it under, by name."""
        if (best := self.best) is None:
            cheapest = min(self.rows, key=lambda row: row["power_w"])
            yield f"Nothing is within {self.budget_w:g} W. The cheapest is {_named(cheapest)}."
            return
        within = "" if self.budget_w is None else f" within {self.budget_w:g} W"
        yield f"Best{within}: {_named(best)}."
        near = (r for r in self.rows if r["rate_bits"] >= best["rate_bits"] - TIE_BITS)
        if (cheapest := min(near, key=lambda row: row["power_w"])) is not best:
            yield f"Cheapest within {TIE_BITS} bit of that: {_named(cheapest)}."
        yield f"Most bits per joule: {_named(self.thriftiest)}."
        if rivals := [row for row in self.rows if row["overlaps_best"]]:
            yield (
                f"Brackets overlap: {len(rivals)} other(s){within} have only a lower bound, and an "
                f"upper one above the best. The nearest is {rivals[0]['architecture']}, between "
                f"{rivals[0]['rate_bits']:.2f} and {rivals[0]['rate_upper_bits']:.2f} bits."
            )
        yield from self._under(others)

    def _under(self, others: Mapping[str, PowerModel]) -> Iterator[str]:
        """Without a budget the best rate depends on no constant, but the bits per joule do."""
        what = "The most bits per joule" if self.budget_w is None else "The winner"
        holding = []
        for name, power in others.items():
            other = replace(self, power=replace(power, sample_rate_hz=self.power.sample_rate_hz))
            ours, theirs = (
                a.thriftiest if self.budget_w is None else a.best for a in (self, other)
            )
            if ours and theirs and ours["architecture"] == theirs["architecture"]:
                holding.append(f"power={name}")
            else:
                found = _named(theirs) if theirs else "nothing is within the budget"
                yield f"{what} changes under power={name}: {found}."
        if holding:
            yield f"{what} holds under {', '.join(holding)}."


def pareto_front(rows: Sequence[Row]) -> list[Row]:
    """Those that no other beats with the same power or less, by ascending power."""
    front: list[Row] = []
    for row in sorted(rows, key=lambda row: (row["power_w"], -row["rate_bits"])):
        if not front or row["rate_bits"] > front[-1]["rate_bits"]:
            front.append(row)
    return front


def _raise_to_what_it_includes(row: Row, rows: Sequence[Row]) -> None:
    """A larger receiver can act as a smaller one, so the smaller's rate bounds its own."""
    own: Architecture = row["architecture"]
    bits = max(each["rate_bits"] for each in rows if own.includes(each["architecture"]))
    if bits > row["rate_bits"]:
        most = row["rate_upper_bits"]
        most = most if most and most > bits else None  # That bounded its own, poorer designs.
        row |= {"rate_bits": bits, "rate_kind": "lower_bound", "rate_upper_bits": most}


def _named(row: Row) -> str:
    bits = marked(f"{row['rate_bits']:.2f}", row["rate_kind"])
    return f"{row['architecture']}, with {bits} bits{where([row])} for {row['power_w']:.3g} W"


def _figure(row: Row, key: str) -> str:
    kind = row["rate_kind"] if key == "rate_bits" else None
    return "" if row[key] is None else marked(f"{row[key]:.2f}", kind)


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    return int(value) if isinstance(value, float) and value.is_integer() else value
