"""The kinds of ADC thresholds, [..., n_q, levels - 1]."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from quantmimo import limits
from quantmimo.errors import InputError
from quantmimo.link.adc import Adcs
from quantmimo.link.arrays import Array, like
from quantmimo.link.gaussian_cells import OPEN
from quantmimo.link.hardware.combiners import TOLERANCE
from quantmimo.link.hardware.quantisers import Quantiser, best_uniform, lloyd_max

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(frozen=True)
class Thresholds:
    """Any ascending values. The other kinds restrict them.

    If the ADCs differ, `mixed_levels` has each one's levels. All rows are then as long as the
    finest ADC's, and a coarser one repeats its last threshold.
    """

    name: ClassVar[str] = "free"

    mixed_levels: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        if self.mixed_levels is not None:
            object.__setattr__(self, "mixed_levels", tuple(self.mixed_levels))

    def levels(self, adcs: Adcs) -> np.ndarray:
        """[n_q]: each ADC's."""
        return np.array(self.mixed_levels or [adcs.levels] * adcs.count)

    def objections(self, adcs: Adcs) -> Iterator[InputError]:
        levels = self.levels(adcs)
        if (len(levels), levels.max()) != (adcs.count, adcs.levels):
            yield InputError(
                f"adc.bits lists {len(levels)} ADCs, and this receiver has {adcs.count}: give one "
                "number, or one for each ADC."
            )

    def quantiser(self, levels: int) -> Quantiser:
        """Of least squared error on a unit Gaussian."""
        return lloyd_max(levels)

    def distortions(self, adcs: Adcs) -> np.ndarray:
        """[n_q]: each ADC's share of squared error on a Gaussian input."""
        return np.array([self.quantiser(each).distortion for each in self.levels(adcs).tolist()])

    def start(self, levels: int, copies: int) -> np.ndarray:
        """[copies, levels - 1] for ADCs on one unit Gaussian. Interleaved, they are a finer one."""
        joint_levels = copies * (levels - 1) + 1
        if joint_levels > limits.MAX_LEVELS:
            return np.tile(self.quantiser(levels).thresholds, (copies, 1))
        return self.quantiser(joint_levels).thresholds.reshape(-1, copies).T

    def project(self, thresholds: "Tensor") -> "Tensor":
        """The nearest of this kind. It is differentiable."""
        if self.mixed_levels is None:
            return self._nearest(thresholds)
        levels, width = np.array(self.mixed_levels), thresholds.shape[-1]
        projected = thresholds.clone()
        for own in np.unique(levels).tolist():
            cuts = self._nearest(thresholds[..., levels == own, : own - 1])
            projected[..., levels == own, :] = padded(cuts, width)
        return projected

    def without_repeats(self, thresholds: "Tensor") -> "Tensor":
        """A repeated threshold would hide the next cell from a gradient, so it is moved away."""
        if self.mixed_levels is None:
            return thresholds
        is_repeat = np.arange(thresholds.shape[-1]) >= np.array(self.mixed_levels)[:, None] - 1
        return thresholds.masked_fill(like(is_repeat, thresholds) > 0, OPEN)

    def admits(self, thresholds: np.ndarray) -> bool:
        if self.mixed_levels is None:
            return self._holds(thresholds)
        return all(
            self._holds(row[: own - 1])
            and np.allclose(row[own - 2 :], row[-1], TOLERANCE, TOLERANCE)
            for row, own in zip(thresholds, self.mixed_levels, strict=True)
        )

    def stepped(
        self, thresholds: np.ndarray, weights: np.ndarray, chains: np.ndarray
    ) -> np.ndarray:
        """The nearest that a bench can set, for each ADC's largest weight and its chain."""
        return thresholds

    def _nearest(self, thresholds: "Tensor") -> "Tensor":
        return thresholds.sort(dim=-1).values

    def _holds(self, thresholds: np.ndarray) -> bool:
        return True


@dataclass(frozen=True)
class Uniform(Thresholds):
    """Evenly spaced about zero, with a step for each ADC."""

    name = "uniform"

    def quantiser(self, levels: int) -> Quantiser:
        return best_uniform(levels)

    def start(self, levels: int, copies: int) -> np.ndarray:
        return np.tile(self.quantiser(levels).thresholds, (copies, 1))

    def _nearest(self, thresholds: "Tensor") -> "Tensor":
        """The symmetric ladder with the same mean square."""
        ladder = like(_ladder(thresholds.shape[-1]), thresholds)
        size = ((thresholds**2).mean(dim=-1, keepdim=True) + 1e-12).sqrt()
        return ladder * size / ladder.square().mean().clamp(min=1e-12).sqrt()

    def _holds(self, thresholds: np.ndarray) -> bool:
        ladder = _ladder(thresholds.shape[-1])
        steps = np.ptp(thresholds, axis=-1, keepdims=True) / max(1, len(ladder) - 1)
        return np.allclose(thresholds, steps * ladder, TOLERANCE, TOLERANCE)


@dataclass(frozen=True)
class GainControl(Uniform):
    """ADCs with a step of one, behind one variable gain for each chain.

    Designers take the steps as uniform ones. A chain's I and Q come out nearly alike, and are then
    made so.
    """

    name = "gain_control"

    gain_step_db: float | None = None

    def stepped(
        self, thresholds: np.ndarray, weights: np.ndarray, chains: np.ndarray
    ) -> np.ndarray:
        gains = adc_gains_db(thresholds, weights)
        shared = chain_means(gains, chains)
        if self.gain_step_db is not None:
            shared = np.round(shared / self.gain_step_db) * self.gain_step_db
        return thresholds * 10 ** (np.nan_to_num(gains - shared[chains]) / 20)[:, None]


def adc_gains_db(thresholds: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """[n_q]: the gain after weights of unit size that makes each ADC's step one. A sign has NaN."""
    steps = np.diff(thresholds).max(axis=1, initial=0)
    return 20 * np.log10(np.where(steps > 0, weights, np.nan) / steps.clip(1e-300))


def chain_means(values: np.ndarray, chains: np.ndarray) -> np.ndarray:
    """[chains]: over those of a chain's ADCs that have a value, or else zero."""
    counts = np.bincount(chains, np.isfinite(values))
    return np.bincount(chains, np.nan_to_num(values)) / counts.clip(1)


def padded(thresholds: Array, width: int) -> Any:
    """With the last of each row repeated, up to `width`."""
    return thresholds[..., np.minimum(np.arange(width), thresholds.shape[-1] - 1)]


def _ladder(count: int) -> np.ndarray:
    return np.arange(count) - (count - 1) / 2


THRESHOLDS = {kind.name: kind for kind in (Thresholds, Uniform, GainControl)}
