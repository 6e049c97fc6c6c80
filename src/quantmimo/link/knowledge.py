"""What a designer knows of the channel: an estimate, and the law of its error."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from quantmimo.link.arrays import Array, library, like


@dataclass(frozen=True)
class ChannelKnowledge:
    """The estimate and the truth differ by independent Gaussian entries, and there is no prior.

    So one draw serves both ways: it makes an estimate from a truth, and a truth from an estimate.

    Attributes:
        error_variance: The mean of |error|^2, which is also the variance in the real form.
        is_relative: Whether that is a share of each user's own mean |h|^2.
        is_circular: On a complex link: errors are the real form of circular complex ones.
    """

    error_variance: float = 0.0
    is_relative: bool = False
    is_circular: bool = False

    @property
    def is_isotropic(self) -> bool:
        """Whether the error has the same law in any orthonormal coordinates."""
        return not (self.is_relative or self.is_circular)

    def variances(self, channels: np.ndarray) -> np.ndarray:
        """[..., 1, n_t]: of the entries in each column of the real forms [..., n_r, n_t]."""
        if self.is_relative:
            return self.error_variance * np.mean(channels**2, axis=-2, keepdims=True)
        return np.full((*channels.shape[:-2], 1, channels.shape[-1]), self.error_variance)

    def shrinkage(self, estimates: np.ndarray) -> np.ndarray:
        """[..., 1, n_t]: the share of each column's power that is not error, and at least half."""
        powers = np.mean(estimates**2, axis=-2, keepdims=True)
        return (1 - self.variances(estimates) / (powers + 1e-30)).clip(0.5, 1)

    def root_variances(self, roots: np.ndarray) -> np.ndarray:
        """The same for interferers, whose root on a complex link is a real form over sqrt(2)."""
        share = 1 / (1 + self.is_circular)
        return share * self.variances(roots / np.sqrt(share))

    def errors(self, normal: Array, variances: Any) -> Any:
        """From standard normal entries [..., n_r, n_t]. A circular error uses half of them."""
        if self.is_circular:
            xp = library(normal)
            receive, transmit = (size // 2 for size in normal.shape[-2:])
            left = normal[..., :transmit]
            right = xp.concatenate([-left[..., receive:, :], left[..., :receive, :]], axis=-2)
            normal = xp.concatenate([left, right], axis=-1)
        return like(np.sqrt(variances), normal) * normal

    def draw(self, rng: np.random.Generator, channels: np.ndarray) -> np.ndarray:
        """`channels` [..., n_r, n_t], each with a fresh error."""
        if not self.error_variance:
            return channels
        errors = self.errors(rng.standard_normal(channels.shape), self.variances(channels))
        return channels + errors


PERFECT = ChannelKnowledge()
