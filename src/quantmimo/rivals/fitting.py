"""From a design problem to a rival's `Array`, and from its weights to a whole receiver."""

from dataclasses import replace

import numpy as np

from quantmimo.link.arrays import adjoint, phases, squared
from quantmimo.link.channels import nearest_complex, power_budget, real_form
from quantmimo.link.hardware.combiners import PhaseShifters
from quantmimo.link.hardware.inputs import Qam
from quantmimo.link.hardware.pam_thresholds import pam_thresholds
from quantmimo.link.hardware.subarrays import assigned_users
from quantmimo.link.hardware.thresholds import Uniform, padded
from quantmimo.link.modes import unit_rows
from quantmimo.link.problem import Problem
from quantmimo.rivals.array import Array
from quantmimo.rivals.band import band_array

SAME_DIRECTION = 0.999


def noise_powers(problem: Problem) -> np.ndarray:
    """[links, 1, 1]: 1 + P_T error_variance, as a CSI error acts much like further noise."""
    variances = problem.knowledge.variances(problem.channels).mean(axis=-1, keepdims=True)
    return 1 + variances * power_budget(problem.snrs_db)[:, None, None]


def array_of(problem: Problem) -> Array:
    """The users are in the order in which the chains should take them."""
    channels = nearest_complex(problem.channels) if problem.is_complex else problem.channels
    _, antennas, users = channels.shape
    combiner = problem.hardware.combiner
    wired = combiner.wiring(-(-problem.adcs.count // (1 + problem.is_complex)), antennas)
    has_shifters = isinstance(combiner, PhaseShifters)
    phase_count = 2**bits if (bits := getattr(combiner, "phase_bits", None)) else 0
    kind = problem.hardware.thresholds
    by_chain = kind.levels(problem.adcs)[:: 1 + problem.is_complex].tolist()
    distortions = np.array([kind.quantiser(levels).distortion for levels in by_chain])
    if problem.band is not None:
        array = band_array(problem, wired, has_shifters, phase_count)
        return replace(array, distortions=distortions)
    powers = power_budget(problem.snrs_db)[:, None, None] / users
    channels = channels * np.sqrt(powers / noise_powers(problem))
    if not wired.all():
        order = np.array([assigned_users(each, wired) for each in channels])
    else:
        order = np.argsort(-squared(channels).sum(axis=1), axis=1, kind="stable")
    levels = problem.hardware.thresholds.mixed_levels
    if levels and wired.all() and len(wired) == users:  # The strongest gets the finest chain.
        ranks = np.argsort(-np.array(levels[:: 1 + problem.is_complex]), kind="stable").argsort()
        order = order[:, ranks]
    if len(wired) != users or not wired.all() or levels:
        channels = np.take_along_axis(channels, order[:, None], axis=2)
    others = problem.interferers
    if others is not None:
        others = nearest_complex(np.sqrt(2) * others) if problem.is_complex else others
        others = others / np.sqrt(noise_powers(problem))
    return Array(channels, wired, has_shifters, phase_count, others, None, distortions)


def combiners_of(problem: Problem, array: Array, weights: np.ndarray) -> np.ndarray:
    """Real unit rows [links, n_q, n_r] on the hardware.

    Each chain is turned so that the gain of the user that it hears best is real. Copies of a chain
    are turned apart, unless free thresholds can interleave. Coarse phases are then rounded.
    """
    rows = weights
    if problem.is_complex:
        heard = weights @ array.channels
        own = np.take_along_axis(heard, squared(heard).argmax(axis=2, keepdims=True), axis=2)
        turns = phases(own).conj()
        if isinstance(problem.hardware.thresholds, Uniform):
            place, copies = _copies(weights)
            turns = turns * np.exp(0.5j * np.pi * place / copies)[..., None]
        rows = real_form((turns * weights)[:, :, None]).reshape(len(weights), 2 * array.chains, -1)
    rows = unit_rows(rows[:, : problem.adcs.count])[0]
    if not array.phase_count:
        return rows
    rounded = problem.hardware.combiner.roundings
    signals = real_form(array.arriving) / np.sqrt(2)
    return np.stack([rounded(*pair)[0] for pair in zip(rows, signals, strict=True)])


def qam_thresholds(problem: Problem, combiners: np.ndarray) -> np.ndarray:
    """[links, n_q, levels - 1]: the best for the PAM that each ADC hears best."""
    qam, kind, levels = problem.hardware.input, problem.hardware.thresholds, problem.adcs.levels
    assert isinstance(qam, Qam)
    shares = power_budget(problem.snrs_db)[:, None, None] / problem.channels.shape[2]
    powers = shares * (combiners @ problem.channels) ** 2
    own, totals = powers.max(axis=2), noise_powers(problem)[..., 0] + powers.sum(axis=2)
    totals = totals + problem.leaked_powers(combiners)
    sinrs = own / np.maximum(totals - own, 1)
    place, copies = _copies(combiners)
    cuts = np.empty((*sinrs.shape, levels - 1))
    sides = np.array(qam.sides)[powers.argmax(axis=2) % qam.users]
    kinds = np.stack(np.broadcast_arrays(sides, kind.levels(problem.adcs), copies), axis=-1)
    for side, own_levels, count in set(map(tuple, kinds.reshape(-1, 3).tolist())):
        chosen = (kinds == (side, own_levels, count)).all(axis=-1)
        options = pam_thresholds(sinrs[chosen], side, type(kind)(), own_levels, count)
        cuts[chosen] = padded(options[np.arange(len(options)), place[chosen]], levels - 1)
    return np.sqrt(totals)[..., None] * cuts


def _copies(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each of [links, rows]: how many earlier ones have its direction, and how many in all."""
    overlaps = squared(rows @ adjoint(rows))
    norms = np.sqrt(np.einsum("lii->li", overlaps))
    is_same = overlaps >= SAME_DIRECTION * norms[:, None] * norms[..., None]
    return np.tril(is_same, -1).sum(axis=2), is_same.sum(axis=2)
