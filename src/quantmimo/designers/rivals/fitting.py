"""From a design problem to a rival's `Array`, and from its weights to a whole receiver."""

import numpy as np

from quantmimo.designers.rivals.array import Array, Spectrum
from quantmimo.link.arrays import adjoint, phases, squared
from quantmimo.link.channels import nearest_complex, power_budget, real_form
from quantmimo.link.directions import strongest_directions
from quantmimo.link.hardware.combiners import PhaseShifters
from quantmimo.link.hardware.inputs import Qam
from quantmimo.link.hardware.pam_thresholds import adc_thresholds
from quantmimo.link.hardware.subarrays import assigned_users
from quantmimo.link.hardware.thresholds import Uniform
from quantmimo.link.modes import unit_rows
from quantmimo.link.problem import Problem

SAME_DIRECTION = 0.999
DIRECTIONS_PER_CHAIN = 4  # That stand for a band. Weaker ones could not be nulled anyway.
MOST_SUBCARRIERS = 256  # In a rival's spectrum. Of more, so many are taken evenly.


def noise_powers(problem: Problem) -> np.ndarray:
    """[links, 1, 1]: 1 + P_T error_variance, as a CSI error acts much like further noise."""
    variances = problem.knowledge.variances(problem.channels).mean(axis=-1, keepdims=True)
    return 1 + variances * power_budget(problem.snrs_db)[:, None, None]


def array_of(problem: Problem) -> Array:
    """The users are in the order in which the chains should take them."""
    band, axes, hardware = problem.grid, 1 + problem.is_complex, problem.hardware
    users, others = (
        band.response(nearest_complex(each) if problem.is_complex else each)
        / np.sqrt(noise_powers(problem))[:, None]
        for each in (problem.channels, np.sqrt(axes) * problem.interference)
    )
    *_, antennas, count = users.shape
    users = users * np.sqrt(power_budget(problem.snrs_db) / count)[:, None, None, None]
    wired = hardware.combiner.wiring(-(-problem.adcs.count // axes), antennas)
    levels = hardware.thresholds.levels(problem.adcs)[::axes]
    order = _user_order(strongest_directions(users, 1), wired, levels)
    users = np.take_along_axis(users, order[:, None, None], axis=3)
    taken = np.argsort(band.bins)[:: -(-band.used // MOST_SUBCARRIERS)]
    taken = taken[np.argsort(np.abs(band.bins[taken]), kind="stable")]
    boost = band.share**-0.5  # The used subcarriers share all the power.
    kept = DIRECTIONS_PER_CHAIN * -(-len(wired) // count)
    bits = getattr(hardware.combiner, "phase_bits", None)
    return Array(
        strongest_directions(users, kept),
        wired,
        strongest_directions(others, kept),
        Spectrum(users[:, taken] * boost, others[:, taken] * boost, band.share),
        isinstance(hardware.combiner, PhaseShifters),
        2**bits if bits else 0,
        hardware.thresholds.distortions(problem.adcs)[::axes],
    )


def _user_order(channels: np.ndarray, wired: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """[links, users]: by subarray, or the strongest first. It gets the finest chain."""
    if not wired.all():
        return np.array([assigned_users(each, wired) for each in channels])
    order = np.argsort(-squared(channels).sum(axis=1), axis=1, kind="stable")
    if len(wired) != channels.shape[2]:
        return order
    if (levels == levels[0]).all():
        return np.sort(order)
    return order[:, np.argsort(-levels, kind="stable").argsort()]


def combiners_of(problem: Problem, array: Array, weights: np.ndarray) -> np.ndarray:
    """Real unit rows [links, n_q, n_r] on the hardware.

    Each chain is turned so that the gain of the user that it hears best is real. Copies of a chain
    are turned apart, unless free thresholds can interleave. Coarse phases are then rounded.
    """
    import torch  # It is slow to import, and free hardware has no rivals.

    rows, combiner = weights, problem.hardware.combiner
    if problem.is_complex:
        heard = weights @ array.channels
        own = np.take_along_axis(heard, squared(heard).argmax(axis=2, keepdims=True), axis=2)
        turns = phases(own).conj()
        if isinstance(problem.hardware.thresholds, Uniform):
            place, copies = _copies(weights)
            turns = turns * np.exp(0.5j * np.pi * place / copies)[..., None]
        rows = real_form((turns * weights)[:, :, None]).reshape(len(weights), 2 * array.chains, -1)
    projected = combiner.relaxed().project(torch.tensor(rows[:, : problem.adcs.count]))
    rows = unit_rows(projected.numpy())[0]
    if combiner == combiner.relaxed():
        return rows
    signals = real_form(array.arriving) / np.sqrt(2)
    return np.stack([combiner.roundings(*pair)[0] for pair in zip(rows, signals, strict=True)])


def qam_thresholds(problem: Problem, combiners: np.ndarray) -> np.ndarray:
    """[links, n_q, levels - 1]: the best for the PAM that each ADC hears best, if any."""
    qam, kind = problem.hardware.input, problem.hardware.thresholds
    assert isinstance(qam, Qam)
    shares = power_budget(problem.snrs_db)[:, None, None] / problem.channels.shape[2]
    powers = shares * (combiners @ problem.channels) ** 2
    totals = noise_powers(problem)[..., 0] + powers.sum(axis=2) + problem.leaked_powers(combiners)
    powers = problem.grid.flat_part(powers) * (not qam.is_gaussian)
    rest = totals - powers.sum(axis=2)
    cuts = adc_thresholds(powers, rest, qam, kind, problem.adcs, _copies(combiners))
    return np.sqrt(totals)[..., None] * cuts


def _copies(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each of [links, rows]: how many earlier ones have its direction, and how many in all."""
    overlaps = squared(rows @ adjoint(rows))
    norms = np.sqrt(np.einsum("lii->li", overlaps))
    is_same = overlaps >= SAME_DIRECTION * norms[:, None] * norms[..., None]
    return np.tril(is_same, -1).sum(axis=2), is_same.sum(axis=2)
