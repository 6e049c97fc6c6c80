"""`search` among unequal users and interferers, beside an ascent that shares no code with it."""

import tempfile
from dataclasses import replace
from itertools import product

import numpy as np
import torch
from common import Table, command
from independent_rate import independent_rate

from quantmimo import design_many, draw_channels, load_designs

HYBRID = [
    "receiver=phase_shifters",
    "adc.count=6",
    "adc.bits=2",
    "adc.thresholds=uniform",
    "input=qam",
]
# Antennas, interferers and SNR.
FRESH = ((32, 1, 6), (16, 2, 9), (64, 1, 0), (24, 2, 4), (48, 3, 12))
STEPS = 1500


def fresh_links():
    rng = np.random.default_rng(8642)
    for antennas, count, snr_db in FRESH:
        drawn = rng.standard_normal((antennas, 3 + count, 2)) @ [1, 1j] / np.sqrt(2)
        gains_db = np.concatenate([rng.uniform(-8, 8, 3), rng.uniform(15, 30, count)])
        yield *np.split(drawn * 10 ** (gains_db / 20), [3], axis=1), snr_db


def plain_ascent(channel, interferers, snr_db):
    """Rows and thresholds for the most that each ADC tells of its own 4-PAM, all else as noise."""
    arriving = torch.tensor(np.hstack([channel * np.sqrt(10 ** (snr_db / 10) / 3), interferers]))
    phases = torch.linalg.pinv(arriving)[:3].angle().requires_grad_()
    steps = torch.zeros(3, dtype=torch.float64, requires_grad=True)
    optimiser = torch.optim.Adam([phases, steps], lr=0.05)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, STEPS)
    pam, ladder = torch.tensor([-3.0, -1, 1, 3]) / 5**0.5, torch.tensor([-1.0, 0, 1])
    for _ in range(STEPS):
        chains = torch.exp(1j * phases) / len(channel) ** 0.5
        heard = chains @ arriving
        own, power = heard.diagonal().abs(), 1 + heard.abs().square().sum(dim=1)
        cuts = (steps.exp() * power.sqrt())[:, None] * ladder
        margins = cuts[:, None] - (own[:, None] * pam)[..., None]
        below = torch.special.ndtr(margins / (power - own**2).sqrt()[:, None, None])
        law = torch.nn.functional.pad(below, (1, 0)).diff(append=below[..., :1] * 0 + 1) + 1e-12
        optimiser.zero_grad()
        (-(law * (law / law.mean(dim=1, keepdim=True)).log()).sum()).backward()
        optimiser.step()
        schedule.step()
    turned = (chains * (heard.diagonal().conj() / own)[:, None]).detach().numpy()
    rows = np.kron(turned, [[1], [-1j]])
    return np.hstack([rows.real, -rows.imag]), cuts.detach().numpy().repeat(2, axis=0)


def true_rate(design):
    """Whitened here by Cholesky's method, and then counted."""
    root = np.linalg.cholesky(
        np.eye(len(design.channel)) + design.interferers @ design.interferers.T
    )
    white = {"channel": np.linalg.solve(root, design.channel), "combiner": design.combiner @ root}
    return independent_rate(replace(design, interferers=None, **white))


def compared(channel, interferers, snr_db):
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/H.npy", channel)
        np.save(f"{folder}/J.npy", interferers)
        files = f"channel.file={folder}/H.npy", f"interference.file={folder}/J.npy"
        cost = command("design", *files, *HYBRID, f"{snr_db=}", f"hydra.run.dir={folder}/run")
        (ours,) = load_designs(f"{folder}/run/designs.jsonl")
    combiner, thresholds = plain_ascent(channel, interferers, snr_db)
    rates = true_rate(ours), true_rate(replace(ours, combiner=combiner, thresholds=thresholds))
    link = f"{len(channel)}x3, {interferers.shape[1]} interferer(s), {snr_db} dB"
    return [link, *cost, *(f"{r:.3f}" for r in (*rates, ours.details["best_classical_rate_bits"]))]


def crowded(_):
    head = ["Link", "Seconds", "Peak MB", "`search`", "Plain ascent", "`best_classical`"]
    return Table(head, [compared(*link) for link in fresh_links()])


def jamming(_):
    """What each ADC bit buys against an interferer, with and without an analog null."""
    drawn = draw_channels("umi", receive_antennas=16, transmit_antennas=3, draws=2)
    channels, interferers = np.split(drawn, [2], axis=2)
    options = {"interferers": interferers, "input": "qam", "adc_thresholds": "uniform"}
    powers_db, rows = (0, 20, 30), []
    for receiver, bits in product(("digital", "hybrid"), (1, 2, 3, 4)):
        rows.append([receiver.capitalize(), bits])
        hardware = {"receiver": receiver, "adc_bits": bits, "effort": 0.2}
        for inr_db in powers_db:
            found = design_many(channels, 0, inr_db=inr_db, **hardware, **options)
            mark = "≥" * any(each.rate_kind == "lower_bound" for each in found)
            rows[-1].append(f"{mark}{np.mean([each.rate_bits for each in found]):.2f}")
    return Table(["Receiver", "ADC bits", *(f"{each} dB" for each in powers_db)], rows)


TABLES = (crowded, jamming)
