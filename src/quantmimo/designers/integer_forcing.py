"""Ascent from a chain that hears a sum of three users, each turned by a multiple of 90 degrees.

Users that are hard to part may have a sum that is easy to hear, as in the integer forcing of Zhan,
Nazer, Erez and Gastpar. The sum lies on a grid, so thresholds between its points meet little noise.
That optimum is too narrow for a random start to find. A sum of two would put a point at zero, on a
threshold.
"""

from dataclasses import dataclass
from itertools import combinations, product
from typing import cast

import numpy as np

from quantmimo.designers.ascent import Ascent
from quantmimo.designers.guides import Stage
from quantmimo.designers.interface import Designer, Hints
from quantmimo.designers.recipes import RECIPE_LINKS
from quantmimo.designers.rivals.array import Array
from quantmimo.designers.rivals.equalisers import mmse, nulling
from quantmimo.designers.rivals.fitting import array_of, combiners_of, qam_thresholds
from quantmimo.link.channels import power_budget
from quantmimo.link.design import Design
from quantmimo.link.hardware.inputs import Qam
from quantmimo.link.hardware.nulling import error_covariance
from quantmimo.link.problem import Problem

TERMS = 3
SPAN = 2.7  # Of all the levels, in units of the rms. They are then about equally likely.
MARGIN = 2.0  # From a point of the grid to a threshold, in standard deviations of the sum's error.
MOST_USERS = 16  # The sums to try grow with the cube.
STAGES = (Stage(3, 15, 128, 1.0), Stage(1, 40, 256, 0.5))  # Annealing would blur the grid.


@dataclass(frozen=True)
class IntegerForcing(Designer):
    """A link of the batch that has no clean sum keeps the latest proposal."""

    name = Ascent.name
    effort: float = 1.0

    def applies(self, problem: Problem) -> bool:
        hardware, sent = problem.hardware, problem.hardware.input
        has_grid = isinstance(sent, Qam) and not (sent.is_gaussian or hardware.is_mixed)
        has_terms = isinstance(sent, Qam) and TERMS <= sent.users <= MOST_USERS
        can_sum = has_grid and has_terms and hardware.combiner.has_weights
        return can_sum and any(forced_sum(link) is not None for link in problem)

    def batch_size(self, problem: Problem) -> int:
        return RECIPE_LINKS

    def propose(self, problem: Problem, rng: np.random.Generator, hints: Hints) -> list[Design]:
        found = list(hints[-1])
        for index, link in enumerate(problem):
            if (mix := forced_sum(link)) is not None:
                array = array_of(link)
                chains = np.flatnonzero(mix[array.owners]).tolist()
                starts = [_forced(link, array, mix, chain) for chain in chains]
                (found[index],) = Ascent(self.effort).climb(link, [starts], STAGES, rng)
        return found


def forced_sum(link: Problem) -> np.ndarray | None:
    """[users]: the cleanest sum, if it is cleaner than any one user and its grid can be seen."""
    array, qam = array_of(link), cast(Qam, link.hardware.input)
    errors = error_covariance(array.arriving[0])[: qam.users, : qam.users]
    mix, error = cleanest_sum(errors, (1, -1, 1j, -1j)[: 2 * qam.axes])
    is_seen = MARGIN * np.sqrt(error) < _gap(qam) / 2
    is_cleanest = error < errors.diagonal().real.min()
    return mix if is_seen and is_cleanest and mix[array.owners].any() else None


def _gap(qam: Qam) -> float:
    """Between the points of a PAM of unit power."""
    return np.sqrt(12 / (qam.side**2 - 1))


def cleanest_sum(errors: np.ndarray, turns: tuple[complex, ...]) -> tuple[np.ndarray, float]:
    """The a with the least a P a^H, and that value: the MMSE of a . s, for the users' errors P."""
    users = np.eye(len(errors))[list(combinations(range(len(errors)), TERMS))]
    factors = np.array([(1, *others) for others in product(turns, repeat=TERMS - 1)])
    mixes = (factors @ users).reshape(-1, len(errors))
    values = np.sum((mixes @ errors) * mixes.conj(), axis=1).real
    return mixes[values.argmin()], float(values.min())


def _forced(link: Problem, array: Array, mix: np.ndarray, chain: int) -> Design:
    """The other chains keep their users. This one's step is a whole number of the grid's gaps."""
    qam, mixes = cast(Qam, link.hardware.input), array.own_users.astype(mix.dtype)
    mixes[chain] = np.pad(mix, (0, mixes.shape[1] - len(mix))) / TERMS**0.5
    weights = (nulling if array.has_phase_shifters else mmse)(array, mixes)
    (rows,) = combiners = combiners_of(link, array, weights)
    (thresholds,) = qam_thresholds(link, combiners)
    own, levels = slice(qam.axes * chain, qam.axes * (chain + 1)), link.adcs.levels
    power = power_budget(link.snr_db) * np.mean((rows[own] @ link.channel) ** 2)
    gap = _gap(qam) * np.sqrt(power / TERMS)
    least = gap * (1 + levels % 2)  # With odd levels, thresholds lie at halves of a step.
    step = least * max(1, np.round(SPAN * np.sqrt(power) / levels / least))
    thresholds[own] = step * (np.arange(levels - 1) - (levels - 2) / 2)
    return link.qam_designs(combiners, thresholds[None])[0]
