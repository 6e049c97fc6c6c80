"""A lower bound from a decoder. It is fitted, chosen and judged on separate uses.

Every narrowband bound is made here: the joint rate, a stack's quick ones, each user's own, and the
one that a testbed states of itself.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quantmimo.link.link import Link
from quantmimo.rates.blocks import affordable_blocks
from quantmimo.rates.chain_decoder import ChainDecoder
from quantmimo.rates.decoder import Decoder
from quantmimo.rates.kernels.chain import TILE
from quantmimo.rates.received import Uses
from quantmimo.rates.scored import Scored, sample_mean

METRIC_SCALES = (1.0, 0.85, 0.7)  # The best one depends on how Gaussian the residuals are.
FITTED_PER_ADC, MOST_FITTED = 64, 2**13  # Uses. With more, the correlations gain nothing.


class Candidate(NamedTuple):
    decoder: Decoder
    uses: int  # How many it can afford to be judged on.


def tiled(uses: float) -> int:
    """Rounded down to the whole tiles that the compiled decoder takes, and at least one."""
    return max(1, int(uses) // TILE) * TILE


def chain_decoders(link: Link, fitting: Uses, work: float, uses: int) -> list[Candidate]:
    """One for each scale of its metric, with the largest blocks that `work` a use affords."""
    adcs, cuts = link.adcs.thresholds.shape[-2:]
    blocks = affordable_blocks(link.transmitter.sizes, adcs, cuts + 1, work)
    decoder = ChainDecoder(link, blocks, *fitting.first(MOST_FITTED))
    return [Candidate(decoder.with_scale(scale), uses) for scale in METRIC_SCALES]


def judged_bounds(
    candidates: Sequence[Candidate], trial: Uses, judged: Uses, entropy_bits: float
) -> list[Scored]:
    """For each link: the mean of log2 q / P over `judged`, by the best decoder on `trial`.

    The bounds have not yet given up their sampling error.
    """
    tried = [each.decoder.log_ratios(*trial) for each in candidates]

    def promise(index: int) -> float:
        """What it would state, less one standard error of its lead, which may be luck."""
        nats = tried[index]
        luck = (nats - tried[0]).std() / math.sqrt(nats.size)
        judging = candidates[index].uses * nats[..., 0].size
        return nats.mean() - 3 * nats.std() / math.sqrt(judging) - luck

    decoder, uses = candidates[max(range(len(candidates)), key=promise)]
    bits = np.atleast_2d(decoder.log_ratios(*judged.first(uses))) / math.log(2)
    bounds = (sample_mean(own, entropy_bits, "lower_bound") for own in bits)
    return [bound._replace(upper_bits=entropy_bits) for bound in bounds]
