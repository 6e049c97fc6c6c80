"""What the hardware allows: the kind of combiner, of thresholds and of input."""

import math
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from quantmimo import limits
from quantmimo.errors import InputError
from quantmimo.link.adc import Adcs
from quantmimo.records import Record

CHOICES = {
    "receiver": ("free", "digital", "phase_shifters"),
    "thresholds": ("free", "uniform"),
    "input": ("free", "qam"),
}
DEFAULT_ORDER = 16


@dataclass(frozen=True)
class Constraints:
    """`on` ties them to a link's antennas, which are counted in real dimensions."""

    receiver: str = "free"
    phase_bits: int | None = None
    thresholds: str = "free"
    input: str = "free"
    order: int | None = None
    shaping: bool = False
    is_complex: bool = False
    transmit: int = 0

    def __post_init__(self) -> None:
        for name, allowed in CHOICES.items():
            if (value := getattr(self, name)) not in allowed:
                raise InputError(f"{name} must be one of {', '.join(allowed)}, not {value!r}.")
        if self.phase_bits is not None and self.receiver != "phase_shifters":
            raise InputError(
                f"receiver.phase_bits needs receiver=phase_shifters: a {self.receiver} receiver "
                "has no phase shifters."
            )
        if self.input == "free" and (self.order is not None or self.shaping):
            raise InputError(
                "input.order and input.shaping need input=qam: a free input has neither."
            )
        if self.input == "qam" and self.order is None:
            object.__setattr__(self, "order", DEFAULT_ORDER)
        _require_whole("receiver.phase_bits", self.phase_bits, 1, limits.MAX_PHASE_BITS)
        _require_whole("input.order", self.order, 2, limits.MAX_QAM_ORDER)

    def __bool__(self) -> bool:
        return (self.receiver, self.thresholds, self.input) != ("free",) * 3

    def record(self) -> Record:
        names = ("receiver", "phase_bits", "thresholds", "input", "order", "shaping")
        return {name: getattr(self, name) for name in names}

    def adc_count(self, asked: int | None, receive: int) -> int | None:
        if self.receiver != "digital":
            return asked
        if asked not in (None, receive):
            raise InputError(
                f"receiver=digital has an ADC on each of the channel's {receive} real antenna "
                f"signals, so adc.count is {receive}, not {asked}: remove adc.count."
            )
        if receive > limits.MAX_ADCS:
            raise InputError(
                f"receiver=digital would need {receive} ADCs, and the limit is {limits.MAX_ADCS}: "
                "use fewer antennas, or receiver=phase_shifters."
            )
        return receive

    def on(self, adcs: Adcs, transmit: int, is_complex: bool) -> "Constraints":
        if self.receiver == "phase_shifters" and adcs.count % 2:
            raise InputError(
                "receiver=phase_shifters has an I and a Q ADC on each chain, so adc.count must be "
                f"even, not {adcs.count}."
            )
        if self.receiver == "phase_shifters" and not is_complex:
            raise InputError(
                "receiver=phase_shifters turns complex signals, and this channel is real: give a "
                "complex one, or set scenario.complex=true."
            )
        if self.order and is_complex and math.isqrt(self.order) ** 2 != self.order:
            raise InputError(
                f"input.order={self.order} is no square: square QAM has 4, 16, 64, ..."
            )
        return replace(self, is_complex=is_complex, transmit=transmit) if self else self

    @property
    def users(self) -> int:
        return self.transmit // (1 + self.is_complex)

    def qam_points(self) -> np.ndarray:
        """[users, order, n_t]: each antenna's own points, of mean power 1 / users."""
        side = math.isqrt(self.order or 1) if self.is_complex else self.order or 1
        axis = np.arange(side) - (side - 1) / 2
        grid = np.stack(np.meshgrid(*[axis] * (1 + self.is_complex), indexing="ij"), axis=-1)
        grid = grid.reshape(-1, 1 + self.is_complex)
        grid /= np.sqrt(self.users * np.mean(np.sum(grid**2, axis=1)))
        return np.einsum("xp,ua->uxpa", grid, np.eye(self.users)).reshape(self.users, len(grid), -1)


def _require_whole(key: str, value: object, least: int, most: int) -> None:
    if value is not None and not (isinstance(value, Integral) and least <= int(value) <= most):
        raise InputError(f"{key} must be a whole number from {least} to {most:,}, not {value!r}.")


FREE = Constraints()
