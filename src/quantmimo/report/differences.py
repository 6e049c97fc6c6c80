"""Methods and receivers that met the same channels, compared channel by channel.

The channels' spread cancels in such a difference, so its interval is narrower than either mean's.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from quantmimo.report import style
from quantmimo.report.intervals import Sample, half_width, unit_means
from quantmimo.report.runs import Setting, by_seed
from quantmimo.report.summary import Row, by_key, column
from quantmimo.report.tables import rivals_beside, where

MAX_CURVES = 16
# The columns that count what an interval is over. A single design on each side has none.
UNITS = {"channels": "channels or estimates", "seeds": "seeds", "runs": "runs on one channel"}
WIDE_RANGE = 30  # Of the differences, from which a linear axis would hide the small ones.


class Rate(NamedTuple):
    sample: Sample
    error_bits: float
    is_bound: bool
    is_on_estimate: bool
    has_own_estimate: bool


Rates = dict[tuple[float, object, object], list[Rate]]  # By SNR, channel and time step.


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
    has_estimates = bool(setting.config.get("csi", {}).get("error_variance"))
    for seed, outcomes in enumerate(by_seed(setting.variants[row["variant"]])):
        for line, outcome in enumerate(outcomes):
            if outcome.method == row["method"]:
                record = outcome.record()
                sample = Sample.of(record[f"{prefix}rate_bits"], outcome, seed, line)
                is_bound = record.get(f"{prefix}rate_kind") == "lower_bound"
                error = record.get(f"{prefix}rate_error_bits", 0)
                rate = Rate(sample, error, is_bound, outcome.is_on_estimate, has_estimates)
                channel = outcome.channel_checksum or sample.channel
                rates[outcome.snr_db, channel, record.get("step")].append(rate)
    return rates


def _compared(title: str, series: dict[str, Rates]) -> Comparison | None:
    (reference, base), *others = series.items()
    rows = []
    for label, rates in others:
        at_snr = defaultdict(list)
        for key in (key for key in rates if key in base):
            at_snr[key[0]].append((rates[key], base[key]))
        names = {"method": label, "against": reference, "setting": title}
        for snr, pairs in sorted(at_snr.items()):
            is_partial = len(pairs) < max(sum(k[0] == snr for k in side) for side in (rates, base))
            partial = {"only_shared_channels": is_partial or None}
            rows.append(names | {"snr_db": snr} | _difference(pairs) | partial)
    return Comparison(title, reference, rows) if rows else None


def _difference(pairs: list[tuple[list[Rate], list[Rate]]]) -> Row:
    """Runs on a channel are averaged first. The interval joins the channels' and the scorer's.

    The spread over the channels shows neither the scorer's bias nor an error that they share.
    """
    by_channel = defaultdict(list)
    for own, base in pairs:
        own_mean, base_mean = (fmean(rate.sample.value for rate in side) for side in (own, base))
        by_channel[own[0].sample.channel].append(own_mean - base_mean)
    means = list(map(fmean, by_channel.values()))
    spread, count, unit = half_width(means), len(means), "channels"
    if len(pairs) == 1:
        spread, count = _over_repeats(*pairs[0])
        are_estimates = any(side[0].has_own_estimate for side in pairs[0])
        is_pooled = any(len({rate.sample.seed for rate in side}) > 1 for side in pairs[0])
        unit = "seeds" if is_pooled else "channels" if are_estimates else "runs"
    scoring = fmean(sum(max(rate.error_bits for rate in side) for side in pair) for pair in pairs)
    is_bound = any(rate.is_bound for pair in pairs for side in pair for rate in side)
    return {
        "difference_bits": fmean(means),
        "difference_ci95_bits": math.hypot(spread, scoring),
        **dict.fromkeys(UNITS),
        unit: count if count > 1 else None,
        "between_bounds": is_bound or None,
        "rate_on_estimate": any(side[0].is_on_estimate for side in pairs[0]) or None,
    }


def _over_repeats(own: list[Rate], base: list[Rate]) -> tuple[float, int]:
    """On one channel: the half-width over its seeds, estimates or runs, and how many there are."""
    first, second = (unit_means([rate.sample for rate in side]) for side in (own, base))
    if first.keys() == second.keys():
        return half_width(first[unit] - second[unit] for unit in first), len(first)
    spreads = half_width(first.values()), half_width(second.values())
    return math.hypot(*spreads), max(len(first), len(second))


def note(comparison: Comparison) -> str:
    text = f"Mean rate minus that of {comparison.reference}, in bits, channel by channel. "
    over = []
    for unit, words in UNITS.items():
        if counts := [row[unit] for row in comparison.rows if row[unit]]:
            over.append(" to ".join(map(str, sorted({min(counts), max(counts)}))) + f" {words}")
    if over:
        text += (
            f"± is the 95% confidence interval over {', or '.join(over)}, with the scoring error."
        )
    else:
        text += "There is one channel, and ± bounds the scoring error."
    if any(row["only_shared_channels"] for row in comparison.rows):
        text += " ‡ is only over the channels that both met, so it is not that of their means."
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
            + "‡" * bool(row["only_shared_channels"])
            + f" ± {row['difference_ci95_bits']:.3f}" * (row["difference_ci95_bits"] >= 5e-4)
            for row in rows
        }
        table.append([label, *(cells.get(snr, "") for snr in snrs)])
    return table


def plate(comparison: Comparison, name: str) -> style.Plate | None:
    """None if the table says as much: for one difference, one channel at one SNR, or all nil."""
    sizes = np.abs(column(comparison.rows, "difference_bits"))
    snrs = sorted({row["snr_db"] for row in comparison.rows})
    is_one_case = len(snrs) == 1 and not any(row["channels"] for row in comparison.rows)
    if len(sizes) == 1 or is_one_case or sizes.max() < 5e-4:
        return None
    every = by_key(comparison.rows, "method")
    curves = dict(list(every.items())[:MAX_CURVES])
    longest = max(map(len, curves))
    columns = 1 if longest > 44 else 2 if longest > 20 else 4
    figure = style.new_figure(2.6 + 0.15 * -(-len(curves) // columns), 5.6)
    axes = figure.subplots()
    gap = 0.012 * (snrs[-1] - snrs[0] or 10)  # Side by side, so that no bar hides another.
    for index, (label, rows) in enumerate(curves.items()):
        places = column(rows, "snr_db") + gap * (index - (len(curves) - 1) / 2) / len(curves) * 3
        bars = column(rows, "difference_bits"), column(rows, "difference_ci95_bits")
        shown = style.shortened(style.plain(label))
        shown += " †" * any(row["between_bounds"] for row in rows)
        shown += " ‡" * any(row["only_shared_channels"] for row in rows)
        axes.errorbar(
            places, *bars, label=shown, elinewidth=0.6, capsize=1.5, **style.nth_style(index + 1)
        )
    axes.axhline(0, color=style.nth_style(0)["color"], linewidth=0.8)
    largest = [np.abs(column(rows, "difference_bits")).max() for rows in curves.values()]
    caption = note(comparison).replace("± is", "A bar is").replace("±", "a bar")
    caption += style.left_out(len(curves), len(every), "comparisons")
    if max(largest) > WIDE_RANGE * max(min(largest), 0.003):
        axes.set_yscale("symlog", linthresh=0.01, linscale=0.7)
        axes.yaxis.set_major_formatter("{x:g}")
        caption += " The scale is linear within 0.01 bit of zero, and logarithmic beyond."
    axes.margins(x=0.05 if len(snrs) > 1 else 1.0, y=0.08)  # On the scale just chosen.
    if len(snrs) <= 12:
        axes.set_xticks(snrs)
    axes.set(xlabel=style.SNR_LABEL, ylabel=f"Difference in bits{where(comparison.rows)}")
    axes.set_title(f"Against {style.shortened(style.plain(comparison.reference))}")
    figure.suptitle(comparison.title)
    figure.legend(loc="outside lower center", ncols=columns)
    return style.Plate(name, caption, figure)
