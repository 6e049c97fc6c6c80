"""What stands beside a design's rate: its constraints, its power, and what AQNM predicts."""

from dataclasses import replace

import numpy as np

from quantmimo.link.constraints import Constraints
from quantmimo.link.design import Design
from quantmimo.link.power import PowerModel
from quantmimo.rate.aqnm import aqnm_bits
from quantmimo.records import Record


def tidied(design: Design, known: np.ndarray, constraints: Constraints) -> Design:
    """A QAM keeps all its points, even those that the receiver cannot tell apart."""
    return design.tidied(known) if constraints.input == "free" else design


def finalised(
    design: Design, constraints: Constraints, power: PowerModel, is_complex: bool
) -> Design:
    watts = power.watts(constraints.receiver, design.adcs, len(design.channel), is_complex)
    details: Record = {"receiver_power_w": watts, "sample_rate_hz": power.sample_rate_hz}
    if constraints:
        details["constraints"] = constraints.record()
    if design.impairment is None:
        details["aqnm_rate_bits"] = aqnm_bits(design, constraints.thresholds)
    return replace(design, is_complex=is_complex, details=design.details | details)
