"""The reference links: how each file's cases are run, and the figure that each case states.

A case yields (what was measured, our figure, the reference's). Figures are rates in bits.
"""

import csv
import json
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import HYBRID, command

import quantmimo
from quantmimo.link.band import Band
from quantmimo.link.channels import real_form

FOLDER = Path(__file__).with_name("references")
UPLINK = {"receiver": "digital", "adc_thresholds": "uniform", "input": "qam"}


def cases(path):
    if path.suffix == ".csv":
        return list(csv.DictReader(path.read_text().splitlines()))
    return [json.loads(line) for line in path.read_text().splitlines()]


def array(case, name):
    real, imaginary = case[f"{name}_real"], case[f"{name}_imag"]
    return np.array(real) if imaginary is None else np.array(real) + 1j * np.array(imaginary)


def run(name, *overrides, **files):
    """The designs of a command, with each of `files` saved for the key of that name."""
    with tempfile.TemporaryDirectory() as folder:
        for key, content in files.items():
            np.save(f"{folder}/{key}.npy", content)
        keys = [f"{key}.file={folder}/{key}.npy" for key in files]
        command(name, *overrides, *keys, "threads=1", f"hydra.run.dir={folder}/run")
        return quantmimo.load_designs(f"{folder}/run/designs.jsonl")


def designed(case, *overrides, wanted="achievable_bits", **files):
    snrs = np.atleast_1d(case["snr_db"]).tolist()
    found = run("design", *case.get("overrides", ()), *overrides, f"snr_db={snrs}", **files)
    for design, bits in zip(found, np.atleast_1d(case[wanted]), strict=True):
        yield f"{design.snr_db:g} dB", design.rate_bits, float(bits)


def best_known(case):
    adcs = {"adc_count": int(case["adc_count"]), "adc_levels": int(case["adc_levels"])}
    found = quantmimo.design(np.eye(int(case["antennas"])), float(case["snr_db"]), **adcs)
    yield "`design`", found.rate_bits, float(case["rate_bits"])


def scored_designs(case):
    arrays = ("snr_db", "channel", "combiner", "thresholds", "constellation", "probabilities")
    found = quantmimo.score(quantmimo.Design(*(case[name] for name in arrays)))
    yield case["method"], found.rate_bits, case["rate_bits"]


def paper_results(case):
    """A fifth of the usual training, against the best of the paper's ten runs."""
    estimator = {"BA": "blahut_arimoto", "CORTICAL": "cortical"}[case["reward"]]
    keys = [f"scenario={'siso' if case['n_r'] == '1' else 'mimo'}", f"adc.count={case['n_q']}"]
    keys += [f"estimator={estimator}", f"snr_db={case['snr_db']}", "trainer.rounds=100"]
    found = run("train", *keys, "baselines=[]", "logger=none")
    bits = np.mean([each.rate_bits for each in found if each.method == "policy"])
    yield estimator, bits, float(case["rescored_best"])


def large_links(case):
    adcs = f"adc.count={case['adc_count']}", f"adc.levels={case['adc_levels']}"
    return designed(case, *adcs, channel=array(case, "channel"))


middle_links = large_links


def constrained_links(case):
    return designed(case, channel=array(case, "channel"))


def crowded_links(case):
    channel, interferers = array(case, "channel"), array(case, "interferers")
    yield from designed(case, channel=channel, interference=interferers)
    shipped = {"checkpoint": "pretrained", "refine": False, "adc_count": 6} | HYBRID
    found = quantmimo.design(channel, case["snr_db"], interferers=interferers, **shipped)
    yield "the shipped policy", found.rate_bits, case["achievable_bits"]


def digital_uplink(case):
    keys = "receiver=digital", "adc.thresholds=uniform", "input=qam"
    order = f"input.order={case['qam_order']}"
    return designed(case, *keys, order, wanted="rate_bits", channel=array(case, "channel"))


def error_rates(case):
    """As a rate: the share of the bits that are detected correctly."""
    channel, order = array(case, "channel"), case["order"]
    design = quantmimo.design(channel, case["snr_db"], input_order=order, **UPLINK)
    found = quantmimo.detect(design, quantmimo.Detection(errors=20_000)).details["detection"]
    for name, record in found.items():
        yield f"`{name}`, 1 - BER", 1 - record["ber"], 1 - case[name]["ber"]


def impaired(case):
    numbers = {key: float(case[key]) for key in ("snr_db", "achievable_bits")}
    return designed(numbers, f"impairment={case['impairment']}")


def miscalibrated_links(case):
    channel, estimate, faults = (array(case, name) for name in ("channel", "estimate", "faults"))
    truth = real_form(channel)
    for method, budget in (("bayesian", {"frames": 8, "pilots": 64}), ("reinforce", {})):
        testbed = quantmimo.SimulatedTestbed(channel, faults)
        tuned = quantmimo.adapt(
            testbed, estimate, case["snr_db"], method=method, check_uses=0, **budget
        )
        delivered = replace(tuned, channel=truth, faults=faults.repeat(2, axis=0))
        found = quantmimo.score(delivered, samples=2**20)
        yield f"`{method}`", found.rate_bits, case[f"{method}_bits"]


def wideband_links(case):
    return designed(case, "channel.axes=[tap,rx,tx]", channel=array(case, "taps"))


def fixed_receiver(case):
    """The design that a case of wideband_rates describes: 16-QAM on all its subcarriers."""
    taps, band = array(case, "taps"), Band(case["subcarriers"], case["subcarriers"])
    axis, users = np.array([-3, -1, 1, 3]) / 10**0.5, taps.shape[-1]
    points = (axis[:, None] + 1j * axis).ravel()
    streams = [
        {"complex_constellation": np.outer(points, user), "probabilities": np.full(16, 1 / 16)}
        for user in np.eye(users) * (10 ** (case["snr_db"] / 10) / users) ** 0.5
    ]
    receiver = array(case, "combiner"), case["thresholds"]
    channel = band.columns(band.of_taps(taps))
    return quantmimo.Design.from_complex(
        case["snr_db"], channel, *receiver, streams=streams, band=band
    )


def wideband_rates(case):
    yield "`score`", quantmimo.score(fixed_receiver(case)).rate_bits, case["iterative_bits"]


def hard_links(case):
    """`design`, told the taps and the jammer. On a band the reference is the linear bound."""
    count = case["subcarriers"]
    band = Band(count, count)
    response, jammer = (band.of_taps(array(case, name)) for name in ("taps", "jammer"))
    wide = {"subcarriers": count, "order": "centred"} if count > 1 else {}
    given = (response, jammer[None]) if count > 1 else (response[0], jammer[0])
    found = quantmimo.design(
        given[0], case["snr_db"], interferers=given[1], adc_count=6, **wide, **HYBRID
    )
    yield f"{count} subcarrier(s)", found.rate_bits, case["told_everything_bits"]
    if count > 1:
        linear = np.mean(found.details["subcarrier_rates_bits"])
        yield "by the linear decoder", linear, case["told_everything_bits"]


FILES = {
    runner: globals()[runner]
    for runner in sorted(path.stem for path in FOLDER.iterdir() if path.stem != "recorded")
}
