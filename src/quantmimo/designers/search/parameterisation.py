"""What a policy's state stands for. `Layout` and `UserLayout` are the two kinds."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from quantmimo.link.adc import Adcs
from quantmimo.link.hardware.hardware import Hardware


class Parameterisation(ABC):
    """A state is a flat vector, and stands for the nearest design that the hardware allows.

    Attributes:
        modes: How many of the channel's singular modes are kept.
        points: How many constellation points a state lists, if any.
    """

    adcs: Adcs
    modes: int
    points: int
    hardware: Hardware
    measures: ClassVar[bool] = False  # Whether each step is a frame of pilots, which it records.

    @property
    @abstractmethod
    def receiver_size(self) -> int:
        """How many of a state's first entries describe the receiver."""

    @property
    def size(self) -> int:
        return self.receiver_size + self.points * self.modes

    @property
    def observed_size(self) -> int:
        """How many of a state's first entries the policy reads."""
        return self.size

    @property
    def entries(self) -> int:
        """How many items the policy works on in one step."""
        return self.observed_size

    @abstractmethod
    def feasible(self, vectors: np.ndarray) -> np.ndarray:
        """States with a logit for each listed point, scaled onto the power budget."""
