"""The rate of a subsystem from its whole transition matrix."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from quantmimo import limits
from quantmimo.link.adc import Adcs
from quantmimo.link.design import Design
from quantmimo.link.gaussian_cells import level_masses
from quantmimo.link.streams import point_count, summed
from quantmimo.rates.scored import Scored
from quantmimo.rates.structure import Group, Subsystem, orthogonal_groups
from quantmimo.rates.transitions import (
    EXACT_RANK,
    Transitions,
    crossing_frame,
    information_bits,
    replicated_offsets,
    transitions,
)

REPLICATES = 32
EXACT_ENTRIES, SAMPLED_ENTRIES = 2**24, 2**21  # Of one transition matrix.
SAMPLES_PER_ENTRY = 8
LOG_LINES = (4, 18)  # Of integration lines per point and replicate.
MAX_LINES = 256  # Of a group of rank 2 and up: every pair of them crosses.


def cell_count(group: Group) -> float:
    """Infinite if the cells cannot be numbered."""
    count, per_adc = group.thresholds.shape
    if group.rank == 1:
        return count * per_adc + 1
    if count * math.log2(per_adc + 1) > limits.MAX_TOTAL_BITS or count * per_adc > MAX_LINES:
        return math.inf
    return Adcs(count, per_adc + 1).max_cells(group.rank)


def can_enumerate(subsystem: Subsystem, samples: float = math.inf) -> bool:
    """A sampled matrix of many cells also wants several `samples` for each entry."""
    is_exact = all(group.rank <= EXACT_RANK for group in subsystem.groups)
    sizes = [point_count(subsystem.streams), *map(cell_count, subsystem.groups)]
    room = EXACT_ENTRIES if is_exact else SAMPLED_ENTRIES
    if not is_exact and math.prod(sizes[1:]) > limits.MAX_CELLS:
        room = int(min(room, samples / SAMPLES_PER_ENTRY))
    fits_memory = math.log2(sizes[0]) + math.log2(subsystem.groups[0].basis.shape[0]) <= 25
    return fits_memory and sum(map(math.log2, sizes)) <= math.log2(room) + 1e-9


def least_samples(subsystem: Subsystem) -> int:
    """What `enumerated_rate` spends, however few it is given."""
    is_exact = all(group.rank <= EXACT_RANK for group in subsystem.groups)
    return 0 if is_exact else point_count(subsystem.streams) * REPLICATES * 2 ** LOG_LINES[0]


def enumerated_rate(subsystem: Subsystem, samples: int, rng: np.random.Generator) -> Scored:
    """P(w | x) is the product over the groups. Exact if each has rank 1 or 2."""
    means, probabilities = summed(subsystem.streams)
    if all(group.rank <= EXACT_RANK for group in subsystem.groups):
        factors = [exact_matrix(group, means @ group.basis) for group in subsystem.groups]
        entropy = min(special.entr(probabilities).sum(), math.log(len(probabilities)))
        nats = np.clip(_factored_nats(factors, probabilities), 0.0, entropy)
        return Scored(float(nats) / math.log(2))
    lines = 2 ** int(np.clip(np.log2(samples / REPLICATES / len(means) + 1), *LOG_LINES))
    matrices = _joined(
        [
            exact_matrix(group, means @ group.basis)
            if group.rank <= EXACT_RANK
            else _replicates(rng, group, means @ group.basis, lines)
            for group in subsystem.groups
        ]
    )
    return jackknifed_rate(matrices, probabilities, lines * REPLICATES * len(means))


def _joined(factors: Sequence[np.ndarray]) -> np.ndarray:
    """[..., points, words], from independent groups' matrices [..., points, cells]."""
    matrix = np.ones((1, 1))
    for factor in factors:
        matrix = matrix[..., :, None] * factor[..., None, :]
        matrix = matrix.reshape(*matrix.shape[:-2], -1)
    return matrix


def _factored_nats(factors: Sequence[np.ndarray], probabilities: np.ndarray) -> float:
    """H(W) - sum_g H(W_g | X), where P(w) = A^T diag(P) B for the two halves of the groups."""
    factors = [factor.clip(0) for factor in factors]
    first = _joined([probabilities[:, None], *factors[::2]])
    second = _joined([np.ones((len(probabilities), 1)), *factors[1::2]])
    noise = sum(probabilities @ special.entr(factor).sum(axis=1) for factor in factors)
    return float(special.entr(first.T @ second).sum() - noise)


def exact_matrix(group: Group, means: np.ndarray) -> np.ndarray:
    """[points, cells] for `means` [points, rank], with the columns in a fixed order."""
    if group.rank == 1:
        cuts = np.sort((group.thresholds * np.sign(group.rows)).ravel())
        return level_masses(cuts - means)
    matrix, words = transitions(group.rows, group.thresholds, means)
    return matrix[:, words >= 0]


def _replicates(
    rng: np.random.Generator, group: Group, means: np.ndarray, lines: int
) -> np.ndarray:
    """An independent estimate of the matrix for each random shift of the Sobol points."""
    frame = crossing_frame(rng, group.rows)
    offsets = replicated_offsets(rng, REPLICATES, lines, group.rank - 1)
    repeated = np.broadcast_to(group.rows @ frame, (REPLICATES, *group.rows.shape))
    return _aligned(transitions(repeated, group.thresholds, means @ frame, offsets))


def _aligned(replicates: Transitions) -> np.ndarray:
    """The matrices with one column per word, the same in each."""
    known = np.unique(replicates.words[replicates.words >= 0])
    aligned = np.empty((*replicates.matrix.shape[:2], len(known)))
    for target, matrix, words in zip(aligned, *replicates, strict=True):
        order = np.argsort(words)
        columns = order[np.searchsorted(words[order], known).clip(max=len(words) - 1)]
        np.multiply(matrix.take(columns, axis=1), words[columns] == known, out=target)
    return aligned


def jackknifed_rate(replicates: np.ndarray, probabilities: np.ndarray, draws: int) -> Scored:
    """Jackknife over independent estimates [replicates, points, cells] of a transition matrix.

    Plugging an estimate into the formula overstates the rate; the jackknife removes that bias to
    first order. The bound is three standard errors, plus the size of the correction, plus room
    for events too rare to have been drawn.
    """
    count = len(replicates)
    total = replicates.sum(axis=0)
    plug_in = information_bits(total / count, probabilities)
    left_out = np.array(
        [information_bits((total - one).clip(0) / (count - 1), probabilities) for one in replicates]
    )
    bias = (count - 1) * (left_out.mean() - plug_in)
    error = 3 * np.sqrt((count - 1) * left_out.var()) + abs(bias) + 3 * np.log2(draws) / draws
    entropy = special.entr(probabilities).sum() / np.log(2)
    return Scored(float(np.clip(plug_in - bias, 0.0, entropy)), float(error), "sampled")


def exact_rates(design: Design, channels: np.ndarray) -> np.ndarray | None:
    """The design's rate on each of `channels` at once, if it is small and has a closed form."""
    groups = orthogonal_groups(design, np.zeros(len(design.channel)))
    size = len(channels) * point_count(design.inputs) * math.prod(map(cell_count, groups))
    if size > SAMPLED_ENTRIES or any(group.rank > EXACT_RANK for group in groups):
        return None
    points, probabilities = summed(design.inputs)
    means = np.concatenate(points @ channels.mT)
    factors = (exact_matrix(group, means @ group.basis) for group in groups)
    matrix = _joined([np.ones((len(means), 1)), *factors])
    return information_bits(matrix.reshape(len(channels), len(points), -1), probabilities)
