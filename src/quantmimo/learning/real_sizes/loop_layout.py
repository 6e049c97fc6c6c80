"""The state of a receiver that tunes itself: its mix and shapes, and the last frames of pilots.

Its chains move smoothly from those that null on the estimate, since a jump would spoil what was
measured. Of each frame the state keeps how the measured gains differ from the estimate's. Once
interferers are heard, it also holds their directions, and the turns that null them. Those turns
leave the span of the estimate, and keep the users' gains that the policy has chosen.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from quantmimo.learning.real_sizes.steering import Steering
from quantmimo.learning.real_sizes.user_layout import Uplink, UserLayout, mixture
from quantmimo.link.arrays import Array, library, like, phases, squared
from quantmimo.link.hardware.pam_thresholds import pam_thresholds
from quantmimo.link.hardware.turning import turns_towards
from quantmimo.link.receivers import unit

REMEMBERED_FRAMES, NOTES = 8, 3
DIRECTIONS = 4  # Of interference. On a wide band, each of an interferer's paths is one.
NULLING_STEPS = 6
LEAST_WEIGHT = 0.3  # Frames that were drowned in interference say less than the estimate does.


class Frames(NamedTuple):
    """The oldest first. Those not yet measured are zero."""

    surprises: Tensor  # [..., frames, chains, users]: measured less expected gains, complex.
    notes: Tensor  # [..., frames, chains, 3]: a weight, ln of the noise, the outer share.

    def mean(self, decay: float = 1.0) -> Tensor:
        """[..., chains, users]: of the surprises, in which each earlier frame counts less."""
        ages = like(np.arange(REMEMBERED_FRAMES)[::-1, None, None], self.notes)
        weights = self.notes[..., :1] * decay**ages
        return (weights * self.surprises).sum(dim=-3) / weights.sum(dim=-3).clamp(min=LEAST_WEIGHT)


@dataclass(frozen=True)
class LoopLayout(UserLayout):
    """For phase shifters on a complex link. The last entry that a policy sees counts the frames."""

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
        measured = states[..., self.size :]
        measured = xp.broadcast_to(measured, (*moved.shape[:-1], measured.shape[-1]))
        return xp.concatenate([moved, measured], axis=-1)

    def uplink_of(self, paths: Tensor, interferers: Tensor, csi_error: Tensor) -> Uplink:
        """The CSI error shapes the equalisers. It is no noise to the gains, which are measured."""
        uplink = super().uplink_of(paths, interferers, csi_error)
        own = like(np.eye(self.qam.users)[self.owners], uplink.users)
        origin = self.nulled(own.expand(len(paths), 1, -1, -1), uplink).weights
        gains = squared(origin @ uplink.users[:, None]).sum(dim=-1, keepdim=True)
        arriving = uplink.arriving * (1 + csi_error[:, None, None]).sqrt()
        users, told = arriving.tensor_split([self.qam.users], dim=-1)
        return uplink._replace(
            users=users, arriving=users, origin=(origin, (1 + gains).sqrt()), told=told
        )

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

    def weights(self, states: Tensor, uplink: Uplink) -> Tensor:
        chains = self.steered(states, uplink).rows
        if states.shape[-1] > self.observed_size:
            # One more step follows the policy's last action.
            chains = chains * (1j * self._turns(chains, uplink, *self._nulls(states), 1)).exp()
        return unit(self.real_rows(chains))

    def nulling(self, states: Tensor, uplink: Uplink, jammers: Tensor) -> Tensor:
        """The states with nulls on `jammers` [links, chains, antennas, DIRECTIONS]."""
        chains, jammers = self.steered(states, uplink).rows, jammers[:, None]
        last = self._nulls(states)[1] if states.shape[-1] > self.observed_size else 0 * chains.real
        turns = self._turns(chains, uplink, jammers, last, NULLING_STEPS)
        table = torch.cat([turns[..., None], jammers.real, jammers.imag], dim=-1)
        return torch.cat([states[..., : self.observed_size], table.flatten(-3)], dim=-1)

    def _nulls(self, states: Tensor) -> tuple[Tensor, Tensor]:
        """The jammers as each chain hears them, and the turns that last nulled them."""
        table = states[..., self.observed_size :].detach()
        table = table.unflatten(-1, (self.chains, -1, 1 + 2 * DIRECTIONS))
        return torch.complex(*table[..., 1:].chunk(2, dim=-1)), table[..., 0]

    def _turns(
        self, chains: Tensor, uplink: Uplink, jammers: Tensor, turns: Tensor, steps: int
    ) -> Tensor:
        """They keep what the chains hear of the users' flat part."""
        users = self.band.flat_part(uplink.users[:, None])
        arriving = torch.cat([users[:, None].expand(*jammers.shape[:-1], -1), jammers], dim=-1)
        targets = functional.pad(chains @ users, (0, DIRECTIONS))
        return turns_towards(chains, arriving, targets, turns, steps)

    def frames(self, states: Tensor) -> Frames:
        table = states[..., self.size : self.observed_size - 1]
        table = table.unflatten(-1, (REMEMBERED_FRAMES, self.chains, -1))
        return Frames(torch.complex(*table[..., NOTES:].chunk(2, dim=-1)), table[..., :NOTES])

    def with_frame(self, states: Tensor, notes: Tensor, surprises: Tensor) -> Tensor:
        """States [links, 1, width] after one more. Its arrays are [links, chains, any]."""
        frame = torch.cat([notes, surprises.real, surprises.imag], dim=-1).flatten(1)[:, None]
        ends = [self.size, self.size + self.frame_size, self.observed_size - 1, self.observed_size]
        chosen, _, kept, count, nulls = states.tensor_split(ends, dim=-1)
        return torch.cat([chosen, kept, frame, count + 1, nulls], dim=-1)

    def believed_gains(self, states: Tensor, chains: Tensor, uplink: Uplink) -> Tensor:
        """[..., chains, users]: those of the estimate, and the mean surprise."""
        return chains @ uplink.users[:, None] + self.frames(states).mean()

    def wanted_stretch(self, states: Tensor, gains: Tensor, uplink: Uplink) -> Tensor:
        """[..., chains, 1]: ln of the step that suits these gains, over the present one."""
        assert uplink.origin is not None
        first = uplink.origin[0] @ uplink.users[:, None]
        wanted = (self._step_for(gains) / self._step_for(first)).log()
        return (wanted - self.by_chain(states)[1][..., :1]).clamp(-1, 1)

    def _step_for(self, gains: Tensor) -> Tensor:
        """The outermost threshold that suits a chain."""
        powers = squared(gains)
        own, total = self.band.flat_part(powers.amax(dim=-1)), 1 + powers.sum(dim=-1)
        given = self.qam.side, type(self.hardware.thresholds)(), self.adcs.levels
        ladders = pam_thresholds(own / (total - own).clamp(min=1), *given, copies=1)[..., 0, :]
        return total[..., None].sqrt() * ladders.abs().amax(dim=-1, keepdim=True) + 1e-3
