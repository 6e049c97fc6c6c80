"""The rate that a receiver can state of itself: a lower bound from further uses of the testbed.

A decoder is fitted to the first of them and judged on the rest. The bound holds for any decoder,
so a wrong model only loosens it. It needs independent uses, and hardware that stays as it is.
"""

import math

import numpy as np
import torch

from quantmimo.adaptation.bench import Bench, Setting
from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.link import Link
from quantmimo.link.medium import Channel, Noise
from quantmimo.link.problem import Problem
from quantmimo.link.receivers import input_spreads
from quantmimo.link.sounding import sounded
from quantmimo.link.transmitter import Transmitter
from quantmimo.rates.judging import chain_decoders, judged_bounds, tiled
from quantmimo.rates.quick import WORK_PER_USE
from quantmimo.rates.received import Uses
from quantmimo.rates.scored import Scored, total

FITTED_SHARE, MOST_FITTED, FITTING_STEPS = 4, 2**12, 40


def checked_rate(
    link: Problem, bench: Bench, setting: Setting, uses: int, rng: np.random.Generator
) -> Scored:
    """From at most `uses`, in whole tiles of the decoder."""
    streams, side, uses = link.channel.shape[1], len(bench.levels), tiled(uses)
    sent = rng.integers(side, size=(streams, uses))
    setting = bench.rounded(setting)
    outputs = bench.measure(setting, sent, is_check=True)
    fitted = min(MOST_FITTED, tiled(uses // FITTED_SHARE))
    rows, thresholds = map(torch.tensor, setting)
    paths = torch.tensor(link.channel) * (10 ** (link.snr_db / 10) / streams) ** 0.5
    symbols, heard = map(torch.tensor, (bench.levels[sent[:, :fitted]], outputs[:, :fitted]))
    spreads = input_spreads(rows, paths)
    found = sounded(symbols, heard, thresholds, spreads, FITTING_STEPS, lambda left, _: left)
    # The decoder takes the streams in order, so the strongest come first.
    order = found.gains.norm(dim=0).argsort(descending=True).numpy()
    transmitter = Transmitter.pam(streams, side, rows)
    noise = Noise(found.noise.sqrt() * rows)
    model = Link(transmitter, Channel(found.gains[:, order]), None, AdcBank(thresholds), noise)
    # It reads only the cell that an input is in, so any point of that cell will do.
    low, high = AdcBank(setting.thresholds).edges(outputs, np.abs(setting.thresholds).max() + 2)
    parts = (np.split(each, [fitted], axis=1) for each in (sent[order], (low + high) / 2))
    fitting, judged = map(Uses, *parts)
    entropy = streams * math.log2(side)
    # Uses are dear, so those that fit the decoders also choose among them.
    candidates = chain_decoders(model, fitting, WORK_PER_USE, uses - fitted)
    (bound,) = judged_bounds(candidates, fitting, judged, entropy)
    most = min(entropy, link.adcs.count * math.log2(link.adcs.levels))
    return total([bound._replace(upper_bits=most)])
