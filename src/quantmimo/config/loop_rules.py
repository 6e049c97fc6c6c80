"""Whether the closed loop serves a link, and whether its budget is enough."""

import math
import warnings

from quantmimo.config.loop_settings import PilotSettings
from quantmimo.errors import InputError, QuantmimoWarning
from quantmimo.link.band import Band
from quantmimo.link.problem import Problem
from quantmimo.link.scenario import Scenario
from quantmimo.refusals import require_compatible

FEW_FRAMES = 80  # For REINFORCE without a model: ten of its rounds.
USES_PER_USER = 3  # For each beam of a sweep and each tap, at least.
MOST_DELAYS = 16
LEAST_CHECKED_SYMBOLS = 16


def delay_count(band: Band) -> int:
    """The sample-spaced taps that a sweep looks for: a quarter of a symbol, as in a long prefix."""
    return min(max(1, band.used // 4), MOST_DELAYS)


def beam_settings(link: Problem) -> int:
    """How many settings of the chains it takes to see every antenna."""
    wired = link.hardware.combiner.wiring(link.adcs.count // 2, len(link.channel) // 2)
    return math.ceil(wired.shape[1] / len(wired))


def require_adaptable(
    settings: PilotSettings, scenario: Scenario, has_testbed: bool, has_policy: bool
) -> None:
    is_simulated = scenario.drift or scenario.impairment or scenario.miscalibration
    is_simulated = is_simulated or len(scenario.pool) > 1 or scenario.estimates is not None
    methods, symbol = settings.methods(has_policy), scenario.band.subcarriers
    own = ["closed loop", "receiver alone", *["testbed"] * has_testbed]
    own += ["counted reward"] * ("reinforce" in methods and settings.reinforce.reward == "count")
    require_compatible({*scenario.features, *own, *["simulated link"] * bool(is_simulated)})
    budgets = [settings.budget(method, scenario.band) for method in methods]
    pilots, streams = min(budget.pilots for budget in budgets), scenario.antennas[1]
    if pilots % symbol:
        raise InputError(
            f"Pilots are sent in whole OFDM symbols, so adaptation.pilots must be a multiple of "
            f"{symbol}, not {pilots}.",
            fix=[f"adaptation.pilots={-(-pilots // symbol) * symbol}"],
        )
    if pilots < 2 * streams:
        raise InputError(
            f"adaptation.pilots={pilots} cannot tell {streams} real signals apart.",
            fix=[f"adaptation.pilots={-(-4 * streams // symbol) * symbol}"],
        )
    if 0 < settings.check_uses < LEAST_CHECKED_SYMBOLS * symbol:
        raise InputError(
            f"A bound on this band takes {LEAST_CHECKED_SYMBOLS} OFDM symbols: raise "
            "adaptation.check_uses, or set it to 0.",
            fix=[f"adaptation.check_uses={LEAST_CHECKED_SYMBOLS * symbol}"],
        )
    each_beam = -(-USES_PER_USER * delay_count(scenario.band) * streams // (2 * symbol)) * symbol
    least = beam_settings(scenario.example()) * each_beam if settings.sweep else 0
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
    is_brief = settings.frames_for("reinforce") < FEW_FRAMES
    if "reinforce" in (settings.method or ()) and is_brief:
        warnings.warn(
            f"reinforce has no model, and learns next to nothing from {settings.frames} frames: "
            "remove that budget, and it takes its own.",
            QuantmimoWarning,
            stacklevel=1,
        )
