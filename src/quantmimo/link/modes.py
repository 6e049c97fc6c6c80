"""The coordinates in which every designer works: a channel's singular modes.

With H = U diag(s) V^T, mode k has gain g_k = s_k sqrt(P_T) and received spread
r_k = sqrt(1 + g_k^2). A *state* is a flat vector (rows, thresholds, points) in which points are in
units of sqrt(P_T) and ADC i compares `rows[i] . (y / r)` with its thresholds. All entries are then
of order one at any SNR and on any channel.
"""

from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from quantmimo import limits
from quantmimo.errors import InputError
from quantmimo.link.adc import Adcs
from quantmimo.link.channels import power_budget
from quantmimo.link.constraints import FREE, Constraints
from quantmimo.link.design import Design

POLICY_REFUSAL = (
    "A policy",
    "`quantmimo design` takes this link as independent streams, by search or with the checkpoint "
    "of a smaller policy",
)
Array = TypeVar("Array", bound=Any)  # A NumPy array or a tensor.


class Parts(NamedTuple, Generic[Array]):
    rows: Array  # [..., n_q, modes]
    thresholds: Array  # [..., n_q, levels - 1]
    points: Array  # [..., points, modes]


@dataclass(frozen=True)
class Layout:
    """The sizes of a state's three parts."""

    adcs: Adcs
    modes: int
    points: int
    constraints: Constraints = FREE  # With any, a state is realised as the nearest that obeys them.

    @staticmethod
    def point_count(adcs: Adcs, modes: int, constraints: Constraints, spare_points: int = 1) -> int:
        """A point per cell, and a spare: under a power limit one more can help."""
        if constraints.order:
            return constraints.order**constraints.users
        return adcs.max_cells(modes) + spare_points

    @classmethod
    def for_adcs(
        cls,
        adcs: Adcs,
        modes: int,
        spare_points: int = 1,
        constraints: Constraints = FREE,
        refusal: tuple[str, str] = POLICY_REFUSAL,
    ) -> "Layout":
        """`refusal` says what needs the layout, and what else could take too large a link."""
        layout = cls(
            adcs, modes, cls.point_count(adcs, modes, constraints, spare_points), constraints
        )
        adcs.require_within_limits(layout.receiver_rank, *refusal)
        if constraints.order and layout.points > limits.MAX_CELLS:
            raise InputError(
                f"{refusal[0]} lists every point, and takes up to {limits.MAX_CELLS:,}. This input "
                f"has {constraints.order}^{constraints.users}: lower input.order. {refusal[1]}."
            )
        return layout

    @property
    def receiver_rank(self) -> int:
        """A constrained combiner also picks up noise from outside the modes."""
        free = self.constraints.receiver == "free"
        return min(self.modes, self.adcs.count) if free else self.adcs.count

    @property
    def receiver_size(self) -> int:
        return self.adcs.count * self.modes + self.adcs.comparators

    @property
    def size(self) -> int:
        return self.receiver_size + self.points * self.modes

    def split(self, states: Array) -> Parts[Array]:
        batch, count = states.shape[:-1], self.adcs.count
        return Parts(
            states[..., : count * self.modes].reshape(*batch, count, self.modes),
            states[..., count * self.modes : self.receiver_size].reshape(*batch, count, -1),
            states[..., self.receiver_size : self.size].reshape(*batch, self.points, self.modes),
        )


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


def in_noise_units(parts: Parts, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Unit combiner rows and their thresholds for unit noise; `gains` is [..., modes]."""
    rows, norms = unit_rows(parts.rows / received_spread(gains)[..., None, :])
    return rows, parts.thresholds / norms


@dataclass(frozen=True)
class Links:
    """A batch of channels and SNRs as the designer knows them. It never holds the true channel."""

    snr_db: np.ndarray  # [links]
    gains: np.ndarray  # [links, modes], descending
    receive: np.ndarray  # [links, n_r, modes]: U
    transmit: np.ndarray  # [links, n_t, modes]: V
    error_variance: float = 0.0

    @classmethod
    def from_channels(
        cls, known: np.ndarray, snr_db: ArrayLike, modes: int, error_variance: float = 0.0
    ) -> "Links":
        """`known` is [links, n_r, n_t]: the channels, or with noisy CSI their estimates."""
        snrs = np.broadcast_to(np.asarray(snr_db, dtype=float), len(known))
        left, singular, right = np.linalg.svd(known, full_matrices=False)
        gains = singular[:, :modes] * np.sqrt(power_budget(snrs))[:, None]
        return cls(snrs, gains, left[..., :modes], right.mT[..., :modes], error_variance)

    def __len__(self) -> int:
        return len(self.snr_db)

    def __getitem__(self, index: np.ndarray | slice) -> "Links":
        arrays = (self.snr_db, self.gains, self.receive, self.transmit)
        snr_db, gains, receive, transmit = (array[index] for array in arrays)
        return Links(snr_db, gains, receive, transmit, self.error_variance)

    @property
    def modes(self) -> int:
        return self.gains.shape[1]

    @property
    def antenna_rms(self) -> np.ndarray:
        """[links, n_r]: of signal plus noise, with the power spread evenly over the inputs."""
        power = (self.receive**2 * self.gains[:, None] ** 2).sum(axis=-1) / self.transmit.shape[1]
        return np.sqrt(1 + power)

    def louder(self, decibels: float) -> "Links":
        return replace(
            self, snr_db=self.snr_db + decibels, gains=self.gains * 10 ** (decibels / 20)
        )

    def repeat(self, times: int) -> "Links":
        return self[np.repeat(np.arange(len(self)), times)]

    def known_channel(self, index: int) -> np.ndarray:
        singular = self.gains[index] / np.sqrt(power_budget(self.snr_db[index]))
        return self.receive[index] * singular @ self.transmit[index].T

    def strongest(self, modes: int) -> "Links":
        return replace(
            self,
            gains=self.gains[:, :modes],
            receive=self.receive[..., :modes],
            transmit=self.transmit[..., :modes],
        )

    def responses(self, rng: np.random.Generator, draws: int) -> np.ndarray:
        """Plausible true channels [links, draws, modes, modes], from points to received means.

        With perfect CSI there is one. Otherwise they are the estimate minus an error, in opposite
        pairs if `draws` allows.
        """
        nominal = self.gains[:, None, :, None] * np.eye(self.modes)
        if self.error_variance == 0:
            return nominal
        errors = rng.standard_normal((len(self), -(-draws // 2), self.modes, self.modes))
        errors = np.concatenate([errors, -errors], axis=1)[:, :draws]
        spread = np.sqrt(self.error_variance * power_budget(self.snr_db))
        return nominal + spread[:, None, None, None] * errors

    def design(self, index: int, parts: Parts, probabilities: np.ndarray, **fields: Any) -> Design:
        """One link's state in antenna coordinates, shrunk to the power budget if it is over."""
        rows, thresholds = in_noise_units(parts, self.gains[index])
        probabilities = probabilities / probabilities.sum()
        excess = max(1.0, probabilities @ squared_norms(parts.points))
        amplitude = np.sqrt(power_budget(self.snr_db[index]) / excess)
        return Design(
            snr_db=float(self.snr_db[index]),
            combiner=rows @ self.receive[index].T,
            thresholds=np.sort(thresholds, axis=-1),
            constellation=amplitude * parts.points @ self.transmit[index].T,
            probabilities=probabilities,
            **fields,
        )


class Solution(NamedTuple):
    """What a designer returns for a batch of links."""

    layout: Layout
    states: np.ndarray  # [links, size]
    probabilities: np.ndarray  # [links, points]
    believed_bits: np.ndarray  # [links]: the designer's own figure, which is never reported as rate
    evaluations: int

    def design(self, links: Links, index: int, **fields: Any) -> Design:
        if self.layout.constraints:
            from quantmimo.link.realisation import realised_design  # Imports torch.

            found = self.states[index], self.probabilities[index]
            return realised_design(self.layout, *found, links[index : index + 1], **fields)
        parts = self.layout.split(self.states[index])
        usable = links.strongest(self.layout.modes)
        return usable.design(index, parts, self.probabilities[index], **fields)

    def select(self, index: np.ndarray) -> "Solution":
        arrays = self.states[index], self.probabilities[index], self.believed_bits[index]
        return Solution(self.layout, *arrays, self.evaluations)

    @staticmethod
    def concatenate(batches: list["Solution"]) -> "Solution":
        layouts, states, probabilities, bits, evaluations = zip(*batches, strict=True)
        arrays = np.concatenate(states), np.concatenate(probabilities), np.concatenate(bits)
        return Solution(layouts[0], *arrays, sum(evaluations))

    def widened(self, layout: Layout) -> "Solution":
        """The same designs with more modes and points, which they leave unused."""
        rows, thresholds, points = self.layout.split(self.states)
        modes, spare = (
            (0, layout.modes - self.layout.modes),
            (0, layout.points - self.layout.points),
        )
        rows, points = np.pad(rows, ((0, 0), (0, 0), modes)), np.pad(points, ((0, 0), spare, modes))
        probabilities = np.pad(self.probabilities, ((0, 0), spare))
        states = join(rows, thresholds, points)
        return self._replace(layout=layout, states=states, probabilities=probabilities)

    def or_better(self, other: "Solution") -> "Solution":
        """Link by link, `other` where it believes itself ahead."""
        ahead = other.believed_bits > self.believed_bits
        return Solution(
            self.layout,
            np.where(ahead[:, None], other.states, self.states),
            np.where(ahead[:, None], other.probabilities, self.probabilities),
            np.where(ahead, other.believed_bits, self.believed_bits),
            self.evaluations + other.evaluations,
        )
