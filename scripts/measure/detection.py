"""Time and memory of whole `design` commands with error rates, and how near a code gets to a rate.

Arguments are sections (ml, ep, code).
"""

import sys

from common import print_table
from links import UPLINK, designed, drawn
from scipy.optimize import brentq

from quantmimo import Detection, design, detect, draw_channels

CODED_BITS = 3 * 4 / 2  # Three users of 16-QAM, at rate 1/2.


def timed_errors(title, detector, *overrides):
    cost, found = designed(*overrides, "detection=uncoded", f"detection.detectors=[{detector}]")
    rates = {}
    for each in found:
        rates.setdefault(each.snr_db, []).append(each.record()["detection"][detector]["ser"])
    means = ", ".join(f"{sum(own) / len(own):.3g} at {snr:g} dB" for snr, own in rates.items())
    print_table(title, ["Seconds", "Peak MB", "SER"], [[*cost, means]])


def ml():
    link = *drawn(32, 8, 30), *UPLINK, "input.order=4", "snr_db=[0,5,10]"
    timed_errors("One-bit `ml`, 32x8 with QPSK, 30 channels", "ml", *link)


def ep():
    link = *drawn(64, 8), *UPLINK, "adc.bits=2", "snr_db=8"
    timed_errors("`ep`, digital 64x8 with 2-bit ADCs and 16-QAM", "ep", *link)


def code():
    """The hybrid receiver is designed at each SNR that the search for a load tries."""
    (channel,) = draw_channels(
        "rayleigh", receive_antennas=32, transmit_antennas=3, complex=True, draws=1
    )
    hardware = {"receiver": "phase_shifters", "adc_thresholds": "uniform", "input": "qam"}

    def result(snr_db, name):
        found = design(channel, snr_db, adc_count=6, adc_bits=3, effort=0.1, **hardware)
        chosen = Detection(name, ["ep"], errors=10**6, max_uses=2**15)
        return detect(found, chosen).details["detection"]["ep"]

    def spare_bits(snr_db, load):
        return load * result(snr_db, "uncoded")["bit_metric_bits"] - CODED_BITS

    rows = []
    for load in (0.75, 1.1):
        snr_db = brentq(spare_bits, -5, 3, (load,), xtol=0.1)
        coded = result(snr_db, "ldpc")
        blocks = f"{coded['bler_errors']} of {coded['bler_trials']}"
        rows.append([f"{CODED_BITS / coded['bit_metric_bits']:.2f}", f"{snr_db:.1f}", blocks])
    head = ["Share of the bit-metric rate", "SNR (dB)", "Blocks lost"]
    print_table("A rate-1/2 code on hybrid 32x3 with 3-bit ADCs", head, rows)


if __name__ == "__main__":
    sections = {section.__name__: section for section in (ml, ep, code)}
    for name in sys.argv[1:] or sections:
        sections[name]()
