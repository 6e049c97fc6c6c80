"""What the closed loop cannot serve, each with the reason."""

import warnings

from quantmimo.adaptation import sweep
from quantmimo.adaptation.reinforce import ROUND_FRAMES
from quantmimo.config.settings import PilotSettings
from quantmimo.errors import InputError, QuantmimoWarning, refuse
from quantmimo.link.hardware.combiners import PhaseShifters
from quantmimo.link.scenario import Scenario

FEW_ROUNDS, LEAST_PHASE_BITS = 10, 3
OPEN_LOOP = "or remove adaptation"


def require_adaptable(settings: PilotSettings, scenario: Scenario, has_testbed: bool) -> None:
    hardware, streams = scenario.hardware, scenario.antennas[1]
    combiner, sent = hardware.combiner, hardware.input
    budgets = [settings.budget(method) for method in settings.methods(False)]
    pilots = min(budget.pilots for budget in budgets)
    is_simulated = scenario.drift or scenario.impairment or scenario.miscalibration
    faults = {
        (
            f"The closed loop tunes phase shifters: set receiver=phase_shifters, {OPEN_LOOP}.",
            "receiver=phase_shifters",
        ): not isinstance(combiner, PhaseShifters),
        (
            "The closed loop makes small turns, which steps of 90 degrees or more cannot follow: "
            f"raise receiver.phase_bits to {LEAST_PHASE_BITS} or more, {OPEN_LOOP}.",
            f"receiver.phase_bits={LEAST_PHASE_BITS}",
        ): (getattr(combiner, "phase_bits", None) or LEAST_PHASE_BITS) < LEAST_PHASE_BITS,
        (f"Pilots are a QAM for each user: set input=qam, {OPEN_LOOP}.", "input=qam"): (
            sent.point_count is None
        ),
        (
            "The closed loop tunes only the receiver, for the joint rate of like users and ADCs: "
            f"remove shaping, power control, objective and lists of bits or orders, {OPEN_LOOP}.",
            "~adaptation",
        ): sent.point_count is not None
        and (
            sent.is_shaped
            or getattr(sent, "power_control", False)
            or hardware.is_mixed
            or scenario.objective != "sum"
        ),
        (
            f"Interferers send no pilots to measure their leaks by: remove them, {OPEN_LOOP}.",
            "~adaptation",
        ): scenario.interferers is not None,
        (
            f"The closed loop measures one matrix: remove ofdm.subcarriers, {OPEN_LOOP}.",
            "~adaptation",
        ): scenario.band is not None,
        (
            f"adaptation.pilots={pilots} cannot tell {streams} real signals apart.",
            f"adaptation.pilots={4 * streams}",
        ): pilots < 2 * streams,
        (
            "A testbed is one link, with its own drift and faults: give one channel as its "
            "estimate, and remove impairment, scenario.drift and csi.estimate_file.",
            "~adaptation.testbed._target_",
        ): has_testbed
        and (len(scenario.pool) > 1 or is_simulated or scenario.estimates is not None),
    }
    refuse([InputError(reason, [fix]) for (reason, fix), holds in faults.items() if holds])
    least = sweep.least_uses(scenario.example()) if settings.sweep else 0
    for budget in (each for each in budgets if each.sweep * each.pilots < least):
        raise InputError(
            f"A sweep of these antennas takes {least} uses, after a frame of calibration: raise "
            "adaptation.sweep, .frames or .pilots.",
            fix=[
                f"adaptation.pilots={-(-least // budget.sweep)}"
                if budget.sweep
                else "~adaptation.frames"
            ],
        )
    is_brief = settings.frames_for("reinforce") < FEW_ROUNDS * ROUND_FRAMES
    if "reinforce" in (settings.method or ()) and is_brief:
        warnings.warn(
            f"reinforce has no model, and learns next to nothing from {settings.frames} frames: "
            "remove that budget, and it takes its own.",
            QuantmimoWarning,
            stacklevel=1,
        )
