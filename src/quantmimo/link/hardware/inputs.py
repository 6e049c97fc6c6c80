"""The kinds of channel input. Points are real, [..., n_t], in units of sqrt(P_T)."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from quantmimo import limits
from quantmimo.errors import InputError, refuse, require_whole
from quantmimo.link.channels import power_budget, require_snr
from quantmimo.link.hardware.combiners import TOLERANCE
from quantmimo.link.streams import Stream, summed, total_power

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(frozen=True)
class Input:
    """Any points and probabilities. The other kinds restrict them, by the keys of `input`."""

    name: ClassVar[str] = "free"
    is_gaussian: ClassVar[bool] = False

    def on(self, transmit: int, is_complex: bool) -> Self:
        """Tied to a link with `transmit` real dimensions."""
        return self

    def objections(self) -> Iterator[InputError]:
        """Why it cannot be sent on that link."""
        yield from ()

    @property
    def alphabets(self) -> list[np.ndarray] | None:
        """Each user's own points [points, n_t], if this kind fixes them."""
        return None

    @property
    def point_count(self) -> int | None:
        """Of all users together, if this kind fixes it."""
        return None

    @property
    def is_shaped(self) -> bool:
        """Whether the probabilities are free."""
        return True

    def project(self, points: "Tensor", logs: "Tensor") -> tuple["Tensor", "Tensor"]:
        """The nearest of this kind to `points` and their log-probabilities, on the power budget."""
        power = (logs.exp()[..., None] * points**2).sum(dim=(-2, -1), keepdim=True)
        return points * power.rsqrt(), logs

    def scales(self, powers: "Tensor") -> "Tensor":
        """What multiplies each transmit dimension, with `powers` [..., n_t], to meet the budget."""
        return powers.sum(dim=-1, keepdim=True).rsqrt()

    def regrouped(self, streams: Sequence[Stream]) -> Sequence[Stream]:
        """The same input, in the streams that a design of this kind has."""
        return streams

    def admits(self, streams: Sequence[Stream]) -> bool:
        return True

    def shares_within(self, streams: Sequence[Stream], budget: float) -> bool:
        """Whether an admitted input keeps any limits on single users' powers."""
        return True

    def most_bits(self, gains: np.ndarray) -> float:
        """A bound on the rate, if this kind has one of its own. `gains` are at full power."""
        return math.inf


@dataclass(frozen=True)
class Qam(Input):
    """Each transmit antenna is a user, with a square QAM at equal power; PAM on a real channel."""

    name = "qam"

    order: int | tuple[int, ...] = 16  # Of all users, or of each.
    shaping: bool = False
    power_control: bool = False  # Whether a user may send less than its share.
    users: int = field(default=0, repr=False)  # These two come from the link, and are no keys.
    axes: int = field(default=1, repr=False)

    def __post_init__(self) -> None:
        is_listed = isinstance(self.order, list | tuple) and len(self.order) > 0
        object.__setattr__(self, "order", tuple(self.order) if is_listed else self.order)  # type: ignore[arg-type]
        for order in self.order if isinstance(self.order, tuple) and is_listed else [self.order]:
            require_whole("input.order", order, 2, limits.MAX_QAM_ORDER)
        for key, value in (("shaping", self.shaping), ("power_control", self.power_control)):
            if value not in (True, False):
                raise InputError(f"input.{key} must be true or false, not {value!r}.")

    def on(self, transmit: int, is_complex: bool) -> Self:
        axes = 1 + is_complex
        tied = replace(self, users=transmit // axes, axes=axes)
        is_alike = len(set(tied.orders)) == 1 and len(tied.orders) == tied.users
        return replace(tied, order=tied.orders[0]) if is_alike else tied

    def objections(self) -> Iterator[InputError]:
        if len(self.orders) != self.users:
            yield InputError(
                f"input.order lists {len(self.orders)} users, and the channel has {self.users}: "
                "give one number, or one for each user."
            )
        for order, side in dict(zip(self.orders, self.sides, strict=True)).items():
            if side**self.axes != order:
                yield InputError(
                    f"input.order={order} is no square: square QAM has 4, 16, 64, ...",
                    fix=[f"input.order={4 ** math.ceil(math.log2(order) / 2)}"],
                )

    @property
    def orders(self) -> tuple[int, ...]:
        return self.order if isinstance(self.order, tuple) else (self.order,) * self.users

    @property
    def sides(self) -> list[int]:
        """Each user's levels on one axis."""
        return [math.isqrt(order) if self.axes == 2 else order for order in self.orders]

    @property
    def side(self) -> int:
        """For code that needs all users alike."""
        return max(self.sides)

    @cached_property
    def alphabets(self) -> list[np.ndarray]:
        """Equiprobable, each has the power 1 / users."""
        alphabets = []
        for side, user in zip(self.sides, np.eye(self.users), strict=True):
            grid = np.indices((side,) * self.axes).reshape(self.axes, -1).T - (side - 1) / 2
            grid /= np.sqrt(self.users * np.mean(np.sum(grid**2, axis=1)))
            alphabets.append(np.kron(grid, user))
        return alphabets

    def streams(self, snr_db: float) -> list[Stream]:
        """Each user's equiprobable points, at its share of the power."""
        refuse(list(self.objections()))
        require_snr(snr_db)
        amplitude = np.sqrt(power_budget(snr_db))
        return [Stream(amplitude * own, np.full(len(own), 1 / len(own))) for own in self.alphabets]

    @property
    def point_count(self) -> int:
        return math.prod(self.orders)

    @property
    def is_shaped(self) -> bool:
        return self.shaping

    def project(self, points: "Tensor", logs: "Tensor") -> tuple["Tensor", "Tensor"]:
        """With shaping, each user keeps its marginal distribution."""
        import torch

        own = logs.new_tensor(np.stack(self.alphabets))
        digits = np.indices(self.orders).reshape(self.users, -1)
        is_sent = logs.new_tensor(np.eye(self.orders[0])[digits])  # [users, points, order]
        chances = logs.exp() if self.shaping else 1 + 0 * logs
        marginals = torch.einsum("...x,uxm->...um", chances, is_sent) + 1e-20
        marginals = marginals / marginals.sum(dim=-1, keepdim=True)
        scales = (self.users * (marginals * (own**2).sum(dim=-1)).sum(dim=-1)).rsqrt()
        # Shaped users may have a mean, but on axes of their own, so their powers still add.
        constellation = torch.einsum("...u,uxt->...xt", scales, is_sent @ own)
        return constellation, torch.einsum("...um,uxm->...x", marginals.log(), is_sent)

    def scales(self, powers: "Tensor") -> "Tensor":
        by_user = powers.unflatten(-1, (self.axes, self.users)).sum(dim=-2)
        scales = (self.users * by_user).rsqrt().tile(self.axes)
        return scales.clamp(max=1) if self.power_control else scales

    def regrouped(self, streams: Sequence[Stream]) -> Sequence[Stream]:
        """One for each user, I before Q."""
        axes = [int(np.abs(points).max(axis=0).argmax()) for points, _ in streams]
        by_user = defaultdict(list)
        for index in np.argsort(axes):
            by_user[axes[index] % self.users].append(streams[index])
        return [summed(by_user[user]) for user in sorted(by_user)]

    def most_bits(self, gains: np.ndarray) -> float:
        """The bits sent, and sum_k log2(1 + g_k^2 / n_t) / 2 for an even spread of power.

        Shaping may put all of a user's power on I or on Q.
        """
        share = 1 / (self.users * (1 if self.shaping else self.axes))
        unquantised = 0.5 * np.log2(1 + share * gains**2).sum()
        return min(math.log2(self.point_count), float(unquantised))

    def admits(self, streams: Sequence[Stream]) -> bool:
        """Each stream holds whole users, independent and on the grid, at an allowed power."""
        share = total_power(streams) / self.users
        seen = []
        for points, probabilities in streams:
            by_user = points.reshape(len(points), self.axes, self.users)
            sending = self._sending(by_user, share)
            symbols = [self._symbols(by_user, user, probabilities, share) for user in sending]
            on_grid = [each for each in symbols if each is not None]
            if len(on_grid) < len(symbols) or not self._are_independent(
                on_grid, sending, probabilities
            ):
                return False
            seen += sending
        return sorted(seen) == list(range(self.users))

    def shares_within(self, streams: Sequence[Stream], budget: float) -> bool:
        most = budget / self.users * (1 + 10 * TOLERANCE)
        return not self.power_control or all(user.power <= most for user in self.by_user(streams))

    def by_user(self, streams: Sequence[Stream]) -> list[Stream]:
        """The same input, which must be admitted, with each user's points as in `alphabets`."""
        share = total_power(streams) / self.users
        users, alphabets = {}, self.alphabets
        for points, probabilities in streams:
            by_user = points.reshape(len(points), self.axes, self.users)
            for user in self._sending(by_user, share):
                numbers = self._symbols(by_user, user, probabilities, share)
                assert numbers is not None
                own = Stream(
                    alphabets[user], np.bincount(numbers, probabilities, self.orders[user])
                )
                power = probabilities @ np.sum(by_user[..., user] ** 2, axis=1)
                users[user] = Stream(own[0] * np.sqrt(power / own.power), own[1] / own[1].sum())
        return [users[user] for user in range(self.users)]

    @property
    def labels(self) -> np.ndarray | None:
        """[points, bits]: those of TS 38.211, if all users have one order, a power of two.

        They are Gray labels, with the bits of I and Q in turn, the signs first.
        """
        width = self.side.bit_length() - 1
        if self.side != 2**width or len(set(self.orders)) > 1:
            return None
        places = np.indices((self.side,) * self.axes).reshape(self.axes, -1).T
        bits = (places ^ places >> 1)[..., None] >> np.arange(width)[::-1] & 1
        return 1 - bits.mT.reshape(self.orders[0], -1)

    def _sending(self, by_user: np.ndarray, power: float) -> list[int]:
        return np.flatnonzero(np.abs(by_user).max(axis=(0, 1)) > TOLERANCE * power**0.5).tolist()

    def _symbols(
        self, by_user: np.ndarray, user: int, chances: np.ndarray, power: float
    ) -> np.ndarray | None:
        """The number of each of one user's points, or None if they are not its QAM."""
        sent, side = by_user[..., user], self.sides[user]
        places = (sent / np.abs(sent).max() + 1) * (side - 1) / 2
        on_grid = np.allclose(places, places.round(), 0, TOLERANCE * side)
        at_power = np.isclose(chances @ (sent**2).sum(axis=1), power, 10 * TOLERANCE, 0)
        numbers = places.round().astype(int) @ side ** np.arange(self.axes)[::-1]
        return numbers if on_grid and (at_power or self.power_control) else None

    def _are_independent(
        self, symbols: list[np.ndarray], users: list[int], chances: np.ndarray
    ) -> bool:
        product = np.ones(len(chances))
        for numbers, user in zip(symbols, users, strict=True):
            own = np.bincount(numbers, chances)[numbers]
            product *= own if self.shaping else 1 / self.orders[user]
        return np.allclose(chances, product, 10 * TOLERANCE, 1e-9)


@dataclass(frozen=True)
class Gaussian(Qam):
    """Each user sends a Gaussian codebook at equal power. A QPSK stands for its covariance."""

    name = "gaussian"
    is_gaussian = True

    order: int | tuple[int, ...] = field(default=4, repr=False)
    shaping: bool = field(default=False, repr=False)
    power_control: bool = field(default=False, repr=False)

    def on(self, transmit: int, is_complex: bool) -> Self:
        return replace(super().on(transmit, is_complex), order=2 ** (1 + is_complex))

    def most_bits(self, gains: np.ndarray) -> float:
        return float(0.5 * np.log2(1 + gains**2 / (self.users * self.axes)).sum())


INPUTS = {kind.name: kind for kind in (Input, Qam, Gaussian)}
