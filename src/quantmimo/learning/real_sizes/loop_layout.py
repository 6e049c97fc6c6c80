"""The state of a receiver that tunes itself: its mix and shapes, and the last frames of pilots.

Its chains move smoothly from those that null on the estimate, since a jump would spoil what was
measured. Of each frame the state keeps how the measured gains differ from the estimate's.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from quantmimo.learning.real_sizes.steering import Steering
from quantmimo.learning.real_sizes.user_layout import Uplink, UserLayout, mixture
from quantmimo.link.arrays import Array, library, like, phases, squared
from quantmimo.link.hardware.pam_thresholds import pam_thresholds
from quantmimo.link.receivers import Built, input_spreads
from quantmimo.link.sounding import sounded

REMEMBERED_FRAMES, NOTES = 8, 3


class Frames(NamedTuple):
    """The oldest first. Those not yet measured are zero."""

    surprises: Tensor  # [..., frames, chains, users]: measured less expected gains, complex.
    notes: Tensor  # [..., frames, chains, 3]: one, ln of the noise, and the outer cells' share.

    def mean(self, decay: float = 1.0) -> Tensor:
        """[..., chains, users]: of the surprises, in which each earlier frame counts less."""
        ages = like(np.arange(REMEMBERED_FRAMES)[::-1, None, None], self.notes)
        weights = self.notes[..., :1] * decay**ages
        return (weights * self.surprises).sum(dim=-3) / weights.sum(dim=-3).clamp(min=1e-9)


@dataclass(frozen=True)
class LoopLayout(UserLayout):
    """For phase shifters on a complex link. The last entry of a state counts its frames."""

    dithers, measures = False, True

    @property
    def frame_size(self) -> int:
        return self.chains * (2 * self.qam.users + NOTES)

    @property
    def observed_size(self) -> int:
        return self.size + REMEMBERED_FRAMES * self.frame_size + 1

    def start(self) -> np.ndarray:
        return np.pad(super().start(), (0, self.observed_size - self.size))

    def moved(self, states: Array, actions: Array) -> Any:
        xp, moved = library(states), super().moved(states[..., : self.size], actions)
        measured = xp.broadcast_to(
            states[..., self.size :], (*moved.shape[:-1], self.observed_size - self.size)
        )
        return xp.concatenate([moved, measured], axis=-1)

    def uplink_of(self, paths: Tensor, interferers: Tensor, csi_error: Tensor) -> Uplink:
        """The CSI error shapes the equalisers. It is no noise to the gains, which are measured."""
        uplink = super().uplink_of(paths, interferers, csi_error)
        own = like(np.eye(self.qam.users)[self.owners], uplink.users)
        origin = self.nulled(own.expand(len(paths), 1, -1, -1), uplink).weights
        gains = squared(origin @ uplink.users[:, None]).sum(dim=-1, keepdim=True)
        users = uplink.users * (1 + csi_error[:, None, None]).sqrt()
        return uplink._replace(users=users, arriving=users, origin=(origin, (1 + gains).sqrt()))

    def steered(self, states: Tensor, uplink: Uplink) -> Steering:
        """The phases of m_own V + 2 a sum_k m_k e_k, over the other users' equalisers e_k.

        V is the origin, and a the rms of its output. Taking phases halves a small change.
        """
        assert uplink.origin is not None
        (origin, amplitudes), mix = uplink.origin, self.mix(states)
        own = like(np.eye(self.qam.users)[self.owners], states)
        others = 2 * amplitudes * mixture(mix * (1 - own), uplink.equalisers)
        turned = (mix * own).sum(dim=-1, keepdim=True) * origin
        return Steering(origin.abs() * phases(turned + others))

    def gauged_rows(self, rows: Tensor, uplink: Uplink) -> Tensor:
        assert uplink.origin is not None
        return self.real_rows(uplink.origin[0])

    def frames(self, states: Tensor) -> Frames:
        table = states[..., self.size : -1].unflatten(-1, (REMEMBERED_FRAMES, self.chains, -1))
        return Frames(torch.complex(*table[..., NOTES:].chunk(2, dim=-1)), table[..., :NOTES])

    def observed(
        self, states: Tensor, uplink: Uplink, commanded: Built, symbols: Tensor, outputs: Tensor
    ) -> Tensor:
        """The states, once their `commanded` receivers have turned `symbols` into `outputs`."""
        paths = uplink.paths[:, None]
        spreads = input_spreads(commanded.combiner, paths)
        found = sounded(symbols, outputs, commanded.thresholds, spreads)
        # A chain's I and Q both measure its complex gains.
        in_phase, quadrature = (
            (found.gains - commanded.combiner @ paths).unflatten(-2, (-1, 2)).unbind(-2)
        )
        (a, b), (c, d) = in_phase.chunk(2, dim=-1), quadrature.chunk(2, dim=-1)
        parts = [(a + d) / 2, (c - b) / 2]
        parts = [each.take_along_dim(uplink.order[:, None, None], dim=-1) for each in parts]
        noise, outer = (each.unflatten(-2, (-1, 2)).mean(dim=-2) for each in found[1:])
        frame = torch.cat([torch.ones_like(noise), noise.log(), outer, *parts], dim=-1)
        kept = states[..., self.size + self.frame_size : -1]
        return torch.cat(
            [states[..., : self.size], kept, frame.flatten(-2), states[..., -1:] + 1], -1
        )

    def believed_gains(self, states: Tensor, chains: Tensor, uplink: Uplink) -> Tensor:
        """[..., chains, users]: those of the estimate, and the mean surprise."""
        return chains @ uplink.users[:, None] + self.frames(states).mean()

    def wanted_stretch(self, states: Tensor, gains: Tensor, uplink: Uplink) -> Tensor:
        """[..., chains, 1]: ln of the step that suits these gains, over the present one."""
        powers = squared(gains)
        own, total = powers.amax(dim=-1), 1 + powers.sum(dim=-1)
        given = self.qam.side, self.hardware.thresholds, self.adcs.levels
        ladders = pam_thresholds(own / (total - own).clamp(min=1), *given, copies=1)[..., 0, :]
        wanted = total[..., None].sqrt() * ladders
        present = self.receivers(states, uplink).thresholds[..., ::2, :]
        sizes = [each.abs().amax(dim=-1, keepdim=True) + 1e-3 for each in (wanted, present)]
        return (sizes[0] / sizes[1]).log().clamp(-1, 1)
