"""Estimating the channel from pilots, through the design's own combiner and ADCs.

Each chain's row of the combined channel gets the linear MMSE estimate of the Bussgang model. The
prior is i.i.d., at the mean power that the ADCs receive, which a gain control would know.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, linalg

from quantmimo.detection.bussgang import Bussgang, bussgang
from quantmimo.rate.structure import components

SAME_DIRECTION = 1 - 1e-6


def pilot_symbols(count: int, transmit: int, is_complex: bool, power: float) -> np.ndarray:
    """[count, n_t] in real form: DFT columns, or DCT on a real link, each use at `power`."""
    users = transmit // (1 + is_complex)
    if not is_complex:
        return fft.dct(np.eye(count), norm="ortho")[:, :users] * np.sqrt(count * power / users)
    symbols = linalg.dft(count)[:, :users] * np.sqrt(power / users)
    return np.hstack([symbols.real, symbols.imag])


class Chain(NamedTuple):
    """ADCs whose rows differ only by a phase, and so hear one unknown vector g [n_t]."""

    adcs: np.ndarray
    turns: np.ndarray  # [ADCs, n_t, n_t]: from g to each one's gains.
    model: Bussgang  # Of their inputs, by ADC and then by pilot.
    estimator: np.ndarray  # [n_t, ADCs x pilots]


class ChannelEstimator:
    """`variance` is that of each real entry of the combined channel."""

    def __init__(
        self,
        rows: np.ndarray,
        thresholds: np.ndarray,
        pilots: np.ndarray,
        is_complex: bool,
        variance: float,
    ) -> None:
        count, transmit = pilots.shape
        self.shape = len(rows), transmit
        real, imaginary = np.split(rows, 2, axis=1) if is_complex else (rows, 0 * rows)
        overlaps = (real - 1j * imaginary) @ (real + 1j * imaginary).T
        self.chains = []
        errors = []
        for adcs in components(np.abs(overlaps) > SAME_DIRECTION):
            turns = np.stack(
                [_turn(phase, transmit, is_complex) for phase in overlaps[adcs, adcs[0]]]
            )
            heard = (pilots @ turns).reshape(-1, transmit)
            noise = np.kron(overlaps[np.ix_(adcs, adcs)].real, np.eye(count))
            model = bussgang(variance * heard @ heard.T + noise, thresholds[adcs].repeat(count, 0))
            cross = variance * model.gains[:, None] * heard
            estimator = np.linalg.solve(model.covariance, cross).T
            self.chains.append(Chain(adcs, turns, model, estimator))
            errors += [variance - np.trace(estimator @ cross) / transmit] * len(adcs)
        self.error_variance = max(0.0, float(np.mean(errors)))

    def estimate(self, outputs: np.ndarray) -> np.ndarray:
        """The combined channel [n_q, n_t], from the outputs [n_q, pilots]."""
        gains = np.empty(self.shape)
        for adcs, turns, model, estimator in self.chains:
            gains[adcs] = turns @ (estimator @ model.dequantised(outputs[adcs].ravel()))
        return gains


def _turn(phase: complex, transmit: int, is_complex: bool) -> np.ndarray:
    """Gains (Re g, -Im g) become those of phase g."""
    if not is_complex:
        return phase.real * np.eye(transmit)
    return np.kron([[phase.real, phase.imag], [-phase.imag, phase.real]], np.eye(transmit // 2))
