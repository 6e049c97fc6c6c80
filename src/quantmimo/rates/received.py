"""A link as scoring and detection sample it: long runs of uses, as NumPy arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from scipy import special

from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.design import Design
from quantmimo.link.link import Link
from quantmimo.link.medium import Channel, Noise
from quantmimo.link.modes import unit_rows
from quantmimo.link.sampling import Sampling, seeded_generator
from quantmimo.link.streams import Stream, in_decoding_order
from quantmimo.link.transmitter import Transmitter
from quantmimo.rates.structure import Subsystem, triangular

CHUNK_ELEMENTS = 2**20
ROUNDING = 1e-14  # Of the strongest direction in which points arrive.


class Uses(NamedTuple):
    sent: np.ndarray  # [..., streams, uses]
    inputs: np.ndarray  # [..., ADCs, uses]

    def first(self, count: int) -> "Uses":
        return Uses(self.sent[..., :count], self.inputs[..., :count])


@dataclass(frozen=True)
class Received:
    """One link, with what its ADCs would receive on ideal hardware.

    Attributes:
        streams: Their points [points, ADCs], as they arrive.
        noise: [ADCs, rank]: a lower triangular root of the noise's covariance.
    """

    link: Link
    streams: list[Stream]
    noise: np.ndarray

    @classmethod
    def of(cls, subsystem: Subsystem) -> "Received":
        """With its streams in the order that a decoder takes them."""
        rows = np.vstack([group.rows @ group.basis.T for group in subsystem.groups])
        thresholds = np.vstack([group.thresholds for group in subsystem.groups])
        streams = in_decoding_order(subsystem.streams, rows)
        return cls.ideal(streams, rows, triangular(rows), thresholds)

    @classmethod
    def of_design(cls, design: Design, streams: Sequence[Stream]) -> "Received":
        """`streams` through the design's channel and hardware."""
        design = design.whitened() if design.impairment is None else design.delivered()
        rows, norms = unit_rows(design.combiner)
        gains = rows * design.combiner.any(axis=1, keepdims=True) @ design.channel
        root = np.hstack([rows, rows @ design.interference])
        ideal = cls.ideal(streams, gains, triangular(root), design.thresholds / norms)
        if design.impairment is None:
            return ideal
        return cls(Link.of(design, streams), ideal.streams, ideal.noise)

    @classmethod
    def ideal(
        cls, streams: Sequence[Stream], gains: np.ndarray, noise: np.ndarray, thresholds: np.ndarray
    ) -> "Received":
        """Sent in the few dimensions that the points span at the ADCs, whatever the antennas."""
        arriving = [Stream(points @ gains.T, p) for points, p in streams]
        every = np.vstack([points for points, _ in arriving])
        _, sizes, directions = np.linalg.svd(every, full_matrices=False)
        basis = directions[sizes >= ROUNDING * sizes[0]].T
        is_white = noise.shape[0] == noise.shape[1] and np.allclose(
            noise, np.eye(len(noise)), rtol=0, atol=ROUNDING
        )
        link = Link(
            Transmitter.of([Stream(points @ basis, p) for points, p in arriving]),
            Channel(torch.tensor(basis)),
            None,
            AdcBank(torch.tensor(thresholds)),
            Noise(None if is_white else torch.tensor(noise)),
        )
        return cls(link, arriving, noise)

    @property
    def is_ideal(self) -> bool:
        return self.link.impairment is None

    @cached_property
    def thresholds(self) -> np.ndarray:
        return self.link.adcs.thresholds.numpy()

    @property
    def adcs(self) -> AdcBank[np.ndarray]:
        return AdcBank(self.thresholds)

    @property
    def entropy_nats(self) -> float:
        return float(sum(special.entr(stream.probabilities).sum() for stream in self.streams))

    def symbols(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """[streams, uses]"""
        return self.link.transmitter.draw(count, seeded_generator(rng)).numpy()

    def signal(self, sent: np.ndarray) -> np.ndarray:
        """[ADCs, uses]: the inputs without noise, on ideal hardware."""
        ideal = self.link.behind_combiner
        return ideal.channel(ideal.transmitter.signal(torch.from_numpy(sent))).numpy()

    def send(self, rng: np.random.Generator, sent: np.ndarray, repeats: int = 1) -> np.ndarray:
        """The inputs, with each column of `sent` used `repeats` times in a row."""
        sampling = Sampling(seeded_generator(rng), repeats=repeats)
        chunks = -(-sent.shape[1] * repeats * len(self.link.channel.matrix) // CHUNK_ELEMENTS)
        parts = [self.link.send(each, sampling) for each in torch.from_numpy(sent).chunk(chunks, 1)]
        return (parts[0] if len(parts) == 1 else torch.cat(parts, dim=1)).double().numpy()

    def uses(self, rng: np.random.Generator, count: int) -> Uses:
        sent = self.symbols(rng, count)
        return Uses(sent, self.send(rng, sent))
