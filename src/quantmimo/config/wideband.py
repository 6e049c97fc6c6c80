"""What has no meaning on a wideband link, each with the reason."""

from collections.abc import Iterator

from quantmimo import limits
from quantmimo.errors import InputError
from quantmimo.link.scenario import Scenario

NARROWBAND = "or remove ofdm.subcarriers"


def band_objections(scenario: Scenario) -> Iterator[InputError]:
    band, hardware, adcs = scenario.band, scenario.hardware, scenario.adcs
    assert band is not None
    sent, entries = hardware.input, band.subcarriers * (adcs.count // 2) ** 2
    faults = {
        ("OFDM symbols are complex: set scenario.complex=true.", "scenario.complex=true"): (
            not scenario.is_complex
        ),
        (
            "The ADCs see sums of all the subcarriers, so no constellation can be fitted to their "
            f"thresholds: set input=qam, {NARROWBAND}.",
            "input=qam",
        ): sent.point_count is None,
        (
            "A wideband link has one unshaped QAM at full power, and like ADCs: remove shaping, "
            f"power control and lists of bits or orders, {NARROWBAND}.",
            "~ofdm.subcarriers",
        ): sent.point_count is not None
        and (sent.is_shaped or getattr(sent, "power_control", False) or hardware.is_mixed),
        (
            "The FFT takes each chain's I and Q, so adc.count must be even.",
            f"adc.count={adcs.count + 1}",
        ): adcs.count % 2,
        (
            "The wideband decoder models only ideal ADCs and miscalibration: remove impairment, "
            f"{NARROWBAND}.",
            "~impairment",
        ): scenario.impairment is not None,
        (
            f"Drift has no law across subcarriers: remove scenario.drift, {NARROWBAND}.",
            "~scenario.drift",
        ): scenario.drift > 0,
        (
            f"Subcarriers x chains^2 is {entries:,}, and the limit is "
            f"{limits.MAX_LAGGED_ENTRIES:,}: use fewer subcarriers or ADCs.",
            f"ofdm.subcarriers={limits.MAX_LAGGED_ENTRIES // max(1, adcs.count // 2) ** 2}",
        ): entries > limits.MAX_LAGGED_ENTRIES,
    }
    return (InputError(reason, [fix]) for (reason, fix), holds in faults.items() if holds)
