"""Time and memory of `design` at real sizes."""

import tempfile
from pathlib import Path

from common import Table, command

from quantmimo.files.outcomes import load_outcomes
from quantmimo.report.tables import marked

SNRS = "snr_db=[-10,0,10,20]"
UPLINK = ("receiver=digital", "adc.thresholds=uniform", "input=qam")


def designed(*overrides):
    """Seconds and MB, then the outcomes."""
    with tempfile.TemporaryDirectory() as folder:
        cost = command("design", *overrides, "threads=1", f"hydra.run.dir={folder}")
        return cost, load_outcomes(Path(folder, "rates.jsonl"))


def drawn(receive, transmit, draws=1):
    sizes = {"receive_antennas": receive, "transmit_antennas": transmit, "draws": draws}
    keys = [f"scenario.{key}={value}" for key, value in sizes.items()]
    return "scenario=rayleigh", "scenario.complex=true", *keys


def rates(outcomes):
    return ", ".join(marked(f"{each.rate_bits:.2f}", each.rate_kind) for each in outcomes)


def large(_):
    rows = []
    for *shape, count, bits in ((4, 4, 8, 2), (16, 4, 32, 1), (64, 8, 16, 3), (400, 16, 256, 8)):
        cost, found = designed(*drawn(*shape), f"adc.count={count}", f"adc.bits={bits}", SNRS)
        rows.append([f"{shape[0]}x{shape[1]}, {count} ADCs of {bits} bit", *cost, rates(found)])
    return Table(["Link", "Seconds", "Peak MB", "Rates at -10, 0, 10 and 20 dB"], rows)


def cached(_):
    """A second process on another channel finds the rate tables on disk."""
    link = (*drawn(16, 4), "adc.count=32")
    commands = {
        "16x4, 32 comparators": link,
        "The same on another channel": (*link, "seed=1"),
        "1x1, one comparator": ("scenario=siso", "adc.count=1"),
    }
    rows = [[name, *designed(*overrides)[0]] for name, overrides in commands.items()]
    return Table(["Link", "Seconds", "Peak MB"], rows)


def stack(_):
    rows = []
    for draws in (100, 1000):
        link = (*drawn(64, 8, draws), "adc.count=16", "adc.bits=3", "snr_db=[-10,-5,0,5,10]")
        kept, lean = (designed(*link, f"keep_designs={keep}")[0] for keep in ("true", "false"))
        rows.append([f"{draws:,}", *kept, "{} s, {} MB".format(*lean)])
    return Table(["Draws", "Seconds", "Peak MB", "With `keep_designs=false`"], rows)


def uplink(_):
    rows = []
    for *shape, bits in ((64, 4, 1), (128, 8, 3)):
        cost, found = designed(*drawn(*shape), *UPLINK, f"adc.bits={bits}", SNRS)
        rows.append([f"{shape[0]}x{shape[1]}, {bits} bit", *cost, rates(found)])
    return Table(["Link", "Seconds", "Peak MB", "Rates at -10, 0, 10 and 20 dB"], rows)


def impaired(_):
    rows = []
    for name in ("comparator_noise", "saturation", "impulsive_noise"):
        cost, found = designed(f"impairment={name}", "snr_db=[0,10,20]")
        rows.append([name, *cost, ", ".join(f"{each.rate_bits:.3f}" for each in found)])
    return Table(["Impairment", "Seconds", "Peak MB", "Rates, 0 to 20 dB"], rows)


TABLES = (
    large,
    cached,
    stack,
    uplink,
    impaired,
)
