"""Commands that deliver a design through faulty phase shifters, whose faults are known."""

import numpy as np

from quantmimo.adaptation.bench import Setting
from quantmimo.adaptation.taps import Taps
from quantmimo.link.arrays import phases

STEPS = 4
TURN_COST = 2.0  # As in nulling: turns d of N weights cost about this times |d|^2 / N in SINR.


def delivering(wanted: Setting, faults: np.ndarray, taps: Taps, interferers: np.ndarray) -> Setting:
    """The command w whose w f hears the users G as the `wanted` v does, and no interferer J.

    The faults' phases can be undone. Their sizes would fill every null, so Gauss-Newton steps turn
    the weights by the d of least |w f G - v G|^2 + |w f J|^2 + c |d|^2 / N. On a wide band no
    chain nulls a user, so the first term is left out.

    Args:
        wanted: For shifters without faults.
        faults: f, [chains, antennas].
        taps, interferers: The users, and J [antennas, any], over unit noise.
    """
    sizes = np.abs(faults).mean(axis=1, keepdims=True)
    users = taps.gains[:, :0, 0] if taps.band.is_wide else taps.gains[..., 0] * taps.basis[0]
    turns = _turns(wanted.chains, np.abs(faults) / sizes, users, interferers)
    chains = wanted.chains * np.exp(1j * turns) * phases(faults).conj()
    return Setting.of(chains, wanted.thresholds * sizes.repeat(2, axis=0))


def _turns(
    wanted: np.ndarray, sizes: np.ndarray, users: np.ndarray, interferers: np.ndarray
) -> np.ndarray:
    arriving = np.hstack([users, interferers])
    targets = np.pad(wanted @ users, ((0, 0), (0, interferers.shape[1])))
    ridge = TURN_COST / np.count_nonzero(wanted[0]) * np.eye(2 * arriving.shape[1])
    turns = np.zeros(wanted.shape)
    for _ in range(STEPS):
        delivered = wanted * sizes * np.exp(1j * turns)
        moves, missed = 1j * delivered[..., None] * arriving, delivered @ arriving - targets
        jacobian, missed = (np.concatenate([a.real, a.imag], axis=-1) for a in (moves, missed))
        left = missed[..., None] - jacobian.mT @ turns[..., None]
        turns = -(jacobian @ np.linalg.solve(jacobian.mT @ jacobian + ridge, left))[..., 0]
    return turns
