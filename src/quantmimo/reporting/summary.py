"""From designs to a row per method and SNR."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from statistics import fmean
from typing import Any

import numpy as np
from scipy import special

from quantmimo.link.adc import Adcs
from quantmimo.link.design import Design
from quantmimo.rate.bounds import cell_bound, shannon_bound

Row = dict[str, Any]
AVERAGED = (
    "estimated_rate_bits",
    "expected_rate_bits",
    "classical_rate_bits",
    "seconds",
    "evaluations",
)


def summarise(seeds: Sequence[Sequence[Design]]) -> list[Row]:
    """`seeds` holds the scored designs of each seed.

    The 95% interval is over the widest independent units there are: seeds if there are several,
    else repeats (inference runs, channel draws or whole tracks).
    """
    groups: dict[tuple[str, float], list[tuple[Any, Design]]] = defaultdict(list)
    for seed, designs in enumerate(seeds):
        for index, design in enumerate(designs):
            unit = seed if len(seeds) > 1 else str(design.details.get("repeat", f"line {index}"))
            groups[design.method, float(design.snr_db)].append((unit, design))
    methods = list(dict.fromkeys(method for method, _ in groups))
    order = sorted(groups, key=lambda key: (methods.index(key[0]), key[1]))
    return [{"method": key[0], "snr_db": key[1], **_statistics(groups[key])} for key in order]


def _statistics(members: list[tuple[Any, Design]]) -> Row:
    designs = [design for _, design in members]
    units = defaultdict(list)
    for unit, design in members:
        units[unit].append(design.rate_bits or 0.0)
    rates, means = np.concatenate(list(units.values())), [fmean(unit) for unit in units.values()]
    interval = None
    if len(means) > 1:
        quantile = special.stdtrit(len(means) - 1, 0.975)
        interval = float(quantile * np.std(means, ddof=1) / np.sqrt(len(means)))
    row: Row = {
        "rate_bits": float(rates.mean()),
        "rate_std_bits": float(rates.std(ddof=1)) if len(rates) > 1 else 0.0,
        "rate_ci95_bits": interval,
        "rate_error_bits": max(design.rate_error_bits or 0.0 for design in designs),
        "designs": len(designs),
        "over_budget": sum(design.over_budget for design in designs),
    }
    for name in AVERAGED:
        values = [design.details.get(name) for design in designs]
        numbers = [value for value in values if isinstance(value, int | float)]
        row[name] = fmean(numbers) if len(numbers) == len(values) else None
    # The bounds are for Gaussian noise, which an impairment need not leave intact.
    if all(design.impairment is None for design in designs):
        bounds = [_bounds(d.channel.tobytes(), len(d.channel), d.snr_db, d.adcs) for d in designs]
        row["shannon_bound_bits"], row["cell_bound_bits"] = np.mean(bounds, axis=0).tolist()
    return row


@lru_cache(maxsize=8192)
def _bounds(entries: bytes, rows: int, snr_db: float, adcs: Adcs) -> tuple[float, float]:
    channel = np.frombuffer(entries).reshape(rows, -1)
    return shannon_bound(channel, snr_db), cell_bound(channel, adcs)


def by_key(rows: Sequence[Row], key: str) -> dict[Any, list[Row]]:
    grouped = defaultdict(list)
    for row in rows:
        grouped[row[key]].append(row)
    return dict(grouped)


def column(rows: Sequence[Row], name: str) -> np.ndarray:
    """NaN where a row has no value."""
    return np.array([row.get(name) for row in rows], dtype=float)
