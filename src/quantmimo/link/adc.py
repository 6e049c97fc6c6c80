"""A bank of identical ADCs."""

import math
from dataclasses import dataclass
from numbers import Integral

from quantmimo import limits
from quantmimo.errors import InputError, require_whole


@dataclass(frozen=True)
class Adcs:
    """`count` real ADCs with `levels` outputs each."""

    count: int
    levels: int = 2

    def __post_init__(self) -> None:
        for key, value, least in (("count", self.count, 1), ("levels", self.levels, 2)):
            if not isinstance(value, Integral) or value < least:
                raise InputError(f"adc.{key} must be a whole number >= {least}, not {value!r}.")
        if self.count > limits.MAX_ADCS:
            raise InputError(
                f"{self.count} ADCs: reduce adc.count to {limits.MAX_ADCS} or less.",
                fix=[f"adc.count={limits.MAX_ADCS}"],
            )
        if self.levels > limits.MAX_LEVELS:
            raise InputError(
                f"ADCs with {self.levels:,} levels: reduce adc.levels to {limits.MAX_LEVELS:,} or "
                f"less, which is adc.bits={limits.MAX_LEVELS.bit_length() - 1}."
            )

    @property
    def comparators(self) -> int:
        return self.count * (self.levels - 1)

    @property
    def words(self) -> int:
        return self.levels**self.count

    def max_cells(self, rank: int) -> int:
        """Most regions the thresholds can cut: sum over k <= rank of C(n_q, k) (levels - 1)^k."""
        return sum(math.comb(self.count, k) * (self.levels - 1) ** k for k in range(rank + 1))

    def can_enumerate_cells(self, rank: int) -> bool:
        """Whether one joint design is within the limits."""
        return (
            self.count <= limits.MAX_JOINT_ADCS
            and self.count * math.log2(self.levels) <= limits.MAX_TOTAL_BITS
            and self.max_cells(rank) <= limits.MAX_CELLS
        )

    def require_within_limits(self, rank: int, purpose: str, other: str) -> None:
        if not self.can_enumerate_cells(rank):
            raise InputError(
                f"{purpose} lists every cell, and takes up to {limits.MAX_CELLS:,} cells, "
                f"{limits.MAX_JOINT_ADCS} ADCs and {limits.MAX_TOTAL_BITS} output bits. "
                f"{self.count} ADCs with {self.levels} levels cut a rank-{rank} signal into up to "
                f"2^{math.log2(self.max_cells(rank)):.1f} cells: reduce adc.count or adc.levels. "
                f"{other}.",
                fix=["input=qam"],
            )

    def require_few_words(self, purpose: str, alternative: str = "") -> None:
        if self.words > limits.MAX_SIMULATED_WORDS:
            raise InputError(
                f"The ADCs have {self.words:,} output words, and the limit for {purpose} is "
                f"{limits.MAX_SIMULATED_WORDS:,}: reduce adc.count or adc.levels{alternative}."
            )


def levels_of(levels: int | None, bits: int | None) -> int | None:
    """From either of the two ways to give them."""
    if bits is None:
        return levels
    require_whole("adc.bits", bits, 1, limits.MAX_LEVELS.bit_length() - 1)
    if levels not in (None, 2**bits):
        raise InputError(
            f"adc.bits={bits} means {2**bits} levels, not adc.levels={levels}: give one."
        )
    return 2 ** int(bits)
