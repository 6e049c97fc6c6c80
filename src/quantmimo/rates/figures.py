"""The figures that stand beside a rate. They follow from the arrays, and never outlive them."""

import math
from dataclasses import asdict, replace

import numpy as np

from quantmimo.errors import InputError
from quantmimo.link.design import Design
from quantmimo.link.details import Carried, Derived, Details, Rescored, without
from quantmimo.link.hardware.hardware import FREE, Hardware
from quantmimo.link.hardware.power import PowerModel
from quantmimo.rates.raters.choice import rater_of
from quantmimo.rates.scored import Scored


def blank_figures(hardware: Hardware, power: PowerModel) -> Details:
    """Details from which `score` fills in every figure."""
    figures: Details = {} if hardware.is_free else {"constraints": hardware.record()}
    return figures | {"power_model": asdict(power), "checksum": ""}


def testbed_notes(design: Design, hardware: Hardware) -> Details:
    """Details for a design whose rate was measured on a testbed."""
    return {"on_testbed": True, "constraints": hardware.record(), "checksum": design.checksum}


def with_measured_gains(design: Design) -> Design:
    """A design from a testbed undoes its chains' own gains, so it has a rate only behind them.

    They become its `faults`, unless it has been edited, as by giving it the true channel.
    """
    details = design.details
    if "measured_gains_db" not in details or not details.get("on_testbed"):
        return design
    if details.get("checksum") != design.checksum:
        return design
    sizes, turns = np.array([details["measured_gains_db"], details["measured_turns_deg"]])
    gains = (10 ** (sizes / 20) * np.exp(1j * np.radians(turns))).repeat(2)
    return replace(design, faults=np.tile(gains[:, None], len(design.channel) // 2))


def refreshed_details(design: Design, rate: Scored) -> Details:
    """The design's details, given that `rate` is the rate of its arrays as they are now."""
    given = without(design.details, Rescored)
    if given.pop("on_testbed", None):  # Its rate was measured, and its channel is an estimate.
        given["rate_on_estimate"] = True
    if len(without(given, Derived, Carried)) < len(given):
        given = without(given, Derived, *[Carried] * _was_edited(design, rate)) | _derived(design)
    if rate.upper_bits is None:
        return given
    is_allowed = not design.over_budget
    ceiling = given.get("upper_bound_bits", math.inf) if is_allowed else math.inf
    return given | {"rate_upper_bits": min(rate.upper_bits, ceiling)}


def _was_edited(design: Design, rate: Scored) -> bool:
    if stored := design.details.get("checksum"):
        return stored != design.checksum
    if design.rate_bits is None:
        return False
    # Early records have no checksum, and only their rate can tell.
    return abs(design.rate_bits - rate.bits) > (design.rate_error_bits or 0) + 2 * rate.error_bits


def _derived(design: Design) -> Details:
    figures: Details = {
        "power_ratio": design.power_ratio,
        "over_budget": design.over_budget,
        "checksum": design.checksum,
    }
    try:
        hardware = Hardware.from_record(design.details.get("constraints") or {})
        constants = design.details.get("power_model")
        power = None if constants is None else PowerModel(**constants)
        adcs = design.adcs
    except (InputError, AttributeError, TypeError):  # A user's own values under these keys.
        return figures
    if not hardware.is_free:
        figures["breaks_hardware"] = not hardware.admits(design)
    if power is not None:
        sizes = adcs, len(design.channel), design.is_complex
        levels = None if figures.get("breaks_hardware") else hardware.thresholds.mixed_levels
        figures["receiver_power_w"] = power.watts(hardware.combiner, *sizes, levels)
        figures["sample_rate_hz"] = power.sample_rate_hz
    if design.impairment is not None:  # The figures below are for Gaussian noise.
        return figures
    built = FREE if figures.get("breaks_hardware") else hardware
    thresholds = replace(hardware.thresholds, mixed_levels=built.thresholds.mixed_levels)
    rater = rater_of(design)
    figures["aqnm_rate_bits"] = rater.aqnm_bits(design, thresholds.distortions(adcs))
    return figures | rater.ceilings(design, built)
