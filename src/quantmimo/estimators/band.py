"""CORTICAL, MINE, SMILE or MMIE on a wideband link, from simulated time samples.

The discriminator starts as the scorer's decoder, and training adjusts how far it is trusted.
"""

import math

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from quantmimo.config.settings import NeuralEstimatorSettings
from quantmimo.estimators.interface import Estimate, Estimator
from quantmimo.estimators.neural_chain import PRIOR_SHARE
from quantmimo.estimators.objectives import Objective
from quantmimo.link.band_layout import BandLayout
from quantmimo.link.links import Links
from quantmimo.link.sampling import Sampling, seeded_generator
from quantmimo.link.subcarriers import complex_symbols
from quantmimo.rate.band_model import linearised
from quantmimo.rate.decoder import log_ratios
from quantmimo.rate.wideband import BandDecoder, by_subcarrier
from quantmimo.runtime.compiled import map_chunks

BANDWIDTH = 0.3  # Of the kernel at a threshold, as a share of the input's rms.
PATHWISE_EFFORT, CHUNK_ELEMENTS = 4, 2**18


class BandEstimator(Estimator):
    """It simulates at least `samples` subcarrier uses for each state, in whole OFDM symbols."""

    layout: BandLayout

    def __init__(
        self, layout: BandLayout, settings: NeuralEstimatorSettings, objective: Objective
    ) -> None:
        super().__init__(layout)
        self.samples, self.batch, self.objective = settings.samples, settings.batch, objective
        self.learning_rate = settings.learning_rate
        self.log_trust = nn.Parameter(torch.zeros(layout.qam.users))

    def estimate(
        self, states: np.ndarray, links: Links, rng: np.random.Generator, effort: int = 1
    ) -> Estimate:
        seed = int(rng.integers(2**62))

        @torch.no_grad()
        def on(chunk: slice) -> Tensor:
            own_rng = np.random.default_rng([seed, chunk.start])
            return self._bits(_single(states[chunk]), links[chunk], own_rng, effort)

        per_link = states.shape[1] * self._symbols(effort) * self.layout.band.subcarriers
        chunks = map_chunks(on, len(links), CHUNK_ELEMENTS // (per_link * self.layout.adcs.count))
        bits = torch.cat(chunks).double().numpy()
        return Estimate(bits, np.empty((*bits.shape, 0)))

    @torch.enable_grad()
    def slope(
        self, vectors: np.ndarray, links: Links, rng: np.random.Generator, effort: int = 1
    ) -> np.ndarray:
        states = _single(vectors).requires_grad_()
        bits = self._bits(states, links, rng, PATHWISE_EFFORT * effort)
        return torch.autograd.grad(bits.sum(), states)[0].nan_to_num().double().numpy()

    def losses(
        self, states: np.ndarray, links: Links, rng: np.random.Generator, remaining: float
    ) -> dict[str, Tensor]:
        chosen = rng.permutation(len(links))[: self.batch]
        terms = self._terms(_single(states[chosen, :1]), links[chosen], rng, 1)
        return {
            "discriminator_loss": -self.objective.gain(*terms).mean(),
            "generator_loss": -self.objective.nats(*terms).detach().sum(dim=-1).mean(),
        }

    def _symbols(self, effort: int) -> int:
        return -(-self.samples * effort // self.layout.band.used)

    def _bits(self, states: Tensor, links: Links, rng: np.random.Generator, effort: int) -> Tensor:
        ratio, joint, product = self._terms(states, links, rng, effort)
        nats = self.objective.nats(ratio.detach(), joint, product).sum(dim=-1)
        surrogate = (joint * ratio).sum(dim=(-3, -2, -1))
        return (nats + (surrogate - surrogate.detach())) * self.layout.band.share / math.log(2)

    def _terms(
        self, states: Tensor, links: Links, rng: np.random.Generator, effort: int
    ) -> tuple[Tensor, Tensor, Tensor]:
        """T, and the joint and product distributions: each [..., streams, points, uses]."""
        layout, uplink, side = self.layout, self.layout.uplink(links), self.layout.qam.side
        chains = layout.behind(layout.weights(states, uplink), layout.parts(states)[0], uplink)
        model, link, batch = linearised(chains), chains.link(side), (len(links), 1)
        generator = seeded_generator(rng)
        sent = link.transmitter.draw(self._symbols(effort) * layout.band.used, generator, batch)
        inputs = link.send(sent, Sampling(generator, batch))
        cells = link.adcs.outputs(inputs.detach())
        values = model.dequantised(cells)
        if states.requires_grad:
            bandwidth = BANDWIDTH * chains.powers.detach().sqrt().tile(2)[..., None]
            neighbours, flux = link.adcs.crossings(inputs, cells, bandwidth)
            values = values + flux * (model.dequantised(neighbours) - values).detach()
        decoder = BandDecoder(model, layout.band, side)
        symbols = decoder.ordered(complex_symbols(link, sent, layout.band))
        scores = decoder.successive_scores(decoder.matched(values), symbols)
        trust = self.log_trust.cpu().exp()[:, None, None, None]
        joint = functional.one_hot(by_subcarrier(sent, decoder)[..., 0, :], side).mT
        ratio, joint = (
            each.movedim(-5, -2).flatten(-2).flatten(-4, -3)
            for each in (log_ratios(trust * scores, PRIOR_SHARE), joint)
        )
        uses = ratio.shape[-1]
        return ratio, joint / uses, torch.full_like(ratio, 1 / (side * uses))


def _single(array: np.ndarray) -> Tensor:
    return torch.tensor(array, dtype=torch.float32)
