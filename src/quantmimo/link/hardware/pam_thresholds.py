"""The thresholds that tell most about one user's PAM, when all else is Gaussian noise.

They depend only on the SINR, so they are tabulated, in units of the spread of the ADC's input.
"""

from functools import cache
from itertools import product
from typing import Any

import numpy as np
from scipy import special

from quantmimo.link.adc import Adcs
from quantmimo.link.arrays import Array, library, like
from quantmimo.link.gaussian_cells import level_masses, normal_cdf
from quantmimo.link.hardware.inputs import Qam
from quantmimo.link.hardware.thresholds import Thresholds, Uniform, padded

LEAST_SINR_DB, SINR_STEP_DB = -12.0, 0.5
CLEAN_DB = 14.0  # This far above side^2 no symbol is mistaken, and the best thresholds stay put.
STEP_SCALES = np.geomspace(0.25, 2, 64)  # Of the best step for a Gaussian input.
CANDIDATES = np.linspace(-3.2, 3.2, 161)
MOST_LEVELS = 32  # With more, the quantiser for a Gaussian loses next to nothing.


def pam_thresholds(sinrs: Array, side: int, kind: Thresholds, levels: int, copies: int) -> Any:
    """[*sinrs.shape, copies, levels - 1], for ADCs with the same input. Free ones interleave."""
    xp, shape = library(sinrs), (*sinrs.shape, copies, levels - 1)
    joint_levels = levels if isinstance(kind, Uniform) else copies * (levels - 1) + 1
    if not 2 < joint_levels <= MOST_LEVELS or side > MOST_LEVELS:
        return xp.broadcast_to(like(kind.start(levels, copies), sinrs), shape)
    table = like(_table(side, kind, joint_levels), sinrs)
    places = (10 * xp.log10(sinrs + 1e-30) - LEAST_SINR_DB) / SINR_STEP_DB
    places = xp.nan_to_num(places).round().clip(0, len(table) - 1)
    cuts = table[places.astype(int) if xp is np else places.long()]
    return xp.broadcast_to(cuts.reshape(*sinrs.shape, levels - 1, -1).mT, shape)


def adc_thresholds(
    powers: Array, noise: Array, qam: Qam, kind: Thresholds, adcs: Adcs, shared: Any = (0, 1)
) -> Any:
    """[..., n_q, levels - 1]: each ADC's, for the PAM that it hears best and for its own levels.

    Args:
        powers: [..., n_q, n_t]: of each real input at each ADC, that thresholds can be fitted to.
        noise: [..., n_q]: the power of all else.
        qam, kind, adcs: The hardware.
        shared: Each ADC's place among those with the same input, and their number.
    """
    xp, own = library(powers), library(powers).amax(powers, axis=-1)
    sinrs = own / (noise + powers.sum(axis=-1) - own).clip(min=1)
    heard, levels = powers.argmax(axis=-1) % qam.users, kind.levels(adcs)
    places, copies = (np.broadcast_to(each, np.shape(shared[0]) or adcs.count) for each in shared)
    cuts = like(np.zeros(adcs.levels - 1), sinrs)
    for side, count, each in product(set(qam.sides), set(levels.tolist()), np.unique(copies)):
        options = pam_thresholds(sinrs, side, type(kind)(), count, int(each))
        is_place = like(places[..., None, None] == np.arange(each)[:, None], sinrs)
        is_alike = like((levels == count) & (copies == each), sinrs)
        is_alike = is_alike * like(np.equal(qam.sides, side), sinrs)[heard]
        chosen = padded((is_place * options).sum(axis=-2), adcs.levels - 1)
        cuts = xp.where(is_alike[..., None] > 0, chosen, cuts)
    return cuts


@cache
def _table(side: int, kind: Thresholds, levels: int) -> np.ndarray:
    """[SINRs, levels - 1]"""
    points = np.arange(side) - (side - 1) / 2
    points /= np.sqrt(np.mean(points**2))
    sinrs = 10 ** (np.arange(LEAST_SINR_DB, 20 * np.log10(side) + CLEAN_DB, SINR_STEP_DB) / 10)
    best = _best_step if isinstance(kind, Uniform) else _best_partition
    return np.array([best(points * np.sqrt(s), levels, np.sqrt(1 + s)) for s in sinrs])


def _cell_information(masses: np.ndarray) -> np.ndarray:
    """A cell's term of I(X; W), from P(cell | x) [..., points] and equiprobable points."""
    masses = masses.clip(0)
    return special.entr(masses.mean(axis=-1)) - special.entr(masses).mean(axis=-1)


def _best_step(means: np.ndarray, levels: int, spread: float) -> np.ndarray:
    ladders = np.outer(STEP_SCALES, Uniform().quantiser(levels).thresholds)
    nats = _cell_information(level_masses(spread * ladders[..., None] - means, axis=1)).sum(axis=1)
    return ladders[nats.argmax()]


def _best_partition(means: np.ndarray, levels: int, spread: float) -> np.ndarray:
    """Of `CANDIDATES`, by dynamic programming: the information is a sum over the cells."""
    edges = np.pad(CANDIDATES, 1, constant_values=(-np.inf, np.inf))
    below = normal_cdf(spread * edges[:, None] - means)
    low, high = np.triu_indices(len(edges), 1)
    worth = np.full((len(edges), len(edges)), -np.inf)
    worth[low, high] = _cell_information(below[high] - below[low])
    best, lower_edges = worth[0], []
    for _ in range(levels - 1):
        extended = best[:, None] + worth
        lower_edges.append(extended.argmax(axis=0))
        best = extended.max(axis=0)
    chosen = [len(edges) - 1]
    for lower in reversed(lower_edges):
        chosen.append(lower[chosen[-1]])
    return edges[chosen[:0:-1]]
