"""Gaussian interferers, which no decoder knows: y = H x + J s + n, with s of unit power.

In real form they are a root R of their covariance, so that the noise has C = I + R R^T. On a link
without interferers, J and R have no columns.
"""

from dataclasses import dataclass

import numpy as np

from quantmimo.link.band import NARROW, Band
from quantmimo.link.channel_models import ChannelModel, Shape, checked_draw
from quantmimo.link.channels import real_form

USUAL_INR_DB = 10.0  # Of a drawn interferer.


def at_power(response: np.ndarray, inr_db: float) -> np.ndarray:
    """[draws, subcarriers, n_r, count], with each interferer's mean |j|^2 at `inr_db`."""
    powers = np.mean(np.abs(response) ** 2, axis=(1, 2), keepdims=True)
    return response * np.sqrt(10 ** (inr_db / 10) / np.maximum(powers, 1e-300))


def covariance_root(interferers: np.ndarray) -> np.ndarray:
    """R, from J [..., n_r, count]. A complex s has half its power in each real part."""
    return real_form(interferers) / np.sqrt(1 + np.iscomplexobj(interferers))


def times_covariance(matrices: np.ndarray, root: np.ndarray, power: float) -> np.ndarray:
    """C^power M, as M + U ((1 + s^2)^power - 1) U^H M for R = U diag(s) V^H."""
    left, singular, _ = np.linalg.svd(root, full_matrices=False)
    changes = ((1 + singular**2) ** power - 1)[..., None]
    return matrices + left @ (changes * (left.conj().mT @ matrices))


def joined(channels: np.ndarray, interferers: np.ndarray, is_complex: bool) -> np.ndarray:
    """The real form of [H J], from those of H and of J. CSI errors then treat both alike."""
    halves = (np.split(each, 1 + is_complex, axis=-1) for each in (channels, interferers))
    return np.concatenate([part for pair in zip(*halves, strict=True) for part in pair], axis=-1)


def parted(both: np.ndarray, count: int, is_complex: bool) -> tuple[np.ndarray, np.ndarray]:
    """From `joined` with `count` columns of interferers: the channels, and the root R."""
    halves = np.split(both, 1 + is_complex, axis=-1)
    parts = (np.split(half, [half.shape[-1] - count], axis=-1) for half in halves)
    channels, interferers = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    return channels, interferers / np.sqrt(1 + is_complex)


@dataclass(frozen=True)
class Interferers(ChannelModel):
    """Each is a transmitter of its own from `model`, with a mean |j|^2 of `inr_db` exactly."""

    model: ChannelModel
    is_complex: bool
    inr_db: float

    def draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        return self.respond(rng, shape, NARROW)[:, 0]

    def respond(self, rng: np.random.Generator, shape: Shape, band: Band) -> np.ndarray:
        draws, receive, count = shape
        own = rng.spawn(1)[0]  # The same seed must not give the users' channels again.
        columns = checked_draw(self.model, own, (draws * count, receive, 1), self.is_complex, band)
        response = columns.reshape(draws, count, receive, band.used).transpose(0, 3, 2, 1)
        return at_power(response, self.inr_db)
