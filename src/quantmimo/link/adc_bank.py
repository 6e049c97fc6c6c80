"""ADCs at their thresholds: their outputs, their cells, and a gradient through them."""

import math
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple

import numpy as np

from quantmimo.link.arrays import Array, library
from quantmimo.link.kernels.comparators import count_by_row

NARROWEST_WINDOW = 1e-3  # Of the bandwidth. Thresholds that coincide would give a window of zero.


class Crossings(NamedTuple):
    """What a small move of the inputs or the thresholds does. Both are [..., n_q, uses]."""

    neighbours: Any  # The output on the other side of each input's nearest threshold.
    flux: Any  # Zero, with the gradient of the probability of crossing that threshold.


@dataclass(frozen=True)
class AdcBank(Generic[Array]):
    """Each ADC counts its thresholds that are at or below its input.

    It takes NumPy arrays or tensors. Inputs and outputs are [..., n_q, uses].

    Attributes:
        thresholds: [..., n_q, levels - 1], ascending.
    """

    thresholds: Array

    def outputs(self, inputs: Array) -> Any:
        """Whole numbers from 0 to levels - 1."""
        xp = library(inputs)
        shape = xp.broadcast_shapes(inputs.shape[:-1], self.thresholds.shape[:-1])
        inputs, cuts = (
            xp.broadcast_to(a, (*shape, a.shape[-1])) for a in (inputs, self.thresholds)
        )
        if xp is not np:
            return xp.searchsorted(cuts.contiguous(), inputs.contiguous(), right=True)
        counts = np.empty(inputs.shape, int)
        rows = (a.reshape(math.prod(shape), a.shape[-1]) for a in (inputs, cuts, counts))
        count_by_row(*(np.require(each, requirements=["C", "W"]) for each in rows))
        return counts

    def edges(self, outputs: Array, outer: float = math.inf) -> tuple[Array, Array]:
        """The low and high edges of the outputs' cells. The outer cells end at +-`outer`."""
        xp = library(outputs)
        ends = xp.full_like(self.thresholds[..., :1], outer)
        cuts = xp.concatenate([-ends, self.thresholds, ends], axis=-1)
        return _taken(cuts, outputs), _taken(cuts, outputs + 1)

    def margins(self, inputs: Array, chosen: Array) -> Any:
        """Each input less the `chosen` one of its ADC's thresholds."""
        return inputs - _taken(self.thresholds, chosen)

    def densities(self, inputs: Any, outputs: Any, bandwidth: Any) -> tuple[Any, Any]:
        """For tensors: the neighbouring outputs, and each use's share of the density between.

        The density of the inputs at a threshold is estimated with a box kernel, which reaches
        `bandwidth` to each side, or half a cell if that is less. It is negative above a threshold.
        """
        with library(inputs).no_grad():
            low, high = self.edges(outputs)
            side = 1 - 2 * (inputs - low < high - inputs).long()
            # A repeated threshold has an empty cell, which is passed over.
            neighbours = self.outputs(high.where(side > 0, low.nextafter(low - 1 - low.abs())))
            other_low, other_high = self.edges(neighbours)
            window = ((high - low) / 2).clip(max=bandwidth)
            window = window + ((other_high - other_low) / 2).clip(max=bandwidth)
            is_near = (inputs - low).minimum(high - inputs) < bandwidth
            return neighbours, side * is_near / window.clip(min=NARROWEST_WINDOW * bandwidth)

    def crossings(self, inputs: Any, outputs: Any, bandwidth: Any) -> Crossings:
        """For tensors. An output has no gradient, but the mean of any f(output) has one.

        It is that of flux (f(neighbour) - f(output)), with the `densities` at this `bandwidth`.
        """
        neighbours, densities = self.densities(inputs, outputs, bandwidth)
        margins = self.margins(inputs, outputs.minimum(neighbours))
        return Crossings(neighbours, densities * (margins - margins.detach()))


def _taken(table: Any, columns: Any) -> Any:
    if library(table) is np:
        table = np.broadcast_to(table, (*columns.shape[:-1], table.shape[-1]))
        return np.take_along_axis(table, columns, axis=-1)
    return table.expand(*columns.shape[:-1], -1).gather(-1, columns)
