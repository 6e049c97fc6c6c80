"""Upper bounds on the rate of any receiver with the given ADCs."""

import logging
import math

import numpy as np
from scipy import linalg

from quantmimo.link.adc import Adcs
from quantmimo.link.channels import power_budget
from quantmimo.link.design import Design
from quantmimo.link.hardware.hardware import FREE, Hardware

log = logging.getLogger(__name__)
NIL_BITS = 1e-3
WEAK_GAIN = 1.0  # A stronger mode is not worth bounding apart from the cells.


def water_filling(gains: np.ndarray) -> np.ndarray:
    """p_k = max(level - 1 / g_k^2, 0), summing to one, for descending gains [..., modes]."""
    floors = 1 / np.maximum(gains**2, 1e-200)
    floors = floors - floors[..., :1]
    levels = (1 + np.cumsum(floors, axis=-1)) / np.arange(1, gains.shape[-1] + 1)
    return np.maximum(levels.min(axis=-1, keepdims=True) - floors, 0.0)


def unquantised_bits(gains: np.ndarray) -> np.ndarray:
    """sum_k log2(1 + p_k g_k^2) / 2"""
    return 0.5 * np.log2(1 + water_filling(gains) * gains**2).sum(axis=-1)


def shannon_bound(channel: np.ndarray, snr_db: float) -> float:
    """Capacity without a quantiser, by water-filling."""
    singular = np.linalg.svd(channel, compute_uv=False)
    return float(unquantised_bits(singular * np.sqrt(power_budget(snr_db))))


def cell_bound(channel: np.ndarray, snr_db: float, adcs: Adcs) -> float:
    """min_r log2 of the cells in r dimensions, plus the capacity of the modes after the first r.

    Revealing the weak modes' outputs adds at most their capacity, and leaves r dimensions to cut.
    So a mode that is only rounding error costs next to nothing.
    """
    singular = np.linalg.svd(channel, compute_uv=False)
    gains = singular[singular > 1e-14 * singular[0]] * np.sqrt(power_budget(snr_db))
    bits = math.log2(adcs.max_cells(min(len(gains), adcs.count)))
    for rank in range(max(1, int(np.sum(gains > WEAK_GAIN))), min(len(gains), adcs.count)):
        bits = min(bits, math.log2(adcs.max_cells(rank)) + float(unquantised_bits(gains[rank:])))
    return bits


def design_bound(design: Design) -> float:
    """On this design in Gaussian noise: its cells, and log2 det(I + K) / 2 behind its combiner.

    K is the received signal's covariance, within the span of the rows.
    """
    centred = [
        np.sqrt(s.probabilities)[:, None] * (s.constellation - s.mean) for s in design.inputs
    ]
    passed = linalg.orth(design.combiner.T, 1e-14).T @ design.channel @ np.vstack(centred).T
    unquantised = np.log1p(np.linalg.svd(passed, compute_uv=False) ** 2).sum() / (2 * math.log(2))
    spent_db = design.snr_db + 10 * math.log10(max(design.power_ratio, 1))
    return min(float(unquantised), cell_bound(design.channel, spent_db, design.adcs))


def upper_bound(channel: np.ndarray, snr_db: float, adcs: Adcs, hardware: Hardware = FREE) -> float:
    """On any design with this hardware. No more modes pass the combiner than there are ADCs."""
    singular = np.linalg.svd(channel, compute_uv=False)[: adcs.count]
    passed = np.minimum(singular, hardware.combiner.greatest_gain(channel, adcs))
    gains = passed * np.sqrt(power_budget(snr_db))
    unquantised = min(float(unquantised_bits(gains)), hardware.input.most_bits(gains))
    output_bits = float(np.log2(hardware.thresholds.levels(adcs)).sum())
    return min(unquantised, cell_bound(channel, snr_db, adcs), output_bits)


def warn_if_faint(gains: np.ndarray) -> None:
    faint = unquantised_bits(gains) < NIL_BITS
    if faint.any():
        log.warning(
            "Warning: %d of %d channel(s) are so weak at this SNR that the rate is nil (under %g "
            "bit). If the gains include path loss, raise snr_db by it; or for a file, set "
            "channel.normalize=true.",
            *(faint.sum(), len(faint), NIL_BITS),
        )
