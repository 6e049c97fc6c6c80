"""What the real-size network reads of a closed loop's frames."""

import torch
from torch import Tensor, nn

from quantmimo.learning.real_sizes.loop_layout import LoopLayout
from quantmimo.learning.real_sizes.user_layout import Uplink, UserLayout
from quantmimo.link.arrays import squared

MEMORY, READINGS = 16, 7
RECENT_DECAY = 0.6  # For each frame's age, in the mean that follows drift.


class FrameMemory(nn.GRU):
    """It reads each (chain, user) entry's frames, and so tells drift from measuring noise."""

    matrices, levels = 3, 2 + MEMORY

    def __init__(self) -> None:
        super().__init__(READINGS, MEMORY, batch_first=True)

    def seen(
        self, layout: UserLayout, states: Tensor, uplink: Uplink, own: Tensor
    ) -> tuple[list[Tensor], list[Tensor]]:
        """Further matrices and levels, as `UserNetwork.seen` gives them."""
        assert isinstance(layout, LoopLayout)
        frames = layout.frames(states)
        gains = layout.believed_gains(states, layout.steered(states, uplink).rows, uplink)
        scales, mean = (1 + squared(gains).sum(dim=-1, keepdim=True)).rsqrt(), frames.mean()
        surprises = mean, frames.mean(RECENT_DECAY) - mean, frames.surprises[..., -1, :, :] - mean
        counted = frames.notes[..., :1].sum(dim=-3).clamp(min=1)
        levels = [2 * counted.rsqrt(), 3 * layout.wanted_stretch(states, gains, uplink)]
        changes = (frames.surprises - mean[..., None, :, :]) * frames.notes[..., :1]
        readings = [
            frames.surprises.abs().log1p(),
            changes.abs().log1p(),
            (own * changes.real).tanh(),
            (own * changes.imag).tanh(),
            *frames.notes.split(1, dim=-1),
        ]
        series = torch.stack([each.expand(changes.shape) for each in readings], dim=-1)
        _, memory = self(series.movedim(-4, -2).flatten(end_dim=-3))
        remembered = memory.view(*mean.shape, -1).unbind(dim=-1)
        return [each * scales for each in surprises], [*levels, *remembered]
