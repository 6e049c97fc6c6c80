"""Which streams the chain decoder takes together, and what that costs."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

COUPLED_ADCS = 100  # With as many, a cell's share of the metric costs as much as its probability.
LOOKUP_WORK, MOST_TABULATED_LEVELS = 0.25, 32


class Blocks(NamedTuple):
    """Consecutive streams that are decoded together. Points are numbered across all streams."""

    firsts: np.ndarray  # [streams]: each one's first point.
    lasts: np.ndarray  # [blocks]: each one's last stream.
    bounds: np.ndarray  # [blocks + 1]: of their candidates.
    members: np.ndarray  # [candidates, widest block]: the points to add up, padded with -1.
    strides: np.ndarray  # [blocks, streams]: from the streams' symbols to a block's candidate.
    is_tabulated: bool = False  # One block has the same candidates in each use, and looks them up.

    def work(self, adcs: int) -> float:
        """For one channel use, in cell probabilities."""
        cells = (self.bounds[-1] + len(self.lasts)) * adcs * (1 + adcs / COUPLED_ADCS)
        return cells * (LOOKUP_WORK if self.is_tabulated else 1)


@lru_cache(maxsize=256)
def affordable_blocks(sizes: tuple[int, ...], adcs: int, levels: int, work: float) -> Blocks:
    """The largest within `work` for a use, or else one stream each."""
    points = math.prod(sizes)
    is_cheap = points * adcs <= work / LOOKUP_WORK or len(sizes) == 1
    if is_cheap and levels <= MOST_TABULATED_LEVELS:
        return _blocks(sizes, points)._replace(is_tabulated=True)
    largest = 2 ** int(math.log2(max(1, work / adcs)))
    while (blocks := _blocks(sizes, largest)).work(adcs) > work and largest > 1:
        largest //= 2
    return blocks


def _blocks(sizes: tuple[int, ...], largest: int) -> Blocks:
    groups: list[list[int]] = []
    for stream, size in enumerate(sizes):
        if not groups or size * math.prod(sizes[s] for s in groups[-1]) > largest:
            groups.append([])
        groups[-1].append(stream)
    firsts = np.cumsum((0, *sizes[:-1]))
    strides = np.zeros((len(groups), len(sizes)), int)
    members = []
    for row, group in zip(strides, groups, strict=True):
        shape = [sizes[stream] for stream in group]
        row[group] = math.prod(shape) // np.cumprod(shape)
        listed = np.indices(shape).reshape(len(group), -1).T + firsts[group]
        padding = max(map(len, groups)) - len(group)
        members.append(np.pad(listed, ((0, 0), (0, padding)), constant_values=-1))
    bounds = np.cumsum([0, *map(len, members)])
    return Blocks(firsts, np.array([g[-1] for g in groups]), bounds, np.vstack(members), strides)
