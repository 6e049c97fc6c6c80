"""Between generations: keep each anchor's best starts, and put new challengers beside them.

Gradients stay within a basin, and the best basin changes with the link. Only the estimator ranks
the starts, and challengers come from geometry alone.
"""

import numpy as np
import torch
from scipy import special
from scipy.spatial.distance import cdist

from quantmimo.designers.search.layout import Layout
from quantmimo.designers.search.mutation import mutate
from quantmimo.designers.search.starts import lattices, random_starts
from quantmimo.learning.estimators.interface import Estimator
from quantmimo.learning.small_links.anchors import Anchors
from quantmimo.learning.small_links.learned_starts import LearnedStarts, as_shapes

JUDGING_LINKS = 6
JUDGING_EFFORT = 8
NEAR_ANCHORS = 4
# Of the challengers: leaders of other anchors, then mutants. The rest are fresh.
MIGRANT_SHARE, MUTANT_SHARE = 0.25, 0.45
SHAKE = 0.02  # A symmetric design is a stationary point, and may be a saddle.
TIE_BREAK = 1e-3
SAME_BASIN = 2e-3  # Of the rate.


def first_generation(
    rng: np.random.Generator, layout: Layout, anchors: int, members: int
) -> np.ndarray:
    """Shapes [anchors, members, shape]: the geometric starts, filled up with random ones."""
    known = lattices(layout)
    extra = max(0, members - len(known))
    states = [
        np.concatenate([rng.permutation(known)[:members], random_starts(rng, layout, extra)])
        for _ in range(anchors)
    ]
    return as_shapes(layout, np.stack(states))


def rank(
    starts: LearnedStarts, estimator: Estimator, anchors: Anchors, rng: np.random.Generator
) -> None:
    """Sort each anchor's members: next comes the one that adds most to those before it."""
    owners, links = anchors.draw(rng, JUDGING_LINKS)
    members = starts.weights.shape[1]
    with torch.no_grad():
        vectors = starts(links, owners, members).cpu().double().numpy()
        # In single precision, points that lie on the budget can all round to just over it.
        starts.layout.split(vectors).points[:] *= 1 - 1e-6
        bits = estimator.estimate(vectors, links, rng, JUDGING_EFFORT).bits
        tables = bits.reshape(-1, JUDGING_LINKS, members)
        for weights, table in zip(starts.weights, tables, strict=True):
            weights.copy_(weights[_by_added_rate(table)])


def _by_added_rate(bits: np.ndarray) -> list[int]:
    """Greedy ascent of mean_link max_member bits[link, member].

    A member whose rates all match those of an earlier one shares its basin, and goes last.
    """
    order: list[int] = []
    covered = np.full((len(bits), 1), -np.inf)
    copies = np.zeros(bits.shape[1], bool)
    for _ in range(bits.shape[1]):
        worth = np.maximum(covered, bits).mean(axis=0) + TIE_BREAK * bits.mean(axis=0) - copies
        worth[order] = -np.inf
        order.append(int(worth.argmax()))
        chosen = bits[:, order[-1:]]
        covered = np.maximum(covered, chosen)
        copies |= np.abs(bits - chosen).max(axis=0) < SAME_BASIN * chosen.mean()
    return order


def renew(starts: LearnedStarts, rng: np.random.Generator) -> None:
    """Replace every member but the leaders."""
    layout = starts.layout
    leaders = starts.settings.leaders
    weights = starts.weights.detach().cpu().double().numpy()
    centres = starts.centres.cpu().numpy()
    challengers = weights.shape[1] - leaders
    migrants = round(MIGRANT_SHARE * challengers)
    mutants = round(MUTANT_SHARE * challengers)
    nearest = np.argsort(cdist(centres, centres), axis=1, kind="stable")[:, : 1 + NEAR_ANCHORS]
    for own, near in zip(weights, nearest, strict=True):
        moved, mutated, fresh = np.split(own[leaders:], [migrants, migrants + mutants])
        others = near[1:] if len(near) > 1 else near
        sources = np.concatenate([others[:2], rng.permutation(others[2:])])
        moved[:] = weights[np.resize(sources, migrants), 0]
        mutated[:] = weights[rng.choice(near[:3], mutants), rng.integers(leaders, size=mutants)]
        for shape in mutated[:, 0]:
            _mutate(rng, layout, shape)
        fresh[:, 0] = as_shapes(layout, _fresh(rng, layout, len(fresh)))
        own[leaders + migrants :, 1:] = 0
    with torch.no_grad():
        starts.weights.copy_(torch.from_numpy(weights))


def _fresh(rng: np.random.Generator, layout: Layout, count: int) -> np.ndarray:
    states = random_starts(rng, layout, count)
    known = lattices(layout)
    regular = np.flatnonzero(rng.random(count) < 0.4)
    states[regular] = known[rng.integers(len(known), size=len(regular))]
    return states + SHAKE * rng.standard_normal(states.shape)


def _mutate(rng: np.random.Generator, layout: Layout, shape: np.ndarray) -> None:
    state, logits, _ = np.split(shape, [layout.size, -layout.modes])
    probabilities = special.softmax(logits)
    mutate(rng, layout, state, probabilities)
    logits[:] = np.log(probabilities)
