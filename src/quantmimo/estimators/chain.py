"""Rewards at real sizes, by the chain rule: I(X; W) = sum_s I(X_s; W | X_1 .. X_(s-1)).

Each user's I and Q is a stream. Tensors have the leading axes [links, candidates].
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from quantmimo.estimators.interface import Estimate, Estimator
from quantmimo.link.channels import power_budget
from quantmimo.link.impairments import Impairment
from quantmimo.link.links import Links
from quantmimo.link.user_layout import Uplink, UserLayout
from quantmimo.rate.chain_decoder import ChainDecoder, affordable_blocks
from quantmimo.rate.differentiable import however_differentiable
from quantmimo.rate.kernels.chain import TILE
from quantmimo.rate.received import linearised
from quantmimo.rate.simulation import Receivers, impaired_inputs, seeded_generator
from quantmimo.runtime.compiled import map_chunks

CHUNK_ELEMENTS = 2**17
TRUST = 0.9


class Transmission(NamedTuple):
    gains: Tensor  # [..., n_q, streams]: from symbols of unit power to the ADCs.
    cosines: Tensor  # [..., n_q, n_q]: between the rows.
    thresholds: Tensor  # [..., n_q, levels - 1]
    levels: Tensor  # [points]: of each stream's PAM.
    sent: Tensor  # [links, 1, streams, uses]: which of them.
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
                nats = self.nats(self.transmit(states, links[chunk], own_rng, effort, impairment))
                return torch.autograd.grad(nats.sum() / math.log(2), states)

            return however_differentiable(slope_with, self.impairment)[0]

        chunks = map_chunks(on, len(links), self._links_at_once(2 * vectors.shape[1] * effort))
        return torch.cat(chunks).cpu().double().numpy()

    def forward(
        self, states: Tensor, links: Links, rng: np.random.Generator, effort: int = 1
    ) -> tuple[Tensor, None]:
        sent = self.transmit(states, links, rng, effort, self.impairment)
        return self.nats(sent) / math.log(2), None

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
        qam = self.layout.qam
        uplink = self.layout.uplink(links, states)
        rows, thresholds = self.layout.receivers(states, uplink)
        generator = seeded_generator(rng)
        paths = self._true_paths(uplink, links, generator)[:, None]
        levels = states.new_tensor(np.arange(qam.side) - (qam.side - 1) / 2)
        levels = levels / levels.square().mean().sqrt()
        uses = self.samples * effort
        shape = (len(links), 1, paths.shape[-1], uses)
        sent = torch.randint(qam.side, shape, generator=generator).to(states.device)
        gains = rows @ paths
        if impairment is None:
            noise = torch.randn((len(links), 1, rows.shape[-1], uses), generator=generator)
            inputs = gains @ levels[sent] + rows @ noise.to(rows)
        else:
            level = self.tensor(links.antenna_rms)[:, None]
            receivers = Receivers(paths @ levels[sent], rows, thresholds, level)
            inputs = impaired_inputs(receivers, impairment, generator)
        return Transmission(gains, rows @ rows.mT, thresholds, levels, sent, inputs)

    def _true_paths(self, uplink: Uplink, links: Links, generator: torch.Generator) -> Tensor:
        """With each user's I and Q side by side."""
        qam, paths = self.layout.qam, uplink.paths
        if links.error_variance:
            variances = links.error_variance * power_budget(links.snr_db) / paths.shape[-1]
            errors = torch.randn(paths.shape, generator=generator).to(paths)
            paths = paths + self.tensor(np.sqrt(variances))[:, None, None] * errors
        return paths.unflatten(-1, (qam.axes, qam.users)).mT.flatten(-2)


class AuxiliaryDecoder(ChainEstimator):
    """The scorer's lower bound as a reward. Like Blahut-Arimoto, it has a noise model."""

    def __init__(
        self, layout: UserLayout, impairment: Impairment | None = None, samples: int = TILE
    ) -> None:
        super().__init__(layout, impairment, -(-samples // TILE) * TILE)

    def nats(self, sent: Transmission) -> Tensor:
        symbols = sent.sent.expand(*sent.gains.shape[:2], -1, -1)
        gains, noise, thresholds, chosen, inputs = (
            each.detach().flatten(end_dim=1).cpu().numpy()
            for each in (sent.gains, sent.cosines, sent.thresholds, symbols, sent.inputs)
        )
        levels = sent.levels.cpu().double().numpy()
        if self.impairment is not None:
            scale, offsets, noise = linearised(gains @ levels[chosen], inputs, noise)
            gains, thresholds, inputs = gains * scale, thresholds - offsets, inputs - offsets
        links, adcs, streams = gains.shape
        blocks = affordable_blocks((len(levels),) * streams, adcs, self.layout.adcs.levels, 0)
        points = (gains.mT[:, :, None] * levels[:, None]).reshape(links, -1, adcs)
        chances = np.full(points.shape[:2], 1 / len(levels))
        decoder = ChainDecoder(blocks, points, chances, noise.astype(float), thresholds)
        decoder.fit(chosen, inputs)
        found = decoder.decode(chosen, inputs, TRUST, slopes=sent.thresholds.requires_grad)
        nats = self.tensor(found.nats.mean(axis=1)).view(sent.gains.shape[:2])
        if not sent.thresholds.requires_grad:
            return nats
        nearest = torch.from_numpy(found.nearest).to(nats.device).view(sent.inputs.shape)
        margins = sent.inputs - sent.thresholds.gather(-1, nearest)
        flux = self.tensor(found.slopes).view(margins.shape) * (margins - margins.detach())
        return nats + flux.sum(dim=(-2, -1))
