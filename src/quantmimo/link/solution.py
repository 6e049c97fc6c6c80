"""A designer's answer, still in mode coordinates."""

from typing import Any, NamedTuple

import numpy as np

from quantmimo.link.design import Design
from quantmimo.link.layout import Layout
from quantmimo.link.links import Links
from quantmimo.link.modes import join


class Solution(NamedTuple):
    """What a designer returns for a batch of links."""

    layout: Layout
    states: np.ndarray  # [links, size]
    probabilities: np.ndarray  # [links, points]
    believed_bits: np.ndarray  # [links]: the designer's own figure, which is never reported as rate
    evaluations: int

    def design(self, links: Links, index: int, **fields: Any) -> Design:
        if self.layout.constraints:
            from quantmimo.link.realisation import realised_design  # Imports torch.

            found = self.states[index], self.probabilities[index]
            return realised_design(self.layout, *found, links[index : index + 1], **fields)
        parts = self.layout.split(self.states[index])
        usable = links.strongest(self.layout.modes)
        return usable.design(index, parts, self.probabilities[index], **fields)

    def select(self, index: np.ndarray) -> "Solution":
        arrays = self.states[index], self.probabilities[index], self.believed_bits[index]
        return Solution(self.layout, *arrays, self.evaluations)

    @staticmethod
    def concatenate(batches: list["Solution"]) -> "Solution":
        layouts, states, probabilities, bits, evaluations = zip(*batches, strict=True)
        arrays = np.concatenate(states), np.concatenate(probabilities), np.concatenate(bits)
        return Solution(layouts[0], *arrays, sum(evaluations))

    def widened(self, layout: Layout) -> "Solution":
        """The same designs with more modes and points, which they leave unused."""
        rows, thresholds, points = self.layout.split(self.states)
        modes = (0, layout.modes - self.layout.modes)
        spare = (0, layout.points - self.layout.points)
        rows = np.pad(rows, ((0, 0), (0, 0), modes))
        points = np.pad(points, ((0, 0), spare, modes))
        probabilities = np.pad(self.probabilities, ((0, 0), spare))
        states = join(rows, thresholds, points)
        return self._replace(layout=layout, states=states, probabilities=probabilities)

    def or_better(self, other: "Solution") -> "Solution":
        """Link by link, `other` where it believes itself ahead."""
        ahead = other.believed_bits > self.believed_bits
        return Solution(
            self.layout,
            np.where(ahead[:, None], other.states, self.states),
            np.where(ahead[:, None], other.probabilities, self.probabilities),
            np.where(ahead, other.believed_bits, self.believed_bits),
            self.evaluations + other.evaluations,
        )
