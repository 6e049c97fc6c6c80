"""Wideband links: time and memory against the subcarriers, and the rate against the bandwidth.

Usage: wideband.py FOLDER PART... The parts are scaling, carrier, bracket, coded, steps, and study,
which draws FOLDER/bandwidth.png.
"""

import sys
from itertools import product
from pathlib import Path

import matplotlib
import numpy as np
import torch
from common import command, print_table, timed, with_interval

from quantmimo import (
    Design,
    Detection,
    design,
    design_many,
    detect,
    draw_channels,
    load_designs,
    score,
)
from quantmimo.evaluation.request import Request
from quantmimo.link.band import Band
from quantmimo.rate.scoring import rate_of
from quantmimo.reporting import style
from quantmimo.reporting.summary import summarise

KEYS = "scenario=rayleigh scenario.complex=true scenario.receive_antennas=32 scenario.draws=1"
KEYS += " scenario.transmit_antennas=4 receiver=phase_shifters adc.count=8 adc.bits=2 input=qam"
KEYS += " adc.thresholds=uniform threads=1 overwrite=true"
SUBCARRIERS, SNR_DB, DRAWS, STUDY_SAMPLES = 64, 3, 6, 2**20
# Subcarriers, and their spacing in kHz. With a wider one, a symbol is shorter than the delays.
GRIDS = [(64, 2), (64, 15), (64, 60), (64, 240), (256, 240)]
LINK = {"adc_thresholds": "uniform", "input": "qam", "adc_bits": 2, "scoring": "none"}
HYBRID = LINK | {"receiver": "phase_shifters", "adc_count": 8}
SIGNS = LINK | {"receiver": "digital", "adc_bits": 1}
CODE = {"block_bits": 4096, "max_uses": 2**16}  # Enough blocks to show a rate under a tenth.
FIXED_STEPS = (0.03, 0.1, 0.3)
RIVALS = ["best_classical", "mmse", "classical"]


def scaling(folder):
    rows = [
        [n, *command("design", *KEYS.split(), f"ofdm.subcarriers={n}", f"hydra.run.dir={folder}/n")]
        for n in (64, 256, 1024)
    ]
    print_table("From command to result", ["Subcarriers", "Seconds", "Peak MB"], rows)


def carrier(folder):
    """A whole 5G carrier of 100 MHz, at 64 antennas."""
    keys = "scenario=umi scenario.receive_antennas=64 scenario.transmit_antennas=8 scenario.draws=1"
    keys += " ofdm.subcarriers=4096 ofdm.used=3276 ofdm.spacing_khz=30 snr_db=3 input=qam"
    keys += f" adc.bits=2 adc.thresholds=uniform threads=1 overwrite=true hydra.run.dir={folder}/c"
    rows = []
    for receiver in ("phase_shifters adc.count=16", "digital"):
        cost = command("design", *f"{keys} receiver={receiver}".split())
        (found,) = load_designs(folder / "c/designs.jsonl")
        rows.append([receiver, *cost, *bounds(found)])
    print_table("A whole carrier", ["Receiver", "Seconds", "Peak MB", "At least", "At most"], rows)


def bounds(found):
    return [f"{bits:.2f}" for bits in (found.rate_bits, found.details["rate_upper_bits"])]


def bracket(_):
    """Eight fixed receivers on channels of 16 taps, with 16-QAM."""
    stored, band = np.load(Path(__file__).with_name("wideband_links.npz")), Band(64, 64)
    axis = np.array([-3, -1, 1, 3]) / 10**0.5
    points, rows = (axis[:, None] + 1j * axis).ravel(), []
    for index, snr_db in enumerate(stored["snr_db"].tolist()):
        taps, *receiver = (stored[f"{n}_{index}"] for n in ("taps", "combiner", "thresholds"))
        _, antennas, users = taps.shape
        streams = [
            {"complex_constellation": np.outer(points, user), "probabilities": np.full(16, 1 / 16)}
            for user in np.eye(users) * (10 ** (snr_db / 10) / users) ** 0.5
        ]
        channel = band.columns(band.of_taps(taps))
        given = Design.from_complex(snr_db, channel, *receiver, streams=streams, band=band)
        found, seconds = timed(score, given)
        linear = np.mean(found.details["subcarrier_rates_bits"])
        link = f"{antennas}x{users}, {found.adcs.count} ADCs of {found.adcs.levels} levels"
        rows.append([link, snr_db, f"{linear:.2f}", *bounds(found), f"{seconds:.1f}"])
    head = ["Link", "SNR (dB)", "Linear decoder", "At least", "At most", "Seconds"]
    print_table("The bracket", head, rows)


def coded(folder):
    """The highest rate at which the 5G code, after ep, loses at most a tenth of its blocks."""
    links = {"Hybrid 32x4, 2 bits": (32, HYBRID), "Digital 16x4, signs": (16, SIGNS)}
    rows = []
    for (name, (antennas, options)), snr_db in product(links.items(), (10, 20)):
        sizes = {"receive_antennas": antennas, "transmit_antennas": 4, "draws": 1}
        response = draw_channels("rayleigh", subcarriers=SUBCARRIERS, **sizes)
        found = design(
            response, snr_db, subcarriers=SUBCARRIERS, **options | {"scoring": "thorough"}
        )
        low, high = np.array([0.5, 1]) * min(0.92, found.rate_bits / 16)
        while high - low > 0.015:
            code = Detection("ldpc", ["ep"], code_rate=(low + high) / 2, **CODE)
            is_decoded = detect(found, code).details["detection"]["ep"]["bler"] <= 0.1
            low, high = (code.code_rate, high) if is_decoded else (low, code.code_rate)
        linear = np.mean(found.details["subcarrier_rates_bits"])
        rows.append([name, snr_db, f"{16 * low:.1f}", f"{linear:.2f}", *bounds(found)])
    head = ["Link", "SNR (dB)", "The code", "Linear decoder", "At least", "At most"]
    print_table("A real code", head, rows)


def by_method(designs):
    """Each channel's rate, without the allowance for sampling error that a mean does not need."""
    rates = {}
    for each in designs:
        rate = rate_of(each, STUDY_SAMPLES, each.details["channel_index"])
        rates.setdefault(each.method, []).append(rate.likeliest)
    return {method: np.array(bits) for method, bits in rates.items()}


def study(folder):
    """The same drops on each grid. A combiner for each subcarrier is sampled on four of them."""
    curves, gains = {}, []
    for count, spacing in GRIDS:
        sizes = {"receive_antennas": 32, "transmit_antennas": 4, "draws": DRAWS}
        response = draw_channels("umi", subcarriers=count, spacing_khz=spacing, **sizes)
        wide = {"subcarriers": count}
        hybrid = by_method(design_many(response, SNR_DB, baselines=RIVALS, **wide, **HYBRID))
        digital = by_method(design_many(response, SNR_DB, receiver="digital", **wide, **LINK))
        narrow = response[:, count // 8 :: count // 4].reshape(-1, 32, 4)
        each = by_method(
            design_many(narrow, SNR_DB, checkpoint="pretrained", refine=False, **HYBRID)
        )
        rates = {
            "Digital, 64 ADCs": digital["gradient"],
            "A combiner for each subcarrier (unbuildable)": each["policy"],
            "Hybrid, 8 ADCs: design": hybrid["gradient"],
            "Best classical": hybrid["best_classical"],
            "MMSE over the band": hybrid["mmse"],
            "MMSE of the middle subcarrier": hybrid["classical"],
        }
        for label, rate in rates.items():
            curves.setdefault(label, []).append(rate.mean())
        gains.append(with_interval(hybrid["gradient"] - hybrid["best_classical"]))
    megahertz = np.prod(GRIDS, axis=1) / 1e3
    rows = [[label, *(f"{rate:.2f}" for rate in rates)] for label, rates in curves.items()]
    rows.append(["The gain of design", *gains])
    print_table("At least", ["MHz", *(f"{each:.3g}" for each in megahertz)], rows)
    with matplotlib.rc_context(style.RC):
        figure = style.new_figure(3.0)
        axes = figure.subplots()
        for index, (label, rates) in enumerate(curves.items()):
            axes.semilogx(megahertz, rates, label=label, **style.nth_style(index))
        axes.set(xlabel="Bandwidth (MHz)", ylabel="Rate, at least (bits per sample)")
        axes.set_xticks(megahertz, [f"{each:.3g}" for each in megahertz])
        figure.legend(loc="outside right center")
        style.Plate("bandwidth", "", figure).save(folder)


def steps(folder):
    """The policy, beside fixed steps of each size along each of the slopes that it is shown."""
    snrs, sizes = [-5, 3, 10], {"receive_antennas": 32, "transmit_antennas": 4}
    keys = [*KEYS.split()[2:], "scenario=umi", f"ofdm.subcarriers={SUBCARRIERS}", f"snr_db={snrs}"]
    command("train", *keys, "baselines=[]", "logger=none", f"hydra.run.dir={folder}/policy")
    response = draw_channels("umi", subcarriers=SUBCARRIERS, draws=DRAWS, seed=777, **sizes)
    trained = {"checkpoint": folder / "policy/checkpoints/last.ckpt", "refine": False}
    rows = []
    for fixed in (None, *product(range(3), FIXED_STEPS)):
        given = Request(response, snrs, subcarriers=SUBCARRIERS, scoring="quick", **trained)
        evaluation = given.evaluation()
        if fixed:
            head = evaluation.methods[0].designer.policy.head.requires_grad_(False)
            head.weight.zero_()
            head.bias.zero_()[fixed[0]] = fixed[1]
        found = [each for batch in evaluation.batches() for each in batch.designs]
        label = "Slope {}, step {}".format(*fixed) if fixed else "Learned"
        rows.append([label, *(f"{row['rate_bits']:.2f}" for row in summarise([found]))])
    print_table("At least", ["Steps", *(f"{snr} dB" for snr in snrs)], rows)


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    torch.set_num_threads(1)
    for part in sys.argv[2:]:
        parts = (scaling, carrier, bracket, coded, steps, study)
        {each.__name__: each for each in parts}[part](Path(sys.argv[1]))
