"""How phase-only weights follow a change in the row that they are to imitate.

The gradient through nulling's iterations is mostly noise, so this uses the envelope theorem. The
unit row w is the phases of its dual z, so no small change of phases moves <w, z> = Re sum w z*.
Scale z to <w, z> = 1. A change d of the wanted row then moves w by d + u <d, z - w> / |u|^2, up to
its norm, where the waste u is the part of w that is orthogonal to the wanted row.
"""

from typing import NamedTuple

from torch import Tensor

from quantmimo.link.arrays import squared
from quantmimo.link.hardware.nulling import Nulled

LEAST_WASTE = 1e-3  # On a single path phases waste nothing, and w - z vanishes too.


class Steering(NamedTuple):
    """Each is [..., chains, antennas]. Weights that are not nulled have only `rows`."""

    rows: Tensor
    waste: Tensor | None = None  # Over its own power.
    pull: Tensor | None = None  # z - w. Along it, phases follow the wanted row ever less well.

    @classmethod
    def of(cls, found: Nulled, wanted: Tensor) -> "Steering":
        """For unit rows."""
        rows = found.weights
        share = _inner(rows, wanted)
        waste = rows - share * wanted
        waste = waste / (squared(waste).sum(dim=-1, keepdim=True) + LEAST_WASTE)
        overlap = _inner(rows, found.duals)
        return cls(rows, waste, found.duals * overlap / (squared(overlap) + 1e-30) - rows)

    def moving_with(self, wanted: Tensor) -> "Steering":
        """The same, with the gradient that the rows get from `wanted`."""
        if not wanted.requires_grad or self.waste is None or self.pull is None:
            return self
        change = _inner(self.rows, wanted.detach()).real * (wanted - wanted.detach())
        return self._replace(rows=self.rows + change + self.waste * _inner(change, self.pull).real)

    def followed(self, slopes: Tensor) -> Tensor:
        """From slopes by the rows to those by the wanted rows, up to a factor."""
        if self.waste is None or self.pull is None:
            return slopes
        return slopes + self.pull * _inner(slopes, self.waste).real


def _inner(first: Tensor, second: Tensor) -> Tensor:
    return (first * second.conj()).sum(dim=-1, keepdim=True)
