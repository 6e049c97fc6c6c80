"""What every detector is told, and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from quantmimo.detection.bussgang import bussgang
from quantmimo.errors import InputError
from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.streams import Stream, whitened

MOST_LLR = 30.0


class Detected(NamedTuple):
    """A detector's decisions.

    Args:
        symbols: [uses, users]: an index into each user's constellation.
        llrs: [uses, users, bits]: ln P(1) / P(0), or None if the points have no labels.

    Example:
        >>> quantmimo.Detected(np.array([[0, 3], [2, 1]]), None).symbols.shape
        (2, 2)
    """

    symbols: np.ndarray
    llrs: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Reception:
    """The ADCs receive `gains` x + N(0, `cosines`), as far as the detector knows.

    Attributes:
        gains: [n_q, n_t]: the combiner's unit rows times the channel, or its estimate.
        cosines: [n_q, n_q]: between those rows.
        thresholds: [n_q, levels - 1]. An output counts those at or below the input.
        users: Each one's `constellation` [points, n_t] and `probabilities`. x is their sum.
        labels: [points, bits]: every user's Gray labels, as in TS 38.211, or None for a free input.

    Example:
        >>> class Looking(quantmimo.Detector):
        ...     def detect(self, link, outputs):
        ...         self.shape = link.gains.shape
        ...         return link.decided([np.zeros((len(outputs), 2))])
        >>> detection = quantmimo.Detection(own={"looking": (looking := Looking())})
        >>> _ = quantmimo.detect(quantmimo.design([[1.0]], 10, adc_count=1), detection)
        >>> looking.shape
        (1, 1)
    """

    gains: np.ndarray
    cosines: np.ndarray
    thresholds: np.ndarray
    users: Sequence[Stream]
    labels: np.ndarray | None
    is_memoryless: ClassVar[bool] = True  # Whether each use has outputs of its own.

    def decided(self, log_posteriors: Sequence[np.ndarray]) -> Detected:
        """From each user's [uses, points], in any normalisation."""
        sizes = [len(user.probabilities) for user in self.users]
        if (found := [np.shape(each)[1:] for each in log_posteriors]) != [(n,) for n in sizes]:
            raise InputError(
                f"decided takes [uses, points] for each of {len(sizes)} user(s), with {sizes} "
                f"points, and got {len(found)} array(s) with {[list(each) for each in found]}."
            )
        symbols = np.column_stack([each.argmax(axis=1) for each in log_posteriors])
        if self.labels is None:
            return Detected(symbols, None)
        chances = special.softmax(np.stack(log_posteriors, axis=1), axis=-1)
        ones, zeros = (np.log(chances @ bits + 1e-300) for bits in (self.labels, 1 - self.labels))
        return Detected(symbols, (ones - zeros).clip(-MOST_LLR, MOST_LLR))

    def edges(self, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The low and high edges [uses, n_q] of the outputs' cells."""
        low, high = AdcBank(self.thresholds).edges(outputs.T)
        return low.T, high.T

    @cached_property
    def white(self) -> "White":
        coordinates, roots = zip(*map(whitened, self.users), strict=True)
        firsts = np.cumsum([0, *map(len, roots)]).tolist()
        places = list(map(slice, firsts, firsts[1:]))
        mean = self.gains @ sum(user.mean for user in self.users)
        return White(self.gains @ np.vstack(roots).T, mean, coordinates, places)

    @cached_property
    def linear(self) -> "LinearModel":
        """Bussgang's model, in which this link is one subcarrier."""
        gains, mean, *_ = self.white
        model = bussgang(gains @ gains.T + self.cosines, self.thresholds - mean[:, None])
        are_signs = model.values.shape[1] == 2
        return LinearModel(
            lambda outputs: model.dequantised(outputs)[None],
            (model.gains[:, None] * gains)[None],
            model.covariance[None],
            np.ptp(model.values, axis=1) if are_signs else model.gains,
        )


class LinearModel(NamedTuple):
    """On each subcarrier, what is observed is `gains` times the white symbols, plus noise."""

    observed: Callable[[np.ndarray], np.ndarray]  # From the outputs: [subcarriers, uses, n_q].
    gains: np.ndarray  # [subcarriers, n_q, all users' dimensions]
    covariance: np.ndarray  # [subcarriers, n_q, n_q]: of what is observed.
    scales: np.ndarray  # [n_q]: what zero forcing divides by. A comparator's outputs are +-1.


class White(NamedTuple):
    """The same link, with every user's symbols of zero mean and unit covariance."""

    gains: np.ndarray  # [n_q, all users' dimensions]
    mean: np.ndarray  # [n_q]: of the ADCs' inputs.
    points: Sequence[np.ndarray]  # Each user's [points, dimensions] ...
    places: Sequence[slice]  # ... and which of the dimensions they are.


class Detector:
    """A subclass gets its config's keys, and defines `detect`. Threads may call it at once.

    `detect(link, outputs)` takes a `Reception` and outputs [uses, n_q]. It returns a `Detected`.

    Example:
        >>> class Sign(quantmimo.Detector):
        ...     def detect(self, link, outputs):
        ...         heard = link.users[0].constellation @ link.gains.T
        ...         return link.decided([(2 * outputs - 1) @ heard.T])
        >>> detection = quantmimo.Detection(own={"sign": Sign()})
        >>> found = quantmimo.detect(quantmimo.design([[1.0]], 10, adc_count=1), detection)
        >>> found.details["detection"]["sign"]["ser"] < 0.002
        True
    """

    def detect(self, link: Reception, outputs: np.ndarray) -> Detected:
        """Hard decisions and LLRs. `link.decided` makes both from posteriors.

        Args:
            link: What the detector knows.
            outputs: [uses, n_q]: each ADC's level, from 0.
        """
        raise NotImplementedError("a Detector must define detect(link, outputs)")
