"""Inputs that are sums of independent draws, and tidying a constellation."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

UNUSED, SAME = 1e-12, 1e-10
# Points coincide if they are this near both to the transmitter and to the receiver.
NEAR_RMS, NEAR_NOISE = 0.01, 0.02
MOST_REMEMBERED_ENTRIES = 2**13


class Stream(NamedTuple):
    """One of the independent draws whose sum is the input.

    Args:
        constellation: [points, n_t], in real form.
        probabilities: [points].

    Example:
        >>> quantmimo.Stream(np.array([[-2.0], [2.0]]), np.array([0.5, 0.5])).power
        4.0
    """

    constellation: np.ndarray
    probabilities: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        return self.probabilities @ self.constellation

    @property
    def power(self) -> float:
        return float(self.probabilities @ np.sum(self.constellation**2, axis=1))

    @property
    def complex_constellation(self) -> np.ndarray:
        """[points, n_t], if the link is complex."""
        real, imaginary = np.split(self.constellation, 2, axis=1)
        return real + 1j * imaginary


def point_count(streams: Sequence[Stream]) -> int:
    return math.prod(len(stream.probabilities) for stream in streams)


def total_power(streams: Sequence[Stream]) -> float:
    """E|sum X_s|^2 = sum_s (E|X_s|^2 - |E X_s|^2) + |sum_s E X_s|^2."""
    means = np.array([stream.mean for stream in streams])
    variance = sum(stream.power for stream in streams) - np.sum(means**2)
    return float(variance + np.sum(means.sum(axis=0) ** 2))


def summed(streams: Sequence[Stream]) -> Stream:
    """Every sum of one point from each, the last stream varying fastest."""
    points, probabilities = streams[0]
    for stream in streams[1:]:
        points = (points[:, None] + stream.constellation).reshape(-1, points.shape[1])
        probabilities = np.outer(probabilities, stream.probabilities).ravel()
    return Stream(points, probabilities)


def factors(stream: Stream) -> list[Stream]:
    """Independent streams in separate subspaces whose `summed` this is: a QAM's two PAMs, say."""
    if stream.constellation.size > MOST_REMEMBERED_ENTRIES:
        return _factors(stream)
    return list(_remembered_factors(*(np.asarray(each, float).tobytes() for each in stream)))


@lru_cache(maxsize=256)  # All the rivals and starts on a link have the same streams.
def _remembered_factors(points: bytes, probabilities: bytes) -> list[Stream]:
    flat, chances = (np.frombuffer(each).copy() for each in (points, probabilities))
    return _factors(Stream(flat.reshape(len(chances), -1), chances))


def _factors(stream: Stream) -> list[Stream]:
    points, probabilities = stream
    tolerance = SAME * np.abs(points).max()
    for inner in (size for size in range(2, len(points)) if len(points) % size == 0):
        grid = points.reshape(-1, inner, points.shape[1])
        table = probabilities.reshape(-1, inner)
        first = Stream(grid.mean(axis=1), table.sum(axis=1))
        last = Stream(grid[0] - grid[0].mean(axis=0), table.sum(axis=0))
        rebuilt = summed([first, last])
        is_sum = np.abs(rebuilt.constellation - points).max() <= tolerance
        is_product = np.abs(rebuilt.probabilities - probabilities).sum() <= SAME
        if is_sum and is_product and _rank(first) + _rank(last) == _rank(stream):
            return [*_factors(first), last]
    return [stream]


def whitened(stream: Stream) -> tuple[np.ndarray, np.ndarray]:
    """Coordinates [points, rank] of zero mean and unit covariance, and the way back [rank, n_t].

    Where the covariance is diagonal, as a QAM's is, they keep its axes.
    """
    centred = stream.constellation - stream.mean
    weighted = np.sqrt(stream.probabilities)[:, None] * centred
    _, spreads, axes = np.linalg.svd(weighted, full_matrices=False)
    kept = spreads > 1e-6 * spreads[0]
    spreads, axes = spreads[kept], axes[kept]
    used = np.flatnonzero(np.abs(axes).max(axis=0, initial=0) > 1e-6)
    own = np.linalg.norm(weighted[:, used], axis=0)
    if len(used) == len(axes) and np.allclose(np.sort(own), np.sort(spreads), atol=0):
        spreads, axes = own, np.eye(centred.shape[1])[used]
    return centred @ axes.T / spreads, spreads[:, None] * axes


def _rank(stream: Stream) -> int:
    centred = stream.constellation - stream.mean
    powers = np.linalg.eigvalsh(
        centred @ centred.T if len(centred) < centred.shape[1] else centred.T @ centred
    )
    return int(np.count_nonzero(powers > 1e-12 * powers[-1]))


def merged(stream: Stream, channel: np.ndarray) -> Stream:
    """Without unused points, and with coinciding ones as one. The power stays as it was."""
    used = stream.probabilities > UNUSED
    is_all_used = np.count_nonzero(used) == len(used)
    points, probabilities = stream if is_all_used else (each[used] for each in stream)
    near = _distances(points) <= NEAR_RMS * math.sqrt(stream.power)
    if is_all_used and np.count_nonzero(near) == len(near):
        return stream
    root = np.linalg.qr(channel).R  # The same distances, in at most n_t dimensions.
    near &= _distances(points @ root.T) <= NEAR_NOISE
    _, cluster = np.unique(near.argmax(axis=1), return_inverse=True)
    totals = np.bincount(cluster, probabilities)
    centres = np.zeros((len(totals), points.shape[1]))
    np.add.at(centres, cluster, points * (probabilities / totals[cluster])[:, None])
    tidy = Stream(centres, totals / totals.sum())
    restored = math.sqrt(stream.power / tidy.power) if tidy.power else 1.0
    return tidy._replace(constellation=restored * centres)


def _distances(points: np.ndarray) -> np.ndarray:
    from scipy.spatial.distance import cdist

    return cdist(points, points)


def in_decoding_order(streams: Sequence[Stream], path: np.ndarray) -> list[Stream]:
    """Their factors, those first that arrive strongest over `path` [outputs, dimensions]."""

    def strength(stream: Stream) -> float:
        arriving = Stream((stream.constellation - stream.mean) @ path.T, stream.probabilities)
        return float(np.float32(arriving.power))  # I and Q tie, and stay together.

    return sorted((part for each in streams for part in factors(each)), key=strength, reverse=True)
