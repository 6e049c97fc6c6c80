"""Hardware that departs from the ideal model, described only by how to sample it.

Tensors end in the axes [antennas or ADCs, points, samples], and broadcast against each other.
Amplitudes are in units of the thermal noise's standard deviation.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from quantmimo.errors import InputError
from quantmimo.records import Record
from quantmimo.runtime.components import build, target_class


@dataclass(frozen=True)
class Conditions:
    """Random numbers of the right shape, and the signal level.

    Draws made here are seeded, and shared by designs that are being compared.

    Args:
        antenna_rms: Of signal plus noise, with the power spread evenly over the inputs.
        shape: Of each draw.
        generator: None stands for a pass without noise.

    Example:
        >>> conditions = quantmimo.Conditions(torch.ones(1), (2, 1, 3), torch.Generator())
        >>> tuple(conditions.normal().shape)
        (2, 1, 3)
    """

    antenna_rms: Tensor
    shape: tuple[int, ...]
    generator: torch.Generator | None

    def normal(self) -> Tensor:
        """Standard normal, independent for each antenna (or ADC) and sample."""
        if self.generator is None:
            return self.antenna_rms.new_zeros(self.shape)
        return torch.randn(self.shape, generator=self.generator).to(self.antenna_rms)

    def uniform(self) -> Tensor:
        """Uniform on [0, 1), independent for each antenna (or ADC) and sample."""
        if self.generator is None:
            return self.antenna_rms.new_full(self.shape, 0.5)
        return torch.rand(self.shape, generator=self.generator).to(self.antenna_rms)


class Impairment:
    """Ideal hardware. Subclasses override either stage, or both.

    `at_antennas(signal, noise, conditions)` returns what the combiner receives, and
    `at_adcs(combined, conditions)` what the ADCs receive. A subclass gets its config's keys.

    Example:
        >>> class Clipping(quantmimo.Impairment):
        ...     def at_adcs(self, combined, conditions):
        ...         return combined.clamp(-1, 1)
        >>> Clipping().at_adcs(torch.tensor([3.0]), None).item()
        1.0
    """

    def at_antennas(self, signal: Tensor, noise: Tensor, conditions: Conditions) -> Tensor:
        """What the combiner receives, given H X and standard normal thermal noise."""
        return signal + noise

    def at_adcs(self, combined: Tensor, conditions: Conditions) -> Tensor:
        """What the ADCs receive, given the output of the combiner, whose rows have unit norm."""
        return combined


def _checked(name: str, value: float, most: float = math.inf) -> float:
    if not (isinstance(value, int | float) and 0 <= value <= most and math.isfinite(value)):
        allowed = ">= 0" if most == math.inf else f"from 0 to {most:g}"
        raise InputError(f"impairment.{name} must be a finite number {allowed}, not {value!r}.")
    return float(value)


class ComparatorNoise(Impairment):
    """Independent Gaussian noise of standard deviation `strength` at each ADC's input."""

    def __init__(self, strength: float) -> None:
        self.strength = _checked("strength", strength)

    def at_adcs(self, combined: Tensor, conditions: Conditions) -> Tensor:
        return combined + self.strength * conditions.normal()


class Saturation(Impairment):
    """A tanh(y / A) at each antenna, where `strength` is the antenna's RMS level over A."""

    def __init__(self, strength: float) -> None:
        self.strength = _checked("strength", strength)

    def at_antennas(self, signal: Tensor, noise: Tensor, conditions: Conditions) -> Tensor:
        if self.strength == 0:
            return signal + noise
        limit = conditions.antenna_rms / self.strength
        return limit * torch.tanh(signal / limit + noise / limit)


class ImpulsiveNoise(Impairment):
    """With probability `strength`, an antenna's noise has `variance_ratio` times its variance."""

    def __init__(self, strength: float, variance_ratio: float) -> None:
        self.strength = _checked("strength", strength, most=1.0)
        self.gain = math.sqrt(_checked("variance_ratio", variance_ratio))

    def at_antennas(self, signal: Tensor, noise: Tensor, conditions: Conditions) -> Tensor:
        return signal + torch.where(conditions.uniform() < self.strength, self.gain * noise, noise)


class Opaque(Impairment):
    """Hardware whose code torch cannot differentiate."""

    def __init__(self, hidden: Impairment) -> None:
        self.hidden = hidden

    def at_antennas(self, signal: Tensor, noise: Tensor, conditions: Conditions) -> Tensor:
        return self.hidden.at_antennas(signal.detach(), noise, conditions)

    def at_adcs(self, combined: Tensor, conditions: Conditions) -> Tensor:
        return self.hidden.at_adcs(combined.detach(), conditions)


def build_impairment(record: Record | None) -> Impairment | None:
    """From {name, _target_, arguments...}, as in a config, a checkpoint or a design."""
    if record is None:
        return None
    return build("impairment", target_class("impairment", record, Impairment), record)


def checked_stage(
    impairment: Impairment, given: Tensor, returned: Tensor, conditions: Conditions
) -> Tensor:
    """What a stage returned. If it has lost its gradient, it gets that of ideal hardware."""
    name, shape = type(impairment).__name__, (*given.shape[-3:-1], conditions.shape[-1])
    if not isinstance(returned, Tensor) or returned.shape[-3:] != shape:
        raise InputError(f"{name} must return a tensor that ends in the shape {list(shape)}.")
    if conditions.generator is not None and not returned.is_meta and returned.sum().isnan():
        raise InputError(f"{name} returned NaN: check its formula and its settings.")
    if returned.requires_grad or not given.requires_grad:
        return returned
    return returned + (given - given.detach())
