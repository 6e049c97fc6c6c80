"""The real-size policy of format 3, so that its checkpoints design and resume as they did.

Its chains mix the users' unit MMSE rows and take the phases of that, without nulling. Its
thresholds start from those for a Gaussian input.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from quantmimo.learning.real_sizes.user_layout import SHAPE_SIZE, Uplink, UserLayout, mixture
from quantmimo.learning.real_sizes.user_policy import UserContext, UserNetwork
from quantmimo.link.arrays import like, squared
from quantmimo.link.hardware.quantisers import best_uniform
from quantmimo.link.receivers import unit


class Format3Layout(UserLayout):
    dithers = False

    def uplink_of(self, paths: Tensor, interferers: Tensor, csi_error: Tensor) -> Uplink:
        uplink = super().uplink_of(paths, interferers, 0 * csi_error)
        wired = like(self.subarrays(uplink.users.shape[1]), paths)
        seen = uplink.arriving[:, None] * wired[..., None]
        gram = seen.mH @ seen
        ridge = 1 + 1e-5 * gram.abs().amax(dim=(2, 3), keepdim=True)
        rows = torch.linalg.inv(gram + ridge * like(np.eye(gram.shape[-1]), paths)) @ seen.mH
        rows = rows / (squared(rows).sum(dim=-1, keepdim=True) + 1e-30).sqrt()
        return uplink._replace(equalisers=rows[..., : self.qam.users, :])

    @property
    def takes_users_as_given(self) -> bool:
        return self.chains >= self.qam.users

    @property
    def free_shapes(self) -> np.ndarray:
        return np.ones(SHAPE_SIZE)

    def weights(self, states: Tensor, uplink: Uplink) -> Tensor:
        mix = self.mix(states)
        rows = self.real_rows(mixture(mix, uplink.equalisers))
        return unit(self.hardware.combiner.project(rows))

    def rounded(self, rows: Tensor, arriving: Tensor) -> Tensor:
        return rows

    def ladders(self, rows: Tensor, uplink: Uplink) -> Tensor:
        return like(best_uniform(self.adcs.levels).thresholds, rows)


class Format3Network(UserNetwork):
    matrix_count, level_count, sees_pulls = 11, 10, False

    def seen(
        self, states: Tensor, context: UserContext, own: Tensor
    ) -> tuple[list[Tensor], list[Tensor]]:
        layout, uplink = context.layout, context.uplink
        users, owners = layout.qam.users, layout.owners
        strengths = squared(uplink.users).sum(dim=1, keepdim=True)
        directions = uplink.users * (strengths + 1e-20).rsqrt()
        cosines = (directions.mH @ directions)[:, None]
        overlaps = (uplink.equalisers @ uplink.equalisers.mH).mean(dim=1, keepdim=True)
        firsts = np.unique(layout.chain_of_adc, return_index=True)[1]
        rows = layout.weights(states, uplink)[..., firsts, :]
        real, imaginary = rows.chunk(2, -1) if layout.qam.axes == 2 else (rows, 0 * rows)
        chains = torch.complex(real, -imaginary)
        heard = chains @ uplink.users[:, None]
        powers = 1 + squared(heard).sum(dim=-1, keepdim=True)
        heard = heard * powers.rsqrt()
        leaks = heard * (1 - own)
        shapes = layout.by_chain(states)[1]
        served = min(layout.chains, users)
        first_chains, first_leaks = (
            functional.pad(m[..., :served, :], (0, 0, 0, users - served)) for m in (chains, leaks)
        )
        matrices = [
            heard,
            own + 0j,
            cosines[..., owners, :],
            first_leaks.mH[..., owners, :],
            layout.mix(states),
            overlaps[..., owners, :],
            chains @ first_chains.mH,
            leaks @ cosines,
            leaks @ overlaps,
            leaks @ first_leaks,
            own * 1j,
        ]
        levels = [
            powers.log() / 3,
            (1 + powers * squared(leaks).sum(dim=-1, keepdim=True)).log() / 2,
            (1 + powers * squared(heard)).log() / 3,
            strengths.log1p()[:, None] / 3,
            context.csi_error.log1p().view(-1, 1, 1, 1) / 2,
            like(layout.turns, states)[:, None],
            own * heard.imag,
            *shapes.split(1, dim=-1),
        ]
        return matrices, levels
