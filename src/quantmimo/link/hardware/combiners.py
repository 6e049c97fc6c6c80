"""The kinds of analog combiner. A combiner is real, [..., n_q, n_r], with a row for each ADC."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from quantmimo import limits
from quantmimo.errors import require_whole
from quantmimo.link.adc import Adcs

if TYPE_CHECKING:  # Designs on free hardware do without torch, which is slow to import.
    from torch import Tensor

    from quantmimo.link.hardware.power import PowerModel

TOLERANCE = 1e-5  # Of a stored design that obeys: single precision passes.


@dataclass(frozen=True)
class Combiner:
    """Any real matrix. The other kinds restrict it, and their fields are the keys of `receiver`."""

    name: ClassVar[str] = "free"
    # Where a recipe may point the chains. The first is the textbook's choice for several users.
    starts: ClassVar[tuple[str, ...]] = ("equalised", "matched", "modes")

    def adc_count(self, receive: int) -> int | None:
        """The number of ADCs on `receive` real antenna signals, if this kind fixes it."""
        return None

    def objections(self, adcs: Adcs, receive: int, is_complex: bool) -> Iterator[str]:
        """Why it cannot be built on such a link."""
        yield from ()

    def project(self, rows: "Tensor") -> "Tensor":
        """The nearest rows of this kind, up to their norms. It is differentiable."""
        return rows

    def admits(self, rows: np.ndarray) -> bool:
        """Whether unit `rows` are of this kind."""
        return True

    def watts(self, power: "PowerModel", antennas: int, chains: int) -> float:
        """N (LNA + splitter + C shifter) + C (RF + combiner), for N antennas and C chains.

        A free combiner is charged as phase shifters, which leaves out its variable gains.
        """
        per_antenna = power.lna_w + power.splitter_w + chains * power.phase_shifter_w
        return antennas * per_antenna + chains * (power.rf_chain_w + power.combiner_w)


@dataclass(frozen=True)
class Digital(Combiner):
    """An ADC on each antenna's I and Q."""

    name = "digital"
    starts = ("modes",)  # All project to the same.

    def adc_count(self, receive: int) -> int:
        return receive

    def objections(self, adcs: Adcs, receive: int, is_complex: bool) -> Iterator[str]:
        if receive > limits.MAX_ADCS:
            yield (
                f"receiver=digital would need {receive} ADCs, and the limit is {limits.MAX_ADCS}: "
                "use fewer antennas, or receiver=phase_shifters."
            )
        elif adcs.count != receive:
            yield (
                f"receiver=digital has an ADC on each of the channel's {receive} real antenna "
                f"signals, so adc.count is {receive}, not {adcs.count}: remove adc.count."
            )

    def project(self, rows: "Tensor") -> "Tensor":
        return rows.new_ones(rows.shape[-1]).diag().expand_as(rows)

    def admits(self, rows: np.ndarray) -> bool:
        tapped = np.abs(rows) > TOLERANCE
        return bool((tapped.sum(axis=0) == 1).all() and (tapped.sum(axis=1) == 1).all())

    def watts(self, power: "PowerModel", antennas: int, chains: int) -> float:
        """N (LNA + RF)"""
        return antennas * (power.lna_w + power.rf_chain_w)


@dataclass(frozen=True)
class PhaseShifters(Combiner):
    """Chains of equal-magnitude weights. Rows 2k and 2k + 1 are the I and Q of chain k."""

    name = "phase_shifters"
    starts = ("matched", "equalised", "modes")

    phase_bits: int | None = None

    def __post_init__(self) -> None:
        if self.phase_bits is not None:
            require_whole("receiver.phase_bits", self.phase_bits, 1, limits.MAX_PHASE_BITS)

    def objections(self, adcs: Adcs, receive: int, is_complex: bool) -> Iterator[str]:
        if adcs.count % 2:
            yield (
                "receiver=phase_shifters has an I and a Q ADC on each chain, so adc.count must be "
                f"even, not {adcs.count}."
            )
        if not is_complex:
            yield (
                "receiver=phase_shifters turns complex signals, and this channel is real: give a "
                "complex one, or set scenario.complex=true."
            )

    def project(self, rows: "Tensor") -> "Tensor":
        """Each chain keeps the phases of its I row. Rounding passes gradients straight through."""
        import torch

        real, imaginary = rows[..., ::2, :].chunk(2, dim=-1)
        phases = torch.atan2(imaginary, real + 1e-12)
        if self.phase_bits is not None:
            step = 2 * math.pi / 2**self.phase_bits
            phases = (phases.detach() / step).round() * step + (phases - phases.detach())
        in_phase = torch.cat([phases.cos(), phases.sin()], dim=-1)
        quadrature = torch.cat([-phases.sin(), phases.cos()], dim=-1)
        return torch.stack([in_phase, quadrature], dim=-2).flatten(-3, -2)

    def admits(self, rows: np.ndarray) -> bool:
        if len(rows) % 2 or rows.shape[1] % 2:
            return False
        real, imaginary = np.split(rows, 2, axis=1)
        weights = (real + 1j * imaginary) * np.sqrt(real.shape[1])
        in_phase, quadrature = weights[::2], weights[1::2]
        sign = np.sign((quadrature * in_phase.conj()).imag.sum(axis=1, keepdims=True))
        errors = [np.abs(in_phase) - 1, quadrature - 1j * sign * in_phase]
        if self.phase_bits is not None:
            phases = 2**self.phase_bits
            errors.append(np.angle(in_phase**phases) / phases)
        return bool(np.abs(errors).max() < TOLERANCE)


COMBINERS = {kind.name: kind for kind in (Combiner, Digital, PhaseShifters)}
