"""Each user's own rate I(X_k; W), with the others not decoded."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from quantmimo.link.design import Design
from quantmimo.link.link import Link
from quantmimo.link.medium import Channel, Noise
from quantmimo.link.streams import Stream
from quantmimo.link.transmitter import Transmitter
from quantmimo.rates.blocks import affordable_blocks
from quantmimo.rates.counted import counted_user_rates
from quantmimo.rates.judging import chain_decoders, judged_bounds, tiled
from quantmimo.rates.received import Received, Uses
from quantmimo.rates.scored import Scored, total

SAMPLES_PER_COUNTED, SAMPLES_PER_DECODED = 16, 256
COUNTED_USES, DECODED_USES = (2**14, 2**18), (2**11, 2**14)
FITTED_PER_ADC, TRIAL_USES = 16, 2**8
MOST_WORK = 2**26  # Of all users' decoders, in cell probabilities.


def alone(link: Link, first: int, last: int) -> Link:
    """The link that a decoder of the streams first:last assumes: all others are Gaussian noise."""
    sent = link.transmitter
    ends = np.cumsum((0, *sent.sizes))
    is_own = np.arange(ends[-1])
    is_own = (ends[first] <= is_own) & (is_own < ends[last])
    own, others = (
        Transmitter(sent.points[..., chosen, :], sent.log_probabilities[..., chosen], sizes)
        for chosen, sizes in (
            (is_own, sent.sizes[first:last]),
            (~is_own, sent.sizes[:first] + sent.sizes[last:]),
        )
    )
    if not others.sizes:
        return link
    leaks = link.channel(others.covariance_root()).detach()
    leaks = torch.cat([leaks, link.noise.leaks(leaks)], dim=-1)
    return replace(link, transmitter=own, noise=Noise(link.noise.root, Channel(leaks)))


def user_rates(
    design: Design, users: Sequence[Stream], samples: int, rng: np.random.Generator
) -> list[Scored]:
    """Counted if the output words are few enough, and else lower bounds that keep their error."""
    link = Received.of_design(design, users)
    count = 2 ** int(math.log2(np.clip(samples // SAMPLES_PER_COUNTED, *COUNTED_USES)))
    if counted := counted_user_rates(link, count, rng):
        return counted
    adcs = design.adcs
    blocks = [affordable_blocks((len(p),), adcs.count, adcs.levels, 0) for _, p in users]
    work = sum(each.work(adcs.count) for each in blocks)
    affordable = min(samples // SAMPLES_PER_DECODED, MOST_WORK / work)
    fitted = max(DECODED_USES[0] // 2, FITTED_PER_ADC * adcs.count)
    count = tiled(np.clip(affordable, *DECODED_USES))
    drawn = [link.uses(rng, tiled(size)) for size in (fitted, TRIAL_USES, count)]
    rates = []
    for user, stream in enumerate(users):
        fitting, trial, judged = (Uses(sent[[user]], inputs) for sent, inputs in drawn)
        candidates = chain_decoders(alone(link.link, user, user + 1), fitting, 0, count)
        most_bits = math.log2(len(stream.probabilities))
        rates.append(total(judged_bounds(candidates, trial, judged, most_bits)))
    return rates
