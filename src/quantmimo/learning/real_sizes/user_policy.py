"""The policy at real sizes. One network serves every chain and user, and never sees an antenna.

A quarter turn of a user's QAM changes nothing, and turns a column of each matrix below, and the
rows of that user's chains. The features are blind to that, and the action is a real-weighted sum of
the matrices, so the design turns with the users. Means over rows and columns keep it blind to their
order, and let one set of weights serve any size.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from quantmimo.learning.policy import Policy
from quantmimo.learning.real_sizes.frame_memory import FrameMemory
from quantmimo.learning.real_sizes.steering import Steering
from quantmimo.learning.real_sizes.user_layout import SHAPE_SIZE, Uplink, UserLayout, mixture
from quantmimo.link.arrays import like, squared
from quantmimo.link.hardware.quantisers import best_uniform
from quantmimo.link.links import Links

LEAST_DISTORTION = 1e-3  # Keeps the Gaussian model well conditioned, however fine the ADCs.
PULL_GAIN = 8.0  # Brings a usual pull to the size of the other matrices.


class UserContext(NamedTuple):
    layout: UserLayout  # The weights serve any.
    uplink: Uplink
    csi_error: Tensor  # [links]: its power over the noise's.


class PooledLayer(nn.Module):
    """A perceptron's layer on each entry, with its row's and its column's means."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.entry = nn.Linear(inputs, outputs)
        self.row, self.column = (nn.Linear(inputs, outputs, bias=False) for _ in range(2))

    def forward(self, entries: Tensor) -> Tensor:
        row, column = entries.mean(dim=-2, keepdim=True), entries.mean(dim=-3, keepdim=True)
        summed = self.entry(entries).add_(self.row(row)).add_(self.column(column))
        return functional.silu(summed, inplace=not summed.requires_grad)


class UserNetwork(Policy):
    """mean = max_step tanh(sum_m w_m M_m), and std as in `TwoNetworks`.

    In a closed loop it reads the measured gains in place of the known ones, and has a memory.
    """

    layout: UserLayout
    matrix_count, compared = 12, 4  # Each of the first few is compared with every other.
    level_count = 22
    sees_pulls = True  # Which mixes phase shifters follow well. That decides at low SNR.

    def __init__(
        self,
        layout: UserLayout,
        receiver_widths: list[int],
        max_step: float,
        initial_std: float,
        min_std: float,
    ) -> None:
        super().__init__(layout)
        self.max_step = max_step
        self.min_std = min_std
        self.std_range = 2 * (initial_std - min_std)
        self.sees_pulls &= not layout.measures  # A loop's chains are turned, and not nulled anew.
        matrices = self.matrix_count + 2 * self.sees_pulls + FrameMemory.matrices * layout.measures
        levels = self.level_count + FrameMemory.levels * layout.measures
        widths = [matrices * (1 + self.compared) + levels, *receiver_widths]
        self.layers = nn.Sequential(*(PooledLayer(*sizes) for sizes in pairwise(widths)))
        self.mix_head = nn.Linear(widths[-1], matrices)
        self.chain_head = nn.Linear(2 * widths[-1], SHAPE_SIZE + 1)
        for head in (self.mix_head, self.chain_head):
            nn.init.normal_(head.weight, std=0.01 / widths[-1] ** 0.5)
            nn.init.zeros_(head.bias)
        self.memory = FrameMemory() if layout.measures else None

    def context(self, links: Links) -> UserContext:
        uplink = self.layout.uplink(links, self.tensor(np.zeros(0)))
        return UserContext(self.layout, uplink, self.tensor(links.error_to_noise))

    def forward(self, states: Tensor, context: UserContext) -> tuple[Tensor, Tensor]:
        layout = context.layout
        own = like(np.eye(layout.qam.users)[layout.owners], states)
        matrices, features = self.features(states, context, own)
        hidden = self.layers(features)
        change = (self.mix_head(hidden)[..., None, :] * matrices).sum(dim=-1)
        of_chain = [(hidden * own[..., None]).sum(dim=-2), hidden.mean(dim=-2)]
        shapes, spread = self.chain_head(torch.cat(of_chain, dim=-1)).split([SHAPE_SIZE, 1], dim=-1)
        change = change * (1 + change.square().sum(dim=-1, keepdim=True)).rsqrt()
        mean = self.max_step * torch.cat(
            [shapes.tanh() * like(layout.free_shapes, states), change.flatten(-2)], dim=-1
        )
        std = self.min_std + self.std_range * spread.sigmoid()
        return mean.flatten(-2), std.expand_as(mean).flatten(-2)

    def features(self, states: Tensor, context: UserContext, own: Tensor) -> tuple[Tensor, Tensor]:
        """The matrices [..., chains, users, real and imaginary, matrices], and all features."""
        states = states if context.layout.has_exact_gradient else states.detach()
        matrices, levels = self.seen(states, context, own)
        if self.memory is not None:
            measured = self.memory.seen(context.layout, states, context.uplink, own)
            matrices, levels = matrices + measured[0], levels + measured[1]
        shape = matrices[0].shape
        stacked = torch.stack(
            [torch.view_as_real(m.resolve_conj().expand(shape)) for m in matrices], dim=-1
        )
        real, imaginary = stacked.unbind(dim=-2)
        products = real[..., : self.compared, None] * real[..., None, :]
        products = products.addcmul(imaginary[..., : self.compared, None], imaginary[..., None, :])
        products = products.flatten(-2)
        roots = products * (products.abs() + 1e-3).rsqrt()
        sizes = (real.square() + imaginary.square() + 1e-30).sqrt()  # With a gradient at zero.
        columns = torch.stack([each.expand(shape) for each in levels], dim=-1)
        return stacked, torch.cat([2 * sizes, 2 * roots, columns], dim=-1)

    def slopes(
        self, model: "GaussianModel", steering: Steering, mix: Tensor, uplink: Uplink
    ) -> list[Tensor]:
        """The model's, by the mix and through nulling; then each chain's pull, and the others'."""
        if not self.sees_pulls:
            return [_by_mix(each, mix, uplink) for each in model.slopes]
        slopes = [_by_mix(steering.followed(each), mix, uplink) for each in model.slopes]
        pull = torch.zeros_like(mix)
        if steering.pull is not None:
            powers = squared(mixture(mix, uplink.equalisers)).sum(dim=-1, keepdim=True)
            pull = _by_mix(PULL_GAIN * steering.pull * (powers + 1e-30).rsqrt(), mix, uplink)
        return [*slopes, pull, _squashed(mix @ pull.mH @ mix)]

    def seen(
        self, states: Tensor, context: UserContext, own: Tensor
    ) -> tuple[list[Tensor], list[Tensor]]:
        """Complex matrices and real levels, which broadcast to [..., chains, users]."""
        layout, uplink = context.layout, context.uplink
        users, owners = layout.qam.users, layout.owners
        steering = layout.steered(states, uplink)
        arrived = layout.believed_gains(states, steering.rows, uplink)
        powers = 1 + squared(arrived).sum(dim=-1, keepdim=True)
        chains, arrived = steering.rows * powers.rsqrt(), arrived * powers.rsqrt()
        heard = arrived[..., :users]
        leaks, gains = heard * (1 - own), squared(heard)
        mix, shapes = layout.mix(states), layout.by_chain(states)[1]
        model = gaussian_slopes(layout, uplink, chains, arrived)
        slopes = self.slopes(model, steering, mix, uplink)

        errors = uplink.errors[..., :users, :users].mean(dim=1, keepdim=True)
        least = errors.diagonal(dim1=-2, dim2=-1).real.clamp(min=1e-8)[..., None, :]
        strengths = squared(uplink.users).sum(dim=1)[:, None, None]
        directions = uplink.users[:, None] * (strengths + 1e-20).rsqrt()
        between_users = directions.mH @ directions, errors * (least * least.mT).rsqrt()
        cosines, overlaps = (each[..., owners, :] * (1 - own) for each in between_users)
        # Between the users' first chains. A user without one has zeros.
        served = min(layout.chains, users)
        first_leaks = functional.pad(leaks[..., :served, :], (0, 0, 0, users - served))
        matrices = [
            leaks,
            own + 0j,
            slopes[0],
            slopes[1],
            slopes[2],
            _squashed(cosines),
            _squashed(overlaps),
            mix * (1 - own),
            _squashed(first_leaks.mH[..., owners, :]),
            _squashed(leaks @ between_users[0]),
            heard.conj() ** 3 / (gains + 1e-6),  # Lines a user's QAM up with the ADCs' axes.
            mix * 1j,
            *slopes[3:],
        ]
        rest = 1 - (gains * own).sum(dim=-1, keepdim=True)
        sinrs = -model.errors.log()
        levels = [
            powers.log() / 3,
            -(rest + 1e-5).log() / 3,
            (1 + powers * squared(leaks).sum(dim=-1, keepdim=True)).log() / 2,
            (1 + powers * gains).log() / 3,
            strengths.log1p() / 3,
            -least.log() / 3,
            sinrs / 2,
            sinrs - sinrs.mean(dim=-1, keepdim=True),
            context.csi_error.log1p().view(-1, 1, 1, 1) / 2,
            like(layout.turns, states)[:, None],
            own * heard.imag,
            *shapes.split(1, dim=-1),
            *like(_hardware_levels(layout, uplink.users.shape[1]), states),
        ]
        return matrices, levels


class GaussianModel(NamedTuple):
    slopes: list[Tensor]  # Each [..., chains, antennas].
    errors: Tensor  # [..., 1, users]: each user's least mean square error.


def gaussian_slopes(
    layout: UserLayout, uplink: Uplink, chains: Tensor, arrived: Tensor
) -> GaussianModel:
    """What Gaussian users would want of each chain, if the ADCs only added distortion D.

    `chains` V have outputs of unit power, with the covariance R = H H^H + N for H = V G. The slopes
    are those of ln det(R + D) - ln det(N + D), and of sum_k -ln e_k over the users' linear errors:
    first as it is, and then without the users whose QAM is already clear.
    """
    users = layout.qam.users
    heard, sources = arrived[..., :users], uplink.arriving.mH[:, None]
    with_noise = chains + arrived[..., users:] @ sources[..., users:, :]
    with_all = with_noise + heard @ sources[..., :users, :]
    noise = with_noise @ chains.mH
    total = noise + heard @ heard.mH
    lost = best_uniform(layout.adcs.levels).distortion
    distortion = lost / (1 - lost) * total * squared(total)  # Mehler's series, to its third order.
    distortion = distortion + LEAST_DISTORTION * like(np.eye(layout.chains), noise)
    inverse, without = (torch.linalg.inv_ex(each + distortion)[0] for each in (total, noise))
    filters = inverse @ heard
    errors = (1 - (heard.conj() * filters).real.sum(dim=-2, keepdim=True)).clamp(min=1e-4)
    missed = sources[..., :users, :] - filters.mH @ with_all
    unclear = 1 / (1 + (errors * layout.qam.side**2) ** -2)
    slopes = [
        inverse @ with_all - without @ with_noise,
        filters * (unclear / errors) @ missed,
        filters / errors @ missed,
    ]
    return GaussianModel(slopes, errors)


def _by_mix(slope: Tensor, mix: Tensor, uplink: Uplink) -> Tensor:
    """A slope by the antennas as one by the mix, less the part that only scales or turns it."""
    rows = uplink.equalisers.conj()
    slope = slope @ rows.mT if rows.shape[1] == 1 else torch.einsum("lxcn,lckn->lxck", slope, rows)
    return _squashed(slope - mix * (slope * mix.conj()).sum(dim=-1, keepdim=True))


def _squashed(rows: Tensor) -> Tensor:
    """To a norm under one, however many users there are."""
    return rows * (1 + squared(rows).sum(dim=-1, keepdim=True)).rsqrt()


def _hardware_levels(layout: UserLayout, antennas: int) -> list[float]:
    """All are held to the range that training can cover."""
    users, wired = layout.qam.users, layout.subarrays(antennas)
    is_digital = bool(layout.hardware.combiner.adc_count(1))
    return [
        min(math.log2(layout.adcs.levels), 4) - 2,
        min(math.log2(layout.qam.side), 3) - 2,
        float(np.clip(math.log2(layout.chains / users), -1, 3)),
        2 / users,
        min(math.log2(users), 4) / 2 - 1,
        min(2 * users / wired[0].sum(), 2),
        float(len(wired) > 1) - is_digital,
        float(layout.hardware.thresholds.name == "free"),
    ]
