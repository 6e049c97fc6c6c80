"""Time and memory of `design` at real sizes, beside what it must reach if a file says.

Arguments are sections (large, cached, stack, uplink, impaired), or JSON Lines files of links with
`channel_real`, `channel_imag`, `snr_db`, and `adc_count`, `adc_levels` and `achievable_bits`, or
`qam_order`, `rate_bits` and `rate_error_bits`.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import command, print_table

from quantmimo.files.outcomes import load_outcomes
from quantmimo.reporting.tables import marked

SNRS = "snr_db=[-10,0,10,20]"
UPLINK = ("receiver=digital", "adc.thresholds=uniform", "input=qam")


def designed(*overrides):
    """Seconds and MB, then the outcomes."""
    with tempfile.TemporaryDirectory() as folder:
        cost = command("design", *overrides, f"hydra.run.dir={folder}")
        return cost, load_outcomes(Path(folder, "rates.jsonl"))


def drawn(receive, transmit, draws=1):
    sizes = {"receive_antennas": receive, "transmit_antennas": transmit, "draws": draws}
    keys = [f"scenario.{key}={value}" for key, value in sizes.items()]
    return "scenario=rayleigh", "scenario.complex=true", *keys


def rates(outcomes):
    return ", ".join(marked(f"{each.rate_bits:.2f}", each.rate_kind) for each in outcomes)


def large():
    rows = []
    for *shape, count, bits in ((4, 4, 8, 2), (16, 4, 32, 1), (64, 8, 16, 3), (400, 16, 256, 8)):
        cost, found = designed(*drawn(*shape), f"adc.count={count}", f"adc.bits={bits}", SNRS)
        rows.append([f"{shape[0]}x{shape[1]}, {count} ADCs of {bits} bit", *cost, rates(found)])
    print_table("Large links", ["Link", "Seconds", "Peak MB", "Rates, -10 to 20 dB"], rows)


def cached():
    """A second process on another channel finds the rate tables on disk."""
    link = (*drawn(16, 4), "adc.count=32")
    commands = {
        "16x4, 32 comparators": link,
        "The same on another channel": (*link, "seed=1"),
        "1x1, one comparator": ("scenario=siso", "adc.count=1"),
    }
    rows = [[name, *designed(*overrides)[0]] for name, overrides in commands.items()]
    print_table("Rate tables on disk", ["Link", "Seconds", "Peak MB"], rows)


def stack():
    rows = []
    for draws, keep in ((100, "false"), (1000, "false"), (100, "true"), (1000, "true")):
        link = ("adc.count=16", "adc.bits=3", "snr_db=[-10,-5,0,5,10]", f"keep_designs={keep}")
        rows.append([f"{draws:,}", keep, *designed(*drawn(64, 8, draws), *link)[0]])
    head = ["Draws", "`keep_designs`", "Seconds", "Peak MB"]
    print_table("64x8 with sixteen 3-bit ADCs, at five SNRs", head, rows)


def uplink():
    rows = []
    for *shape, bits in ((64, 4, 1), (128, 8, 3)):
        cost, found = designed(*drawn(*shape), *UPLINK, f"adc.bits={bits}", SNRS)
        rows.append([f"{shape[0]}x{shape[1]}, {bits} bit", *cost, rates(found)])
    print_table("Digital, 16-QAM", ["Link", "Seconds", "Peak MB", "Rates, -10 to 20 dB"], rows)


def impaired():
    rows = []
    for name in ("comparator_noise", "saturation", "impulsive_noise"):
        cost, found = designed(f"impairment={name}", "snr_db=[0,10,20]")
        rows.append([name, *cost, ", ".join(f"{each.rate_bits:.3f}" for each in found)])
    print_table("Impaired 2x2", ["Impairment", "Seconds", "Peak MB", "Rates, 0 to 20 dB"], rows)


def from_file(path):
    rows = []
    for link in map(json.loads, Path(path).read_text().splitlines()):
        channel = np.array(link["channel_real"])
        if link["channel_imag"]:
            channel = channel + 1j * np.array(link["channel_imag"])
        if "qam_order" in link:
            hardware = (*UPLINK, f"input.order={link['qam_order']}")
        else:
            hardware = (f"adc.count={link['adc_count']}", f"adc.levels={link['adc_levels']}")
        with tempfile.NamedTemporaryFile(suffix=".npy") as file:
            np.save(file.name, channel)
            cost, found = designed(
                f"channel.file={file.name}", f"snr_db={link['snr_db']}", *hardware
            )
        bits, errors = np.array([(each.rate_bits, each.rate_error_bits) for each in found]).T
        if "qam_order" in link:
            worst = (abs(bits - link["rate_bits"]) / (errors + link["rate_error_bits"])).max()
            verdict = f"off by {worst:.2f} of the two error bounds"
        else:
            verdict = f"{(bits / link['achievable_bits']).min():.4f} of the given rate"
        rows.append([f"{channel.shape} {' '.join(hardware[-2:])}", *cost, verdict])
    print_table(Path(path).name, ["Link", "Seconds", "Peak MB", "At worst"], rows)


if __name__ == "__main__":
    sections = {section.__name__: section for section in (large, cached, stack, uplink, impaired)}
    designed("adc.count=2", "adc.bits=5")  # Compiles the kernels.
    for name in sys.argv[1:] or sections:
        sections[name]() if name in sections else from_file(name)
