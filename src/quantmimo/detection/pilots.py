"""Estimating the channel from pilots, through the design's own combiner and ADCs.

Each chain's row of the combined channel gets its posterior mean, by expectation propagation over
the cells that the pilots fell in. The prior is Gaussian, from two kinds of power that a receiver
tracks over many frames: each user's mean over the ADCs, and what a chain's gain control measures.
Sign ADCs have no gain control, and so only the first.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import fft

from quantmimo.detection.cells import cavity, cell_factors
from quantmimo.link.adc_bank import AdcBank
from quantmimo.rates.structure import components

SAME_DIRECTION = 1 - 1e-6
ROUNDS, DAMPING = 16, 0.5
PRICE_STEPS, BISECTIONS = 12, 40
GOLDEN_SHARE = (3 - 5**0.5) / 2


def pilot_symbols(count: int, transmit: int, is_complex: bool, power: float) -> np.ndarray:
    """[count, n_t] in real form, orthogonal, and at `power`. A real link has DCT columns.

    User k sends exp(j 2 pi (k + m / 4) t / count): DFT columns, under a common turn. A sign ADC
    cannot tell phases within a quadrant apart, so m makes each user's phases, modulo a quarter
    turn, spread evenly (as in Atzeni and Tolli's pilots) and apart from the others'.
    """
    users = transmit // (1 + is_complex)
    if not is_complex:
        return fft.dct(np.eye(count), norm="ortho")[:, :users] * np.sqrt(count * power / users)

    def unevenness(turn: int) -> tuple[int, float]:
        repeats = sum(math.gcd(turn + 4 * user, count) for user in range(users))
        return repeats, abs(turn - GOLDEN_SHARE * count)

    frequencies = np.arange(users) + min(range(1, count + 1), key=unevenness) / 4
    angles = 2 * np.pi / count * np.outer(np.arange(count), frequencies)
    return np.hstack([np.cos(angles), np.sin(angles)]) * np.sqrt(power / users)


class Chains(NamedTuple):
    """Chains with equally many ADCs. A chain's rows differ by a phase, and hear one vector g."""

    adcs: np.ndarray  # [chains, ADCs]
    phases: np.ndarray  # [chains, ADCs]: of each row against the chain's first.
    powers: np.ndarray  # [chains]: the mean square of g, or 0 if it is not measured.
    spreads: np.ndarray  # [chains, n_t]: of the prior.
    heard: np.ndarray  # [chains, ADCs x pilots, n_t]: from g over its prior spread to the inputs.
    weight: float  # Of each output. ADCs beyond a chain's I and Q share its noise.


class Estimate(NamedTuple):
    gains: np.ndarray  # [n_q, n_t]
    noise: np.ndarray  # [n_q]: the variance that its error adds to each ADC's input.


class ChannelEstimator:
    """For unit `rows` [n_q, n_r], their `thresholds`, and `pilots` [count, n_t].

    `user_powers` [n_t] and `adc_powers` [n_q] are the mean squares of the combined channel's
    columns and rows. A row's is 0 if it is not known.
    """

    def __init__(
        self,
        rows: np.ndarray,
        thresholds: np.ndarray,
        pilots: np.ndarray,
        is_complex: bool,
        user_powers: np.ndarray,
        adc_powers: np.ndarray,
    ) -> None:
        self.thresholds = thresholds
        self.is_complex = is_complex
        self.transmit, self.symbol_power = pilots.shape[1], np.mean(pilots**2)
        real, imaginary = np.split(rows, 2, axis=1) if is_complex else (rows, 0 * rows)
        overlaps = (real - 1j * imaginary) @ (real + 1j * imaginary).T
        by_size = defaultdict(list)
        for adcs in components(np.abs(overlaps) > SAME_DIRECTION):
            noises = np.linalg.matrix_rank(overlaps[np.ix_(adcs, adcs)].real, tol=1e-3)
            by_size[len(adcs), max(1, int(noises))].append(adcs)
        self.groups = []
        for (size, noises), members in by_size.items():
            adcs = np.array(members)
            phases = overlaps[adcs, adcs[:, :1]]
            powers = thresholds[adcs].any(axis=(1, 2)) * adc_powers[adcs].mean(axis=1)
            typical = np.where(powers > 0, powers, user_powers.mean())
            spreads = np.sqrt(_prior_variances(user_powers, typical))
            heard = self._turned(pilots, phases.conj()[..., None])
            heard = heard.reshape(len(adcs), -1, self.transmit) * spreads[:, None]
            self.groups.append(Chains(adcs, phases, powers, spreads, heard, noises / size))

    def estimate(self, outputs: np.ndarray) -> Estimate:
        """From the ADCs' outputs [n_q, pilots]."""
        low, high = AdcBank(self.thresholds).edges(outputs)
        found = Estimate(np.empty((len(outputs), self.transmit)), np.empty(len(outputs)))
        for chains in self.groups:
            cells = (edge[chains.adcs].reshape(len(chains.adcs), -1) for edge in (low, high))
            mean, covariance = _posterior(chains, *cells)
            mean = chains.spreads * mean
            covariance = chains.spreads[..., None] * covariance * chains.spreads[:, None]
            has_power = chains.powers > 0
            given = mean[has_power], covariance[has_power], self.transmit * chains.powers[has_power]
            mean[has_power] = _at_energy(*given)
            found.gains[chains.adcs] = self._turned(mean[:, None], chains.phases)
            # An error in scale alone moves no input across a threshold at zero.
            unit = mean / (np.linalg.norm(mean, axis=1, keepdims=True) + 1e-150)
            along = np.einsum("ci,cij,cj->c", unit, covariance, unit)
            has_signs = ~self.thresholds[chains.adcs].any(axis=(1, 2))
            errors = np.einsum("cii->c", covariance) - has_signs * along
            found.noise[chains.adcs] = self.symbol_power * errors.clip(0)[:, None]
        return found

    def _turned(self, vectors: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """The gains (Re g, -Im g) [..., n_t] of a row, as those of the row times a phase [...]."""
        if not self.is_complex:
            return phases.real[..., None] * vectors
        first, second = np.split(vectors, 2, axis=-1)
        turned = (first - 1j * second) * phases[..., None]
        return np.concatenate([turned.real, -turned.imag], axis=-1)


def _prior_variances(user_powers: np.ndarray, chain_powers: np.ndarray) -> np.ndarray:
    """[chains, n_t], with each chain's mean: 1 / (1 / user power + price), or scaled up evenly.

    A quiet chain has nulled the strong users, so it is their variances that give way.
    """
    wanted = chain_powers[:, None] + 1e-150
    prices = np.zeros_like(wanted)
    for _ in range(PRICE_STEPS):  # Newton's method on the mean's reciprocal, which is concave.
        variances = (user_powers + 1e-150) / (1 + prices * user_powers)
        mean = variances.mean(axis=1, keepdims=True)
        slope = np.mean((variances / mean) ** 2, axis=1, keepdims=True)
        prices = (prices + (1 / wanted - 1 / mean) / slope).clip(0)
    return variances * wanted / mean


def _at_energy(mean: np.ndarray, covariance: np.ndarray, energy: np.ndarray) -> np.ndarray:
    """The mean of N(m, S) times exp(-t |g|^2 / 2), for the t that gives E|g|^2 = energy."""
    variances, axes = np.linalg.eigh(covariance)
    along = (mean[:, None] @ axes)[:, 0]
    shares = (variances / (variances[:, -1:] + 1e-300)).clip(0)
    low, high = np.full((2, len(mean), 1), [[[-12.0]], [[12.0]]])
    for _ in range(BISECTIONS):  # On ln(1 + t times the largest variance).
        middle = (low + high) / 2
        shrinks = 1 / (1 + np.expm1(middle) * shares)
        is_over = np.sum((shrinks * along) ** 2 + shrinks * variances, axis=1) > energy
        low, high = np.where(is_over[:, None], [middle, high], [low, middle])
    return (axes @ (shrinks * along)[..., None])[..., 0]


def _posterior(chains: Chains, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean [chains, n_t] and covariance of u ~ N(0, I), given low <= heard u + noise < high."""
    heard = chains.heard
    factors = np.zeros((2, *low.shape))
    inputs = np.zeros(low.shape), np.sum(heard**2, axis=2) + 1e-12
    for _ in range(ROUNDS):
        wanted = chains.weight * cell_factors(*cavity(*inputs, factors), 1.0, low, high)
        factors += (1 - DAMPING) * (wanted - factors)
        precision = heard.mT @ (factors[0, ..., None] * heard) + np.eye(heard.shape[2])
        covariance = np.linalg.inv(precision)
        mean = covariance @ (heard.mT @ factors[1, ..., None])
        inputs = (heard @ mean)[..., 0], np.einsum("cpi,cpi->cp", heard @ covariance, heard) + 1e-12
    return mean[..., 0], covariance
