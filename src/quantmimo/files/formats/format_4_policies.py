"""The policy on a wideband link. It is shown the slopes of Bussgang's model, and weighs them.

So the model gives the directions, and training gives each chain's step along each of them.
"""

from itertools import pairwise

import torch
from torch import Tensor, nn

from quantmimo.link.arrays import squared
from quantmimo.link.band_layout import BandLayout, BandUplink
from quantmimo.link.links import Links
from quantmimo.rate.band_model import approximate_bits
from quantmimo.rl.policy import Policy
from quantmimo.rl.user_policy import PooledLayer

DIRECTIONS = 4
FEATURES = DIRECTIONS * (DIRECTIONS + 1) + 5


class BandNetwork(Policy):
    """mean = max_step sum_d w_d D_d, for directions D of unit rms. std is as in `TwoNetworks`."""

    layout: BandLayout

    def __init__(
        self,
        layout: BandLayout,
        receiver_widths: list[int],
        max_step: float,
        initial_std: float,
        min_std: float,
    ) -> None:
        super().__init__(layout)
        self.max_step, self.min_std = max_step, min_std
        self.std_range = 2 * (initial_std - min_std)
        widths = [FEATURES, *receiver_widths]
        self.layers = nn.Sequential(*(PooledLayer(*sizes) for sizes in pairwise(widths)))
        self.head = nn.Linear(widths[-1], DIRECTIONS + 2)
        nn.init.normal_(self.head.weight, std=0.01 / widths[-1] ** 0.5)
        nn.init.zeros_(self.head.bias)

    def context(self, links: Links) -> BandUplink:
        return self.layout.uplink(links)

    def forward(self, states: Tensor, context: BandUplink) -> tuple[Tensor, Tensor]:
        directions, features = (each.to(states) for each in self._seen(states.cpu(), context))
        outputs = self.head(self.layers(features[..., None, :]))[..., 0, :]
        weights, stretch, spread = outputs.split([DIRECTIONS, 1, 1], dim=-1)
        turns = (weights.tanh()[..., None] * directions).sum(dim=-2)
        mean = self.max_step * torch.cat(
            [0.2 * stretch.sigmoid() * features[..., -1:], turns], dim=-1
        )
        std = self.min_std + self.std_range * spread.sigmoid()
        return mean.flatten(-2), std.expand_as(mean).flatten(-2)

    @torch.inference_mode(False)
    @torch.enable_grad()
    def _seen(self, states: Tensor, uplink: BandUplink) -> tuple[Tensor, Tensor]:
        """Directions [..., chains, directions, antennas], and features [..., chains, features]."""
        layout, states = self.layout, states.detach().clone()
        stretch, turns = layout.parts(states)
        rows, leaf = (
            layout.weights(states, uplink).requires_grad_(),
            stretch.clone().requires_grad_(),
        )
        units = rows * squared(rows).sum(dim=-1, keepdim=True).rsqrt()
        chains = layout.behind(units, leaf, uplink)
        bits = approximate_bits(chains, layout.qam.side)
        slope, by_stretch = torch.autograd.grad(bits.sum(), (rows, leaf), materialize_grads=True)
        rows, bits, powers = (each.detach() for each in (rows, bits, chains.powers))
        # Whitened, a slope turns the chain where little arrives, which it can do much further.
        slope = 1j * rows.sgn() * (slope * rows.sgn().conj()).imag
        slopes = slope, slope @ uplink.whitener, slope @ uplink.whitener @ uplink.whitener
        directions = torch.stack([*((each * rows.conj()).imag for each in slopes), turns], dim=-2)
        sizes = (directions.nan_to_num().square().mean(dim=-1, keepdim=True) + 1e-16).sqrt()
        directions = directions.nan_to_num() / sizes
        logs = (sizes[..., 0] * turns.shape[-1]).log().clamp(min=-8) / 3
        levels = [
            stretch,
            powers[..., None].log() / 3,
            (bits / layout.qam.users)[..., None, None] / 3,
            logs[..., :1] - logs[..., :1].mean(dim=-2, keepdim=True),
            (3 * by_stretch.nan_to_num()).tanh(),  # The stretch moves along this last one.
        ]
        cosines = (directions @ directions.mT).flatten(-2) / turns.shape[-1]
        return directions, torch.cat([logs, cosines, *(a.expand_as(stretch) for a in levels)], -1)
