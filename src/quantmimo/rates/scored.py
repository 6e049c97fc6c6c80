"""A rate with its error bound and its kind."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple, get_args

import numpy as np

from quantmimo.link.details import RateKind

CLOSED_FORM_ERROR_BITS = 1e-7
Scoring = Literal["thorough", "quick", "none"]


class Scored(NamedTuple):
    bits: float
    error_bits: float = CLOSED_FORM_ERROR_BITS
    kind: RateKind = "exact"
    upper_bits: float | None = None  # Beside a lower bound: what the rate is at most.

    @property
    def likeliest(self) -> float:
        """A lower bound with the sampling error that it gave up."""
        return self.bits + self.error_bits * (self.kind == "lower_bound")

    @property
    def least(self) -> float:
        """The low end of a sampled rate. A stated lower bound is already there."""
        return self.bits - self.error_bits * (self.kind == "sampled")

    def before_its_error(self) -> "Scored":
        """A lower bound that can be pooled with others. One that was cut off at zero stays so."""
        return self._replace(bits=self.likeliest if self.bits else 0.0)


class Rates(NamedTuple):
    joint: Scored
    users: list[Scored]
    subcarriers: np.ndarray | None = None  # [used]: the linear decoder's, for each of its symbols.


def weakest(kinds: Iterable[RateKind]) -> RateKind:
    return max(kinds, key=get_args(RateKind).index, default="exact")


def total(parts: list[Scored]) -> Scored:
    """A lower bound gives up its sampling error, or luck could lift it past the true rate."""
    bits = sum(part.bits for part in parts)
    error = sum(part.error_bits for part in parts) or CLOSED_FORM_ERROR_BITS
    kind = weakest(part.kind for part in parts)
    if kind != "lower_bound":
        return Scored(float(bits), float(error), kind)
    upper = sum(p.bits + p.error_bits if p.upper_bits is None else p.upper_bits for p in parts)
    return Scored(float(np.clip(bits - error, 0, upper)), float(error), kind, float(upper))


def pooled_bound(means: Sequence[float], errors: Sequence[float]) -> float:
    """Of the mean of n rates with independent errors e: mean - sqrt(sum e^2) / n."""
    return max(0.0, float(np.mean(means) - np.linalg.norm(errors) / len(errors)))


def sample_mean(bits: np.ndarray, most: float, kind: RateKind) -> Scored:
    """Three standard errors, plus room for events too rare to have been drawn."""
    error = 3 * bits.std(ddof=1) / np.sqrt(len(bits)) + 3 * max(most, 1.0) / len(bits)
    return Scored(float(np.clip(bits.mean(), 0.0, most)), float(error), kind)
