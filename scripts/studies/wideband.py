"""Wideband links: time and memory against the subcarriers, and the rate against the bandwidth."""

from functools import partial
from itertools import product

import matplotlib
import numpy as np
import references
from common import Table, command, with_interval

from quantmimo import (
    Detection,
    design,
    design_many,
    detect,
    draw_channels,
    score,
)
from quantmimo.rates.scoring import rate_of
from quantmimo.report import style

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
RIVALS = ["best_classical", "mmse", "classical"]


def scaling(folder):
    """Up to a whole 5G carrier of 100 MHz, at 64 antennas."""
    carrier = "scenario=umi scenario.receive_antennas=64 scenario.transmit_antennas=8 snr_db=3"
    carrier += " scenario.draws=1 ofdm.subcarriers=4096 ofdm.used=3276 ofdm.spacing_khz=30"
    carrier += " input=qam adc.bits=2 adc.thresholds=uniform threads=1 overwrite=true"
    links = [
        ("Rayleigh 32x4, four chains", f"{n:,}", f"{KEYS} ofdm.subcarriers={n}")
        for n in (64, 256, 1024)
    ]
    links += [
        (f"UMi 64x8, {name}", "3,276 of 4,096", f"{carrier} receiver={keys}")
        for name, keys in (("eight chains", "phase_shifters adc.count=16"), ("digital", "digital"))
    ]
    rows = [
        [*names, *command("design", *keys.split(), f"hydra.run.dir={folder}/scaling")]
        for *names, keys in links
    ]
    return Table(["Link", "Subcarriers", "Seconds", "Peak MB"], rows)


def bounds(found):
    linear = np.mean(found.details["subcarrier_rates_bits"])
    return [f"{bits:.2f}" for bits in (linear, found.rate_bits, found.details["rate_upper_bits"])]


def bracket(_):
    """The reference's eight fixed receivers."""
    rows = []
    for case in references.cases(references.FOLDER / "wideband_rates.jsonl"):
        found = score(references.fixed_receiver(case))
        (_, antennas, users), (count, cuts) = found.response.shape, found.thresholds.shape
        kind = "Digital" if count == 2 * antennas else "Hybrid"
        name = f"{kind} {antennas}x{users}, " + (
            f"{cuts.bit_length()} bits" if cuts > 1 else "signs"
        )
        width = found.details["rate_upper_bits"] - found.rate_bits
        rows.append([name, case["snr_db"], *bounds(found), f"{width:.2f}"])
    return Table(["Receiver", "SNR (dB)", "Linear decoder", "At least", "At most", "Width"], rows)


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
        rows.append([name, snr_db, f"{16 * low:.1f}", *bounds(found)])
    head = ["Receiver", "SNR (dB)", "The code", "Linear decoder", "At least", "At most"]
    return Table(head, rows)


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
            "Hybrid, 8 ADCs: search": hybrid["gradient"],
            "Best classical": hybrid["best_classical"],
            "MMSE over the band": hybrid["mmse"],
            "MMSE of the middle subcarrier": hybrid["classical"],
        }
        for label, rate in rates.items():
            curves.setdefault(label, []).append(rate.mean())
        gains.append(with_interval(hybrid["gradient"] - hybrid["best_classical"]))
    megahertz = np.prod(GRIDS, axis=1) / 1e3
    rows = [[label, *(f"{rate:.2f}" for rate in rates)] for label, rates in curves.items()]
    rows.append(["`search`'s gain on the best classical", *gains])
    with matplotlib.rc_context(style.RC):
        figure = style.new_figure(3.0)
        axes = figure.subplots()
        for index, (label, rates) in enumerate(curves.items()):
            axes.semilogx(megahertz, rates, label=label, **style.nth_style(index))
        axes.set(xlabel="Bandwidth (MHz)", ylabel="Rate, at least (bits per sample)")
        axes.set_xticks(megahertz, [f"{each:.3g}" for each in megahertz])
        figure.legend(loc="outside right center")
        style.Plate("bandwidth", "", figure).save(folder)
    return Table(["MHz", *(f"{each:.3g}" for each in megahertz)], rows)


def policy(folder):
    """One trained on this band, and the one that ships, on eight drops that neither has met."""
    snrs, sizes = [-5, 3, 10], {"receive_antennas": 32, "transmit_antennas": 4, "draws": 8}
    keys = [*KEYS.split()[2:], "scenario=umi", f"ofdm.subcarriers={SUBCARRIERS}", f"snr_db={snrs}"]
    command("train", *keys, "baselines=[]", "logger=none", f"hydra.run.dir={folder}/policy")
    response = draw_channels("umi", subcarriers=SUBCARRIERS, seed=777, **sizes)
    run = partial(design_many, response, snrs, subcarriers=SUBCARRIERS, **HYBRID)
    trained = folder / "policy/checkpoints/last.ckpt"
    searched = run(baselines=["best_classical"])
    methods = {
        "The pretrained policy": run(checkpoint="pretrained", refine=False),
        "`policy`": run(checkpoint=trained, refine=False),
        "`policy_refined`": run(checkpoint=trained),
        "`best_classical`": [each for each in searched if each.method == "best_classical"],
        "`search`": [each for each in searched if each.method == "gradient"],
    }
    rates = {
        name: next(iter(by_method(own).values())).reshape(-1, 3) for name, own in methods.items()
    }
    rows = []
    for name, own in methods.items():
        seconds = np.mean([each.details["seconds"] for each in own])
        rows.append([name, *(f"{bits:.2f}" for bits in rates[name].mean(axis=0)), f"{seconds:.2g}"])
    for name in ("`policy`", "`search`"):
        gains = (rates[name] - rates["`best_classical`"]).T
        rows.append([f"The gain of {name} on `best_classical`", *map(with_interval, gains), ""])
    return Table(["", *(f"{snr} dB" for snr in snrs), "Seconds for a design"], rows)


TABLES = (
    scaling,
    bracket,
    coded,
    study,
    policy,
)
