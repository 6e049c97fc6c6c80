"""The rates that ascent can climb. Each takes a link, and gives nats that have a gradient.

A link that lists every point has its rate by the Gaussian formula, or by counting a simulation.
Any other has that of the chain decoder, or on a wide band Bussgang's approximation.
"""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from quantmimo.link.chains import Chains
from quantmimo.link.impairments import Impairment, Opaque
from quantmimo.link.link import Link
from quantmimo.link.objectives import Goal, fair_value, fair_weights
from quantmimo.link.sampling import Sampling, seeded_generator
from quantmimo.rates.band_model import approximate_bits
from quantmimo.rates.blocks import Blocks, affordable_blocks
from quantmimo.rates.chain_decoder import ChainDecoder, Moments
from quantmimo.rates.gaussian_input import GaussianSpectra
from quantmimo.rates.simulation import word_frequencies
from quantmimo.rates.transitions import EXACT_RANK, gaussian_offsets, rate_gradient
from quantmimo.rates.user_rates import alone

RATIO_FLOOR = -6.0  # In a slope. One stray sample would otherwise outweigh all the rest.
RATE_UPDATE = 0.25  # Of the running mean of each user's rate, which sets its weight.
SOFTNESS_NATS = 0.04  # About that mean's sampling error.
IMPAIRED_SAMPLES = 2**10  # That each step fits an impairment's linear model to.
CLIMBED_ORDERS = 15
RateOf = Callable[[Link, np.random.Generator], Tensor]


def by_formula(rank: int, lines: int) -> RateOf:
    """Ideal hardware, in an orthonormal basis of the combiner's rows: exact up to rank 2.

    The kernels' gradient is attached through the first-order expansion that it defines. A row that
    leaves the basis changes the noise only to second order, but meets the signal that lies outside.
    """

    def rate_of(link: Link, rng: np.random.Generator) -> Tensor:
        offsets = None if rank <= EXACT_RANK else gaussian_offsets(rng, lines, rank - 1)[None]
        turn = np.linalg.qr(rng.standard_normal((rank, rank)))[0]
        combiner, thresholds = link.combiner, link.adcs.thresholds
        assert combiner is not None
        signal = link.channel(link.transmitter.points.mT)
        probabilities = link.transmitter.log_probabilities.exp()
        right = np.linalg.svd(combiner.detach().numpy(), full_matrices=False)[2]
        basis = torch.from_numpy(right[..., :rank, :].mT @ turn).to(combiner)
        rows = combiner @ basis
        means = signal.mT @ basis
        values = [tensor.detach().numpy() for tensor in (rows, thresholds, means, probabilities)]
        slope = rate_gradient(values[0], values[1], values[2], values[3], offsets)
        outside = ((combiner - rows @ basis.mT) @ signal).mT
        pairs = (
            (slope.by_rows, rows),
            (slope.by_thresholds, thresholds),
            (slope.by_means, means),
            (slope.by_projections, outside),
        )
        change = sum((torch.from_numpy(by) * (x - x.detach())).sum(dim=(-2, -1)) for by, x in pairs)
        return (torch.from_numpy(slope.divergences) * probabilities).sum(dim=-1) + change

    return rate_of


def by_simulation(samples: int) -> RateOf:
    """I = sum p_x F(w | x) ln F(w | x) / F(w), for counted frequencies F.

    Comparators are sigmoids in the gradient. The count overstates the rate, so it only ranks.
    """

    def rate_of(link: Link, rng: np.random.Generator) -> Tensor:
        batch = link.channel.matrix.shape[:3]
        sampling = Sampling(
            seeded_generator(rng), batch, samples, is_shared=True, is_stratified=True
        )
        counted = word_frequencies(link, sampling)
        joint = link.transmitter.log_probabilities.exp()[..., None] * counted
        output = joint.detach().sum(dim=-2, keepdim=True)
        unseen = 0.25 / samples
        ratio = counted.detach().clamp(min=unseen) / output.clamp(min=unseen / joint.shape[-2])
        return (joint * ratio.log().clamp(min=RATIO_FLOOR)).sum(dim=(-2, -1))

    return rate_of


def by_bussgang(goal: Goal, in_phase_first: np.ndarray) -> RateOf:
    """For a wide band. It needs no samples, but for those that show an impairment's effect."""

    def rate_of(link: Link, rng: np.random.Generator) -> Tensor:
        ordered = link.with_adcs_in(in_phase_first)
        chains = Chains.of(ordered, seeded_generator(rng), IMPAIRED_SAMPLES)
        return approximate_bits(chains, goal) * math.log(2)

    return rate_of


def by_gaussian_bound(goal: Goal, is_complex: bool) -> RateOf:
    """For a Gaussian input. A short series makes its bound looser, and quicker."""

    def rate_of(link: Link, rng: np.random.Generator) -> Tensor:
        spectra = GaussianSpectra(link.behind_combiner)
        floor = spectra.noise + spectra.distortion(CLIMBED_ORDERS)
        if goal == "sum":
            return spectra.nats(floor)
        nats = spectra.user_nats(floor, is_complex)
        weighted = (fair_weights(goal, nats, SOFTNESS_NATS) * nats).sum(dim=-1)
        return fair_value(goal, nats.detach()) + (weighted - weighted.detach())

    return rate_of


class ByDecoder:
    """The chain decoder's bound, on fresh uses at each call. It remembers its earlier fits.

    Probabilities get their gradient by the score function. For a fair `goal`, a stream is a user.
    """

    def __init__(self, goal: Goal, blocks: Blocks, uses: int) -> None:
        self.goal, self.blocks, self.uses = goal, blocks, uses
        self.moments: dict[int, Moments] = {}
        self.user_nats: Tensor | None = None  # [links, users]: running means.

    def __call__(self, link: Link, rng: np.random.Generator) -> Tensor:
        transmitter, generator = link.transmitter, seeded_generator(rng)
        sent = transmitter.draw(self.uses, generator, even=True)
        inputs = link.send(sent, Sampling(generator))
        if self.goal == "sum":
            nats = self._decoded(0, link, self.blocks, sent, inputs)
            value = nats.detach().mean(dim=1)
        else:
            nats, value = self._fairly_decoded(link, sent, inputs)
        gain = nats.sum(dim=1)
        if transmitter.log_probabilities.requires_grad:
            advantages = (nats - nats.mean(dim=1, keepdim=True)).detach()[:, None]
            weights = (advantages @ transmitter.indicators(sent))[:, 0]
            gain = gain + (weights * transmitter.log_probabilities).sum(dim=1)
        return value + (gain - gain.detach()) / self.uses

    def _decoded(
        self, key: int, link: Link, blocks: Blocks, sent: Tensor, inputs: Tensor
    ) -> Tensor:
        """Nats [links, uses], by a decoder that remembers the earlier ones with its `key`."""
        decoder = ChainDecoder(link, blocks, sent, inputs, self.moments.get(key))
        self.moments[key] = decoder.moments
        return decoder.log_ratios(sent, inputs)

    def _fairly_decoded(self, link: Link, sent: Tensor, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The users' own nats in the objective's weights, and its value."""
        adcs, cuts = link.adcs.thresholds.shape[-2:]
        by_user = []
        for user, size in enumerate(link.transmitter.sizes):
            blocks = affordable_blocks((size,), adcs, cuts + 1, 0)
            own = alone(link, user, user + 1)
            by_user.append(self._decoded(user, own, blocks, sent[:, [user]], inputs))
        nats = torch.stack(by_user, dim=1)
        now = nats.detach().mean(dim=-1)
        self.user_nats = now if self.user_nats is None else self.user_nats.lerp(now, RATE_UPDATE)
        weights = fair_weights(self.goal, self.user_nats, SOFTNESS_NATS)
        return (weights[..., None] * nats).sum(dim=1), fair_value(self.goal, self.user_nats)


def however_differentiable(
    slope_with: Callable[[Impairment | None], tuple[Tensor, ...]], impairment: Impairment | None
) -> tuple[Tensor, ...]:
    """If torch cannot differentiate the impairment, its gradient is taken as ideal hardware's."""
    try:
        return slope_with(impairment)
    except RuntimeError:
        if impairment is None:
            raise
        return slope_with(Opaque(impairment))
