"""Commands that deliver a design through faulty phase shifters, whose faults are known."""

import numpy as np

from quantmimo.adaptation.bench import Bench, Setting, turned
from quantmimo.adaptation.taps import Taps
from quantmimo.link.arrays import phases
from quantmimo.link.channels import real_form
from quantmimo.link.hardware.turning import turns_towards

STEPS = 8


def delivering(wanted: Setting, faults: np.ndarray, taps: Taps, interferers: np.ndarray) -> Setting:
    """The command w whose w f hears the users G as the `wanted` v does, and no interferer J.

    The faults' phases can be undone. Their sizes would fill every null, so Gauss-Newton steps turn
    the weights by the d of least |w f G - v G|^2 + |w f J|^2 + c |d|^2 / N. Only the users'
    flat part counts in G.

    Args:
        wanted: For shifters without faults.
        faults: f, [chains, antennas].
        taps, interferers: The users, and J [antennas, any], over unit noise.
    """
    sizes = np.abs(faults).mean(axis=1, keepdims=True)
    users = taps.band.flat_part(taps.gains[..., 0] * taps.basis[0, 0])
    targets = np.pad(wanted.chains @ users, ((0, 0), (0, interferers.shape[1])))
    delivered, arriving = wanted.chains * np.abs(faults) / sizes, np.hstack([users, interferers])
    turns = turns_towards(delivered, arriving, targets, np.zeros(delivered.shape), STEPS)
    chains = wanted.chains * np.exp(1j * turns) * phases(faults).conj()
    return Setting.of(chains, wanted.thresholds * sizes.repeat(2, axis=0))


def in_steps(setting: Setting, faults: np.ndarray, arriving: np.ndarray, bench: Bench) -> Setting:
    """The same on shifters that move in steps. Rounding each phase alone would fill the nulls.

    `arriving` is [antennas, any]: the users and the interferers, over unit noise.
    """
    combiner, turns = bench.hardware.combiner, phases(bench.gains)
    if combiner == combiner.relaxed():
        return setting
    commanded = turned(setting.combiner, turns.conj())
    rows = combiner.roundings(commanded, real_form(faults[..., None] * arriving))[0]
    return Setting(turned(rows, turns), setting.thresholds)
