"""Keep the best, mutate, and climb again. Gradients stay within a basin, and mutants leave it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

SAME_BASIN = 2e-4  # Of the rate. Members that are nearer than this are taken for copies.


class Population(NamedTuple):
    vectors: np.ndarray  # [links, members, size]
    bits: np.ndarray  # [links, members]

    @classmethod
    def joined(cls, *parts: tuple[np.ndarray, np.ndarray]) -> "Population":
        return cls(*(np.concatenate(each, axis=1) for each in zip(*parts, strict=True)))

    def fittest(self, count: int) -> "Population":
        """The best `count` of each link, passing over near-copies of a better one."""
        order = np.argsort(-self.bits, axis=1, kind="stable")
        ranked = np.take_along_axis(self.bits, order, axis=1)
        repeats = np.diff(ranked, axis=1, prepend=np.inf) > -SAME_BASIN * ranked
        kept = np.take_along_axis(order, np.argsort(repeats, axis=1, kind="stable")[:, :count], 1)
        vectors = np.take_along_axis(self.vectors, kept[..., None], axis=1)
        return Population(vectors, np.take_along_axis(self.bits, kept, axis=1))

    def in_turn(self, count: int) -> np.ndarray:
        """[links, count, size]: the members, repeated as need be."""
        return self.vectors[:, np.arange(count) % self.vectors.shape[1]]


def evolved(
    first: Population,
    next_of: Callable[[Population], Population],
    generations: int,
    survivors: int,
    enough_bits: float = np.inf,
) -> Population:
    """The last survivors. `next_of` climbs from their mutants, and returns those with them."""
    parents = first.fittest(survivors)
    for _ in range(generations):
        if parents.bits[:, 0].min() > enough_bits:
            break
        parents = next_of(parents).fittest(survivors)
    return parents
