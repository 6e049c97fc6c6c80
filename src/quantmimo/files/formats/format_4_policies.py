"""Two real-size policies of format 4, so that their checkpoints design and resume as they did.

The wideband one turns each shifter along the slopes of Bussgang's model, from the phases of the
band's MMSE equaliser. Training gave only each chain's step along each slope.
"""

from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from quantmimo.errors import InputError
from quantmimo.learning.policy import Policy
from quantmimo.learning.real_sizes.user_layout import Uplink, UserLayout
from quantmimo.learning.real_sizes.user_policy import PooledLayer, UserNetwork
from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.arrays import like, squared
from quantmimo.link.chains import Chains
from quantmimo.link.link import Link
from quantmimo.link.links import Links
from quantmimo.link.medium import Channel, Noise
from quantmimo.link.receivers import Built, input_spreads
from quantmimo.link.transmitter import Transmitter
from quantmimo.rates.band_model import approximate_bits

DIRECTIONS = 4
FEATURES = DIRECTIONS * (DIRECTIONS + 1) + 5


class PlainNetwork(UserNetwork):
    sees_pulls = False


class BandLayout(UserLayout):
    """A state is each chain's stretch, and each shifter's turn. `origin` also holds a whitener."""

    @property
    def receiver_size(self) -> int:
        return self.chains * (1 + self.modes // 2)

    def start(self) -> np.ndarray:
        return np.zeros(self.size)

    def moved(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        return states + actions

    def parts(self, states: Tensor) -> tuple[Tensor, ...]:
        """The stretches [..., chains, 1], and the turns [..., chains, antennas]."""
        return states.unflatten(-1, (self.chains, -1)).tensor_split([1], dim=-1)

    def uplink(self, links: Links, template: Tensor) -> Uplink:
        if links.receive.shape[1] != self.modes:
            raise InputError(f"This policy is for {self.modes // 2} receive antennas: match that.")
        arrays = (links.paths, links.interferers * 2**0.5)
        columns = [self.band.response(self._as_complex(torch.tensor(each))) for each in arrays]
        both = torch.cat(columns, dim=-1).permute(0, 3, 2, 1)
        covariances = both @ both.mH / self.band.used
        powers, axes = torch.linalg.eigh(covariances.sum(dim=1))
        whitener = axes * (1 + powers.clamp(min=0)).rsqrt()[:, None] @ axes.mH
        own_powers, own_axes = torch.linalg.eigh(covariances[:, : self.qam.users])
        order = own_powers.sum(dim=-1).argsort(descending=True)[..., None, None]
        ranked = own_axes.take_along_dim(order, dim=1).flip(-1).permute(0, 3, 1, 2).flatten(1, 2)
        rows = ranked[:, np.arange(self.chains) % ranked.shape[1]].conj() @ whitener @ whitener
        wired = self.hardware.combiner.wiring(*rows.shape[1:])
        first = (rows + 1e-30).sgn() * like(wired / np.sqrt(wired[0].sum()), powers)
        uplink = super().uplink(links, template)
        return uplink._replace(
            origin=(first[:, None].to(uplink.users), whitener[:, None].to(uplink.users))
        )

    def turned(self, states: Tensor, uplink: Uplink) -> Tensor:
        assert uplink.origin is not None
        turns = self.parts(states)[1]
        return uplink.origin[0] * torch.complex(turns.cos(), turns.sin())

    def receivers(self, states: Tensor, uplink: Uplink, rounded: bool = False) -> Built:
        rows = self.real_rows(self.turned(states, uplink))
        rows = self.rounded(rows, self.signal_root(uplink)) if rounded else rows
        return self.gauged(rows, self.parts(states)[0], uplink)

    def gauged(self, rows: Tensor, stretch: Tensor, uplink: Uplink) -> Built:
        ladder = like(self.hardware.thresholds.quantiser(self.adcs.levels).thresholds, rows)
        spreads = input_spreads(rows, self.signal_root(uplink)[:, None])
        return Built(rows, stretch.exp().repeat_interleave(2, dim=-2) * spreads * ladder)

    def behind(self, chains: Tensor, stretch: Tensor, uplink: Uplink) -> Chains:
        rows, thresholds = self.gauged(self.real_rows(chains), stretch, uplink)
        channel, leaks = (Channel(each[:, None], self.band) for each in uplink[:2])
        transmitter, noise = Transmitter.qam(self.qam, rows), Noise(interferers=leaks)
        link = Link(transmitter, channel, rows, AdcBank(thresholds), noise)
        order = self.hardware.combiner.in_phase_first(self.adcs.count)
        return Chains.of(link.with_adcs_in(order), torch.Generator())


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

    def context(self, links: Links) -> Uplink:
        return self.layout.uplink(links, torch.zeros(0))

    def forward(self, states: Tensor, context: Uplink) -> tuple[Tensor, Tensor]:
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
    def _seen(self, states: Tensor, uplink: Uplink) -> tuple[Tensor, Tensor]:
        """Directions [..., chains, directions, antennas], and features [..., chains, features]."""
        layout, states = self.layout, states.detach().clone()
        stretch, turns = layout.parts(states)
        rows, leaf = (
            layout.turned(states, uplink).requires_grad_(),
            stretch.clone().requires_grad_(),
        )
        units = rows * squared(rows).sum(dim=-1, keepdim=True).rsqrt()
        chains = layout.behind(units, leaf, uplink)
        bits = approximate_bits(chains)
        slope, by_stretch = torch.autograd.grad(bits.sum(), (rows, leaf), materialize_grads=True)
        rows, bits, powers = (each.detach() for each in (rows, bits, chains.powers))
        # Whitened, a slope turns the chain where little arrives, which it can do much further.
        slope = 1j * rows.sgn() * (slope * rows.sgn().conj()).imag
        assert uplink.origin is not None
        slopes = slope, slope @ uplink.origin[1], slope @ uplink.origin[1] @ uplink.origin[1]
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
