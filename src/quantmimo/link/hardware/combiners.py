"""The kinds of analog combiner. A combiner is real, [..., n_q, n_r], with a row for each ADC."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import numpy as np

from quantmimo import limits
from quantmimo.errors import InputError, require_whole
from quantmimo.link.adc import Adcs
from quantmimo.link.arrays import like
from quantmimo.link.hardware.coarse_phases import rounded_phases

if TYPE_CHECKING:  # Designs on free hardware do without torch, which is slow to import.
    from torch import Tensor

TOLERANCE = 1e-5  # Of a stored design that obeys: single precision passes.


COMBINERS: dict[str, type["Combiner"]] = {}  # Every kind, by its name.


class Parts(NamedTuple):
    """How many of each there are between the antennas and the RF chains."""

    lnas: int
    splitters: int = 0
    shifters: int = 0
    combiners: int = 0
    switches: int = 0
    phase_bits: int | None = None  # Of each shifter. None is any phase.


@dataclass(frozen=True)
class Combiner:
    """Any real matrix. The other kinds restrict it, and their fields are the keys of `receiver`."""

    name: ClassVar[str] = "free"
    # Where a recipe may point the chains. The first is the textbook's choice for several users.
    starts: ClassVar[tuple[str, ...]] = ("equalised", "matched", "modes")
    has_weights: ClassVar[bool] = True  # Whether a gradient can move its rows.

    # Whether each two rows must be the I and Q of one chain, as a wide band's FFT needs.
    is_paired: bool = field(default=False, repr=False, kw_only=True)

    def __init_subclass__(cls) -> None:
        COMBINERS.setdefault(cls.name, cls)

    def on(self, is_complex: bool, is_wide: bool) -> Self:
        """Tied to a kind of link."""
        return replace(self, is_paired=is_wide)

    def chain_of_adc(self, count: int, is_complex: bool) -> np.ndarray:
        """[n_q]: a complex link's chains each have an I, and then a Q."""
        return np.arange(count) // (1 + is_complex)

    def in_phase_first(self, count: int) -> np.ndarray:
        """The order of the ADCs in which all the chains' I come before their Q."""
        return np.argsort(self.chain_of_adc(count, True), kind="stable").reshape(-1, 2).T.ravel()

    def adc_count(self, receive: int) -> int | None:
        """The number of ADCs on `receive` real antenna signals, if this kind fixes it."""
        return None

    def objections(self, adcs: Adcs, receive: int, is_complex: bool) -> Iterator[InputError]:
        """Why it cannot be built on such a link."""
        yield from ()

    def project(self, rows: "Tensor") -> "Tensor":
        """The nearest rows of this kind, up to their norms. It is differentiable."""
        return with_quadratures(rows[..., ::2, :]) if self.is_paired else rows

    def admits(self, rows: np.ndarray) -> bool:
        """Whether unit `rows` are of this kind."""
        return True

    def wiring(self, chains: int, antennas: int) -> np.ndarray:
        """[chains, antennas]: which antennas a chain may take."""
        return np.ones((chains, antennas), bool)

    def relaxed(self) -> "Combiner":
        """The same kind without its discrete choices, which no gradient can make."""
        return self

    def roundings(self, rows: np.ndarray, signal: np.ndarray) -> list[np.ndarray]:
        """Rows of this kind whose outputs are like those of relaxed `rows`.

        `signal` [n_r, any] is a root of the received signal's covariance.
        """
        return [rows]

    def greatest_gain(self, channel: np.ndarray, adcs: Adcs) -> float:
        """A bound on any mode's gain through a combiner of this kind, if it has one of its own."""
        return math.inf

    def parts(self, antennas: int, chains: int) -> Parts:
        """A shifter for each wire. Only a fork needs a splitter, and only a join a combiner.

        A free combiner is charged as phase shifters, which leaves out its variable gains.
        """
        wired = self.wiring(chains, antennas)
        splitters, combiners = (int(np.sum(wired.sum(axis=axis) > 1)) for axis in (0, 1))
        return Parts(antennas, splitters, int(wired.sum()), combiners)


@dataclass(frozen=True)
class Digital(Combiner):
    """An ADC on each antenna's I and Q."""

    name = "digital"
    starts = ("modes",)  # All project to the same.
    has_weights = False

    def chain_of_adc(self, count: int, is_complex: bool) -> np.ndarray:
        """All the antennas' I come first."""
        return np.arange(count) % (count // (1 + is_complex))

    def adc_count(self, receive: int) -> int:
        return receive

    def objections(self, adcs: Adcs, receive: int, is_complex: bool) -> Iterator[InputError]:
        if receive > limits.MAX_ADCS:
            yield InputError(
                f"receiver=digital would need {receive} ADCs, and the limit is {limits.MAX_ADCS}: "
                "use fewer antennas, or receiver=phase_shifters.",
                fix=["receiver=phase_shifters" if is_complex else "receiver=free"],
            )
        elif adcs.count != receive:
            yield InputError(
                f"receiver=digital has an ADC on each of the channel's {receive} real antenna "
                f"signals, so adc.count is {receive}, not {adcs.count}: remove adc.count.",
                fix=["~adc.count"],
            )

    def project(self, rows: "Tensor") -> "Tensor":
        return rows.new_ones(rows.shape[-1]).diag().expand_as(rows)

    def admits(self, rows: np.ndarray) -> bool:
        tapped = np.abs(rows) > TOLERANCE
        return bool((tapped.sum(axis=0) == 1).all() and (tapped.sum(axis=1) == 1).all())

    def parts(self, antennas: int, chains: int) -> Parts:
        return Parts(antennas)


@dataclass(frozen=True)
class Switches(Combiner):
    """Each chain takes one antenna, and no two take the same."""

    name = "switches"
    starts = ("matched", "modes")
    has_weights = False

    def on(self, is_complex: bool, is_wide: bool) -> Self:
        return replace(self, is_paired=is_complex)

    def objections(self, adcs: Adcs, receive: int, is_complex: bool) -> Iterator[InputError]:
        if adcs.count > receive or (is_complex and adcs.count % 2):
            most = min(receive, adcs.count + is_complex * adcs.count % 2)
            yield InputError(
                f"receiver=switches gives each chain an antenna of its own, so adc.count must be "
                f"{'even, and ' * is_complex}at most {receive}, not {adcs.count}.",
                fix=[f"adc.count={most}"],
            )

    def project(self, rows: "Tensor") -> "Tensor":
        """In turn, each chain takes the free antenna on which its row is largest."""
        import torch

        axes = 1 + self.is_paired
        sizes = rows[..., ::axes, :].detach().square().unflatten(-1, (axes, -1)).sum(dim=-2)
        numbers = torch.arange(sizes.shape[-1], device=rows.device)
        taken, chosen = torch.zeros_like(sizes[..., 0, :], dtype=torch.bool), []
        for own in sizes.unbind(dim=-2):
            chosen.append(numbers == own.masked_fill(taken, -1).argmax(dim=-1, keepdim=True))
            taken = taken | chosen[-1]
        found = torch.stack(chosen, dim=-2).to(rows)
        found = with_quadratures(torch.cat([found, 0 * found], -1)) if self.is_paired else found
        return found + 0 * rows

    def admits(self, rows: np.ndarray) -> bool:
        tapped = np.abs(rows) > TOLERANCE
        axes = 1 + self.is_paired
        antennas = tapped.argmax(axis=1).reshape(-1, axes) % (rows.shape[1] // axes)
        is_single = (tapped.sum(axis=1) == 1).all() and tapped.sum(axis=0).max() == 1
        return bool(is_single and not np.ptp(antennas, axis=1).any())

    def parts(self, antennas: int, chains: int) -> Parts:
        """The switch comes first, so only the chosen antennas have an LNA."""
        return Parts(chains, switches=chains)


@dataclass(frozen=True)
class PhaseShifters(Combiner):
    """Chains of equal-magnitude weights. Rows 2k and 2k + 1 are the I and Q of chain k."""

    name = "phase_shifters"
    starts = ("matched", "equalised", "modes")

    phase_bits: int | None = None
    connection: str = "full"  # Or partial: chain k has only the k-th of equal subarrays.

    def __post_init__(self) -> None:
        if self.phase_bits is not None:
            require_whole("receiver.phase_bits", self.phase_bits, 1, limits.MAX_PHASE_BITS)
        if self.connection not in ("full", "partial"):
            raise InputError(
                f"receiver.connection must be full or partial, not {self.connection!r}."
            )

    def objections(self, adcs: Adcs, receive: int, is_complex: bool) -> Iterator[InputError]:
        antennas, chains = receive // (1 + is_complex), -(-adcs.count // 2)
        is_uneven = self.connection == "partial" and antennas % chains
        fitting = max(n for n in range(1, chains + 1) if not (is_uneven and antennas % n))
        if adcs.count % 2:
            yield InputError(
                "receiver=phase_shifters has an I and a Q ADC on each chain, so adc.count must be "
                f"even, not {adcs.count}.",
                fix=[f"adc.count={2 * fitting}"],
            )
        if is_uneven:
            yield InputError(
                f"receiver.connection=partial gives each chain an equal subarray, and {antennas} "
                f"antennas do not divide among {chains} chains: change adc.count.",
                fix=[f"adc.count={2 * fitting}"],
            )
        if not is_complex:
            yield InputError(
                "receiver=phase_shifters turns complex signals, and this channel is real: give a "
                "complex one, or set scenario.complex=true.",
                fix=["scenario.complex=true"],
            )

    def wiring(self, chains: int, antennas: int) -> np.ndarray:
        if self.connection == "full":
            return super().wiring(chains, antennas)
        return np.arange(antennas) * chains // antennas == np.arange(chains)[:, None]

    def project(self, rows: "Tensor") -> "Tensor":
        """Each chain keeps the phases of its I row. Rounding passes gradients straight through."""
        import torch

        real, imaginary = rows[..., ::2, :].chunk(2, dim=-1)
        phases = torch.atan2(imaginary, real + 1e-12)
        if self.phase_bits is not None:
            step = 2 * math.pi / 2**self.phase_bits
            phases = (phases.detach() / step).round() * step + (phases - phases.detach())
        cosines, sines = phases.cos(), phases.sin()
        if self.connection == "partial":
            wired = like(self.wiring(*phases.shape[-2:]), rows)
            cosines, sines = wired * cosines, wired * sines
        return with_quadratures(torch.cat([cosines, sines], dim=-1))

    def admits(self, rows: np.ndarray) -> bool:
        if len(rows) % 2 or rows.shape[1] % 2:
            return False
        real, imaginary = np.split(rows, 2, axis=1)
        wired = self.wiring(len(rows) // 2, real.shape[1])
        weights = (real + 1j * imaginary) * np.sqrt(wired[0].sum())
        in_phase, quadrature = weights[::2], weights[1::2]
        sign = np.sign((quadrature * in_phase.conj()).imag.sum(axis=1, keepdims=True))
        errors = [np.abs(in_phase) - wired, quadrature - 1j * sign * in_phase]
        if self.phase_bits is not None:
            phases = 2**self.phase_bits
            errors.append(np.angle(np.where(wired, in_phase, 1) ** phases) / phases)
        return bool(np.abs(errors).max() < TOLERANCE)

    def relaxed(self) -> "PhaseShifters":
        return replace(self, phase_bits=None)

    def roundings(self, rows: np.ndarray, signal: np.ndarray) -> list[np.ndarray]:
        """One keeps the phase of each chain's output, and one is free to turn it.

        With a leading axis, `signal` has what reaches each chain through its own faults.
        """
        if self.phase_bits is None:
            return [rows]
        antennas = rows.shape[1] // 2
        targets = rows[::2, :antennas] + 1j * rows[::2, antennas:]
        signal = np.broadcast_to(signal, (len(targets), *signal.shape[-2:]))
        arriving = signal[:, :antennas] + 1j * signal[:, antennas:]
        found = np.zeros((2, len(targets), 2, antennas), complex)
        for chain, wired in enumerate(self.wiring(*targets.shape)):
            for may_turn in (0, 1):
                given = targets[chain, wired], arriving[chain, wired], 2**self.phase_bits
                weights = rounded_phases(*given, bool(may_turn))
                found[may_turn, chain][:, wired] = np.outer([1, 1j], weights)
        stacked = np.concatenate([found.real, found.imag], axis=-1).reshape(2, len(rows), -1)
        return list(stacked / np.linalg.norm(stacked, axis=-1, keepdims=True))

    def greatest_gain(self, channel: np.ndarray, adcs: Adcs) -> float:
        """Chains that share no noise at most co-phase their N antennas: sum_k |H_k| / sqrt(N)."""
        if self.connection == "full" and adcs.count > 2:
            return math.inf
        norms = np.linalg.norm(np.stack(np.split(channel, 2), axis=1), ord=2, axis=(1, 2))
        wired = self.wiring(adcs.count // 2, len(norms))
        return float(np.linalg.norm(wired @ norms) / np.sqrt(wired[0].sum()))

    def parts(self, antennas: int, chains: int) -> Parts:
        return super().parts(antennas, chains)._replace(phase_bits=self.phase_bits)


COMBINERS[Combiner.name] = Combiner


def with_quadratures(in_phase: "Tensor") -> "Tensor":
    """Each chain's I row [..., chains, n_r], and after it its Q row."""
    import torch

    first, second = in_phase.chunk(2, dim=-1)
    return torch.stack([in_phase, torch.cat([-second, first], dim=-1)], dim=-2).flatten(-3, -2)
