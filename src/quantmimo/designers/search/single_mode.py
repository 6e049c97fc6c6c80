"""Designs for one real mode with any number of thresholds, at a range of gains.

They are vectors, as in `search.objective`, for a single ADC that holds all the thresholds.
"""

import numpy as np
from scipy import special

from quantmimo.designers.search.exact_ascent import climb
from quantmimo.designers.search.layout import Layout
from quantmimo.designers.search.states import Sampling
from quantmimo.link.adc import Adcs
from quantmimo.link.modes import join, received_spread

# P(x) ~ exp(-shaping (x / x_max)^2): from uniform to nearly Gaussian.
SHAPINGS = (0.0, 0.25, 0.6, 1.2, 2.0, 3.0, 4.5, 6.5, 9.0)
FEW_THRESHOLDS = 16
NOISE_REACH = 2.5  # Thresholds that points do not need spread this far into the noise.
JITTER = 0.05
UNUSED_LOGIT = -60.0
COMPANDING = 2**0.5
# Where the cells are about as wide as the noise, in gain per threshold, points and thresholds
# must find each other one by one. That takes a long climb, cut short for very many of them.
LOCKING_GAINS = (0.2, 1.0)
LOCKING_STEPS, LOCKING_WORK = 400, 25_000


def line_layout(thresholds: int) -> Layout:
    return Layout(Adcs(1, thresholds + 1), 1, thresholds + 1)


def _pam(layout: Layout, gain: float, used: int, shaping: float) -> np.ndarray:
    """`used` evenly spaced points, and even thresholds: midway between them, if all are used."""
    points = np.linspace(-1, 1, used)
    logits = -shaping * points**2
    points /= np.sqrt(np.average(points**2, weights=np.exp(logits)))
    edge = np.hypot(gain * points[-1] * used / (used - 1), NOISE_REACH * (1 - used / layout.points))
    cuts = np.linspace(-edge, edge, layout.points + 1)[1:-1] / received_spread(np.array(gain))
    spare = layout.points - used
    state = join(np.ones((1, 1)), cuts[None], np.append(points, np.zeros(spare))[:, None])
    return np.concatenate([state, logits, np.full(spare, UNUSED_LOGIT)])


def _companded(layout: Layout, gain: float) -> np.ndarray:
    """A Gaussian input on points at the quantiles of a wider one: closer where it is likelier."""
    points = COMPANDING * special.ndtri((np.arange(layout.points) + 0.5) / layout.points)
    logits = np.log(np.gradient(points)) - points**2 / 2
    points /= np.sqrt(np.average(points**2, weights=np.exp(logits)))
    cuts = (points[1:] + points[:-1]) / 2 * gain / received_spread(np.array(gain))
    return np.concatenate([join(np.ones((1, 1)), cuts[None], points[:, None]), logits])


def _best(
    layout: Layout, vectors: np.ndarray, gains: np.ndarray, steps: int, kept: int
) -> tuple[np.ndarray, np.ndarray]:
    """The `kept` best of `vectors` [gains, starts, vector] after `steps`, and their rates."""
    repeated = np.repeat(gains, vectors.shape[1])[:, None]
    flat = vectors.reshape(len(repeated), -1)
    climbed, bits, _ = climb(layout, flat, Sampling.exact(repeated), steps)
    bits = bits.reshape(vectors.shape[:2])
    order = np.argsort(-bits, axis=1, kind="stable")[:, :kept]
    best = np.take_along_axis(climbed.reshape(vectors.shape), order[..., None], axis=1)
    return best, np.take_along_axis(bits, order, axis=1)


def textbook_lines(thresholds: int, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Shaped PAM with midpoint thresholds: the best vector at each gain, and its rate."""
    layout = line_layout(thresholds)
    starts = [
        [_pam(layout, gain, layout.points, shaping) for shaping in SHAPINGS] for gain in gains
    ]
    vectors, bits = _best(layout, np.array(starts), gains, 0, 1)
    return vectors[:, 0], bits[:, 0]


def spread_to_neighbours(
    layout: Layout, vectors: np.ndarray, bits: np.ndarray, gains: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A basin found at one gain of a table is often the best at the next."""
    for shift in (1, -1, 1, -1):
        neighbours = np.roll(vectors, shift, axis=0)
        moved, moved_bits, _ = climb(layout, neighbours, Sampling.exact(gains), 40)
        vectors = np.where((moved_bits > bits)[:, None], moved, vectors)
        bits = np.maximum(bits, moved_bits)
    return vectors, bits


def searched_lines(
    thresholds: int, gains: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The best vector found at each gain, and its rate."""
    layout = line_layout(thresholds)
    few = thresholds <= FEW_THRESHOLDS

    def sizes(gain: float) -> np.ndarray:
        wanted = np.array([2, 3, 2 + gain, 2 + 1.5 * gain, 3 + 2.5 * gain, 4 + 4 * gain])
        return np.minimum(wanted if few else wanted[-2:], layout.points).astype(int)

    def shaped(gain: float, used: int) -> list[np.ndarray]:
        return [_pam(layout, gain, used, shaping) for shaping in SHAPINGS]

    families = np.array([shaped(gain, used) for gain in gains for used in sizes(gain)])
    starts, _ = _best(layout, families, np.repeat(gains, len(families) // len(gains)), 0, 1)
    starts = starts.reshape(len(gains), -1, families.shape[-1])
    if few:  # The best designs are often lopsided, and a symmetric start is a saddle.
        shaken = np.repeat(starts, 2, axis=1)
        shaken += JITTER / np.sqrt(thresholds) * rng.standard_normal(shaken.shape)
        starts = np.concatenate([starts, shaken], axis=1)
    leaders, _ = _best(layout, starts, gains, 30 if few else 8, 2 if few else 1)
    vectors, bits = _best(layout, leaders, gains, 60 if few else 20, 1)
    vectors, bits = vectors[:, 0], bits[:, 0]
    locking = np.flatnonzero(np.digitize(gains / thresholds, LOCKING_GAINS) == 1)
    uneven = np.array([_companded(layout, gain) for gain in gains[locking]])
    steps = min(LOCKING_STEPS, LOCKING_WORK // thresholds)
    uneven, uneven_bits, _ = climb(layout, uneven, Sampling.exact(gains[locking, None]), steps)
    wins = uneven_bits > bits[locking]
    vectors[locking[wins]], bits[locking[wins]] = uneven[wins], uneven_bits[wins]
    return spread_to_neighbours(layout, vectors, bits, gains[:, None]) if few else (vectors, bits)
