"""Greedy antenna selection, which knows that a strong antenna also has more distortion.

It is the fast selection of Gharavi-Alkhansari and Gershman (2004), under the additive quantisation
noise model.
"""

import numpy as np

from quantmimo.designers.rivals.array import Array
from quantmimo.link.arrays import adjoint, squared


def antenna_selection(array: Array) -> np.ndarray:
    """Weights [links, chains, antennas], with a one for each chain's antenna."""
    return selections(array, 1)[:, 0]


def selections(array: Array, count: int) -> np.ndarray:
    """[links, count, chains, antennas]: from each of the `count` best first antennas.

    Each further antenna adds most to ln det(I + A^H A) - ln det(I + J^H J), in the mean over the
    subcarriers. A is [G J] on the chosen antennas, each over its own noise and distortion.
    """
    spectrum, ratios = array.spectrum, array.distortions / (1 - array.distortions)
    arriving = np.concatenate([spectrum.users, spectrum.interferers], axis=-1)
    powers = 1 + spectrum.share * squared(arriving).sum(axis=-1).mean(axis=1)
    links, antennas = powers.shape
    count = min(count, antennas)
    chosen = np.zeros((links, count, array.chains, antennas))
    for chain, ratio in enumerate(np.broadcast_to(ratios, array.chains)):
        scales = (1 + ratio * powers)[:, None, :, None] ** -0.5
        taken = chosen.sum(axis=2)
        gains = _added_nats(scales * arriving, taken)
        gains = np.where(taken, -np.inf, gains - _added_nats(scales * spectrum.interferers, taken))
        best = gains.argmax(axis=-1) if chain else np.argsort(-gains[:, 0])[:, :count]
        chosen[:, :, chain] = np.eye(antennas)[best]
    return chosen


def _added_nats(rows: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """[links, count, antennas]: the mean of ln(1 + a (I + A^H A)^-1 a^H), for each row a."""
    rows = rows[:, None]
    gram = np.eye(rows.shape[-1]) + adjoint(rows) @ (taken[:, :, None, :, None] * rows)
    return np.log1p(np.sum(rows @ np.linalg.inv(gram) * rows.conj(), axis=-1).real).mean(axis=2)
