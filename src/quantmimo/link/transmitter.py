"""What is sent: the sum of independent streams, each with its points and probabilities."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.arrays import like
from quantmimo.link.hardware.inputs import Qam
from quantmimo.link.streams import Stream
from quantmimo.link.tensors import is_transformed

NEVER = 1e-30  # The chance of a point that only fills a table.


class Pams(NamedTuple):
    """Both are [..., streams, points]. A stream with fewer points is filled up."""

    levels: Tensor
    chances: Tensor

    @property
    def powers(self) -> Tensor:
        return (self.chances * self.levels.square()).sum(dim=-1)

    @property
    def entropies_bits(self) -> Tensor:
        return -(self.chances * self.chances.log2()).sum(dim=-1)


@dataclass(frozen=True)
class Transmitter:
    """Symbols are [..., streams, uses], and number each stream's points from zero.

    Attributes:
        points: [..., all streams' points, n_t].
        log_probabilities: [..., all streams' points].
        sizes: How many points each stream has.
    """

    points: Tensor
    log_probabilities: Tensor
    sizes: tuple[int, ...]

    @classmethod
    def of(cls, streams: Sequence[Stream]) -> "Transmitter":
        """In double precision."""
        points, chances = (torch.tensor(np.concatenate(a)) for a in zip(*streams, strict=True))
        return cls(points, chances.log(), tuple(len(p) for _, p in streams))

    @classmethod
    def listed(cls, points: Tensor, log_probabilities: Tensor) -> "Transmitter":
        """One stream, which holds every point."""
        return cls(points, log_probabilities, (points.shape[-2],))

    @classmethod
    def pam(cls, sides: ArrayLike, template: Tensor) -> "Transmitter":
        """An equiprobable PAM of unit power on each dimension in turn, with so many points."""
        return cls._on_axes(np.asarray(sides).tolist(), np.eye(np.size(sides)), template)

    @classmethod
    def qam(cls, qam: Qam, template: Tensor) -> "Transmitter":
        """The same, user by user: each one's I, and then its Q."""
        dimensions = np.arange(qam.users * qam.axes).reshape(qam.axes, -1).T.ravel()
        sides = np.repeat(qam.sides, qam.axes).tolist()
        return cls._on_axes(sides, np.eye(len(dimensions))[dimensions], template)

    @classmethod
    def _on_axes(cls, sides: list[int], axes: np.ndarray, template: Tensor) -> "Transmitter":
        points = [np.outer(pam_levels(n), axis) for n, axis in zip(sides, axes, strict=True)]
        logs = -np.log(np.repeat(sides, sides))
        return cls(like(np.vstack(points), template), like(logs, template), tuple(sides))

    @property
    def pams(self) -> Pams:
        """If each stream is a PAM on one dimension."""
        places, sizes = np.arange(max(self.sizes)), np.array(self.sizes)[:, None]
        table = self.firsts[:, None] + np.minimum(places, sizes - 1)
        is_sent = like(places < sizes, self.points)
        chances = is_sent * self.log_probabilities[..., table].exp() + NEVER
        return Pams(self.points.sum(dim=-1)[..., table], chances)

    @property
    def axes(self) -> Tensor:
        """[..., n_t, streams]: one at the dimension of each PAM."""
        return (self.points[..., self.firsts, :] != 0).to(self.points).mT

    @property
    def firsts(self) -> np.ndarray:
        """[streams]: where each one's points begin."""
        return np.cumsum((0, *self.sizes[:-1]))

    @property
    def owners(self) -> np.ndarray:
        """[streams, points]: one where the point is the stream's."""
        return np.eye(len(self.sizes)).repeat(self.sizes, axis=1)

    def covariance_root(self) -> Tensor:
        """[..., n_t, points + 1]: R with R R^T = E x x^T = sum_s Cov x_s + E x E x^T."""
        owners, logs = like(self.owners, self.points), self.log_probabilities[..., None]
        means = owners @ (logs.exp() * self.points)
        spread = (logs / 2).exp() * (self.points - owners.mT @ means)
        return torch.cat([spread, means.sum(dim=-2, keepdim=True)], dim=-2).mT

    def draw(
        self, uses: int, generator: torch.Generator, batch: tuple[int, ...] = (), even: bool = False
    ) -> Tensor:
        """Fresh symbols. With `even`, each stream's are stratified, in a random order."""
        logs = self.log_probabilities.detach()
        shape = (*batch, len(self.sizes), uses)
        places = torch.rand(shape, generator=generator, dtype=logs.dtype)
        if even:
            places = (
                places.argsort(dim=-1) + torch.rand((*shape[:-1], 1), generator=generator)
            ) / uses
        # A symbol is a uniform number, quantised at its stream's cumulative probabilities.
        columns, sizes = np.arange(max(self.sizes) - 1), np.array(self.sizes)[:, None]
        chances = logs.exp()[..., self.firsts[:, None] + np.minimum(columns, sizes - 1)]
        cuts = (chances + like(columns >= sizes - 1, logs)).cumsum(dim=-1)
        if cuts.is_cpu and not is_transformed():
            return torch.from_numpy(AdcBank(cuts.numpy()).outputs(places.to(cuts).numpy()))
        return AdcBank(cuts).outputs(places.to(cuts))

    def signal(self, sent: Tensor) -> Tensor:
        """x = sum_s x_s: [..., n_t, uses]."""
        is_plain = self.points.is_cpu and not is_transformed()
        if self.points.ndim > 2 or self.points.requires_grad or not is_plain:
            return (self.indicators(sent) @ self.points).mT
        # The same sum, without the matrix of indicators that a long simulation could not hold.
        rows = self._numbered(sent).flatten(end_dim=-2).T
        summed = self.points.index_select(0, rows[0])
        for row in rows[1:]:
            summed += self.points.index_select(0, row)
        return summed.unflatten(0, (*sent.shape[:-2], -1)).mT

    def indicators(self, sent: Tensor) -> Tensor:
        """[..., uses, points]: one for each point that was sent."""
        chosen = self._numbered(sent)
        return self.points.new_zeros((*chosen.shape[:-1], sum(self.sizes))).scatter(-1, chosen, 1)

    def _numbered(self, sent: Tensor) -> Tensor:
        return (sent + like(self.firsts, sent)[:, None]).mT


def pam_levels(order: int) -> np.ndarray:
    """Evenly spaced about zero, with a mean square of one."""
    levels = np.arange(order) - (order - 1) / 2
    return levels / np.sqrt(np.mean(levels**2))
