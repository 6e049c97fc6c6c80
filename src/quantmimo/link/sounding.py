"""What pilots tell of the gains to the ADCs, given only the ADCs' outputs."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.gaussian_cells import masses

RIDGE = 1e-3
OPEN = 1e4


class Cells(NamedTuple):
    """Where each input was. All are [..., n_q, uses]."""

    low: Tensor
    high: Tensor
    middle: Tensor  # A first guess at the input.

    @classmethod
    def of(cls, outputs: Tensor, thresholds: Tensor, spreads: Tensor) -> "Cells":
        """`spreads` [..., n_q, 1] are the inputs' expected rms, for the cells with an open end."""
        low, high = AdcBank(thresholds).edges(outputs, OPEN)
        reach = 0.8 * spreads / thresholds.shape[-1] ** 0.5
        middle = torch.where(low == -OPEN, high - reach, (low + high) / 2)
        return cls(low, high, torch.where(high == OPEN, low + reach, middle))


class Sounded(NamedTuple):
    gains: Tensor  # [..., n_q, streams]: from symbols of unit power.
    noise: Tensor  # [..., n_q, 1]: the variance that they leave unexplained.


def sounded(
    symbols: Tensor,
    cells: Cells,
    steps: int = 6,
    next_noise: Callable[[Tensor, Tensor], Tensor] | None = None,
) -> Sounded:
    """Least squares from the pilots to the cells' middles, and then steps of EM.

    Each step replaces an input by its mean within its cell, m + s (phi(a) - phi(b)) / P(cell), for
    the fitted mean m and the noise's spread s, which is one unless it is learned too.

    Args:
        symbols: [..., streams, uses], of unit power.
        cells: Of the outputs that they gave.
        steps: Of EM.
        next_noise: To learn the noise: its next variance, from what is unexplained and its last.
    """
    low, high, inputs = cells
    gram = symbols @ symbols.mT + RIDGE * torch.eye(symbols.shape[-2]).to(symbols)
    solver = torch.linalg.solve(gram, symbols).mT
    noise = left = torch.ones_like(inputs[..., :1])
    for _ in range(steps):
        means, spread = inputs @ solver @ symbols, noise.sqrt()
        a, b = (low - means) / spread, (high - means) / spread
        at_a, at_b = ((-(edge**2) / 2).exp() / math.sqrt(2 * math.pi) for edge in (a, b))
        mass = masses(a, b)
        # Far in a tail the ratios underflow, and the input is then at the near edge.
        offsets = ((at_a - at_b) / mass).clamp(a, b)
        squares = (1 + (a * at_a - b * at_b) / mass).clamp(offsets**2, offsets**2 + 1)
        inputs, left = means + spread * offsets, noise * squares.mean(dim=-1, keepdim=True)
        noise = noise if next_noise is None else next_noise(left, noise).clamp(min=1e-6)
    return Sounded(inputs @ solver, left)
