"""A rate with its error bound and its kind."""

from collections.abc import Iterable
from typing import NamedTuple, get_args

import numpy as np

from quantmimo.link.design import RateKind

CLOSED_FORM_ERROR_BITS = 1e-7


class Scored(NamedTuple):
    bits: float
    error_bits: float = CLOSED_FORM_ERROR_BITS
    kind: RateKind = "exact"

    @property
    def least(self) -> float:
        """The low end of a sampled rate. A stated lower bound is already there."""
        return self.bits - self.error_bits * (self.kind == "sampled")


def weakest(kinds: Iterable[RateKind]) -> RateKind:
    return max(kinds, key=get_args(RateKind).index, default="exact")


def total(parts: list[Scored]) -> Scored:
    """A lower bound gives up its sampling error, or luck could lift it past the true rate."""
    bits = sum(part.bits for part in parts)
    error = sum(part.error_bits for part in parts) or CLOSED_FORM_ERROR_BITS
    kind = weakest(part.kind for part in parts)
    return Scored(
        float(max(0, bits - error) if kind == "lower_bound" else bits), float(error), kind
    )


def sample_mean(bits: np.ndarray, most: float, kind: RateKind) -> Scored:
    """Three standard errors, plus room for events too rare to have been drawn."""
    error = 3 * bits.std(ddof=1) / np.sqrt(len(bits)) + 3 * max(most, 1.0) / len(bits)
    return Scored(float(np.clip(bits.mean(), 0.0, most)), float(error), kind)
