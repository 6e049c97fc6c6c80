"""From designs to a row per method and SNR."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import Any

import numpy as np

from quantmimo.files.outcomes import Outcome
from quantmimo.link.design import Design
from quantmimo.rates.scored import pooled_bound, weakest
from quantmimo.report.intervals import Sample, interval, shared_channels, unit_means

Row = dict[str, Any]
AVERAGED = (
    "estimated_rate_bits",
    "expected_rate_bits",
    "checked_rate_bits",
    "pilot_uses",
    "upper_bound_bits",
    "classical_rate_bits",
    "best_classical_rate_bits",
    "aqnm_rate_bits",
    "bussgang_rate_bits",
    "receiver_power_w",
    "seconds",
    "evaluations",
)
OUTAGE = 0.05


def summarise(seeds: Sequence[Sequence[Outcome | Design]]) -> list[Row]:
    """`seeds` holds the scored designs of each seed."""
    groups: dict[tuple[str, float], list[tuple[Sample, Outcome]]] = defaultdict(list)
    for seed, members in enumerate(seeds):
        for line, member in enumerate(members):
            outcome = Outcome.of(member) if isinstance(member, Design) else member
            sample = Sample.of(outcome.rate_bits, outcome, seed, line)
            groups[outcome.method, float(outcome.snr_db)].append((sample, outcome))
    methods = list(dict.fromkeys(method for method, _ in groups))
    order = sorted(groups, key=lambda key: (methods.index(key[0]), key[1]))
    return [{"method": key[0], "snr_db": key[1], **_statistics(groups[key])} for key in order]


def _statistics(members: list[tuple[Sample, Outcome]]) -> Row:
    samples, outcomes = [each for each, _ in members], [each for _, each in members]
    rates, means = np.array([sample.value for sample in samples]), unit_means(samples)
    channels = [outcome.channel_checksum for outcome in outcomes]
    has_outage = len({*channels} - {0}) + channels.count(0) >= 1 / OUTAGE
    row: Row = {
        "rate_bits": float(rates.mean()),
        "rate_kind": weakest(outcome.rate_kind for outcome in outcomes),
        "rate_std_bits": float(rates.std(ddof=1)) if len(rates) > 1 else 0.0,
        "rate_ci95_bits": interval(samples) if len(means) > 1 else None,
        "rate_outage5_bits": float(np.quantile(rates, OUTAGE)) if has_outage else None,
        "rate_error_bits": max(outcome.rate_error_bits for outcome in outcomes),
        "designs": len(outcomes),
        "interval_over": len(means) if len(means) > 1 else None,
        "shared_channels": len(shared_channels(samples)) or None,
        "over_budget": sum(outcome.over_budget for outcome in outcomes),
        "breaks_hardware": sum(bool(o.details.get("breaks_hardware")) for o in outcomes) or None,
        "rate_on_estimate": any(outcome.is_on_estimate for outcome in outcomes) or None,
        "zero_channels": channels.count(0) or None,
    }
    for name in (*AVERAGED, "sample_rate_hz"):
        row[name] = _mean([outcome.details.get(name) for outcome in outcomes])
    for name in ("classical_rate_kind", "best_classical_rate_kind", "expected_rate_kind"):
        if any(outcome.details.get(name) == "lower_bound" for outcome in outcomes):
            row[name] = "lower_bound"
    if any("sampled_bound_bits" in outcome.details for outcome in outcomes):
        row |= _pooled(outcomes)
    if all(len(outcome.user_rates) > 1 for outcome in outcomes):
        row["weakest_user_bits"] = fmean(min(outcome.user_rates) for outcome in outcomes)
        row["weakest_user_kind"] = weakest(o.details["user_rates_kind"] for o in outcomes)
    if row["rate_kind"] == "lower_bound":
        row["rate_upper_bits"] = _mean([_at_most(outcome) for outcome in outcomes])
    if (hertz := row.pop("sample_rate_hz")) and row["receiver_power_w"]:
        row["bits_per_joule"] = row["rate_bits"] * hertz / row["receiver_power_w"]
    if all(outcome.shannon_bound_bits is not None for outcome in outcomes):
        row["shannon_bound_bits"] = _mean([outcome.shannon_bound_bits for outcome in outcomes])
        row["cell_bound_bits"] = _mean([outcome.cell_bound_bits for outcome in outcomes])
        if row["upper_bound_bits"] is None:  # Early records lack it.
            row["upper_bound_bits"] = min(row["shannon_bound_bits"], row["cell_bound_bits"])
    return row


def _pooled(outcomes: list[Outcome]) -> Row:
    """Quick scoring's means give up their sampling error once."""
    means = [each.details.get("sampled_bound_bits", each.rate_bits) for each in outcomes]
    errors = [each.rate_error_bits for each in outcomes]
    row = {"rate_bits": pooled_bound(means, errors), "scoring": "quick"}
    notes = [each.details for each in outcomes]
    if all(each.get("expected_rate_kind") == "lower_bound" for each in notes):
        errors = [each["expected_rate_error_bits"] for each in notes]
        stated = np.array([each["expected_rate_bits"] for each in notes])
        row["expected_rate_bits"] = pooled_bound(stated + (stated > 0) * errors, errors)
    return row


def _at_most(outcome: Outcome) -> float | None:
    if outcome.rate_kind == "lower_bound":
        return outcome.details.get("rate_upper_bits")
    return outcome.rate_bits + outcome.rate_error_bits


def _mean(values: Sequence[object]) -> float | None:
    numbers = [value for value in values if isinstance(value, int | float)]
    return fmean(numbers) if len(numbers) == len(values) else None


def mean_rate(rows: Sequence[Row], method: str) -> float:
    """Over the SNRs."""
    return fmean(row["rate_bits"] for row in rows if row["method"] == method)


def by_key(rows: Sequence[Row], key: str) -> dict[Any, list[Row]]:
    grouped = defaultdict(list)
    for row in rows:
        grouped[row[key]].append(row)
    return dict(grouped)


def column(rows: Sequence[Row], name: str) -> np.ndarray:
    """NaN where a row has no value."""
    return np.array([row.get(name) for row in rows], dtype=float)
