"""What the stored arrays of a design prove to be independent.

Combiner rows in mutually orthogonal *groups* see independent noise. A *subsystem* is a set of
streams with every group that they reach. Subsystems share no input and no noise: their rates add.
"""

from typing import NamedTuple

import numpy as np

from quantmimo.link.design import Design
from quantmimo.link.modes import unit_rows
from quantmimo.link.streams import Stream

ORTHOGONAL = 1e-12
NO_LEAK = 1e-8  # In noise standard deviations: below the error bound of a closed form.


class Group(NamedTuple):
    """ADCs that share noise, in an orthonormal basis of their rows."""

    basis: np.ndarray  # [n_r, rank]
    rows: np.ndarray  # [ADCs, rank], of unit norm
    thresholds: np.ndarray  # [ADCs, levels - 1]

    @property
    def rank(self) -> int:
        return self.basis.shape[1]


class Subsystem(NamedTuple):
    streams: list[Stream]  # As received, without noise and about their means: [points, n_r].
    groups: list[Group]


def independent_subsystems(design: Design) -> list[Subsystem]:
    """A stream that reaches no ADC is left out, and so is an ADC that no stream reaches."""
    streams = []
    centre = np.zeros(len(design.channel))
    for stream in design.inputs:
        used = stream.probabilities > 0
        probabilities = stream.probabilities[used] / stream.probabilities.sum()
        received = stream.constellation[used] @ design.channel.T
        mean = probabilities @ received
        streams.append(Stream(received - mean, probabilities))
        centre += mean
    groups = orthogonal_groups(design, centre)
    if not groups:
        return []
    bases = np.hstack([group.basis for group in groups])
    firsts = np.cumsum([0] + [group.rank for group in groups[:-1]])
    swings = np.array([np.abs(stream.constellation @ bases).max(axis=0) for stream in streams])
    reaches = np.maximum.reduceat(swings, firsts, axis=1) > NO_LEAK
    subsystems = []
    for members in components(reaches.T.astype(float) @ reaches > 0):
        sources = np.flatnonzero(reaches[:, members].any(axis=1))
        if sources.size:
            subsystems.append(
                Subsystem([streams[s] for s in sources], [groups[g] for g in members])
            )
    return subsystems


def orthogonal_groups(design: Design, centre: np.ndarray) -> list[Group]:
    """Thresholds are measured from the mean signal. Dead ADCs and exact copies are dropped."""
    peaks = np.abs(design.combiner).max(axis=1)
    copies: dict[bytes, int] = {}
    for adc in np.flatnonzero(peaks > 0).tolist():
        copies.setdefault(design.combiner[adc].tobytes() + design.thresholds[adc].tobytes(), adc)
    live = list(copies.values())
    if not live:
        return []
    rows, norms = unit_rows(design.combiner[live] / peaks[live, None])
    thresholds = np.clip(design.thresholds[live] / peaks[live, None] / norms, -1e30, 1e30)
    thresholds = thresholds - (rows @ centre)[:, None]
    groups = []
    for members in components(np.abs(rows @ rows.T) > ORTHOGONAL):
        basis = _row_space(rows[members])
        groups.append(Group(basis, rows[members] @ basis, thresholds[members]))
    return groups


def _row_space(rows: np.ndarray) -> np.ndarray:
    if len(rows) == 1:
        return rows.T
    _, singular, right = np.linalg.svd(rows, full_matrices=False)
    return right[singular > ORTHOGONAL * singular[0]].T


def components(linked: np.ndarray) -> list[np.ndarray]:
    """The connected sets of a symmetric relation. SciPy's set-up outweighs the two usual cases."""
    if np.count_nonzero(linked) == np.count_nonzero(linked.diagonal()):
        return list(np.arange(len(linked))[:, None])
    if linked.all():
        return [np.arange(len(linked))]
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(linked, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def triangular(rows: np.ndarray) -> np.ndarray:
    """L with L L^T = rows rows^T. Unlike Cholesky's method, this takes dependent rows."""
    lower = np.asarray(np.linalg.qr(rows.T, mode="r")).T
    return lower * np.where(lower.diagonal() < 0, -1, 1)
