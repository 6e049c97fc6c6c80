"""The rate of a subsystem with too many output words to list, but a likelihood that factorises.

Given the input, orthogonal groups are independent, so ln P(w | x) for every x is one matrix product
with the one-hot outputs. Over sampled words w, I = E_w D(P(. | w) || P), without bias.
"""

import math

import numpy as np
from scipy import special

from quantmimo.link.streams import Stream, point_count, summed
from quantmimo.rates.enumerated import cell_count, exact_matrix
from quantmimo.rates.received import Received
from quantmimo.rates.scored import Scored, sample_mean
from quantmimo.rates.structure import Subsystem
from quantmimo.runtime.compiled import map_chunks

MAX_POINTS = 2**16
MAX_COLUMNS = 2**14
LEAST_WORDS = 1024
MAX_WORK = 2**37  # Multiplications for the least number of words.
WORK_PER_SAMPLE = 2**15
SAMPLES_PER_WORD = 64
EXPONENTIAL_WORK = 64
MAX_DRAWN_OUTPUTS = 2**24
BLOCK = 1024


def _work_per_word(subsystem: Subsystem) -> float:
    return point_count(subsystem.streams) * (
        sum(map(cell_count, subsystem.groups)) + EXPONENTIAL_WORK
    )


def can_sample(subsystem: Subsystem) -> bool:
    if (
        any(group.rank > 1 for group in subsystem.groups)
        or point_count(subsystem.streams) > MAX_POINTS
    ):
        return False
    columns = sum(map(cell_count, subsystem.groups))
    return columns <= MAX_COLUMNS and LEAST_WORDS * _work_per_word(subsystem) <= MAX_WORK


def monte_carlo_rate(subsystem: Subsystem, samples: int, rng: np.random.Generator) -> Scored:
    bases = np.hstack([group.basis for group in subsystem.groups])
    means, probabilities = summed([Stream(points @ bases, p) for points, p in subsystem.streams])
    affordable = min(
        samples * WORK_PER_SAMPLE / _work_per_word(subsystem), samples / SAMPLES_PER_WORD
    )
    count = int(np.clip(affordable, LEAST_WORDS, MAX_DRAWN_OUTPUTS // len(subsystem.groups)))
    link = Received.of(subsystem)
    columns = _columns(subsystem, link.adcs.outputs(link.uses(rng, count).inputs))

    def over(points: slice) -> np.ndarray:
        return _sums(_log_likelihoods(subsystem, means[points]), probabilities[points], columns)

    log_masses, mean_logs = np.stack(map_chunks(over, len(means), BLOCK), axis=1)
    log_output = special.logsumexp(log_masses, axis=0)
    nats = (np.exp(log_masses - log_output) * mean_logs).sum(axis=0) - log_output
    entropy = special.entr(probabilities).sum() / math.log(2)
    return sample_mean(nats / math.log(2), entropy, "sampled")


def _columns(subsystem: Subsystem, outputs: np.ndarray) -> np.ndarray:
    """[words, groups]: each group's cell, numbered across groups, from outputs [ADCs, words]."""
    columns = []
    first = 0
    ends = np.cumsum([len(group.rows) for group in subsystem.groups])
    for group, own in zip(subsystem.groups, np.split(outputs, ends[:-1]), strict=True):
        # An ADC with a negative row counts the group's cells from the other end.
        cells = np.where(group.rows < 0, group.thresholds.shape[1] - own, own).sum(axis=0)
        columns.append(first + cells)
        first += group.thresholds.size + 1
    return np.column_stack(columns)


def _log_likelihoods(subsystem: Subsystem, means: np.ndarray) -> np.ndarray:
    """[columns, points]"""
    matrices = [exact_matrix(group, means[:, [k]]) for k, group in enumerate(subsystem.groups)]
    return np.log(np.maximum(np.hstack(matrices), 1e-30).T.astype(np.float32))


def _sums(logs: np.ndarray, probabilities: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Per word, over these points: ln sum_x P(x, w), and the posterior mean of ln P(w | x)."""
    log_prior = np.log(probabilities + 1e-300).astype(np.float32)
    results = []
    for block in np.array_split(columns, -(-len(columns) // BLOCK)):
        one_hot = np.zeros((len(block), len(logs)), np.float32)
        np.put_along_axis(one_hot, block, 1.0, axis=1)
        likelihood = one_hot @ logs
        joint = likelihood + log_prior
        peak = joint.max(axis=1)
        joint -= peak[:, None]
        weights = np.exp(np.maximum(joint, np.float32(-60), out=joint), out=joint)
        mass = weights.sum(axis=1)
        results.append([peak + np.log(mass), np.einsum("wx,wx->w", weights, likelihood) / mass])
    return np.concatenate(results, axis=1, dtype=float)
