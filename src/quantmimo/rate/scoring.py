"""The rate of a stored design on its true channel. Every reported rate comes from here."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from quantmimo.errors import InputError
from quantmimo.link.adc import Adcs
from quantmimo.link.channels import noisy_estimate, require_workable_gain
from quantmimo.link.design import Design
from quantmimo.link.modes import unit_rows
from quantmimo.rate.transitions import (
    EXACT_RANK,
    Transitions,
    crossing_frame,
    gaussian_offsets,
    information_bits,
    transitions,
)

CLOSED_FORM_ERROR_BITS = 1e-7
REPLICATES = 32
DEFAULT_SAMPLES = 2**22
ORTHOGONAL = 1e-12
ERROR_DRAWS = 200
# Keeps the final samples apart from any stream that a designer seeds with the same number.
SCORING_STREAM = 0x5C04E


class Rate(NamedTuple):
    bits: float
    error_bits: float


def score(design: Design, *, samples: int = DEFAULT_SAMPLES, seed: int = 0) -> Design:
    """The design with `rate_bits` and `rate_error_bits` filled in.

    Where no closed form exists, about `samples` draws are shared among the constellation's points.
    """
    if design.impairment is None:
        rate = gaussian_rate(design, samples=samples, seed=seed)
    else:
        from quantmimo.rate.simulation import simulated_frequencies  # Imports torch.

        rng = np.random.default_rng([SCORING_STREAM, seed])
        frequencies, draws = simulated_frequencies(design, samples, REPLICATES, rng)
        rate = _sampled_rate(frequencies, design.probabilities, draws)
    return replace(design, rate_bits=rate.bits, rate_error_bits=rate.error_bits)


def expected_rate(design: Design, error_variance: float, seed: int = 0) -> Rate:
    """The mean rate, and three standard errors, if `design.channel` is only an estimate."""
    rng, rates = np.random.default_rng([SCORING_STREAM, seed, 1]), []
    for draw in range(ERROR_DRAWS):
        drawn = replace(design, channel=noisy_estimate(rng, design.channel, error_variance))
        rates.append(score(drawn, samples=2**16, seed=draw).rate_bits or 0.0)
    return Rate(float(np.mean(rates)), float(3 * np.std(rates, ddof=1) / np.sqrt(ERROR_DRAWS)))


def gaussian_rate(design: Design, *, samples: int = DEFAULT_SAMPLES, seed: int = 0) -> Rate:
    """The rate with ideal ADCs in Gaussian noise.

    Mutually orthogonal groups of combiner rows see independent noise, so the result is exact
    whenever each group has rank 1 or 2. Other groups are integrated by quasi-Monte-Carlo.
    """
    if design.impairment is not None:
        raise InputError(
            f"The Gaussian formula does not hold with impairment '{design.impairment.get('name')}':"
            " the ADC inputs are no longer the channel's output plus white Gaussian noise. "
            "Use score(), which simulates the hardware."
        )
    require_workable_gain(design.channel, design.snr_db)
    peaks = np.abs(design.combiner).max(axis=1)
    live, used = peaks > 0, design.probabilities > 0
    if not live.any():
        return Rate(0.0, 0.0)
    rows, norms = unit_rows(design.combiner[live] / peaks[live, None])
    thresholds = np.clip(design.thresholds[live] / peaks[live, None] / norms, -1e30, 1e30)
    means = design.constellation[used] @ design.channel.T
    probabilities = design.probabilities[used] / design.probabilities.sum()
    Adcs(len(rows), design.adcs.levels).require_within_limits(_row_space(rows).shape[1])

    rng = np.random.default_rng([SCORING_STREAM, seed])
    lines = 2 ** max(4, int(np.log2(samples / REPLICATES / len(means) + 1)))
    matrices = np.ones((1, len(means), 1))
    for group in _orthogonal_groups(rows):
        basis = _row_space(rows[group])
        factor = _replicates(rng, rows[group] @ basis, thresholds[group], means @ basis, lines)
        matrices = matrices[..., :, None] * factor[..., None, :]
        matrices = matrices.reshape(*matrices.shape[:2], -1)
    if len(matrices) > 1:
        return _sampled_rate(matrices, probabilities, lines * REPLICATES * len(means))
    bits = float(information_bits(matrices[0], probabilities))
    return Rate(max(bits, 0.0), CLOSED_FORM_ERROR_BITS)


def _row_space(rows: np.ndarray) -> np.ndarray:
    _, singular, right = np.linalg.svd(rows, full_matrices=False)
    return right[singular > ORTHOGONAL * singular[0]].T


def _orthogonal_groups(rows: np.ndarray) -> list[np.ndarray]:
    linked = np.abs(rows @ rows.T) > ORTHOGONAL
    for _ in range(len(rows).bit_length()):
        linked = linked @ linked
    return [linked[first] for first in np.unique(linked.argmax(axis=1))]


def _replicates(
    rng: np.random.Generator,
    rows: np.ndarray,
    thresholds: np.ndarray,
    means: np.ndarray,
    lines: int,
) -> np.ndarray:
    """[1, points, cells] if exact, else an independent estimate per scramble."""
    rank = rows.shape[1]
    if rank <= EXACT_RANK:
        matrix, words = transitions(rows, thresholds, means)
        return matrix[None, :, words >= 0]
    frame = crossing_frame(rng, rows)
    offsets = np.stack([gaussian_offsets(rng, lines, rank - 1) for _ in range(REPLICATES)])
    repeated = np.broadcast_to(rows @ frame, (REPLICATES, *rows.shape))
    return _aligned(transitions(repeated, thresholds, means @ frame, offsets))


def _aligned(replicates: Transitions) -> np.ndarray:
    """The matrices with one column per word, the same in each."""
    known = np.unique(replicates.words[replicates.words >= 0])
    aligned = np.zeros((*replicates.matrix.shape[:2], len(known)))
    for target, matrix, words in zip(aligned, *replicates, strict=True):
        target[:, np.searchsorted(known, words[words >= 0])] = matrix[:, words >= 0]
    return aligned


def _sampled_rate(replicates: np.ndarray, probabilities: np.ndarray, draws: int) -> Rate:
    """Jackknife over independent estimates [replicates, points, cells] of a transition matrix.

    Plugging an estimate into the formula overstates the rate; the jackknife removes that bias to
    first order. The bound is three standard errors, plus the size of the correction, plus room
    for events too rare to have been drawn.
    """
    count, total = len(replicates), replicates.sum(axis=0)
    plug_in = information_bits(total / count, probabilities)
    left_out = np.array(
        [information_bits((total - one).clip(0) / (count - 1), probabilities) for one in replicates]
    )
    bias = (count - 1) * (left_out.mean() - plug_in)
    error = 3 * np.sqrt((count - 1) * left_out.var()) + abs(bias) + 3 * np.log2(draws) / draws
    entropy = special.entr(probabilities).sum() / np.log(2)
    return Rate(float(np.clip(plug_in - bias, 0.0, entropy)), float(error))
