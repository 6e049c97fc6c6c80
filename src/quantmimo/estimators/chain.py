"""Rewards at real sizes, by the chain rule: I(X; W) = sum_s I(X_s; W | X_1 .. X_(s-1)).

Each user's I and Q is a stream. Tensors have the leading axes [links, candidates].
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from quantmimo.estimators.interface import Estimate, Estimator
from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.channels import power_budget
from quantmimo.link.impairments import Impairment
from quantmimo.link.link import Link
from quantmimo.link.links import Links
from quantmimo.link.medium import Channel, Noise
from quantmimo.link.objectives import fair_value, fair_weights
from quantmimo.link.receivers import Built, input_spreads
from quantmimo.link.sampling import Sampling, seeded_generator
from quantmimo.link.transmitter import Transmitter
from quantmimo.link.user_layout import Uplink, UserLayout, delivered
from quantmimo.rate.blocks import affordable_blocks
from quantmimo.rate.chain_decoder import ChainDecoder
from quantmimo.rate.differentiable import however_differentiable
from quantmimo.rate.kernels.chain import TILE
from quantmimo.rate.user_rates import alone
from quantmimo.runtime.compiled import map_chunks

CHUNK_ELEMENTS = 2**17
PATHWISE_EFFORT, STEEPEST = 3, 3.0  # The latter is a multiple of the median slope.
SOFTNESS_NATS = 0.15  # About the sampling error of a user's rate in one reward.


class Transmission(NamedTuple):
    link: Link  # Each stream is a PAM of unit power.
    sent: Tensor  # [links, 1, streams, uses]
    inputs: Tensor  # [..., n_q, uses]: for the ADCs, and for the gradient alone.


class ChainEstimator(Estimator):
    """It simulates `samples` channel uses for each state. A link's candidates share them."""

    layout: UserLayout

    def __init__(
        self, layout: UserLayout, impairment: Impairment | None = None, samples: int = TILE
    ) -> None:
        super().__init__(layout, impairment)
        self.samples = samples
        self.register_buffer("like", torch.zeros(0), persistent=False)

    def nats(self, sent: Transmission) -> Tensor:
        """[links, candidates], with the gradient of the rate if the transmission has one."""
        raise NotImplementedError

    def reward(self, sent: Transmission) -> Tensor:
        """The layout's objective in nats. A fair one is multiplied by the number of users."""
        goal, users = self.layout.objective, self.layout.qam.users
        if goal == "sum":
            return self.nats(sent)
        rates = torch.stack([self.nats(self.of_user(sent, k)) for k in range(users)], dim=-1)
        weighted = (fair_weights(goal, rates, SOFTNESS_NATS) * rates).sum(dim=-1)
        return users * (fair_value(goal, rates.detach()) + (weighted - weighted.detach()))

    def of_user(self, sent: Transmission, user: int) -> Transmission:
        """With the other users as noise, and each ADC's input in units of all its noise."""
        own = slice(self.layout.qam.axes * user, self.layout.qam.axes * (user + 1))
        link = alone(sent.link, own.start, own.stop).behind_combiner
        gains = link.channel.matrix[..., own]
        spreads = link.noise.covariance(gains).detach().diagonal(dim1=-2, dim2=-1).sqrt()[..., None]
        transmitter = Transmitter.pam(gains.shape[-1], self.layout.qam.side, gains)
        scaled = Link(
            transmitter,
            Channel(gains / spreads),
            None,
            AdcBank(link.adcs.thresholds / spreads),
            link.noise.behind(torch.diag_embed(1 / spreads[..., 0])),
        )
        return Transmission(scaled, sent.sent[..., own, :], sent.inputs / spreads)

    def estimate(
        self, states: np.ndarray, links: Links, rng: np.random.Generator, effort: int = 1
    ) -> Estimate:
        seed = int(rng.integers(2**62))

        @torch.no_grad()
        def on(chunk: slice) -> Tensor:
            own_rng = np.random.default_rng([seed, chunk.start])
            return self(self.tensor(states[chunk]), links[chunk], own_rng, effort)[0]

        chunks = map_chunks(on, len(links), self._links_at_once(states.shape[1] * effort))
        bits = torch.cat(chunks).cpu().double().numpy()
        return Estimate(bits, np.empty((*bits.shape, 0)))

    def slope(
        self, vectors: np.ndarray, links: Links, rng: np.random.Generator, effort: int = 1
    ) -> np.ndarray:
        seed = int(rng.integers(2**62))

        def on(chunk: slice) -> Tensor:
            @torch.enable_grad()
            def slope_with(impairment: Impairment | None) -> tuple[Tensor, ...]:
                states = self.tensor(vectors[chunk]).requires_grad_()
                own_rng = np.random.default_rng([seed, chunk.start])
                nats = self.reward(self.transmit(states, links[chunk], own_rng, effort, impairment))
                return torch.autograd.grad(nats.sum() / math.log(2), states)

            return however_differentiable(slope_with, self.impairment)[0]

        chunks = map_chunks(on, len(links), self._links_at_once(2 * vectors.shape[1] * effort))
        return torch.cat(chunks).cpu().double().numpy()

    def pathwise_slope(
        self, states: np.ndarray, links: Links, rng: np.random.Generator
    ) -> np.ndarray:
        """On more uses than a reward, and clipped, as a few steep links would outweigh the rest."""
        slopes = self.slope(states, links, rng, PATHWISE_EFFORT)
        norms = np.linalg.norm(slopes, axis=-1, keepdims=True) + 1e-30
        return slopes * np.minimum(1, STEEPEST * np.median(norms) / norms)

    def forward(
        self, states: Tensor, links: Links, rng: np.random.Generator, effort: int = 1
    ) -> tuple[Tensor, None]:
        sent = self.transmit(states, links, rng, effort, self.impairment)
        return self.reward(sent) / math.log(2), None

    def tensor(self, array: np.ndarray) -> Tensor:
        return self.get_buffer("like").new_tensor(array)

    def _links_at_once(self, candidates: int) -> int:
        qam, adcs = self.layout.qam, self.layout.adcs.count
        per_use = max(qam.users * qam.axes * qam.side, adcs * max(1, adcs // self.samples))
        return CHUNK_ELEMENTS // (candidates * self.samples * per_use)

    def transmit(
        self,
        states: Tensor,
        links: Links,
        rng: np.random.Generator,
        effort: int,
        impairment: Impairment | None,
    ) -> Transmission:
        """With noisy CSI, over one draw of the truth for each link."""
        uplink = self.layout.uplink(links, states)
        rows, thresholds = self.layout.receivers(states, uplink)
        generator = seeded_generator(rng)
        if links.hidden is None:
            paths = self._true_paths(uplink, links, generator)[:, None]
        else:  # The truth of the last frame that the state has measured.
            rows, thresholds, paths = delivered(Built(rows, thresholds), links, states[..., -1] - 1)
        paths = paths.unflatten(-1, (self.layout.qam.axes, -1)).mT.flatten(-2)  # I beside Q.
        transmitter = Transmitter.pam(paths.shape[-1], self.layout.qam.side, states)
        level = None if impairment is None else self.tensor(links.antenna_rms)[:, None]
        noise = Noise()
        if uplink.interferers is not None:
            noise = Noise(interferers=uplink.interferers[:, None])
            noise = noise.misjudged(links.knowledge, generator) if links.error_variance else noise
            if impairment is None:  # The discriminator expects unit noise at each ADC.
                spreads = input_spreads(rows, uplink.interferers[:, None])
                rows, thresholds = rows / spreads, thresholds / spreads
        link = Link(
            transmitter, Channel(paths), rows, AdcBank(thresholds), noise, impairment, level
        )
        batch = len(links), 1
        sent = transmitter.draw(self.samples * effort, generator, batch, even=True)
        return Transmission(link, sent, link.send(sent, Sampling(generator, batch)))

    def _true_paths(self, uplink: Uplink, links: Links, generator: torch.Generator) -> Tensor:
        paths = uplink.paths
        if links.variances is not None:
            powers = power_budget(links.snr_db)[:, None, None] / paths.shape[-1]
            normal = torch.randn(paths.shape, generator=generator).to(paths)
            paths = paths + links.knowledge.errors(normal, links.variances * powers)
        return paths


class AuxiliaryDecoder(ChainEstimator):
    """The scorer's lower bound as a reward. Like Blahut-Arimoto, it has a noise model."""

    def __init__(
        self, layout: UserLayout, impairment: Impairment | None = None, samples: int = TILE
    ) -> None:
        super().__init__(layout, impairment, -(-samples // TILE) * TILE)

    def nats(self, sent: Transmission) -> Tensor:
        link, symbols, inputs = sent
        adcs = self.layout.adcs
        blocks = affordable_blocks(link.transmitter.sizes, adcs.count, adcs.levels, 0)
        return ChainDecoder(link, blocks, symbols, inputs).log_ratios(symbols, inputs).mean(dim=-1)
