"""The state of a policy at real sizes, where each transmit antenna is a user with a fixed QAM.

Chain c is to estimate sum_k mix[c, k] s_k, where s_k is user k's MMSE estimate at unit power. The
hardware comes as near to that as it can: phase shifters do so by nulling. So a state has n_t
dimensions for each chain, however many antennas and interferers there are. Three more numbers for
each chain stretch, bend and stagger the thresholds that suit the user that it hears best.

On a wide band, one direction for each user stands for its channel over all the subcarriers.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from quantmimo.designers.search.parameterisation import Parameterisation
from quantmimo.learning.real_sizes.steering import Steering
from quantmimo.link.adc import Adcs
from quantmimo.link.arrays import Array, library, like, of_unit_norm, phases, squared
from quantmimo.link.band import NARROW, Band
from quantmimo.link.channels import power_budget
from quantmimo.link.design import Design
from quantmimo.link.directions import standing_for_band
from quantmimo.link.hardware.combiners import PhaseShifters
from quantmimo.link.hardware.hardware import FREE, Hardware
from quantmimo.link.hardware.inputs import Qam
from quantmimo.link.hardware.nulling import Nulled, error_covariance, nulled
from quantmimo.link.hardware.pam_thresholds import adc_thresholds
from quantmimo.link.hardware.subarrays import assigned_users
from quantmimo.link.links import Links
from quantmimo.link.miscalibration import faulted
from quantmimo.link.objectives import Goal
from quantmimo.link.problem import Problem
from quantmimo.link.receivers import Built, built_receiver, unit

SHAPE_SIZE, MAX_SHAPE = 3, 2.0
FIRST_STAGGER = 0.3  # Thresholds that coincide are a stationary point.
DITHER = 0.5  # Of the amplitude of a chain's own user.
GOLDEN = (5**0.5 - 1) / 2


class Uplink(NamedTuple):
    """A batch of links on their antennas. All but the real forms are complex, on any link.

    With full wiring there is one subarray, and else one for each chain.
    """

    paths: Tensor  # [links, n_r, used x n_t]: the real form, from inputs of unit power.
    interferers: Tensor  # [links, n_r, used x sources], real.
    users: Tensor  # [links, antennas, users]: the nearest complex channel, for unit noise.
    arriving: Tensor  # [links, antennas, users and then interferers]
    errors: Tensor  # [links, subarrays, arriving, arriving]: the MMSE's error covariance.
    scales: Tensor  # [links, subarrays, users]: from a user's MMSE row to its equaliser.
    equalisers: Tensor  # [links, subarrays, users, antennas], with outputs of unit power.
    order: Tensor  # [links, users]: which of the channel's columns each user here is.
    origin: tuple[Tensor, Tensor] | None = None  # In a closed loop: first chains, and their rms.
    told: Tensor = torch.zeros(0)  # And there, [links, antennas, any]: the known interferers.


@dataclass(frozen=True)
class UserLayout(Parameterisation):
    """The input is fixed, so a state lists no points."""

    adcs: Adcs
    modes: int
    hardware: Hardware
    objective: Goal = "sum"
    band: Band = NARROW
    points: int = 0
    # Training takes a smooth stand-in for the gradient by the state. One by the channel must pass
    # through nulling's iterations and the network's features.
    has_exact_gradient: bool = False

    @property
    def qam(self) -> Qam:
        return cast(Qam, self.hardware.input)

    @property
    def chains(self) -> int:
        return -(-self.adcs.count // self.qam.axes)

    @property
    def entries(self) -> int:
        return self.chains * self.qam.users

    @property
    def receiver_size(self) -> int:
        return self.chains * (2 * self.qam.users + SHAPE_SIZE)

    @property
    def chain_of_adc(self) -> np.ndarray:
        return self.hardware.combiner.chain_of_adc(self.adcs.count, self.qam.axes == 2)

    @property
    def owners(self) -> np.ndarray:
        """Chains take the users in turn."""
        return np.arange(self.chains) % self.qam.users

    @property
    def turns(self) -> np.ndarray:
        """How many earlier chains have the same user, as a share of all that do."""
        return np.arange(self.chains) // self.qam.users / np.bincount(self.owners)[self.owners]

    @property
    def free_shapes(self) -> np.ndarray:
        """Ones for the shapes that matter. Uniform thresholds can only be stretched."""
        return np.array([1.0, *[self.hardware.thresholds.name == "free"] * (SHAPE_SIZE - 1)])

    def by_chain(self, states: Array) -> tuple[Array, Array]:
        """The mix [..., chains, users, real and imaginary], and the shapes [..., chains, 3]."""
        table = states[..., : self.size].reshape(*states.shape[:-1], self.chains, -1)
        return table[..., SHAPE_SIZE:].reshape(*table.shape[:-1], -1, 2), table[..., :SHAPE_SIZE]

    def mix(self, states: Tensor) -> Tensor:
        """[..., chains, users], complex."""
        return torch.complex(*self.by_chain(states)[0].unbind(dim=-1))

    @property
    def dithers(self) -> bool:
        """Whether chains that share a user start with some of another user in their mix.

        The signs of one user alone say nothing of its amplitude, however they are turned.
        """
        is_signs = self.adcs.levels == 2 and self.hardware.thresholds.name != "free"
        has_amplitudes = self.qam.axes == 2 and self.qam.side > 2
        return is_signs and has_amplitudes and self.chains > self.qam.users > 1

    def start(self) -> np.ndarray:
        """Each chain equalises its own user. Spare ones are staggered, dithered or turned."""
        state, chains = np.zeros(self.size), np.arange(self.chains)
        mix, shapes = self.by_chain(state)
        rows = np.eye(self.qam.users, dtype=complex)[self.owners]
        if self.dithers:
            is_shared = np.bincount(self.owners)[self.owners] > 1
            neighbours = (self.owners + 1) % self.qam.users
            rows[chains, neighbours] = DITHER * is_shared * np.exp(2j * np.pi * self.turns)
        elif self.qam.axes == 2 and self.hardware.thresholds.name != "free":
            rows *= np.exp(0.5j * np.pi * self.turns)[:, None]
        rows = of_unit_norm(rows)
        mix[:], shapes[:, 2] = np.stack([rows.real, rows.imag], axis=-1), FIRST_STAGGER
        return state

    def feasible(self, vectors: np.ndarray) -> np.ndarray:
        return vectors

    def moved(self, states: Array, actions: Array) -> Any:
        """Add the action, then restore each chain's mix to unit norm."""
        mix, shapes = self.by_chain(states + actions)
        mix = mix.reshape(*shapes.shape[:-1], -1)
        mix = mix / ((mix**2).sum(axis=-1, keepdims=True) ** 0.5 + 1e-30)
        table = library(mix).concatenate([shapes.clip(-MAX_SHAPE, MAX_SHAPE), mix], axis=-1)
        return table.reshape(*table.shape[:-2], -1)

    def uplink(self, links: Links, template: Tensor) -> Uplink:
        arrays = links.paths, links.interferers, links.error_to_noise
        paths, interferers, csi_error = (like(each, template) for each in arrays)
        return self.uplink_of(paths, interferers, csi_error)

    def uplink_of(self, paths: Tensor, interferers: Tensor, csi_error: Tensor) -> Uplink:
        """To the equalisers, a CSI error is further noise, with the powers `csi_error` [links]."""
        given = self._as_complex(paths), self._as_complex(interferers * self.qam.axes**0.5)
        users, others = standing_for_band(*given, self.band)
        order = self.user_order(users)
        arriving = torch.cat([users.take_along_dim(order[:, None], dim=2), others], dim=2)
        arriving = arriving * (1 + csi_error[:, None, None]).rsqrt()
        seen = arriving[:, None] * like(self.subarrays(users.shape[1]), paths)[..., None]
        errors, count = error_covariance(seen), self.qam.users
        rows = errors[..., :count, :] @ seen.mH
        powers = (rows * seen[..., :count].mT).sum(dim=-1).real
        scales = (powers.abs() + 1e-30).rsqrt()
        users = arriving[..., :count]
        return Uplink(
            paths, interferers, users, arriving, errors, scales, rows * scales[..., None], order
        )

    def subarrays(self, antennas: int) -> np.ndarray:
        """[subarrays, antennas]: the wiring."""
        wired = self.hardware.combiner.wiring(self.chains, antennas)
        return wired[:1] if wired.all() else wired

    def user_order(self, users: Tensor) -> Tensor:
        """As the chains take them: by subarray, or the strongest first if shares are uneven."""
        wired = self.subarrays(users.shape[1])
        if len(wired) > 1 and not users.is_meta:  # SciPy solves the assignment, on the CPU.
            orders = np.array([assigned_users(each, wired) for each in users.numpy(force=True)])
            return torch.from_numpy(orders).to(users.device)
        if self.takes_users_as_given:
            return torch.arange(self.qam.users, device=users.device).expand(len(users), -1)
        return squared(users).sum(dim=1).argsort(descending=True)

    @property
    def takes_users_as_given(self) -> bool:
        return not self.chains % self.qam.users

    def _as_complex(self, paths: Tensor) -> Tensor:
        if self.qam.axes == 1:
            return torch.complex(paths, 0 * paths)
        (a, b), (c, d) = (half.tensor_split(2, dim=2) for half in paths.chunk(2, dim=1))
        return torch.complex(a + d, c - b) / 2

    def weights(self, states: Tensor, uplink: Uplink) -> Tensor:
        """Real unit rows [links, candidates, n_q, n_r]. Coarse phases are not yet rounded."""
        rows = self.real_rows(self.steered(states, uplink).rows)
        combiner = self.hardware.combiner
        # Nulling has put phase shifters on their hardware, with a smoother gradient.
        return unit(
            rows if isinstance(combiner, PhaseShifters) else combiner.relaxed().project(rows)
        )

    def steered(self, states: Tensor, uplink: Uplink) -> Steering:
        """Complex rows [links, candidates, chains, antennas] on the hardware, of unit norm."""
        mix = self.mix(states)
        antennas = uplink.users.shape[1]
        if self.hardware.combiner.adc_count(1):
            return Steering(like(np.eye(antennas), mix).expand(*mix.shape[:-1], -1))
        wanted = of_unit_norm(mixture(mix, uplink.equalisers))
        if not isinstance(self.hardware.combiner, PhaseShifters):
            return Steering(wanted)
        if self.has_exact_gradient:
            return Steering.of(self.nulled(mix, uplink), wanted)
        return Steering.of(self.nulled(mix.detach(), uplink), wanted.detach()).moving_with(wanted)

    def believed_gains(self, states: Tensor, chains: Tensor, uplink: Uplink) -> Tensor:
        """[..., chains, users and then interferers]"""
        return chains @ uplink.arriving[:, None]

    def nulled(self, mix: Tensor, uplink: Uplink) -> Nulled:
        """The phase shifters' unit rows for a complex `mix`."""
        (links, antennas, columns), parts = uplink.arriving.shape, uplink.errors.shape[1]
        targets = mix * uplink.scales[:, None]
        targets = of_unit_norm(targets / targets.detach().abs().amax(dim=-1, keepdim=True))
        targets = functional.pad(targets, (0, columns - self.qam.users))
        targets = targets.reshape(links, 1, -1, columns) if parts == 1 else targets.transpose(1, 2)
        channels = uplink.arriving.reshape(links, parts, -1, columns)
        # Single precision is four times as quick, and is what the policy saw.
        channels, errors, targets = (
            each.to(torch.complex64) for each in (channels, uplink.errors, targets)
        )
        found = nulled(channels, errors, targets, deep=columns > self.qam.users)

        def joined(rows: Tensor) -> Tensor:
            if parts == 1:
                return rows.reshape(*mix.shape[:-1], -1)
            return rows.transpose(1, 2).tile(parts) * like(self.subarrays(antennas), uplink.paths)

        weights = joined(phases(found.weights.to(mix))) / (antennas / parts) ** 0.5
        return Nulled(weights, joined(found.duals.to(mix)))

    def real_rows(self, chains: Tensor) -> Tensor:
        """A row for each ADC: each chain's I and Q, or on a real link its I."""
        if self.qam.axes == 1:
            return chains.real
        real, imaginary = chains.real, chains.imag
        pairs = torch.cat([real, -imaginary], -1), torch.cat([imaginary, real], -1)
        return torch.stack(pairs, dim=-2).flatten(-3, -2)[..., : self.adcs.count, :]

    def receivers(self, states: Tensor, uplink: Uplink, rounded: bool = False) -> Built:
        """The rows, and their thresholds [links, candidates, n_q, levels - 1].

        Coarse phases are free unless `rounded`, which runs on the CPU. Gradients pass it unchanged.
        """
        arriving = self.signal_root(uplink)
        rows = self.weights(states, uplink)
        if rounded and not rows.is_meta:
            rows = self.rounded(rows, arriving)
        stretch, bend, stagger = self.by_chain(states)[1][..., self.chain_of_adc, :].split(1, -1)
        gauged = self.gauged_rows(rows, uplink)
        ladder = self.ladders(gauged.detach(), uplink)
        cuts = stretch.exp() * ladder * (1 + bend * ladder**2 / 4)
        if self.hardware.thresholds.name == "free":
            cuts = cuts + stagger * like(self._offsets(), states)[:, None] * 4 / self.adcs.levels
        on_hardware = replace(self.hardware, combiner=FREE.combiner)  # The rows are there already.
        return Built(rows, built_receiver(on_hardware, gauged, cuts, arriving[:, None]).thresholds)

    def signal_root(self, uplink: Uplink) -> Tensor:
        """[links, n_r, any]: of all that a time sample holds besides the receiver's own noise."""
        return torch.cat([uplink.paths, uplink.interferers], dim=-1) / self.band.used**0.5

    def gauged_rows(self, rows: Tensor, uplink: Uplink) -> Tensor:
        """Those whose inputs the thresholds are set by."""
        return rows

    def ladders(self, rows: Tensor, uplink: Uplink) -> Tensor:
        """Each ADC's best thresholds for the PAM that it hears best, in units of its spread."""
        powers = (rows @ self.signal_root(uplink)[:, None]).square()
        pams = self.band.flat_part(powers[..., : uplink.paths.shape[-1]])
        rest = powers - functional.pad(pams, (0, uplink.interferers.shape[-1]))
        given = self.qam, self.hardware.thresholds, self.adcs
        return adc_thresholds(pams, 1 + rest.sum(dim=-1), *given)

    def rounded(self, rows: Tensor, arriving: Tensor) -> Tensor:
        combiner = self.hardware.combiner
        if combiner == combiner.relaxed():
            return rows
        links = zip(
            *(each.numpy(force=True).astype(float) for each in (rows, arriving)), strict=True
        )
        found = [[combiner.roundings(each, signal)[0] for each in own] for own, signal in links]
        return like(np.array(found), rows) + (rows - rows.detach())

    def _offsets(self) -> np.ndarray:
        """Within (-1, 1): even among a user's chains, and scattered on a digital receiver."""
        if self.hardware.combiner.adc_count(1):
            return 2 * (GOLDEN * np.arange(self.adcs.count) % 1) - 1
        return (2 * self.turns + 1 / np.bincount(self.owners)[self.owners] - 1)[self.chain_of_adc]


class UserSolution(NamedTuple):
    """A state for each link. No estimator has judged it."""

    layout: UserLayout
    states: np.ndarray  # [links, size]

    def designs(self, problem: Problem) -> list[Design]:
        layout = self.layout
        states = torch.from_numpy(self.states)[:, None]
        with torch.inference_mode():
            built = layout.receivers(states, layout.uplink(problem.links, states), rounded=True)
        combiners, thresholds = (tensor[:, 0].numpy() for tensor in built)
        return problem.qam_designs(combiners, thresholds)


def delivered(commanded: Built, links: Links, frames: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Unit rows, thresholds and paths on the `hidden` truth, at `frames` [links, candidates]."""
    assert links.hidden is not None
    rows = commanded.combiner
    faults = torch.complex(
        *(like(a, rows) for a in (links.hidden.faults.real, links.hidden.faults.imag))
    )
    rows = faulted(rows, faults[:, None])
    norms, track = rows.norm(dim=-1, keepdim=True), like(links.hidden.channels, rows)
    times = frames.detach().long().clamp(0, track.shape[1] - 1)
    amplitudes = like(np.sqrt(power_budget(links.snr_db) * links.band.used / track.shape[-1]), rows)
    paths = track.take_along_dim(times[..., None, None], dim=1) * amplitudes.view(-1, 1, 1, 1)
    return rows / norms, commanded.thresholds / norms, paths


def mixture(mix: Tensor, rows: Tensor) -> Tensor:
    """[links, candidates, chains, antennas], from rows [links, subarrays, users, antennas]."""
    return mix @ rows if rows.shape[1] == 1 else torch.einsum("lxck,lckn->lxcn", mix, rows)
