"""A first estimate from no knowledge: the chains take turns through a basis of beams."""

import math
from dataclasses import replace

import numpy as np
import torch

from quantmimo.adaptation.bench import Bench, Setting
from quantmimo.adaptation.tuners import drawn_pilots
from quantmimo.link.channels import power_budget, real_form
from quantmimo.link.problem import Problem
from quantmimo.link.sounding import sounded
from quantmimo.link.transmitter import pam_levels

USES_PER_USER = 3  # For each beam, at least.
FAULT_SHARE = 0.1  # The faults shift an estimate by about this much of its power.


def beam_settings(link: Problem) -> int:
    """How many settings of the chains it takes to see every antenna."""
    wired = link.hardware.combiner.wiring(link.adcs.count // 2, len(link.channel) // 2)
    return math.ceil(wired.shape[1] / len(wired))


def least_uses(link: Problem) -> int:
    return beam_settings(link) * USES_PER_USER * link.channel.shape[1] // 2


def swept(link: Problem, bench: Bench, uses: int, rng: np.random.Generator) -> Problem:
    """`link` with a least-squares estimate in place of its channel, of which only the size is read.

    The beams are a DFT behind fixed random phases, so each gets a like share of any path. The
    thresholds start from a mean |h|^2 of one, and follow the measured power.
    """
    streams, chains, side = link.channel.shape[1], link.adcs.count // 2, len(bench.levels)
    antennas, count = len(link.channel) // 2, beam_settings(link)
    wired = link.hardware.combiner.wiring(chains, antennas)
    length = int(wired[0].sum())
    numbers = np.arange(count * chains).reshape(count, chains, 1) // (antennas // length)
    turns = numbers * np.arange(antennas) / length + rng.random(antennas)
    beams = wired * np.exp(2j * np.pi * turns) / np.sqrt(length)
    ladder = link.hardware.thresholds.quantiser(link.adcs.levels).thresholds
    power, heard, variances = 1 + float(power_budget(link.snr_db)), [], []
    for weights in beams:
        rows = real_form(weights[:, None]).reshape(2 * chains, -1) / np.sqrt(2)
        setting = Setting(rows, np.tile(np.sqrt(power) * ladder, (len(rows), 1)))
        sent = drawn_pilots(streams, side, uses // count, rng)
        symbols, outputs = map(torch.tensor, (pam_levels(side)[sent], bench.measure(setting, sent)))
        spreads = torch.full((len(rows), 1), math.sqrt(power), dtype=torch.float64)
        gains = sounded(
            symbols, outputs, torch.tensor(setting.thresholds), spreads, 3
        ).gains.numpy()
        (a, b), (c, d) = (np.split(gains[axis::2], 2, axis=1) for axis in (0, 1))
        heard.append((a + d + 1j * (c - b)) / 2)
        distortion = link.hardware.thresholds.quantiser(link.adcs.levels).distortion
        variances.append((1 + distortion * power) / (1 - distortion) / sent.shape[1])
        power = 1 + np.mean(np.sum(np.abs(heard) ** 2, axis=-1))
    share = float(power_budget(link.snr_db)) / (streams // 2)
    channel = np.linalg.lstsq(np.vstack(beams), np.vstack(heard))[0] / np.sqrt(share)
    variance = np.mean(variances) / share + FAULT_SHARE * np.mean(np.abs(channel) ** 2)
    estimate = real_form(channel)[None]
    return replace(link, channels=estimate, error_variance=float(variance), relative_error=False)
