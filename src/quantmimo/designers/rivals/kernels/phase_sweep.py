"""Coordinate ascent on a ratio of quadratic forms in unit-modulus weights."""

import cmath
import math

import numpy as np

from quantmimo.runtime.compiled import kernel

RATIO_STEPS = 4


@kernel
def sweep_phases(
    left: np.ndarray,
    right: np.ndarray,
    under_left: np.ndarray,
    under_right: np.ndarray,
    phase_count: int,
    rows: np.ndarray,
) -> None:
    """Sets each w_n in turn to the phase that maximises (1 + w Q w^H) / (1 + w U w^H).

    Q = left right^T and U = under_left under_right^T are Hermitian. Each factor is
    [links, antennas, rank], and `rows` [links, antennas]. For the present ratio r, the best phase
    is that of sum_(m != n) w_m (Q - r U)_mn, and so on with the new r (Dinkelbach's method).
    """
    for link in range(len(rows)):
        row = rows[link]
        sums, under_sums = (
            _sums(row, left[link], right[link]),
            _sums(row, under_left[link], under_right[link]),
        )
        for n in range(len(row)):
            _add(sums, -row[n], left[link, n], right[link, n])
            _add(under_sums, -row[n], under_left[link, n], under_right[link, n])
            level, pull = _terms(sums, left[link, n], right[link, n])
            under_level, under_pull = _terms(under_sums, under_left[link, n], under_right[link, n])
            for _ in range(RATIO_STEPS):
                turn = row[n].conjugate()
                ratio = (level + 2 * (pull * turn).real) / (
                    under_level + 2 * (under_pull * turn).real
                )
                angle = cmath.phase(pull - ratio * under_pull)
                if phase_count:
                    step = 2 * math.pi / phase_count
                    angle = step * math.floor(angle / step + 0.5)
                row[n] = cmath.rect(1.0, angle)
            _add(sums, row[n], left[link, n], right[link, n])
            _add(under_sums, row[n], under_left[link, n], under_right[link, n])


@kernel
def _sums(row: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """[2, rank]: w left, and conj(w) right."""
    sums = np.zeros((2, left.shape[1]), np.complex128)
    for n in range(len(row)):
        _add(sums, row[n], left[n], right[n])
    return sums


@kernel
def _add(sums: np.ndarray, weight: complex, left: np.ndarray, right: np.ndarray) -> None:
    for k in range(len(left)):
        sums[0, k] += weight * left[k]
        sums[1, k] += weight.conjugate() * right[k]


@kernel
def _terms(sums: np.ndarray, left: np.ndarray, right: np.ndarray) -> tuple[float, complex]:
    """a and b in 1 + w Q w^H = a + 2 Re(b conj w_n), from the `sums` over the other weights."""
    level, pull = 1.0, 0j
    for k in range(len(left)):
        level += (sums[0, k] * sums[1, k] + left[k] * right[k]).real
        pull += sums[0, k] * right[k]
    return level, pull
