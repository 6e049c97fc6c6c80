"""Methods and receivers that met the same channels, compared channel by channel.

The channels' spread cancels in such a difference, so its interval is narrower than either mean's.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from quantmimo.detection.statistics import mean_with_interval
from quantmimo.files.outcomes import Outcome
from quantmimo.reporting import style
from quantmimo.reporting.runs import Setting, by_seed
from quantmimo.reporting.summary import Row, by_key, column
from quantmimo.reporting.tables import rivals_beside, where

MAX_CURVES = 16
WIDE_RANGE = 30  # Of the differences, from which a linear axis would hide the small ones.


class Rate(NamedTuple):
    bits: float
    error_bits: float
    is_bound: bool
    is_on_estimate: bool
    unit: object  # Independent of the others: a channel, or under drift its whole track.


Rates = dict[tuple[float, int, object, object], list[Rate]]  # By SNR, channel, its index and step.


class Comparison(NamedTuple):
    title: str
    reference: str
    rows: list[Row]


def within(setting: Setting) -> Comparison | None:
    """Each method against the first; in `design`, the rivals beside it too."""
    series = {label: _rates(setting, rows[0]) for label, rows in setting.series.items()}
    for key, label in rivals_beside(setting).items():
        if all(row[key] is not None for row in setting.leading):
            series[label] = _rates(setting, setting.leading[0], f"{label}_")
    return _compared(setting.title, series)


def across(settings: Sequence[Setting]) -> Iterator[Comparison]:
    """The leading methods of links that share their channels, against the first of them."""
    families: list[dict[str, Rates]] = []
    for setting in settings:
        rates = _rates(setting, setting.leading[0])
        home = next((f for f in families if next(iter(f.values())).keys() & rates.keys()), None)
        if home is None:
            families.append(home := {})
        home[setting.title] = rates
    for family in families:
        parts = [title.split(", ") for title in family]
        shared = [part for part in parts[0] if all(part in other for other in parts)]
        labels = [", ".join(p for p in own if p not in shared) or "as titled" for own in parts]
        series = dict(
            zip(labels if len(set(labels)) == len(labels) else family, family.values(), strict=True)
        )
        if found := _compared(", ".join(shared), series):
            yield found


def _rates(setting: Setting, row: Row, prefix: str = "") -> Rates:
    rates: Rates = defaultdict(list)
    for seed, outcomes in enumerate(by_seed(setting.variants[row["variant"]])):
        for outcome in (each for each in outcomes if each.method == row["method"]):
            index, step = (outcome.details.get(key) for key in ("channel_index", "step"))
            unit = (seed, index) if step else (outcome.channel_checksum, index or 0)
            rates[outcome.snr_db, outcome.channel_checksum, index or 0, step].append(
                _rate(outcome, prefix, unit)
            )
    return rates


def _rate(outcome: Outcome, prefix: str, unit: object) -> Rate:
    record = outcome.record()
    is_bound = record.get(f"{prefix}rate_kind") == "lower_bound"
    bits, error = record[f"{prefix}rate_bits"], record.get(f"{prefix}rate_error_bits", 0)
    return Rate(bits, error, is_bound, outcome.is_on_estimate, unit)


def _compared(title: str, series: dict[str, Rates]) -> Comparison | None:
    (reference, base), *others = series.items()
    rows = []
    for label, rates in others:
        at_snr = defaultdict(list)
        for key in (key for key in rates if key in base):
            at_snr[key[0]].append((rates[key], base[key]))
        names = {"method": label, "against": reference, "setting": title}
        rows += [names | {"snr_db": snr} | _difference(at_snr[snr]) for snr in sorted(at_snr)]
    return Comparison(title, reference, rows) if rows else None


def _difference(pairs: list[tuple[list[Rate], list[Rate]]]) -> Row:
    """Runs on a channel are averaged first. The interval joins the channels' and the scorer's.

    The spread over the channels shows neither the scorer's bias nor an error that they share.
    """
    units = defaultdict(list)
    for own, base in pairs:
        units[own[0].unit].append(fmean(r.bits for r in own) - fmean(r.bits for r in base))
    means = list(map(fmean, units.values()))
    mean, spread = mean_with_interval(means) if len(means) > 1 else (means[0], 0.0)
    scoring = fmean(sum(max(rate.error_bits for rate in side) for side in pair) for pair in pairs)
    is_bound = any(rate.is_bound for pair in pairs for side in pair for rate in side)
    return {
        "difference_bits": mean,
        "difference_ci95_bits": math.hypot(spread, scoring),
        "channels": len(means),
        "between_bounds": is_bound or None,
        "rate_on_estimate": any(side[0].is_on_estimate for side in pairs[0]) or None,
    }


def note(comparison: Comparison) -> str:
    channels = max(row["channels"] for row in comparison.rows)
    text = f"Mean rate minus that of {comparison.reference}, in bits, channel by channel. "
    if channels > 1:
        text += (
            f"± is the 95% confidence interval over {channels} channels, with the scoring error."
        )
    else:
        text += "There is one channel, and ± bounds the scoring error."
    if any(row["between_bounds"] for row in comparison.rows):
        text += " † involves a lower bound, so the true rates may differ by more or less."
    if any(row["rate_on_estimate"] for row in comparison.rows):
        text += " The rates are on the estimate of the channel."
    return text


def grid(comparison: Comparison) -> list[list[str]]:
    snrs = sorted({row["snr_db"] for row in comparison.rows})
    table = [["SNR (dB)", *(f"{snr:g}" for snr in snrs)]]
    for label, rows in by_key(comparison.rows, "method").items():
        cells = {
            row["snr_db"]: f"{round(row['difference_bits'], 3) + 0:+.3f}"
            + "†" * bool(row["between_bounds"])
            + f" ± {row['difference_ci95_bits']:.3f}" * (row["difference_ci95_bits"] >= 5e-4)
            for row in rows
        }
        table.append([label, *(cells.get(snr, "") for snr in snrs)])
    return table


def plate(comparison: Comparison, name: str) -> style.Plate | None:
    """None if the table says as much: for one difference, one channel at one SNR, or all nil."""
    sizes = np.abs(column(comparison.rows, "difference_bits"))
    snrs = sorted({row["snr_db"] for row in comparison.rows})
    is_one_case = len(snrs) == 1 and column(comparison.rows, "channels").max() == 1
    if len(sizes) == 1 or is_one_case or sizes.max() < 5e-4:
        return None
    curves = dict(list(by_key(comparison.rows, "method").items())[:MAX_CURVES])
    longest = max(map(len, curves))
    columns = 1 if longest > 44 else 2 if longest > 20 else 4
    figure = style.new_figure(2.6 + 0.15 * -(-len(curves) // columns), 5.6)
    axes = figure.subplots()
    gap = 0.012 * (snrs[-1] - snrs[0] or 10)  # Side by side, so that no bar hides another.
    for index, (label, rows) in enumerate(curves.items()):
        places = column(rows, "snr_db") + gap * (index - (len(curves) - 1) / 2) / len(curves) * 3
        bars = column(rows, "difference_bits"), column(rows, "difference_ci95_bits")
        shown = style.shortened(style.plain(label), 56) + " †" * any(
            r["between_bounds"] for r in rows
        )
        axes.errorbar(
            places, *bars, label=shown, elinewidth=0.6, capsize=1.5, **style.nth_style(index + 1)
        )
    axes.axhline(0, color=style.nth_style(0)["color"], linewidth=0.8)
    largest = [np.abs(column(rows, "difference_bits")).max() for rows in curves.values()]
    caption = note(comparison).replace("± is", "A bar is").replace("±", "a bar")
    if max(largest) > WIDE_RANGE * max(min(largest), 0.003):
        axes.set_yscale("symlog", linthresh=0.01, linscale=0.7)
        axes.yaxis.set_major_formatter("{x:g}")
        caption += " The scale is linear within 0.01 bit of zero, and logarithmic beyond."
    axes.margins(x=0.05 if len(snrs) > 1 else 1.0, y=0.08)  # On the scale just chosen.
    if len(snrs) <= 12:
        axes.set_xticks(snrs)
    axes.set(xlabel=style.SNR_LABEL, ylabel=f"Difference in bits{where(comparison.rows)}")
    axes.set_title(f"Against {style.shortened(style.plain(comparison.reference), 70)}")
    figure.suptitle(style.shortened(comparison.title, 90))
    figure.legend(loc="outside lower center", ncols=columns)
    return style.Plate(name, caption, figure)
