"""What a receiver draws."""

import math
from dataclasses import asdict, dataclass

from quantmimo.errors import InputError
from quantmimo.link.adc import Adcs


@dataclass(frozen=True)
class PowerModel:
    """The defaults, and their sources, are also those of `conf/power/default.yaml`."""

    lna_w: float = 0.025
    rf_chain_w: float = 0.043
    phase_shifter_w: float = 0.023
    splitter_w: float = 0.0195
    combiner_w: float = 0.0195
    adc_step_j: float = 494e-15
    sample_rate_hz: float = 1e9

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if not (isinstance(value, int | float) and 0 <= value < math.inf):
                raise InputError(f"power.{name} must be a finite number >= 0, not {value!r}.")
        if not self.adc_step_j * self.sample_rate_hz > 0:
            raise InputError("power.adc_step_j and power.sample_rate_hz must be above zero.")

    def watts(self, receiver: str, adcs: Adcs, receive: int, is_complex: bool) -> float:
        """With N antennas and C chains, the ADCs' step energy x sample rate x levels each, plus

        digital: N (LNA + RF); otherwise: N (LNA + splitter + C shifter) + C (RF + combiner).
        A free combiner is charged as phase shifters, which leaves out its variable gains.
        """
        antennas = receive // (1 + is_complex)
        chains = math.ceil(adcs.count / (1 + is_complex))
        converters = adcs.count * self.adc_step_j * self.sample_rate_hz * adcs.levels
        if receiver == "digital":
            return converters + antennas * (self.lna_w + self.rf_chain_w)
        per_antenna = self.lna_w + self.splitter_w + chains * self.phase_shifter_w
        return converters + antennas * per_antenna + chains * (self.rf_chain_w + self.combiner_w)
