"""What each part of training adds to a real-size policy, on channels that it has not met."""

import numpy as np
from common import HYBRID, Table, command

from quantmimo import design_many, draw_channels
from quantmimo.rates.scoring import rate_of

SNRS, UNSEEN_SEED, SAMPLES = [-5, 3, 10], 777, 2**20
KEYS = (
    "scenario=mmwave scenario.paths=4 scenario.receive_antennas=32 scenario.transmit_antennas=3 "
    "receiver=phase_shifters input=qam adc.count=6 adc.bits=2 adc.thresholds=uniform "
    "snr_db=[-5,3,10] trainer.rounds=400 validation.checks=0 threads=1 logger=none "
    "baselines=[] scenario.draws=1 inference.refine=false"  # It is evaluated here, on others.
)
TEACHERS = {
    "CORTICAL, by REINFORCE and the pathwise gradient": None,
    "The pathwise gradient alone": "algorithm.reinforce_weight=0",
    "Both, with CORTICAL frozen at its start": "estimator.learning_rate=0",
}


def mean_rates(designs, snrs=SNRS):
    """By SNR. A mean needs no room for each design's sampling error."""
    rates = [rate_of(each, SAMPLES, each.details["channel_index"]) for each in designs]
    by_snr = [rates[first :: len(snrs)] for first in range(len(snrs))]
    return [
        "≥" * any(rate.kind == "lower_bound" for rate in own)
        + f"{np.mean([rate.likeliest for rate in own]):.2f}"
        for own in by_snr
    ]


def ablation(folder):
    sizes = {"receive_antennas": 32, "transmit_antennas": 3, "draws": 6}
    channels = draw_channels("mmwave", paths=4, seed=UNSEEN_SEED, **sizes)
    options, rows = HYBRID | {"refine": False, "scoring": "none", "baselines": ["nulling"]}, []
    for number, (label, key) in enumerate(TEACHERS.items()):
        command("train", *KEYS.split(), *filter(None, [key]), f"hydra.run.dir={folder}/{number}")
        checkpoint = folder / f"{number}/checkpoints/last.ckpt"
        found = design_many(channels, SNRS, checkpoint=checkpoint, **options)
        policy, start = ([d for d in found if d.method == m] for m in ("policy", "nulling"))
        rows = rows or [["Nothing: its start, `nulling`", *mean_rates(start)]]
        rows.append([label + f" (`{key}`)" * bool(key), *mean_rates(policy)])
    return Table(["What taught the policy", *(f"{snr} dB" for snr in SNRS)], rows)


TABLES = (ablation,)
