"""The coordinates in which every designer works: a channel's singular modes.

With H = U diag(s) V^T, mode k has gain g_k = s_k sqrt(P_T) and received spread
r_k = sqrt(1 + g_k^2). A *state* is a flat vector (rows, thresholds, points) in which points are in
units of sqrt(P_T) and ADC i compares `rows[i] . (y / r)` with its thresholds. All entries are then
of order one at any SNR and on any channel.
"""

from typing import Any, Generic, NamedTuple

import numpy as np

from quantmimo.link.arrays import Array, library, like


class Parts(NamedTuple, Generic[Array]):
    rows: Array  # [..., n_q, modes]
    thresholds: Array  # [..., n_q, levels - 1]
    points: Array  # [..., points, modes]


def join(rows: np.ndarray, thresholds: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The inverse of `Layout.split`."""
    flat = [part.reshape(*part.shape[:-2], -1) for part in (rows, thresholds, points)]
    return np.concatenate(flat, axis=-1)


def squared_norms(vectors: np.ndarray) -> np.ndarray:
    return np.einsum("...d,...d->...", vectors, vectors)


def rms_amplitude(probabilities: np.ndarray, points: np.ndarray) -> np.ndarray:
    """sqrt(E|X|^2), shaped [..., 1, 1] to divide `points` by."""
    return np.sqrt((probabilities * squared_norms(points)).sum(axis=-1) + 1e-300)[..., None, None]


def unit_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows scaled to unit norm, and their norms [..., 1]. A zero row becomes the first axis."""
    norms = np.sqrt(squared_norms(rows))[..., None]
    if not norms.all():
        rows = np.where(norms == 0, np.eye(rows.shape[-1])[0], rows)
        norms = np.where(norms == 0, 1.0, norms)
    return rows / norms, norms


def received_spread(gains: np.ndarray) -> np.ndarray:
    return np.sqrt(1 + gains**2)


def in_noise_units(parts: Parts[Array], gains: np.ndarray) -> tuple[Any, Any]:
    """Unit combiner rows and their thresholds for unit noise; `gains` is [..., modes].

    It is the closed form of `built_receiver` on free hardware, where search does without torch.
    """
    rows: Any = parts.rows / like(received_spread(gains)[..., None, :], parts.rows)
    if library(rows) is np:
        rows, norms = unit_rows(rows)
        return rows, parts.thresholds / norms
    norms = rows.square().sum(dim=-1, keepdim=True).sqrt()
    return rows / norms, parts.thresholds / norms


def largest_weights(rows: np.ndarray, is_complex: bool) -> np.ndarray:
    """[n_q]: the size of each row's, as in `Design.complex_combiner` on a complex link."""
    sizes = np.sqrt(2) * np.hypot(*np.split(rows, 2, axis=1)) if is_complex else np.abs(rows)
    return sizes.max(axis=1)
