"""Upper bounds on the rate of any receiver with the given ADCs."""

import logging
import math

import numpy as np

from quantmimo.link.adc import Adcs
from quantmimo.link.channels import power_budget
from quantmimo.link.hardware.hardware import FREE, Hardware

log = logging.getLogger(__name__)
NIL_BITS = 1e-3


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


def cell_bound(channel: np.ndarray, adcs: Adcs) -> float:
    """log2 of the most cells that the ADCs can cut the channel's column space into."""
    return math.log2(adcs.max_cells(int(np.linalg.matrix_rank(channel))))


def upper_bound(channel: np.ndarray, snr_db: float, adcs: Adcs, hardware: Hardware = FREE) -> float:
    """On any design with this hardware. No more modes pass the combiner than there are ADCs."""
    singular = np.linalg.svd(channel, compute_uv=False)[: adcs.count]
    passed = np.minimum(singular, hardware.combiner.greatest_gain(channel, adcs))
    gains = passed * np.sqrt(power_budget(snr_db))
    unquantised = min(float(unquantised_bits(gains)), hardware.input.most_bits(gains))
    return min(unquantised, cell_bound(channel, adcs))


def warn_if_faint(gains: np.ndarray) -> None:
    faint = unquantised_bits(gains) < NIL_BITS
    if faint.any():
        log.warning(
            "Warning: %d of %d channel(s) are so weak at this SNR that the rate is nil (under %g "
            "bit). If the gains include path loss, raise snr_db by it, or set "
            "channel.normalize=true.",
            *(faint.sum(), len(faint), NIL_BITS),
        )
