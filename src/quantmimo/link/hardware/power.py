"""What a receiver draws, part by part."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass

from quantmimo.errors import InputError
from quantmimo.link.adc import Adcs
from quantmimo.link.hardware.combiners import COMBINERS, Combiner


@dataclass(frozen=True)
class PowerModel:
    """What one of each part draws. The defaults are those of `power=default`.

    Args:
        lna_w: A low-noise amplifier.
        rf_chain_w: An RF chain's mixer, oscillator, filter and amplifier.
        phase_shifter_w: A phase shifter of `phase_shifter_bits` or more.
        splitter_w, combiner_w: One antenna's splitter, and one chain's combiner.
        adc_step_j: An ADC's energy for each of its levels and each sample.
        sample_rate_hz: Also the rate of channel uses.
        phase_shifter_bits: A coarser shifter draws less, in proportion to its bits.
        switch_w: A switch that connects a chain to one of the antennas.
        shared_w: What every receiver has once, such as its baseband processor.

    Example:
        >>> model = quantmimo.PowerModel(lna_w=0.02)
        >>> found = quantmimo.design([[1j]], 0, receiver="digital", input="qam", power=model)
        >>> round(found.details["receiver_power_w"], 3)
        0.065
    """

    lna_w: float = 0.039
    rf_chain_w: float = 0.043
    phase_shifter_w: float = 0.040
    splitter_w: float = 0.0195
    combiner_w: float = 0.0195
    adc_step_j: float = 494e-15
    sample_rate_hz: float = 1e9
    phase_shifter_bits: int = 4
    switch_w: float = 0.005
    shared_w: float = 0.0

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if not (isinstance(value, int | float) and 0 <= value < math.inf):
                raise InputError(f"power.{name} must be a finite number >= 0, not {value!r}.")
        for name in ("adc_step_j", "sample_rate_hz", "phase_shifter_bits"):
            if not getattr(self, name):
                raise InputError(f"power.{name} must be above zero.")

    def by_part(
        self,
        receiver: str | Combiner,
        adcs: Adcs,
        receive: int,
        is_complex: bool,
        mixed_levels: Sequence[int] | None = None,
    ) -> dict[str, float]:
        """The watts of each kind of part. An ADC draws step energy x sample rate x levels.

        Args:
            receiver: The kind of combiner, or its name.
            adcs: Their `count` and `levels`.
            receive: The number of real antenna signals.
            is_complex: Whether two of those make an antenna, and two ADCs a chain.
            mixed_levels: Each ADC's levels, if they differ.
        """
        combiner = COMBINERS[receiver]() if isinstance(receiver, str) else receiver
        chains = math.ceil(adcs.count / (1 + is_complex))
        parts = combiner.parts(receive // (1 + is_complex), chains)
        bits = min(parts.phase_bits or self.phase_shifter_bits, self.phase_shifter_bits)
        levels = sum(mixed_levels) if mixed_levels else adcs.count * adcs.levels
        return {
            "lnas": parts.lnas * self.lna_w,
            "splitters": parts.splitters * self.splitter_w,
            "shifters": parts.shifters * self.phase_shifter_w * bits / self.phase_shifter_bits,
            "switches": parts.switches * self.switch_w,
            "combiners": parts.combiners * self.combiner_w,
            "rf_chains": chains * self.rf_chain_w,
            "adcs": levels * self.adc_step_j * self.sample_rate_hz,
            "shared": self.shared_w,
        }

    def watts(
        self,
        receiver: str | Combiner,
        adcs: Adcs,
        receive: int,
        is_complex: bool,
        mixed_levels: Sequence[int] | None = None,
    ) -> float:
        """The sum of `by_part`, for the same arguments."""
        return math.fsum(self.by_part(receiver, adcs, receive, is_complex, mixed_levels).values())
