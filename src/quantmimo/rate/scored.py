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


def weakest(kinds: Iterable[RateKind]) -> RateKind:
    return max(kinds, key=get_args(RateKind).index, default="exact")


def total(parts: list[Scored]) -> Scored:
    bits = sum(part.bits for part in parts)
    error = sum(part.error_bits for part in parts) or CLOSED_FORM_ERROR_BITS
    return Scored(float(bits), float(error), weakest(part.kind for part in parts))


def sample_mean(bits: np.ndarray, most: float, kind: RateKind) -> Scored:
    """Three standard errors, plus room for events too rare to have been drawn."""
    error = 3 * bits.std(ddof=1) / np.sqrt(len(bits)) + 3 * max(most, 1.0) / len(bits)
    return Scored(float(np.clip(bits.mean(), 0.0, most)), float(error), kind)
