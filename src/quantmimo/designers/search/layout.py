"""How a flat state splits into combiner rows, thresholds and points."""

from dataclasses import dataclass

import numpy as np

from quantmimo import limits
from quantmimo.designers.search.parameterisation import Parameterisation
from quantmimo.errors import InputError
from quantmimo.link.adc import Adcs
from quantmimo.link.arrays import Array
from quantmimo.link.hardware.hardware import FREE, Hardware
from quantmimo.link.modes import Parts, join, rms_amplitude, unit_rows

POLICY_REFUSAL = (
    "A policy",
    "With input=qam a policy takes real sizes. `quantmimo design` takes this link as it is, by "
    "search or with the checkpoint of a smaller policy",
)


@dataclass(frozen=True)
class Layout(Parameterisation):
    """A small link's state: combiner rows, thresholds and every point, in the channel's modes."""

    adcs: Adcs
    modes: int
    points: int
    hardware: Hardware = FREE  # A state stands for the nearest design that it allows.

    @staticmethod
    def point_count(adcs: Adcs, modes: int, hardware: Hardware, spare_points: int = 1) -> int:
        """A point per cell, and a spare: under a power limit one more can help."""
        return hardware.input.point_count or adcs.max_cells(modes) + spare_points

    @classmethod
    def for_adcs(
        cls,
        adcs: Adcs,
        modes: int,
        spare_points: int = 1,
        hardware: Hardware = FREE,
        refusal: tuple[str, str] = POLICY_REFUSAL,
    ) -> "Layout":
        """`refusal` says what needs the layout, and what else could take too large a link."""
        layout = cls(adcs, modes, cls.point_count(adcs, modes, hardware, spare_points), hardware)
        adcs.require_within_limits(layout.receiver_rank, *refusal)
        if hardware.input.point_count and layout.points > limits.MAX_CELLS:
            raise InputError(
                f"{refusal[0]} lists every point, and takes up to {limits.MAX_CELLS:,}. This input "
                f"has {layout.points:,}: lower input.order. {refusal[1]}."
            )
        return layout

    @property
    def receiver_rank(self) -> int:
        """A constrained combiner also picks up noise from outside the modes."""
        free = self.hardware.combiner == FREE.combiner
        return min(self.modes, self.adcs.count) if free else self.adcs.count

    @property
    def receiver_size(self) -> int:
        return self.adcs.count * self.modes + self.adcs.comparators

    def feasible(self, vectors: np.ndarray) -> np.ndarray:
        states, probabilities = self.unpack(vectors)
        return np.concatenate([states, np.log(probabilities)], axis=-1)

    def probabilities(self, vectors: np.ndarray) -> np.ndarray:
        """The softmax of the logits that follow each state."""
        logits = vectors[..., self.size :]
        weights = np.exp(np.maximum(logits - logits.max(axis=-1, keepdims=True), -40.0))
        return weights / weights.sum(axis=-1, keepdims=True)

    def unpack(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """States, with unit rows and ascending thresholds, and their probabilities."""
        rows, thresholds, points = self.split(vectors)
        rows, norms = unit_rows(rows)
        probabilities = self.probabilities(vectors)
        points = points / rms_amplitude(probabilities, points)
        return join(rows, np.sort(thresholds / norms, axis=-1), points), probabilities

    def split(self, states: Array) -> Parts[Array]:
        batch = states.shape[:-1]
        count = self.adcs.count
        return Parts(
            states[..., : count * self.modes].reshape(*batch, count, self.modes),
            states[..., count * self.modes : self.receiver_size].reshape(*batch, count, -1),
            states[..., self.receiver_size : self.size].reshape(*batch, self.points, self.modes),
        )
