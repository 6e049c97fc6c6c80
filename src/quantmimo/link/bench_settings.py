"""What a bench is told of a design: a code for each phase shifter, and a gain for each chain."""

import numpy as np

from quantmimo.link.hardware.combiners import COMBINERS, TOLERANCE
from quantmimo.link.hardware.thresholds import adc_gains_db, chain_means
from quantmimo.link.modes import largest_weights
from quantmimo.records import Record


def phase_codes(weights: np.ndarray | None, constraints: object) -> np.ndarray | None:
    """From a design's `complex_combiner`. None unless its phases are all on their steps."""
    bits = _stated(constraints).get("phase_bits")
    if weights is None or not isinstance(bits, int):
        return None
    sizes, turns = np.abs(weights[::2]), np.angle(weights[::2]) / (2 * np.pi)
    is_wired, codes = sizes > TOLERANCE * sizes.max(), np.round(turns * 2**bits)
    if np.abs(turns - codes / 2**bits)[is_wired].max(initial=0) > TOLERANCE:
        return None
    return np.where(is_wired, codes.astype(int) % 2**bits, -1)


def chain_gains_db(
    rows: np.ndarray, thresholds: np.ndarray, is_complex: bool, constraints: object
) -> np.ndarray | None:
    """None without gain control, or if a chain's ADCs differ. Signs need no gain, and have 0 dB."""
    stated = _stated(constraints)
    if stated.get("thresholds") != "gain_control" or stated.get("receiver") not in COMBINERS:
        return None
    chains = COMBINERS[stated["receiver"]]().chain_of_adc(len(rows), is_complex)
    gains = adc_gains_db(thresholds, largest_weights(rows, is_complex))
    shared = chain_means(gains, chains)
    return None if (np.abs(gains - shared[chains]) > 1e-3).any() else shared.round(9) + 0.0


def _stated(constraints: object) -> Record:
    return constraints if isinstance(constraints, dict) else {}
