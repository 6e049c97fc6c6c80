"""The closed loop's policy: the real-size network on measured gains, with a recurrent memory."""

import torch
from torch import Tensor, nn

from quantmimo.link.arrays import squared
from quantmimo.link.loop_layout import LoopLayout
from quantmimo.rl.user_policy import UserContext, UserNetwork

MEMORY, READINGS = 16, 7


class LoopNetwork(UserNetwork):
    """A GRU reads each (chain, user) entry's frames, and so tells drift from measuring noise."""

    matrix_count = UserNetwork.matrix_count + 3
    level_count = UserNetwork.level_count + 2 + MEMORY

    def __init__(
        self,
        layout: LoopLayout,
        receiver_widths: list[int],
        max_step: float,
        initial_std: float,
        min_std: float,
    ) -> None:
        super().__init__(layout, receiver_widths, max_step, initial_std, min_std)
        self.memory = nn.GRU(READINGS, MEMORY, batch_first=True)

    def arrived(self, states: Tensor, chains: Tensor, context: UserContext) -> Tensor:
        return _layout(context).believed_gains(states, chains, context.uplink)

    def seen(
        self, states: Tensor, context: UserContext, own: Tensor
    ) -> tuple[list[Tensor], list[Tensor]]:
        layout, uplink = _layout(context), context.uplink
        matrices, levels = super().seen(states, context, own)
        frames = layout.frames(states)
        gains = self.arrived(states, layout.steered(states, uplink).rows, context)
        scales, mean = (1 + squared(gains).sum(dim=-1, keepdim=True)).rsqrt(), frames.mean()
        surprises = mean, frames.mean(0.6) - mean, frames.surprises[..., -1, :, :] - mean
        counted = frames.notes[..., :1].sum(dim=-3).clamp(min=1)
        levels += [2 * counted.rsqrt(), 3 * layout.wanted_stretch(states, gains, uplink)]
        return matrices + [each * scales for each in surprises], levels

    def features(self, states: Tensor, context: UserContext, own: Tensor) -> tuple[Tensor, Tensor]:
        matrices, features = super().features(states, context, own)
        frames = _layout(context).frames(states)
        changes = (frames.surprises - frames.mean()[..., None, :, :]) * frames.notes[..., :1]
        readings = [
            frames.surprises.abs().log1p(),
            changes.abs().log1p(),
            (own * changes.real).tanh(),
            (own * changes.imag).tanh(),
            *frames.notes.split(1, dim=-1),
        ]
        series = torch.stack([each.expand(changes.shape) for each in readings], dim=-1)
        _, memory = self.memory(series.movedim(-4, -2).flatten(end_dim=-3))
        return matrices, torch.cat([features, memory.view(*features.shape[:-1], -1)], dim=-1)


def _layout(context: UserContext) -> LoopLayout:
    assert isinstance(context.layout, LoopLayout)
    return context.layout
