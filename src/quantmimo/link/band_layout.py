"""The state of a policy on a wideband link: each shifter's turn, and each chain's stretch.

Turns are from the phases of the band's MMSE equaliser, for each user's strongest directions.
"""

from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
import torch
from torch import Tensor

from quantmimo.link.adc import Adcs
from quantmimo.link.arrays import like
from quantmimo.link.band import Band
from quantmimo.link.band_receivers import band_designs
from quantmimo.link.design import Design
from quantmimo.link.hardware.hardware import Hardware
from quantmimo.link.hardware.inputs import Qam
from quantmimo.link.links import Links
from quantmimo.link.parameterisation import Parameterisation
from quantmimo.link.problem import Problem
from quantmimo.link.subcarriers import Arriving, Chains


class BandUplink(NamedTuple):
    arriving: Arriving  # [links, 1, used, antennas, any]
    origin: Tensor  # [links, 1, chains, antennas], with unit rows.
    whitener: Tensor  # [links, 1, antennas, antennas]: (I + R)^(-1/2), for all that arrives.


@dataclass(frozen=True)
class BandLayout(Parameterisation):
    """For phase shifters. `modes` is all the real antenna signals."""

    adcs: Adcs
    modes: int
    hardware: Hardware
    band: Band
    points: int = 0

    @property
    def qam(self) -> Qam:
        return cast(Qam, self.hardware.input)

    @property
    def chains(self) -> int:
        return self.adcs.count // 2

    @property
    def receiver_size(self) -> int:
        return self.chains * (1 + self.modes // 2)

    def start(self) -> np.ndarray:
        return np.zeros(self.size)

    def feasible(self, vectors: np.ndarray) -> np.ndarray:
        return vectors

    def moved(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        return states + actions

    def parts(self, states: Tensor) -> tuple[Tensor, ...]:
        """The stretches [..., chains, 1], and the turns [..., chains, antennas]."""
        return states.unflatten(-1, (self.chains, -1)).tensor_split([1], dim=-1)

    def uplink(self, links: Links) -> BandUplink:
        channels = links.receive * links.gains[:, None] @ links.transmit.mT  # They hold the power.
        arriving = Arriving.of(self.band, channels, np.zeros(len(links)), links.interferers)
        both = torch.cat(arriving, dim=-1).permute(0, 3, 2, 1)
        covariances = both @ both.mH / self.band.subcarriers
        powers, axes = torch.linalg.eigh(covariances.sum(dim=1))
        whitener = axes * (1 + powers.clamp(min=0)).rsqrt()[:, None] @ axes.mH
        own_powers, own_axes = torch.linalg.eigh(covariances[:, : self.qam.users])
        order = own_powers.sum(dim=-1).argsort(descending=True)[..., None, None]
        directions = (
            own_axes.take_along_dim(order, dim=1).flip(-1).permute(0, 3, 1, 2).flatten(1, 2)
        )
        rows = (
            directions[:, np.arange(self.chains) % directions.shape[1]].conj() @ whitener @ whitener
        )
        wired = self.hardware.combiner.wiring(*rows.shape[1:])
        origin = (rows + 1e-30).sgn() * like(wired / np.sqrt(wired[0].sum()), powers)
        users, others, origin, whitener = (
            a[:, None].to(torch.complex64) for a in (*arriving, origin, whitener)
        )
        return BandUplink(Arriving(users, others), origin, whitener)

    def weights(self, states: Tensor, uplink: BandUplink) -> Tensor:
        turns = self.parts(states)[1]
        return uplink.origin * torch.complex(turns.cos(), turns.sin())

    def behind(self, rows: Tensor, stretch: Tensor, uplink: BandUplink) -> Chains:
        ladder = self.hardware.thresholds.quantiser(self.adcs.levels).thresholds
        return uplink.arriving.gauged(self.band, rows, ladder, stretch)


class BandSolution(NamedTuple):
    """A state for each link. No estimator has judged it."""

    layout: BandLayout
    states: np.ndarray  # [links, size]

    def designs(self, problem: Problem) -> list[Design]:
        states = torch.tensor(self.states, dtype=torch.float32)[:, None]
        rows = self.layout.weights(states, self.layout.uplink(problem.links))
        return band_designs(problem, rows[:, 0].numpy(), self.layout.parts(states)[0][:, 0].numpy())
