"""Transition matrices P(cell | point) under unit Gaussian noise, and the rate's gradient.

Everything is batched over leading axes, which broadcast: `rows` [..., n_q, rank] have unit norm,
`thresholds` is [..., n_q, levels - 1] and `means` [..., points, rank]. Ranks 1 and 2 are exact.
Higher ranks integrate exactly along the first axis and average over `offsets`
[1 or designs, samples, rank - 1] across the others.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from quantmimo.link.adc import Adcs
from quantmimo.link.modes import unit_rows
from quantmimo.rates.kernels import banded, planar, sampled
from quantmimo.runtime.compiled import run_batch

EXACT_RANK = 2
SOBOL_BITS = 30  # Binary digits of each coordinate.


class Transitions(NamedTuple):
    matrix: np.ndarray  # [..., points, cells]
    words: np.ndarray  # [..., cells]: sum_i output_i levels^i, or -1 for an unused column


class RateGradient(NamedTuple):
    """In nats. The rate is `probabilities . divergences`."""

    divergences: np.ndarray
    by_rows: np.ndarray  # Along the unit sphere.
    by_thresholds: np.ndarray
    by_means: np.ndarray
    by_projections: np.ndarray  # [..., points, n_q]: by each ADC's noiseless input.


def gaussian_offsets(rng: np.random.Generator, samples: int, dimensions: int) -> np.ndarray:
    """Scrambled Sobol points [samples, dimensions], each of them standard normal."""
    return _as_normal(_sobol_digits(rng, samples, dimensions))


def replicated_offsets(
    rng: np.random.Generator, replicates: int, samples: int, dimensions: int
) -> np.ndarray:
    """[replicates, samples, dimensions]: one set of such points, under random digital shifts.

    Given the set, the replicates' estimates are independent and unbiased. A scramble for each
    would take longer than the integral on a small link.
    """
    shifts = rng.integers(2**SOBOL_BITS, size=(replicates, 1, dimensions))
    return _as_normal(_sobol_digits(rng, samples, dimensions) ^ shifts)


def _sobol_digits(rng: np.random.Generator, samples: int, dimensions: int) -> np.ndarray:
    from scipy.stats import qmc  # Half a second to import, and ranks 1 and 2 never need it.

    sobol = qmc.Sobol(dimensions, bits=SOBOL_BITS, rng=rng)
    return (sobol.random_base2(math.ceil(math.log2(samples))) * 2**SOBOL_BITS).astype(np.int64)


def _as_normal(digits: np.ndarray) -> np.ndarray:
    return special.ndtri((digits + 0.5) / 2**SOBOL_BITS)


def crossing_frame(rng: np.random.Generator, rows: np.ndarray) -> np.ndarray:
    """Reflections [..., rank, rank] after which the first axis crosses every plane steeply."""
    rank = rows.shape[-1]
    candidates, _ = unit_rows(rng.standard_normal((64, rank)))
    grazing = (1 / (np.abs(rows @ candidates.T) + 1e-9)).sum(axis=-2)
    normal, _ = unit_rows(candidates[grazing.argmin(axis=-1)] - np.eye(rank)[0])
    return np.eye(rank) - 2 * normal[..., :, None] * normal[..., None, :]


def transitions(
    rows: np.ndarray, thresholds: np.ndarray, means: np.ndarray, offsets: np.ndarray | None = None
) -> Transitions:
    """P(w | x) = Pr[t_(i, w_i) <= row_i . (mean_x + N) < t_(i, w_i + 1) for every ADC i]."""
    batch, arrays, work = _kernel_inputs(rows, thresholds, means, offsets)
    size = len(arrays[0])
    points = means.shape[-2]
    backend = planar if rows.shape[-1] <= EXACT_RANK else sampled
    cells = _max_cells(rows, thresholds) + 1
    while True:
        matrix = np.empty((size, points, cells))
        words = np.empty((size, cells), np.int64)
        run_batch(backend.transitions, size, work, *arrays, matrix, words)
        # Rounding near multiple crossings can list empty cells beyond the geometric bound.
        if (words[:, -1] < 0).all():
            return Transitions(matrix.reshape(*batch, points, cells), words.reshape(*batch, cells))
        cells *= 2


def rate_gradient(
    rows: np.ndarray,
    thresholds: np.ndarray,
    means: np.ndarray,
    probabilities: np.ndarray,
    offsets: np.ndarray | None = None,
) -> RateGradient:
    """dI = sum_(x, w) p_x ln(P(w | x) / P(w)) dP(w | x).

    Moving a threshold carries the Gaussian density on it from one cell into its neighbour.
    """
    if rows.shape[-2:] == (1, 1):
        return _banded_gradient(rows, thresholds, means, probabilities)
    batch, arrays, work = _kernel_inputs(rows, thresholds, means, offsets)
    size = len(arrays[0])
    (points, rank) = means.shape[-2:]
    count, per_adc = thresholds.shape[-2:]
    divergences = np.empty((size, points))
    by_margin = np.zeros((size, points, count * per_adc))
    by_turn = np.zeros_like(arrays[0])
    run_batch(
        (planar if rank <= EXACT_RANK else sampled).gradients,
        size,
        2 * work,
        *arrays,
        _flattened(probabilities, batch, 1),
        _max_cells(rows, thresholds) + 2,
        divergences,
        by_margin,
        by_turn,
    )
    by_margin = by_margin.reshape(*batch, points, count, per_adc)
    by_projection = by_margin.sum(axis=-1)
    by_rows = by_projection.mT @ means + by_turn[..., :rank].reshape(*batch, count, rank)
    by_rows -= rows * np.einsum("...d,...d->...", by_rows, rows)[..., None]
    return RateGradient(
        divergences.reshape(*batch, points),
        by_rows,
        -by_margin.sum(axis=-3),
        by_projection @ rows,
        by_projection,
    )


def _banded_gradient(
    rows: np.ndarray, thresholds: np.ndarray, means: np.ndarray, probabilities: np.ndarray
) -> RateGradient:
    """One ADC on one mode."""
    batch = np.broadcast_shapes(rows.shape[:-2], thresholds.shape[:-2], means.shape[:-2])
    given = (thresholds[..., 0, :], (means * rows)[..., 0], probabilities)
    cuts, centres, chances = (_flattened(array, batch, 1) for array in given)
    results = [np.zeros_like(array) for array in (centres, cuts, centres)]
    run_batch(banded.gradients, len(cuts), 4 * cuts.shape[1], cuts, centres, chances, *results)
    divergences, by_cuts, by_centres = (array.reshape(*batch, -1) for array in results)
    by_rows = np.zeros((*batch, 1, 1))
    by_input = by_centres[..., None]
    return RateGradient(divergences, by_rows, by_cuts[..., None, :], by_input * rows, by_input)


def information_bits(matrix: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """I = H(W) - sum_x p_x H(W | x), for `matrix` [..., points, cells] and p [..., points]."""
    output = np.einsum("...x,...xw->...w", probabilities, matrix)
    noise = np.sum(probabilities * special.entr(matrix).sum(axis=-1), axis=-1)
    return (special.entr(output).sum(axis=-1) - noise) / math.log(2)


def _max_cells(rows: np.ndarray, thresholds: np.ndarray) -> int:
    return Adcs(thresholds.shape[-2], thresholds.shape[-1] + 1).max_cells(rows.shape[-1])


def _flattened(array: np.ndarray, batch: tuple[int, ...], axes: int) -> np.ndarray:
    shape = array.shape[-axes:]
    # Always a fresh copy: a read-only or strided array would compile a second kernel.
    return np.array(np.broadcast_to(array, batch + shape), float, order="C").reshape(-1, *shape)


def _kernel_inputs(
    rows: np.ndarray, thresholds: np.ndarray, means: np.ndarray, offsets: np.ndarray | None
) -> tuple[tuple[int, ...], list[np.ndarray], int]:
    batch = np.broadcast_shapes(rows.shape[:-2], thresholds.shape[:-2], means.shape[:-2])
    rank = rows.shape[-1]
    comparators = thresholds.shape[-2] * thresholds.shape[-1]
    if rank == 1:
        rows, means = (np.concatenate([a, np.zeros_like(a)], axis=-1) for a in (rows, means))
    arrays = [_flattened(array, batch, 2) for array in (rows, thresholds, means)]
    work = means.shape[-2] * comparators
    if rank <= EXACT_RANK:
        return batch, arrays, work * (rows.shape[-2] if rank > 1 else 1)
    if offsets is None:
        raise ValueError(f"Rank {rank} has no closed form: pass offsets.")
    return batch, [*arrays, np.ascontiguousarray(offsets)], work * offsets.shape[1]
