"""A problem's channels in their singular modes, which are the coordinates of the paper."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from quantmimo.link.band import NARROW, Band
from quantmimo.link.channels import power_budget
from quantmimo.link.design import Design
from quantmimo.link.knowledge import PERFECT, ChannelKnowledge
from quantmimo.link.modes import Parts, in_noise_units, squared_norms


class Hidden(NamedTuple):
    """The truth of a simulated closed loop, for its measurements and rewards alone."""

    channels: np.ndarray  # [links, frames, n_r, n_t]. The last holds for all later frames.
    faults: np.ndarray  # [links, n_q, antennas]
    interferers: np.ndarray  # [links, n_r, sources], in all frames.


@dataclass(frozen=True)
class Links:
    """A batch of channels and SNRs as the designer knows them. No designer gets a `hidden`."""

    snr_db: np.ndarray  # [links]
    gains: np.ndarray  # [links, modes], descending
    receive: np.ndarray  # [links, n_r, modes]: U
    transmit: np.ndarray  # [links, n_t, modes]: V
    interferers: np.ndarray  # [links, n_r, sources]: the problem's `interference`.
    knowledge: ChannelKnowledge = PERFECT
    variances: np.ndarray | None = None  # [links, 1, n_t]: of each column's CSI error, if any.
    band: Band = NARROW
    hidden: Hidden | None = None

    @classmethod
    def from_channels(
        cls, known: np.ndarray, snr_db: ArrayLike, modes: int, knowledge: ChannelKnowledge = PERFECT
    ) -> "Links":
        """`known` is [links, n_r, n_t]: the channels, or with noisy CSI their estimates."""
        snrs = np.broadcast_to(np.asarray(snr_db, dtype=float), len(known))
        left, singular, right = np.linalg.svd(known, full_matrices=False)
        gains = singular[:, :modes] * np.sqrt(power_budget(snrs))[:, None]
        variances = knowledge.variances(known) if knowledge.error_variance else None
        bases = left[..., :modes], right.mT[..., :modes]
        return cls(snrs, gains, *bases, known[..., :0], knowledge, variances)

    @classmethod
    def from_modes(
        cls, snr_db: np.ndarray, gains: np.ndarray, receive: np.ndarray, transmit: np.ndarray
    ) -> "Links":
        return cls(snr_db, gains, receive, transmit, receive[..., :0])

    def __len__(self) -> int:
        return len(self.snr_db)

    def __getitem__(self, index: np.ndarray | slice) -> "Links":
        arrays = self.snr_db, self.gains, self.receive, self.transmit, self.interferers
        snr_db, gains, receive, transmit, roots = (array[index] for array in arrays)
        variances = None if self.variances is None else self.variances[index]
        hidden = self.hidden and Hidden(*(each[index] for each in self.hidden))
        return Links(
            snr_db, gains, receive, transmit, roots, self.knowledge, variances, self.band, hidden
        )

    @property
    def error_variance(self) -> float:
        return self.knowledge.error_variance

    @property
    def error_to_noise(self) -> np.ndarray:
        """[links]: the power that the CSI error adds at an antenna, P_T times its mean variance."""
        variances = 0.0 if self.variances is None else self.variances.mean(axis=(1, 2))
        return variances * power_budget(self.snr_db)

    @property
    def modes(self) -> int:
        return self.gains.shape[1]

    @property
    def antenna_rms(self) -> np.ndarray:
        """[links, n_r]: of signal plus noise, with the power spread evenly over the inputs."""
        power = (self.receive**2 * self.gains[:, None] ** 2).sum(axis=-1) / self.transmit.shape[1]
        return np.sqrt(1 + power + np.sum(self.interferers**2, axis=-1) / self.band.used)

    @property
    def paths(self) -> np.ndarray:
        """[links, n_r, used x n_t]: the channels, from real inputs of unit power."""
        inputs = self.transmit.shape[1] / self.band.used
        return self.receive * self.gains[:, None] / np.sqrt(inputs) @ self.transmit.mT

    def louder(self, decibels: float | np.ndarray) -> "Links":
        """By one amount, or by one for each link."""
        amplitudes = np.reshape(10 ** (decibels / 20), (-1, 1))
        return replace(self, snr_db=self.snr_db + decibels, gains=self.gains * amplitudes)

    def repeat(self, times: int) -> "Links":
        return self[np.repeat(np.arange(len(self)), times)]

    def strongest(self, modes: int) -> "Links":
        return replace(
            self,
            gains=self.gains[:, :modes],
            receive=self.receive[..., :modes],
            transmit=self.transmit[..., :modes],
        )

    @property
    def nominal_responses(self) -> np.ndarray:
        """[links, 1, modes, modes]: the known channels, from points to received means."""
        return self.gains[:, None, :, None] * np.eye(self.modes)

    def responses(self, rng: np.random.Generator, draws: int) -> np.ndarray:
        """Plausible true channels [links, draws, modes, modes], from points to received means.

        With perfect CSI there is one. Otherwise they are the estimate minus an error, in opposite
        pairs if `draws` allows.
        """
        if self.variances is None:
            return self.nominal_responses
        batch, knowledge = (len(self), -(-draws // 2)), self.knowledge
        if knowledge.is_isotropic:
            normal = rng.standard_normal((*batch, self.modes, self.modes))
            errors = knowledge.errors(normal, self.error_variance)
        else:
            normal = rng.standard_normal((*batch, self.receive.shape[1], self.transmit.shape[1]))
            errors = knowledge.errors(normal, self.variances[:, None])
            errors = self.receive.mT[:, None] @ errors @ self.transmit[:, None]
        errors = np.concatenate([errors, -errors], axis=1)[:, :draws]
        amplitudes = np.sqrt(power_budget(self.snr_db))[:, None, None, None]
        return self.nominal_responses + amplitudes * errors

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
