"""A receiver's architecture: its kind, its chains, and the bits of its ADCs and shifters."""

import math
from statistics import fmean
from typing import NamedTuple

from quantmimo.records import Record

SHIFTED = ("phase_shifters", "subarrays")


class Architecture(NamedTuple):
    receiver: str  # As `receiver`, or "subarrays" for phase shifters with a partial connection.
    chains: int
    adc_bits: float  # The mean, if the ADCs differ.
    phase_bits: int | None = None

    @classmethod
    def of(cls, constraints: Record, count: int, levels: int, is_complex: bool) -> "Architecture":
        """From a stored design's `constraints` and ADCs."""
        is_partial = constraints.get("connection") == "partial"
        receiver = "subarrays" if is_partial else str(constraints.get("receiver", "free"))
        bits = fmean(map(math.log2, constraints.get("mixed_levels") or [levels]))
        return cls(receiver, -(-count // (1 + is_complex)), bits, constraints.get("phase_bits"))

    @property
    def kind(self) -> str:
        return self.receiver.replace("_", " ")

    @property
    def front_end(self) -> str:
        """In words, without its ADCs."""
        phases = f", {self.phase_bits}-bit phases" * bool(self.phase_bits)
        return f"{self.kind}, {self.chains} chain{'s' * (self.chains > 1)}{phases}"

    def __str__(self) -> str:
        return f"{self.front_end}, {self.adc_bits:.3g}-bit ADCs"

    def includes(self, other: "Architecture") -> bool:
        """Whether it can do all that the other can, and so never has the lower rate."""
        is_selection = (self.receiver, other.receiver) == ("digital", "switches")
        # Subarrays are wired anew for each number of chains.
        is_rewired = self.receiver == "subarrays" and self.chains != other.chains
        if is_rewired or not (is_selection or self.receiver == other.receiver):
            return False
        has_phases = (self.phase_bits or math.inf) >= (other.phase_bits or math.inf)
        return has_phases and self.chains >= other.chains and self.adc_bits >= other.adc_bits
