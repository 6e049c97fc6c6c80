"""Choosing one chain's weights from a few phases. Rounding each alone is far from the best."""

import numpy as np

COMMON_PHASES = 32
LEAST_GAIN = 1e-9


def rounded_phases(
    target: np.ndarray, signal: np.ndarray, phases: int, may_turn: bool
) -> np.ndarray:
    """Roots of unity w whose output w^H y best estimates the signal in target^H y.

    For y = S x + CN(0, 2 I) that maximises Re(w^H S S^H target) / sqrt(|S^H w|^2 + 2 N), or the
    magnitude if the output `may_turn`. It sweeps a common phase, then turns single weights.
    """
    step = 2 * np.pi / phases
    wanted = signal @ (signal.conj().T @ target)
    floor = 2 * len(target)

    def merit(matches: np.ndarray, powers: np.ndarray) -> np.ndarray:
        return (np.abs(matches) if may_turn else matches.real) / np.sqrt(powers + floor)

    offsets = step * (np.arange(COMMON_PHASES)[:, None] / COMMON_PHASES - 0.5)
    swept = np.exp(1j * step * np.round((np.angle(target) + offsets) / step))
    powers = np.sum(np.abs(swept @ signal.conj()) ** 2, axis=1)
    weights = swept[merit(swept.conj() @ wanted, powers).argmax()]
    strengths = np.sum(np.abs(signal) ** 2, axis=1)
    turns = np.exp(1j * step * np.array([[0], [1], [-1]])) - 1
    for _ in range(2 * len(target)):
        heard = signal.conj().T @ weights
        changes = turns * weights
        powers = 2 * (changes.conj() * (signal @ heard)).real + np.abs(changes) ** 2 * strengths
        merits = merit(
            weights.conj() @ wanted + changes.conj() * wanted, powers + np.vdot(heard, heard).real
        )
        turn, antenna = np.unravel_index(merits.argmax(), merits.shape)
        if merits[turn, antenna] <= merits[0, 0] + LEAST_GAIN * abs(merits[0, 0]):
            break
        weights[antenna] += changes[turn, antenna]
    return weights
