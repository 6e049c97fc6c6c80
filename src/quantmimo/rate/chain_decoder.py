"""An auxiliary decoder that knows the ADCs, at a cost linear in the number of streams.

Streams are independent, so for any guess q of the posteriors,
I(X; W) >= sum_k E ln q(X_k | W, X_1 .. X_(k-1)) / P(X_k), over blocks X_k of streams.

Here q(x) ~ P(x) exp(-b^T C^-1 b / 2), with the later blocks taken for Gaussian noise. b holds each
ADC's deviance residual, +-sqrt(2 ln(P_max / P(cell | x))), and C their correlations, which are
fitted to sampled uses. That is all but the likelihood for orthogonal rows, and for fine ADCs.
"""

import math
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from quantmimo.link.hardware.quantisers import lloyd_max
from quantmimo.rate.kernels import chain, tabulated
from quantmimo.rate.kernels.intervals import Single
from quantmimo.runtime.compiled import run_batch

COUPLED_ADCS = 100  # With as many, a cell's share of the metric costs as much as its probability.
LOOKUP_WORK, MOST_TABULATED_LEVELS = 0.25, 32
FLUX_REACH = 0.6  # Of the noise: uses this near to a threshold stand for those on it.
PRIOR_PER_ADC, REMEMBERED_PER_ADC, MEMORY = 2, 8, 4  # Uses, and how many times as many are kept.
IDLE_POWER = 0.005  # Of a residual: an ADC that is rarely in doubt shows no true correlations.
LEAST_EIGENVALUE = 1e-3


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


class Moments(NamedTuple):
    sums: np.ndarray  # [links, blocks, ADCs, ADCs]: of the residuals' products.
    uses: float


class Decoded(NamedTuple):
    nats: np.ndarray  # [links, uses]
    slopes: np.ndarray  # [links, ADCs, uses]: of the mean, by each input's margin over ...
    nearest: np.ndarray  # ... this one of its thresholds.


class ChainDecoder:
    """For a batch of links whose streams have the same sizes.

    Args:
        blocks: Of those streams.
        points: [links, all streams' points, ADCs], as the ADCs receive them without noise.
        probabilities: [links, points]. Each stream's add up to one.
        noise: [links, ADCs, ADCs], its covariance.
        thresholds: [links, ADCs, levels - 1].
    """

    def __init__(
        self,
        blocks: Blocks,
        points: np.ndarray,
        probabilities: np.ndarray,
        noise: np.ndarray,
        thresholds: np.ndarray,
    ) -> None:
        self.blocks = blocks
        means = np.add.reduceat(probabilities[..., None] * points, blocks.firsts, axis=1)
        points = points - means.repeat(np.diff(blocks.firsts, append=points.shape[1]), axis=1)
        self.centre = means.sum(axis=1)[..., None]
        self.thresholds = np.ascontiguousarray(thresholds - self.centre, float)
        self.reaches = FLUX_REACH * np.sqrt(np.einsum("bii->bi", noise), dtype=float)

        weighted = np.sqrt(probabilities)[..., None] * points
        ends = np.append(blocks.firsts, points.shape[1])[blocks.lasts + 1]
        covariances = [noise]
        for first, last in zip(ends[-2::-1], ends[:0:-1], strict=True):
            covariances.append(
                covariances[-1] + weighted[:, first:last].mT @ weighted[:, first:last]
            )
        covariance = np.stack(covariances[::-1], axis=1)
        scales = np.einsum("bkii->bki", covariance).clip(1e-30) ** -0.5
        self.correlations = covariance * scales[..., None] * scales[..., None, :]

        padded = np.pad(points, ((0, 0), (0, 1), (0, 0)))
        logs = np.pad(np.log(probabilities.clip(1e-30)), ((0, 0), (0, 1)))
        self.points, self.log_priors = (
            np.ascontiguousarray(each[:, blocks.members].sum(axis=2), Single)
            for each in (padded, logs)
        )
        self.scales = np.ascontiguousarray(scales, Single)

    def fit(self, sent: np.ndarray, inputs: np.ndarray, earlier: Moments | None = None) -> Moments:
        """Sets C, from symbols [links, streams, uses] and ADC inputs [links, ADCs, uses].

        Uses come in whole tiles. The `earlier` moments of a like design count too, and so do, as a
        prior, the noise's own correlations.
        """
        links, adcs, uses = inputs.shape
        residuals = np.empty((links, len(self.blocks.lasts), adcs, uses), Single)
        given = self.points, self.scales, self.thresholds, *self._uses(sent, inputs), residuals
        run_batch(
            chain.sent_residuals, links * (uses // chain.TILE), residuals[0, ..., 0].size, *given
        )
        moments = Moments((residuals @ residuals.mT).astype(float), uses)
        if earlier is not None:
            kept = min(1, MEMORY * max(uses, REMEMBERED_PER_ADC * adcs) / earlier.uses)
            moments = Moments(moments.sums + kept * earlier.sums, uses + kept * earlier.uses)
        spreads = np.sqrt(np.einsum("bkii->bki", moments.sums) + IDLE_POWER * moments.uses)
        seen = moments.sums / (spreads[..., None] * spreads[..., None, :])
        resolved = 1 - lloyd_max(self.thresholds.shape[-1] + 1).distortion
        share = moments.uses / (moments.uses + PRIOR_PER_ADC * adcs)
        identity = np.eye(adcs)
        is_coupled = np.abs(self.correlations - identity).max(axis=(2, 3), keepdims=True) > 1e-5
        tied = is_coupled * (share * seen + (1 - share) * resolved * self.correlations)
        precisions = np.linalg.inv(identity + (1 - identity) * tied * (1 - LEAST_EIGENVALUE))
        self.precisions = np.ascontiguousarray(precisions, Single)
        return moments

    def decode(
        self, sent: np.ndarray, inputs: np.ndarray, trust: float = 1.0, slopes: bool = False
    ) -> Decoded:
        """For uses as in `fit`, which comes first. `trust` multiplies the metric.

        The slopes hold q fixed, so where q is the posterior they are those of the rate itself: a
        threshold that moves flips the uses that lie on it.
        """
        links, adcs, uses = inputs.shape
        found = Decoded(
            np.zeros((links, uses)), np.zeros(inputs.shape), np.empty(inputs.shape, int)
        )
        decode, *model = self._model
        run_batch(
            decode,
            links * (uses // chain.TILE),
            int(self.blocks.work(adcs)),
            *(*model, self.log_priors, self.precisions, self.thresholds),
            self.reaches if slopes else np.empty((0, 0)),
            *(Single(trust), *self._uses(sent, inputs), found.nats, found.nearest, found.slopes),
        )
        return found._replace(slopes=found.slopes / uses)

    @cached_property
    def _model(self) -> tuple[Any, ...]:
        """The kernel, and what only it takes."""
        if not self.blocks.is_tabulated:
            return chain.decode, self.points, self.scales, self.blocks.bounds
        links, adcs, cuts = self.thresholds.shape
        tables = np.empty((links, adcs, cuts + 1, self.points.shape[1]), Single)
        given = self.points, self.scales, self.thresholds, tables
        run_batch(tabulated.tabulate, links, tables[0].size // 100, *given)
        return tabulated.decode, tables

    def _uses(self, sent: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        candidates = self.blocks.strides @ sent + self.blocks.bounds[:-1, None]
        return np.ascontiguousarray(candidates), np.ascontiguousarray(inputs - self.centre, float)
