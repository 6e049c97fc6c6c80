"""A complete transmitter and receiver on one channel."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from quantmimo import limits
from quantmimo.errors import InputError
from quantmimo.link.adc import Adcs
from quantmimo.link.channels import power_budget, require_snr

ARRAY_SHAPES = {
    "channel": ("n_r", "n_t"),
    "combiner": ("n_q", "n_r"),
    "thresholds": ("n_q", "levels-1"),
    "constellation": ("points", "n_t"),
    "probabilities": ("points",),
}
POWER_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Design:
    """Y = channel X + N, W = combiner Y, and ADC i counts its thresholds that are <= W_i.

    X is a row of `constellation`, drawn with `probabilities`. All arrays are real, with the shapes
    in ARRAY_SHAPES. `rate_bits` is None until the design is scored. `details` holds any other
    keys of the stored record, such as `estimated_rate_bits`, `channel_estimate` and `step`.
    """

    snr_db: float
    channel: np.ndarray
    combiner: np.ndarray
    thresholds: np.ndarray
    constellation: np.ndarray
    probabilities: np.ndarray
    method: str = "unnamed"
    rate_bits: float | None = None
    rate_error_bits: float | None = None
    impairment: dict[str, Any] | None = None
    details: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_snr(self.snr_db)
        sizes: dict[str, tuple[int, str]] = {}
        for name, axes in ARRAY_SHAPES.items():
            array = _real_array(name, getattr(self, name), axes)
            object.__setattr__(self, name, array)
            for axis, size in zip(axes, array.shape, strict=True):
                expected, source = sizes.setdefault(axis, (size, name))
                if size != expected:
                    raise InputError(f"'{name}' has {axis} = {size} but '{source}' has {expected}.")
        if (np.diff(self.thresholds, axis=1) < 0).any():
            raise InputError("Each row of 'thresholds' must be ascending.")
        total = self.probabilities.sum()
        if (self.probabilities < 0).any() or abs(total - 1) > 1e-6:
            raise InputError(f"'probabilities' must be >= 0 and sum to 1; they sum to {total:.7g}.")
        if len(self.probabilities) > limits.MAX_POINTS:
            raise InputError(f"Reduce 'constellation' to {limits.MAX_POINTS} points or fewer.")

    @property
    def adcs(self) -> Adcs:
        return Adcs(self.thresholds.shape[0], self.thresholds.shape[1] + 1)

    @property
    def power_ratio(self) -> float:
        """Mean transmit power over the budget."""
        power = self.probabilities @ np.sum(self.constellation**2, axis=1)
        return float(power / power_budget(self.snr_db))

    @property
    def over_budget(self) -> bool:
        return self.power_ratio > 1 + POWER_TOLERANCE


def _real_array(name: str, value: Any, axes: tuple[str, ...]) -> np.ndarray:
    problem = f"'{name}' must be a real array of shape {''.join(f'[{axis}]' for axis in axes)}."
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InputError(problem) from error
    if array.dtype.kind not in "iuf" or array.ndim != len(axes) or array.size == 0:
        raise InputError(problem)
    if not np.isfinite(array).all():
        raise InputError(f"'{name}' holds a NaN or an infinity.")
    return array.astype(float, copy=False)
