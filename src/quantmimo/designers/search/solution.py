"""Joint designs of a batch of links, in mode coordinates: what search and the policy work on."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from quantmimo.designers.search.layout import Layout
from quantmimo.link.channels import power_budget
from quantmimo.link.design import Design
from quantmimo.link.links import Links
from quantmimo.link.modes import received_spread, unit_rows
from quantmimo.link.problem import Problem
from quantmimo.link.streams import summed


class Solution(NamedTuple):
    layout: Layout
    states: np.ndarray  # [links, size]
    probabilities: np.ndarray  # [links, points]
    believed_bits: np.ndarray  # [links]: the designer's own figure, which is never reported as rate
    evaluations: int

    @classmethod
    def of(cls, designs: Sequence[Design], layout: Layout) -> "Solution":
        """Each design in the modes of its own channel, with its likeliest points."""
        channels = np.stack([design.channel for design in designs])
        links = Links.from_channels(channels, [design.snr_db for design in designs], layout.modes)
        states = np.zeros((len(links), layout.size))
        probabilities = np.zeros((len(links), layout.points))
        for index, design in enumerate(designs):
            rows, norms = unit_rows(design.combiner)
            rows = rows @ links.receive[index]
            spread = received_spread(np.linalg.norm(rows * links.gains[index], axis=1))[:, None]
            sent, chances = summed(design.inputs)
            kept = np.sort(np.argsort(-chances, kind="stable")[: layout.points])
            parts = layout.split(states[index])
            parts.rows[:] = unit_rows(rows * received_spread(links.gains[index]))[0]
            parts.thresholds[:] = design.thresholds / norms / spread
            amplitude = np.sqrt(power_budget(design.snr_db))
            parts.points[: len(kept)] = sent[kept] @ links.transmit[index] / amplitude
            probabilities[index, : len(kept)] = chances[kept] / chances[kept].sum()
        return cls(layout, states, probabilities, np.full(len(links), np.nan), 0)

    def design(self, links: Links, index: int, **fields: Any) -> Design:
        if not self.layout.hardware.is_free:
            from quantmimo.designers.search.projection import projected_design  # Imports torch.

            found = self.states[index], self.probabilities[index]
            return projected_design(self.layout, *found, links[index : index + 1], **fields)
        parts = self.layout.split(self.states[index])
        usable = links.strongest(self.layout.modes)
        return usable.design(index, parts, self.probabilities[index], **fields)

    def designs(self, problem: Problem) -> list[Design]:
        """In antenna coordinates, each with its share of the evaluations."""
        spent = self.evaluations / len(problem)
        return [
            self.design(problem.links, index, channel=channel, details={"evaluations": spent})
            for index, channel in enumerate(problem.channels)
        ]

    @staticmethod
    def concatenate(batches: list["Solution"]) -> "Solution":
        layouts, states, probabilities, bits, evaluations = zip(*batches, strict=True)
        arrays = np.concatenate(states), np.concatenate(probabilities), np.concatenate(bits)
        return Solution(layouts[0], *arrays, sum(evaluations))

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
