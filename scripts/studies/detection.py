"""Error rates: their cost, their checks against others, and how near a code gets to a rate."""

import numpy as np
from common import Table
from links import UPLINK, designed, drawn
from scipy.optimize import brentq

from quantmimo import Detection, design, detect, draw_channels

COSTS = ["Link", "Seconds", "Peak MB", "SER"]
CODED_BITS = 3 * 4 / 2  # Three users of 16-QAM, at rate 1/2.


def errors_of(detector, *overrides):
    """Seconds, MB, and the mean SER by SNR."""
    cost, found = designed(*overrides, "detection=uncoded", f"detection.detectors=[{detector}]")
    rates = {}
    for each in found:
        rates.setdefault(each.snr_db, []).append(each.record()["detection"][detector]["ser"])
    return [*cost, ", ".join(f"{sum(own) / len(own):.2g}" for own in rates.values())]


def ml(_):
    link = *drawn(32, 8, 30), *UPLINK, "input.order=4", "snr_db=[0,5,10]"
    return Table(COSTS, [["One bit, 32x8 with QPSK, 30 channels", *errors_of("ml", *link)]])


def ep(_):
    link = *drawn(64, 8), *UPLINK, "adc.bits=2", "snr_db=8"
    return Table(COSTS, [["Digital 64x8 with 2-bit ADCs and 16-QAM", *errors_of("ep", *link)]])


def code(_):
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
    return Table(head, rows)


def pilots(_):
    """All ADCs on one chain are the hardest case: they share their noise."""
    keys = "snr_db=5", "search.effort=0.02", "detection.pilots=512"
    links = {
        "64 comparators on one chain": (*drawn(32, 1), "adc.count=64", "input=qam"),
        "Digital 32x8, 64 ADCs": (*drawn(32, 8), *UPLINK, "adc.bits=2"),
    }
    return Table(COSTS, [[name, *errors_of("ep", *link, *keys)] for name, link in links.items()])


def checks(_):
    """Atzeni and Tolli's link; and our BLER behind 8-bit ADCs, beside Sionna's own with none."""
    import torch
    from sionna import phy

    signs = errors_of("ml", *drawn(128, 1, 40), *UPLINK, "snr_db=20", "detection.pilots=32")[-1]
    label = "SER: 128 antennas of signs, 32 pilots, one 16-QAM user, 20 dB"
    rows, blocks = [[label, signs, "0.047, published by Atzeni and Tölli"]], 2048
    for bits, snr_db, length in ((2, 1.6, 1024), (4, 6.8, 1024), (6, 11.3, 1026)):
        fine = {"receiver": "digital", "adc_bits": 8, "adc_thresholds": "uniform", "input": "qam"}
        found = design(np.eye(1) + 0j, snr_db, input_order=2**bits, effort=0.02, **fine)
        uses = blocks * length // bits
        how = Detection("ldpc", ["ml"], errors=10**6, max_uses=uses, block_bits=length)
        ours = detect(found, how).details["detection"]["ml"]
        phy.config.seed, noise = 1, 10 ** (-snr_db / 10)
        encoder = phy.fec.ldpc.LDPC5GEncoder(length // 2, length, num_bits_per_symbol=bits)
        messages = phy.mapping.BinarySource()([blocks, length // 2])
        heard = phy.channel.AWGN()(phy.mapping.Mapper("qam", bits)(encoder(messages)), noise)
        llrs = phy.mapping.Demapper("app", "qam", bits)(heard, torch.tensor(noise))
        decoded = phy.fec.ldpc.LDPC5GDecoder(encoder, num_iter=20)(llrs)
        lost = int((decoded != messages).any(dim=1).sum())
        low, high = ours["bler_ci95"]
        name = "BLER at rate 1/2 with fine ADCs: QPSK" if bits == 2 else f"{2**bits}-QAM"
        theirs = f"{lost / blocks:.3f}" + ", by Sionna's own chain" * (bits == 2)
        rows.append(
            [f"{name} at {snr_db} dB", f"{ours['bler']:.3f} ± {(high - low) / 2:.3f}", theirs]
        )
    return Table(["Check", "Ours", "Reference"], rows)


def ofdm(_):
    """The link of the 1BOX simulator."""
    link = *drawn(128, 8, 4), *UPLINK, "ofdm.subcarriers=128", "ofdm.used=100", "ofdm.taps=15"
    keys = "scoring=quick", "detection=uncoded", "detection.detectors=[zf,ep]"
    _, found = designed(*link, *keys, "detection.max_uses=32768", "snr_db=[-5,0,5,10,15]")
    snrs, rows = sorted({each.snr_db for each in found}), []
    for name in ("zf", "ep"):
        rates = [
            np.mean(
                [each.details["detection"][name]["ber"] for each in found if each.snr_db == snr]
            )
            for snr in snrs
        ]
        rows.append(
            [f"`{name}`", *(np.format_float_positional(r, 2, fractional=False) for r in rates)]
        )
    published = ["1BOX, as published", "0.155", "0.068", "0.018", "0.0034", "0.00064"]
    return Table(["SNR (dB)", *(f"{snr:g}" for snr in snrs)], [*rows, published])


TABLES = (
    checks,
    ofdm,
    ml,
    ep,
    code,
    pilots,
)
