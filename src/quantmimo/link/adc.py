"""A bank of identical ADCs."""

import math
from dataclasses import dataclass
from numbers import Integral

from quantmimo import limits
from quantmimo.errors import InputError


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
            raise InputError(f"{self.count} ADCs: reduce adc.count to {limits.MAX_ADCS} or less.")
        if self.count * math.log2(self.levels) > limits.MAX_TOTAL_BITS:
            raise InputError(
                f"The ADCs put out more than {limits.MAX_TOTAL_BITS} bits in all: "
                "reduce adc.count or adc.levels."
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

    def require_within_limits(self, rank: int) -> None:
        cells = self.max_cells(rank)
        if cells > limits.MAX_CELLS:
            raise InputError(
                f"{self.count} ADCs with {self.levels} levels cut a rank-{rank} signal into up to "
                f"{cells:,} cells, and the limit is {limits.MAX_CELLS:,}: "
                "reduce adc.count or adc.levels."
            )

    def require_few_words(self, purpose: str, alternative: str = "") -> None:
        if self.words > limits.MAX_SIMULATED_WORDS:
            raise InputError(
                f"The ADCs have {self.words:,} output words, and the limit for {purpose} is "
                f"{limits.MAX_SIMULATED_WORDS:,}: reduce adc.count or adc.levels{alternative}."
            )
