"""A link as its ADCs receive it, ready to be sampled."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from quantmimo.link.streams import Stream, factors
from quantmimo.rate.kernels.intervals import count_below
from quantmimo.rate.structure import Subsystem

USES_PER_COVARIANCE = 8  # For each ADC: with as many, the fitted noise and the ideal weigh alike.
Simulator = Callable[[np.random.Generator, np.ndarray], np.ndarray]  # From symbols to inputs.


class Uses(NamedTuple):
    sent: np.ndarray  # [streams, uses]
    inputs: np.ndarray  # [ADCs, uses]

    def first(self, count: int) -> "Uses":
        return Uses(self.sent[:, :count], self.inputs[:, :count])


class Received(NamedTuple):
    """Inputs are the sum of the streams, plus `noise` times a standard normal vector.

    With an impairment that is only a model, and the inputs come from `impaired`.
    """

    streams: list[Stream]  # [points, ADCs]
    noise: np.ndarray  # [ADCs, rank], lower triangular
    thresholds: np.ndarray
    impaired: Simulator | None = None

    @classmethod
    def of(cls, subsystem: Subsystem) -> "Received":
        groups = subsystem.groups
        rows = np.vstack([group.rows @ group.basis.T for group in groups])
        return cls(
            [
                Stream(points @ rows.T, p)
                for points, p in in_decoding_order(subsystem.streams, rows)
            ],
            triangular(linalg.block_diag(*(group.rows for group in groups))),
            np.vstack([group.thresholds for group in groups]),
        )

    @property
    def entropy_nats(self) -> float:
        return float(sum(special.entr(stream.probabilities).sum() for stream in self.streams))

    def symbols(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return drawn_symbols([stream.probabilities for stream in self.streams], rng, count)

    def signal(self, sent: np.ndarray) -> np.ndarray:
        """[ADCs, uses]"""
        return superposed(self.streams, sent)

    def send(self, rng: np.random.Generator, sent: np.ndarray, repeats: int = 1) -> np.ndarray:
        """The inputs, with each column of `sent` used `repeats` times in a row."""
        if self.impaired is not None:
            return self.impaired(rng, sent.repeat(repeats, axis=1))
        white = rng.standard_normal((self.noise.shape[1], sent.shape[1] * repeats), np.float32)
        noise = (self.noise.astype(np.float32) @ white).reshape(len(self.noise), -1, repeats)
        return (noise + np.ascontiguousarray(self.signal(sent))[..., None]).reshape(len(noise), -1)

    def uses(self, rng: np.random.Generator, count: int) -> Uses:
        sent = self.symbols(rng, count)
        return Uses(sent, self.send(rng, sent))

    def levels(self, inputs: np.ndarray) -> np.ndarray:
        levels = np.empty(inputs.shape, int)
        for values, cuts, counts in zip(inputs, self.thresholds, levels, strict=True):
            count_below(np.ascontiguousarray(values), np.ascontiguousarray(cuts), counts)
        return levels


def in_decoding_order(streams: Sequence[Stream], path: np.ndarray) -> list[Stream]:
    """Their factors, those first that arrive strongest over `path` [outputs, dimensions]."""

    def strength(stream: Stream) -> float:
        arriving = Stream((stream.constellation - stream.mean) @ path.T, stream.probabilities)
        return float(np.float32(arriving.power))  # I and Q tie, and stay together.

    return sorted((part for each in streams for part in factors(each)), key=strength, reverse=True)


def triangular(rows: np.ndarray) -> np.ndarray:
    """L with L L^T = rows rows^T. Unlike Cholesky's method, this takes dependent rows."""
    lower = np.asarray(np.linalg.qr(rows.T, mode="r")).T
    return lower * np.where(lower.diagonal() < 0, -1, 1)


def drawn_symbols(
    probabilities: Sequence[np.ndarray], rng: np.random.Generator, count: int
) -> np.ndarray:
    """[streams, uses]"""
    sent = np.empty((len(probabilities), count), int)
    for chances, symbols in zip(probabilities, sent, strict=True):
        count_below(rng.random(count), np.cumsum(chances)[:-1], symbols)
    return sent


def superposed(streams: Sequence[Stream], sent: np.ndarray) -> np.ndarray:
    """[dimensions, uses]"""
    total = np.zeros((sent.shape[1], streams[0].constellation.shape[1]))
    for stream, symbols in zip(streams, sent, strict=True):
        total += stream.constellation.take(symbols, axis=0)
    return total.T


def linearised(
    signal: np.ndarray, inputs: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Bussgang's model of impaired inputs [..., ADCs, uses]: gain signal + offset + noise.

    Returns the gains and offsets [..., ADCs, 1], and the covariance, shrunk towards the
    correlations of the ideal `noise`.
    """
    adcs, uses = inputs.shape[-2:]
    centred = signal - signal.mean(axis=-1, keepdims=True)
    powers = np.mean(centred**2, axis=-1, keepdims=True)
    gains = np.mean(centred * inputs, axis=-1, keepdims=True) / (powers + 1e-12)
    rest = inputs - gains * signal
    offsets = rest.mean(axis=-1, keepdims=True)
    seen = (rest - offsets) @ (rest - offsets).mT / uses + 1e-9 * np.eye(adcs)
    spread = np.sqrt(np.einsum("...ii->...i", seen))
    ideal = noise * spread[..., None] * spread[..., None, :]
    share = uses / (uses + USES_PER_COVARIANCE * adcs)
    return gains, offsets, share * seen + (1 - share) * ideal
