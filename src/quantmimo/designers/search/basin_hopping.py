"""Basin hopping among arrangements of many lines in a plane, for high SNR.

The arrangements are then too many for random starts. The best tend to lie near a mirror symmetry,
so the starts have one. A hop moves a few lines, and puts a point in every cell again.
"""

import math

import numpy as np

from quantmimo.designers.search.arrangements import cells
from quantmimo.designers.search.generations import Population, evolved
from quantmimo.designers.search.gradient import CROWDED_GAIN_CAPS, Climber, population, refine
from quantmimo.designers.search.layout import Layout
from quantmimo.designers.search.objective import pack
from quantmimo.designers.search.solution import Solution
from quantmimo.designers.search.starts import grid, noiseless_words
from quantmimo.link.links import Links
from quantmimo.link.modes import join, squared_norms, unit_rows

ISLANDS, GENERATIONS, PARENTS = 3, 5, 12
STARTS_SHARE, HOPS_SHARE = 1.5, 0.4  # On an island, of the population of gradient search.
SOFT_STEPS, HEAT_STEPS, FINAL_STEPS = 20, 30, 90  # A quarter go on from the heat to the final.
PROBES_PER_POINT, REACH = 100, 3.0  # In units of sqrt(P_T).
POWER_PRICE = 0.3


def basin_hopping(layout: Layout, link: Links, rng: np.random.Generator, effort: float) -> Solution:
    """For one link of two modes. A population soon settles on one basin, so several run apart."""
    climber = Climber(layout, link.repeat(ISLANDS), rng)
    size = population(layout, link, effort)
    gain = min(link.gains.max(), CROWDED_GAIN_CAPS[1])

    def raced(starts: list[np.ndarray]) -> Population:
        vectors = np.reshape(starts, (ISLANDS, -1, len(starts[0])))
        vectors, _ = climber.climb(vectors, SOFT_STEPS, gain * rng.uniform(0.5, 0.9, len(starts)))
        vectors, _ = climber.climb(vectors, HEAT_STEPS).fittest(1 + vectors.shape[1] // 4)
        return climber.climb(vectors, FINAL_STEPS)

    def next_of(parents: Population) -> Population:
        chosen = np.concatenate(parents.in_turn(math.ceil(HOPS_SHARE * size)))
        return Population.joined(parents, raced([_hopped(rng, layout, each) for each in chosen]))

    first = [_mirrored(rng, layout) for _ in range(ISLANDS * math.ceil(STARTS_SHARE * size))]
    parents, _ = evolved(raced(first), next_of, GENERATIONS, PARENTS)
    found = refine(layout, link, parents[None, :, 0], rng)
    return found._replace(evaluations=found.evaluations + climber.evaluations)


def _mirrored(rng: np.random.Generator, layout: Layout) -> np.ndarray:
    """Pairs of ADCs that mirror each other in the first axis, and up to two that cross it."""
    count = layout.adcs.count
    singles = 1 if count % 2 else int(rng.choice([0, 2]))
    pairs = (count - singles) // 2
    angles = np.pi / 2 * (np.arange(pairs) + rng.uniform(-0.2, 1.2, pairs)) / pairs
    shifts = rng.uniform(-0.6, 0.6, pairs + singles)
    angles = np.concatenate([angles, -angles, np.zeros(singles)])
    shifts = np.concatenate([shifts[:pairs], shifts])
    if singles and rng.random() < 0.5:  # The axis is its own mirror image too.
        angles[-1], shifts[-1] = np.pi / 2, 0.01
    ladder = grid(layout, (1, 1))[1][0]
    rows = np.column_stack([np.cos(angles), np.sin(angles)])
    return _populated(rng, layout, rows, ladder + shifts[:, None] / len(ladder))


def _hopped(rng: np.random.Generator, layout: Layout, parent: np.ndarray) -> np.ndarray:
    rows, thresholds, _ = layout.split(layout.unpack(parent)[0])
    moved = rng.choice(len(rows), rng.integers(1, 4))
    size = rng.uniform(0.05, 0.3)
    for part in (rows, thresholds):
        part[moved] += size * rng.standard_normal(part[moved].shape)
    return _populated(rng, layout, unit_rows(rows)[0], np.sort(thresholds, axis=1))


def _populated(
    rng: np.random.Generator, layout: Layout, rows: np.ndarray, thresholds: np.ndarray
) -> np.ndarray:
    """A vector whose point in each cell has the most ln(least margin) - price |x|^2."""
    directions, _ = unit_rows(rng.standard_normal((PROBES_PER_POINT * layout.points, 2)))
    centres = cells(rows, thresholds)[1]
    probes = directions * np.linspace(0, REACH, len(directions))[:, None]
    probes = np.vstack([probes, centres[squared_norms(centres) < REACH**2]])
    margins = np.abs((probes @ rows.T)[..., None] - thresholds).min(axis=(1, 2))
    probes = probes[np.argsort(POWER_PRICE * squared_norms(probes) - np.log(margins + 1e-12))]
    _, firsts = np.unique(noiseless_words(rows, thresholds, probes), return_index=True)
    points = np.resize(probes[np.sort(firsts)], (layout.points, 2))
    weights = np.exp(-POWER_PRICE / 2 * squared_norms(points))
    weights[len(firsts) :] *= 1e-3
    return pack(join(rows, thresholds, points), weights / weights.sum(), layout.points)
