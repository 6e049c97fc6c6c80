"""Rewards at real sizes, by the chain rule: I(X; W) = sum_s I(X_s; W | X_1 .. X_(s-1)).

Each user's I and Q is a stream. Tensors have the leading axes [links, candidates].
"""

import math

import numpy as np
import torch
from torch import Tensor

from quantmimo.learning.estimators.interface import Estimate, Estimator
from quantmimo.learning.estimators.transmission import BandTransmission, Transmission
from quantmimo.learning.real_sizes.user_layout import Uplink, UserLayout, delivered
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
from quantmimo.rates.differentiable import however_differentiable
from quantmimo.rates.kernels.chain import TILE
from quantmimo.runtime.compiled import map_chunks

CHUNK_ELEMENTS = 2**17
PATHWISE_EFFORT, STEEPEST = 3, 3.0  # The latter is a multiple of the median slope.
SOFTNESS_NATS = 0.15  # About the sampling error of a user's rate in one reward.


class ChainEstimator(Estimator):
    """It simulates `samples` channel uses for each state. A link's candidates share them."""

    layout: UserLayout

    def __init__(
        self, layout: UserLayout, impairment: Impairment | None = None, samples: int = TILE
    ) -> None:
        super().__init__(layout, impairment)
        self.samples = samples
        self.kind = BandTransmission if layout.band.is_wide else Transmission
        self.register_buffer("like", torch.zeros(0), persistent=False)

    def nats(self, sent: Transmission) -> Tensor:
        """[links, candidates]: for each symbol, with a gradient if the transmission has one."""
        raise NotImplementedError

    def reward(self, sent: Transmission) -> Tensor:
        """The objective in nats for each time sample. A fair one is multiplied by the users."""
        goal, users, share = self.layout.objective, self.layout.qam.users, self.layout.band.share
        if goal == "sum":
            return share * self.nats(sent)
        rates = torch.stack([self.nats(self.of_user(sent, k)) for k in range(users)], dim=-1)
        weighted = (fair_weights(goal, rates, SOFTNESS_NATS) * rates).sum(dim=-1)
        return share * users * (fair_value(goal, rates.detach()) + (weighted - weighted.detach()))

    def of_user(self, sent: Transmission, user: int) -> Transmission:
        axes = self.layout.qam.axes
        return sent.of_streams(slice(axes * user, axes * (user + 1)))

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
        uses = max(self.samples, self.layout.band.subcarriers)
        return CHUNK_ELEMENTS // (candidates * uses * per_use)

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
        interferers = uplink.interferers
        if links.hidden is None:
            paths = self._true_paths(uplink, links, generator)[:, None]
        else:  # The truth of the last frame that the state has measured.
            frames = states[..., self.layout.observed_size - 1]
            rows, thresholds, paths = delivered(Built(rows, thresholds), links, frames - 1)
            interferers = self.tensor(links.hidden.interferers)
        band, level = links.band, self.tensor(links.antenna_rms)[:, None]
        noise = Noise(interferers=Channel(interferers[:, None], band))
        if links.hidden is None:
            noise = noise.misjudged(links.knowledge, generator)
        if impairment is None:  # The discriminator expects unit noise at each ADC.
            spreads = input_spreads(rows, interferers[:, None] / band.used**0.5)
            rows, thresholds = rows / spreads, thresholds / spreads
        transmitter, adcs = Transmitter.qam(self.layout.qam, states), AdcBank(thresholds)
        link = Link(transmitter, Channel(paths, band), rows, adcs, noise, impairment, level)
        link = self.kind.arranged(link, self.layout.hardware)
        batch, uses = (len(links), 1), -(-self.samples * effort // band.used) * band.used
        sent = transmitter.draw(uses, generator, batch, even=True)
        return self.kind(link, sent, link.send(sent, Sampling(generator, batch)))

    def _true_paths(self, uplink: Uplink, links: Links, generator: torch.Generator) -> Tensor:
        paths = uplink.paths
        if links.variances is not None:
            powers = power_budget(links.snr_db)[:, None, None] * links.band.used / paths.shape[-1]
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
        return sent.decoded_nats(self.layout.hardware)
