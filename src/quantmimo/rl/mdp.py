"""The paper's MDP: a state (v, t, X), additive actions, and a rate less a power penalty."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from quantmimo.config.settings import MdpSettings
from quantmimo.estimators.interface import Estimate
from quantmimo.link.layout import Layout
from quantmimo.link.modes import join, rms_amplitude, squared_norms, unit_rows
from quantmimo.link.user_layout import UserLayout
from quantmimo.search.starts import portfolio, symmetric_start

MAX_SHAPE = 2.0


def onto_grid(values: np.ndarray, m: float | None, delta: float | None) -> np.ndarray:
    """Theorem 1's projection: the nearest multiple of `delta` within [-m, m]."""
    if delta is not None:
        values = np.round(values / delta) * delta
        m = None if m is None else np.floor(m / delta + 1e-9) * delta
    return values if m is None else np.clip(values, -m, m)


@dataclass(frozen=True)
class Mdp:
    layout: Layout
    settings: MdpSettings

    @property
    def carries_logits(self) -> bool:
        """With learned starts, a logit per point follows the state. No action changes them."""
        return self.settings.starts == "learned"

    @property
    def width(self) -> int:
        return self.layout.size + self.carries_logits * self.layout.points

    @property
    def starts(self) -> np.ndarray:
        """[starts, width]: the fixed, geometric ones."""
        build = symmetric_start if self.settings.starts == "symmetric" else portfolio
        states = np.pad(build(self.layout), ((0, 0), (0, self.width - self.layout.size)))
        return self.step(states, np.zeros(self.layout.size))

    def step(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """Add the action, then restore unit combiner rows and ascending thresholds.

        Points that carry their logits are also scaled back onto the power budget.
        """
        states, logits = np.split(states, [self.layout.size], axis=-1)
        rows, thresholds, points = self.layout.split(states + actions)
        rows = unit_rows(rows)[0]
        m = self.settings.m
        delta = self.settings.delta
        if delta is not None:  # A row that would round to zero keeps its largest entry.
            largest = np.abs(rows) == np.abs(rows).max(axis=-1, keepdims=True)
            rows = np.where(largest, np.sign(rows) * np.maximum(np.abs(rows), delta), rows)
        if thresholds.shape[-1] > 1:
            thresholds = np.sort(thresholds, axis=-1)
        if self.carries_logits:
            points = points / rms_amplitude(special.softmax(logits, axis=-1), points)
        moved = onto_grid(join(rows, thresholds, points), m, delta)
        logits = np.broadcast_to(logits, (*moved.shape[:-1], logits.shape[-1]))
        return np.concatenate([moved, logits], axis=-1)

    def reward(self, states: np.ndarray, estimate: Estimate) -> np.ndarray:
        """I* - lambda |E|X|^2 - P_T|^+, with power in units of P_T."""
        if not self.layout.hardware.is_free:  # Projecting a state puts it on the budget.
            return estimate.bits
        costs = squared_norms(self.layout.split(states).points)
        power = np.einsum("...x,...x->...", estimate.probabilities, costs)
        return estimate.bits - self.settings.power_penalty * np.maximum(power - 1, 0)


@dataclass(frozen=True)
class UserMdp(Mdp):
    """At real sizes: one start, and a state that stays on the hardware whatever is added."""

    layout: UserLayout

    @property
    def starts(self) -> np.ndarray:
        return self.layout.start()[None]

    def step(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """Add the action, then restore each chain's mix to unit norm."""
        moved = states + actions
        mix, shapes = self.layout.by_chain(moved)
        mix /= np.sqrt(np.sum(mix**2, axis=(-2, -1), keepdims=True)) + 1e-30
        shapes.clip(-MAX_SHAPE, MAX_SHAPE, out=shapes)
        return moved
