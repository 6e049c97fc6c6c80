"""Error rates over the channels and seeds, as rows and as tables."""

from collections import defaultdict
from collections.abc import Iterable
from statistics import fmean

import numpy as np

from quantmimo.records import Record
from quantmimo.report.intervals import Sample, half_width, means_by
from quantmimo.report.runs import Setting, by_seed
from quantmimo.report.summary import Row, by_key

TITLES = {
    "ser": "Symbol error rate",
    "ber": "Bit error rate, before any decoding",
    "bler": "Block error rate",
    "bit_metric_bits": "Bit-metric rate in bits per channel use",
    "channel_nmse": "Normalised error of the channel estimate",
}
RATES = ("ser", "ber", "ver", "bler", "decoded_ber")
CONDITIONS = ("pilots", "code_rate", "block_bits")


def rows(setting: Setting) -> list[Row]:
    """One for each variant, method, detector and SNR."""
    groups: dict[tuple[str, str, str, float], list[tuple[Sample, Record]]] = defaultdict(list)
    for variant, runs in setting.variants.items():
        # Earlier records do not hold their conditions, but the run that measured them does.
        config = runs[0].record.config.get("detection", {})
        asked = {key: config[key] for key in CONDITIONS if key in config}
        for seed, outcomes in enumerate(by_seed(runs)):
            for line, outcome in enumerate(outcomes):
                unit = Sample.of(0.0, outcome, seed, line)
                for detector, record in outcome.details.get("detection", {}).items():
                    key = variant, outcome.method, detector, outcome.snr_db
                    groups[key].append((unit, asked | record))
    names = ("variant", "method", "detector", "snr_db")
    return [
        {"setting": setting.title, **dict(zip(names, key, strict=True)), **_pooled(members)}
        for key, members in groups.items()
    ]


def _pooled(members: list[tuple[Sample, Record]]) -> Row:
    """Each design counts alike. The interval is the wider of theirs, and that over the channels."""
    records = [record for _, record in members]
    row: Row = {"designs": len(records), "uses": sum(record["uses"] for record in records)}
    row |= {
        key: records[0][key]
        for key in CONDITIONS
        if all(key in r and r[key] == records[0][key] for r in records)
    }
    row["estimated"] = sum("channel_nmse" in record for record in records) or None
    if all("eb_n0_db" in record for record in records):
        row["eb_n0_db"] = fmean(record["eb_n0_db"] for record in records)
    for name in (*RATES, "bit_metric_bits", "channel_nmse"):
        if not all(name in record for record in records):
            continue
        values = np.array([r[name] * (r.get(f"{name}_kind") != "upper_limit") for r in records])
        ends = np.array([record[f"{name}_ci95"] for record in records]).T
        mean = float(values.mean())
        if name in RATES and not mean:  # As many chances as all of them had together.
            limit = float(ends[1].max() / len(records))
            row |= {
                name: limit,
                f"{name}_kind": "upper_limit",
                f"{name}_low": 0.0,
                f"{name}_high": limit,
            }
            continue
        below, above = np.linalg.norm(ends - values, axis=1) / len(records)
        samples = [unit._replace(value=v) for (unit, _), v in zip(members, values, strict=True)]
        spread = half_width(_independent_means(samples))
        most = 1.0 if name in RATES else np.inf
        row |= {name: mean} | ({f"{name}_kind": "measured"} if name in RATES else {})
        row[f"{name}_low"] = max(0.0, mean - max(below, spread))
        row[f"{name}_high"] = min(most, mean + max(above, spread))
    return row


def _independent_means(samples: list[Sample]) -> Iterable[float]:
    """A channel counts once, however many seeds met it. On a single one, each repeat counts."""
    if len(by_channel := means_by(samples, "channel")) > 1:
        return by_channel.values()
    repeats = (each._replace(repeat=(each.seed, each.repeat)) for each in samples)
    return means_by(repeats, "repeat").values()


def curves(setting: Setting) -> dict[str, list[Row]]:
    """By label, each in order of SNR."""
    found = sorted(rows(setting), key=lambda row: row["snr_db"])
    for row in found:
        variant = f" ({row['variant']})" * (len(setting.variants) > 1)
        row["label"] = f"{row['method']}, {row['detector']}{variant}"
    return by_key(found, "label")


def grids(setting: Setting) -> dict[str, list[list[str]]]:
    """A table for each quantity, by its title. < marks an upper limit, where no error was seen."""
    labelled = curves(setting)
    snrs = sorted({row["snr_db"] for own in labelled.values() for row in own})
    tables = {}
    for name, title in TITLES.items():
        grid = [["SNR (dB)", *(f"{snr:g}" for snr in snrs)]]
        for label, own in labelled.items():
            if cells := {row["snr_db"]: _cell(row, name) for row in own if name in row}:
                grid.append([label, *(cells.get(snr, "") for snr in snrs)])
        if len(grid) > 1:
            tables[title] = grid
    return tables


def note(setting: Setting, grid: list[list[str]]) -> str:
    found = rows(setting)
    designs = found[0]["designs"]
    text = (
        f"Means over {designs} designs; ± is the 95% confidence interval over them and the noise."
    )
    text = text if designs > 1 else "± is the 95% confidence interval over the noise."
    knowledge = dict.fromkeys(map(_knowledge, found))
    text += f" The channel is {', or '.join(knowledge)}."
    codes = {(row.get("code_rate"), row.get("block_bits")) for row in found if "bler" in row}
    if len(codes) == 1 and None not in (code := codes.pop()):
        text += " The code is 5G LDPC, of rate {:g} and {:,} bits.".format(*code)
    if any(row.get("rate_on_estimate") for row in setting.rows):
        text += " The channel that was simulated is itself only an estimate of the true one."
    is_limit = any(cell.startswith("<") for row in grid for cell in row[1:])
    return text + " < marks an upper limit, where no error was seen." * is_limit


def _knowledge(row: Row) -> str:
    """From the records, as a rescored design keeps error rates that this run did not measure."""
    if row.get("pilots"):
        return f"estimated from {row['pilots']} pilots"
    if "channel_nmse" in row:
        return "estimated from pilots"
    return "estimated for some designs" if row["estimated"] else "known"


def _cell(row: Row, name: str) -> str:
    value, half = row[name], max(row[f"{name}_high"] - row[name], row[name] - row[f"{name}_low"])
    if row.get(f"{name}_kind") == "upper_limit":
        return f"<{value:.1e}"
    return f"{value:.2e} ± {half:.1e}" if name in RATES else f"{value:.3f} ± {half:.3f}"
