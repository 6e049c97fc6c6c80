"""The pretrained policy against its rivals, on channels that it has not met."""

import csv
import sys

import numpy as np
from common import HYBRID, Table, command, timed, with_interval

from quantmimo import design_many, draw_channels
from quantmimo.api import evaluation_of
from quantmimo.rates.scoring import rate_of

SEED, SAMPLES = 777, 2**20
SHIPPED = {"checkpoint": "pretrained", "refine": False}
USUAL = [-5, 3, 10]
APART = {"paths": 3, "separate_users": True}
# Model, antennas, users, draws, the model's options, SNRs, and the hardware's options.
LINKS = {
    "Four-path mmWave 32x3": ("mmwave", 32, 3, 12, {"paths": 4}, USUAL, {}),
    "The same, with an interferer at 25 dB": ("mmwave", 32, 3, 6, {"paths": 4}, USUAL, {}),
    "Rayleigh 64x8": ("rayleigh", 64, 8, 4, {}, USUAL, {}),
    "UMi 32x4, 3 bits, 64-QAM": (
        *("umi", 32, 4, 4, {}, [0, 10, 20]),
        {"adc_bits": 3, "input_order": 64},
    ),
    "mmWave 48x5 over 12 dB, 3-bit phases": (
        *("mmwave", 48, 5, 3, APART | {"spread_db": 12}, USUAL),
        {"phase_bits": 3},
    ),
    "CDL-C 40x2, 4 bits": ("cdl", 40, 2, 3, {}, [-15, 0, 10], {"adc_bits": 4}),
    "Rayleigh 64x4, subarrays": ("rayleigh", 64, 4, 3, {}, USUAL, {"connection": "partial"}),
    "Rayleigh 24x2, four chains, 1 bit": (
        *("rayleigh", 24, 2, 3, {}, [-10, 0, 15]),
        {"adc_bits": 1, "adc_count": 8},
    ),
    "Rayleigh 16x2, four chains, 64-QAM": (
        *("rayleigh", 16, 2, 2, {}, [-5, 5, 20]),
        {"adc_count": 8, "input_order": 64},
    ),
    "Three-path mmWave 32x2, subarrays": (
        *("mmwave", 32, 2, 3, {"paths": 3}, [-10, 0, 10]),
        {"connection": "partial"},
    ),
    "mmWave 8x1, 64-QAM": ("mmwave", 8, 1, 3, {}, [-15, 5, 25], {"input_order": 64}),
    "Rayleigh 8x2, digital": (
        *("rayleigh", 8, 2, 3, {}, [-5, 5, 20]),
        {"receiver": "digital", "adc_count": 16},
    ),
    "mmWave 256x16, 1 bit, 4-QAM": (
        *("mmwave", 256, 16, 2, APART, [-15, -5, 5]),
        {"adc_bits": 1, "input_order": 4},
    ),
}
LARGE = [f"{key}={value}" for key, value in {"receiver": "phase_shifters", "input": "qam"}.items()]
LARGE += ["adc.count=16", "adc.bits=2", "adc.thresholds=uniform", "snr_db=10", "overwrite=true"]


def drawn(model, antennas, users, draws, seed=SEED, **options):
    sizes = {"receive_antennas": antennas, "transmit_antennas": users, "draws": draws}
    return draw_channels(model, complex=True, seed=seed, **sizes, **options)


def rates_of(designs, method, snrs):
    """[channels, SNRs], and whether any is a bound, which keeps its sampling error."""
    own = [each for each in designs if each.method == method]
    rates = [rate_of(each, SAMPLES, each.details["channel_index"]) for each in own]
    by_channel = np.reshape([rate.likeliest for rate in rates], (-1, len(snrs)))
    return by_channel, any(rate.kind == "lower_bound" for rate in rates)


def listed(values, form):
    return ", ".join(format(value, form) for value in values)


def rates(folder):
    rows = []
    for name, (model, antennas, users, draws, options, snrs, hardware) in LINKS.items():
        channels = drawn(model, antennas, users, draws, **options)
        given = HYBRID | {"adc_count": 2 * users, "scoring": "none"} | hardware
        if "interferer" in name:
            jammers = drawn(model, antennas, 1, draws, SEED + 1, **options)
            rms = np.sqrt(np.mean(abs(jammers) ** 2, axis=1, keepdims=True))
            given["interferers"] = jammers / rms * 10 ** (25 / 20)
        start = "classical" if given["receiver"] == "digital" else "nulling"
        found = design_many(channels, snrs, baselines=["best_classical", start], **given)
        found += design_many(channels, snrs, **given, **SHIPPED)
        methods = "policy", start, "best_classical", "gradient"
        bits, bounded = zip(*(rates_of(found, each, snrs) for each in methods), strict=True)
        policy, first, rival, searched = np.mean(bits, axis=1)
        stated = "≥" * any(bounded) + listed(policy, ".2f")
        differences = (
            listed(policy - first, "+.2f"),
            ", ".join(map(with_interval, (bits[0] - bits[2]).T)),
        )
        shares = listed(policy / searched, ".3f")
        rows.append([name, listed(snrs, "g"), stated, *differences, shares])
        print(name, policy, first, rival, searched, file=sys.stderr, flush=True)
    head = ["Link", "SNR (dB)", "Rate", "Over `nulling`", "Over `best_classical`", "Of `search`"]
    return Table(head, rows)


def speed(folder):
    given = HYBRID | SHIPPED | {"adc_count": 16, "baselines": ["nulling"]}
    evaluation = evaluation_of(drawn("rayleigh", 64, 8, 128), 10, **given)
    scenario, rows = evaluation.draws.scenario, []
    for method in evaluation.methods:
        problems = (scenario.problem(scenario.stored(np.arange(128)).true, 10) for _ in range(9))
        rng = np.random.default_rng(0)
        seconds = [timed(method.designer.propose, each, rng, ())[1] for each in problems]
        rows.append([method.label, f"{1000 * np.median(seconds) / 128:.2f}"])
    return Table(["Method", "ms a design"], rows)


def stack(folder):
    np.save(folder / "stack.npy", drawn("rayleigh", 64, 8, 1000))
    given = [f"channel.file={folder}/stack.npy", "channel.axes=[channel,rx,tx]", *LARGE]
    given += ["checkpoint=pretrained", "refine=false"]
    runs = {"quick": [], "thorough": ['+channel.select={channel:"0:30"}']}
    rows = []
    for scoring, keys in runs.items():
        directory = folder / scoring
        cost = command("design", *given, *keys, f"scoring={scoring}", f"hydra.run.dir={directory}")
        head, first, *_ = (directory / "results.csv").read_text().splitlines()
        row = next(csv.DictReader([head, first]))
        rows.append([scoring, row["designs"], f"{float(row['rate_bits']):.3f}", *cost])
    return Table(["Scoring", "Channels", "At least", "Seconds", "Peak MB"], rows)


TABLES = (
    rates,
    speed,
    stack,
)
