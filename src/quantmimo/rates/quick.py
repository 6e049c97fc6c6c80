"""Rates for the mean over a stack: many designs at once, each on few uses.

Each design's rate is the chain decoder's lower bound less its own sampling error, as elsewhere.
The errors are independent, so a mean over n designs need give up only about 1 / sqrt(n) of that.
"""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import torch

from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.channels import require_workable_gain
from quantmimo.link.design import Design
from quantmimo.link.link import Link
from quantmimo.link.medium import Channel, Noise
from quantmimo.link.modes import unit_rows
from quantmimo.link.sampling import Sampling, seeded_generator
from quantmimo.link.streams import Stream, in_decoding_order
from quantmimo.link.transmitter import Transmitter
from quantmimo.rates.bounds import design_bound
from quantmimo.rates.bracket import SAMPLES_PER_USE, bracketed_rate
from quantmimo.rates.judging import FITTED_PER_ADC, chain_decoders, judged_bounds, tiled
from quantmimo.rates.received import Received, Uses
from quantmimo.rates.scored import Scored
from quantmimo.runtime.compiled import map_items

STACK_USES, USES = 2**19, (2**9, 2**14)  # For all that a mean is over, and for one design.
MOST_BRACKET_USES = 2**12
WORK_PER_USE, LEAST_FITTED, BATCH_ENTRIES = 6600, 2**9, 2**22


def uses_for(sharing: int) -> int:
    """For each of `sharing` designs whose mean is wanted."""
    return tiled(np.clip(STACK_USES // sharing, *USES))


def bracket(design: Design, sharing: int, rng: np.random.Generator) -> Scored:
    """Of one design with many ADCs. Its lower bound has not yet given up its error."""
    twin = design.whitened()
    require_workable_gain(twin.channel, twin.snr_db)
    streams = in_decoding_order(twin.inputs, unit_rows(twin.combiner)[0] @ twin.channel)
    uses = min(uses_for(sharing), MOST_BRACKET_USES)
    found = bracketed_rate(Received.of_design(twin, streams), SAMPLES_PER_USE * uses, rng)
    return found._replace(upper_bits=min(found.upper_bits or 0, design_bound(twin)))


def batched_bounds(designs: Sequence[Design], uses: int, rng: np.random.Generator) -> list[Scored]:
    """Sample means of each design's lower bound, which have not yet given up their error."""
    alike = defaultdict(list)
    for index, design in enumerate(map(Design.whitened, designs)):
        require_workable_gain(design.channel, design.snr_db)
        streams = in_decoding_order(design.inputs, unit_rows(design.combiner)[0] @ design.channel)
        sizes = tuple(len(stream.probabilities) for stream in streams)
        alike[design.channel.shape, design.adcs, sizes].append((index, design, streams))
    batches = []
    for (_, adcs, sizes), members in alike.items():
        width = max(uses, FITTED_PER_ADC * adcs.count) * adcs.count * len(sizes)
        count = max(1, BATCH_ENTRIES // width)
        batches += [members[first : first + count] for first in range(0, len(members), count)]
    found: dict[int, Scored] = {}

    def judge(given: tuple[list, np.random.Generator]) -> None:
        indices, twins, streams = zip(*given[0], strict=True)
        bounds = _bounds(_stacked(twins, streams), uses, seeded_generator(given[1]))
        for index, twin, bound in zip(indices, twins, bounds, strict=True):
            found[index] = bound._replace(upper_bits=min(bound.upper_bits or 0, design_bound(twin)))

    map_items(judge, zip(batches, rng.spawn(len(batches)), strict=True))
    return [found[index] for index in range(len(designs))]


def _stacked(designs: Sequence[Design], streams: Sequence[Sequence[Stream]]) -> Link:
    """Behind their combiners, with noise of no more dimensions than ADCs."""
    combiners = np.stack([design.combiner for design in designs])
    rows, norms = unit_rows(combiners)
    channels = np.stack([design.channel for design in designs])
    gains = rows * combiners.any(axis=2, keepdims=True) @ channels
    points, chances = (
        torch.tensor(
            np.stack([np.concatenate([stream[part] for stream in own]) for own in streams])
        )
        for part in (0, 1)
    )
    return Link(
        Transmitter(points, chances.log(), tuple(len(p) for _, p in streams[0])),
        Channel(torch.tensor(gains)),
        None,
        AdcBank(torch.tensor(np.stack([design.thresholds for design in designs]) / norms)),
        Noise(torch.tensor(np.linalg.qr(rows.mT).R.mT)),
    )


def _bounds(link: Link, uses: int, generator: torch.Generator) -> list[Scored]:
    links, adcs, _ = link.adcs.thresholds.shape

    def fresh(count: float) -> Uses:
        sent = link.transmitter.draw(tiled(count), generator, (links,))
        return Uses(sent.numpy(), link.send(sent, Sampling(generator, (links,))).numpy())

    fitting = fresh(max(LEAST_FITTED, FITTED_PER_ADC * adcs, uses // 4))
    candidates = chain_decoders(link, fitting, WORK_PER_USE, uses)
    most_bits = sum(map(math.log2, link.transmitter.sizes))
    return judged_bounds(candidates, fresh(uses // 8), fresh(uses), most_bits)
