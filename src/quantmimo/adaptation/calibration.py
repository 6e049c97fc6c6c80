"""Each RF chain's own gain and phase, from a few short probes before any method starts.

A chain's ADCs get g z in place of z, for an unknown complex g. The phase of g is that of the
outputs' correlation with what was expected. Its size and the power of any interferers have a
likelihood on a grid. Each probe sets its thresholds by the posterior mean so far, which halves the
range until they fit.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from scipy import special

from quantmimo.adaptation.bench import Bench, Setting, turned
from quantmimo.adaptation.taps import Taps
from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.arrays import phases
from quantmimo.link.gaussian_cells import normal_cdf
from quantmimo.link.hardware.thresholds import padded
from quantmimo.link.problem import Problem

PROBES, LEAST_PROBE_USES, MOST_PROBE_USES = 8, 4, 256
LOG_SIZES = np.linspace(-16, 16, 641)  # Of ln |g|: from 1e-7 to 1e7, in steps of 5%.
LOG_NOISES = np.arange(0, 13.0, 2)  # Of the noise with any interferers, over the receiver's own.
# The last look is finer: over the noise again, and over ln of the input's size about the first's.
FINE_NOISES, FINE_SIZES = np.arange(0, 13.0, 0.25), np.linspace(-0.4, 0.4, 21)
QUIET_NATS = 3.0  # The prior's preference for no interferer, over a faint one.
RULED_OUT_NATS = 60.0  # Points of the grid that are this far behind the best are dropped.
MISMATCH = 0.05  # Of an expected signal's power: what a wrong estimate and faults add, as noise.
OUTLIER_CHANCE = 1e-3  # Added to each cell's, so that no single output can rule a size out.


class Probe(NamedTuple):
    """What one chain has heard."""

    cells: np.ndarray  # [low and high, I and Q, uses]
    signal: np.ndarray  # [uses], complex: what was expected of a chain with the gain one.
    power: float  # Of that signal.

    def nats(self, turn: complex, grid: np.ndarray) -> np.ndarray:
        """sum ln P(low <= |g| (mean + spread N(0, 1)) < high), for each ln |g| and ln noise."""
        (sizes, noises), signal = np.exp(grid), np.sqrt(2) * turn * self.signal
        given = self.cells, [signal.real, signal.imag], sizes, noises + MISMATCH * self.power
        cells, means, size, variance = (torch.tensor(np.array(each)).float() for each in given)
        edges = cells.flatten(1)[:, None] / size[:, None] - means.flatten()
        low, high = normal_cdf(edges / variance.sqrt()[:, None])
        return (high - low + OUTLIER_CHANCE).log().sum(dim=-1).numpy()


def calibrate(
    link: Problem,
    bench: Bench,
    beams: Callable[[], np.ndarray],
    uses: int,
    rng: np.random.Generator,
    blind_spread: float | None = None,
) -> None:
    """Sets `bench.gains` and `.noise`, from at most `uses`. `beams` gives each probe's rows.

    Without an estimate nothing is expected, and all chains must have the same beam. The gains then
    give every ADC's input the rms `blind_spread`, and every chain the phase of the first.
    """
    chains, taps, is_blind = len(bench.gains), Taps.of(link), blind_spread is not None
    kept = 0 if is_blind else link.knowledge.shrinkage(link.channel).mean()
    taps = taps._replace(gains=kept * taps.gains)
    # A chain's I and Q are interleaved if they can be, as a sign at zero says nothing of a size.
    ladder = ladders(link, 2)
    count = max(1, min(PROBES, uses // max(LEAST_PROBE_USES, link.grid.subcarriers)))
    noises = LOG_NOISES if blind_spread is None else np.log([blind_spread**2])
    grid = np.stack(np.meshgrid(LOG_SIZES, noises)).reshape(2, -1)
    evidence = np.tile(_prior_nats(grid[1]), (chains, 1))
    correlations, bench.noise = np.zeros(chains, complex), np.full(chains, np.exp(noises[0]))
    probes: list[list[Probe]] = [[] for _ in range(chains)]
    for number in range(count):
        # Over a quarter turn, the bias that square cells give to a phase cancels.
        rows = turned(beams(), np.full(chains, np.exp(0.5j * np.pi * number / count)))
        powers = taps.powers(Setting(rows, ladder).chains)
        spreads = np.sqrt((1 + MISMATCH) * powers + bench.noise).repeat(2)[:, None]
        setting, sent = Setting(rows, ladder * spreads), bench.drawn(uses // count, rng)
        outputs, undone = bench.measure(setting, sent), phases(bench.gains)[:, None]
        signal = bench.rounded(setting).chains @ taps.arriving(bench.symbols(sent))
        centred = outputs - outputs.mean(axis=1, keepdims=True)
        heard = (centred[::2] + 1j * centred[1::2]) * undone
        correlations += np.sum(heard * (heard[:1] if is_blind else signal).conj(), axis=1)
        edges = np.stack(AdcBank(bench.commanded(setting).thresholds).edges(outputs))
        for chain, (own, turn) in enumerate(zip(evidence, phases(correlations), strict=True)):
            given = edges[:, 2 * chain : 2 * chain + 2], signal[chain] / undone[chain]
            cells, expected = (each[..., :MOST_PROBE_USES] for each in given)
            probes[chain].append(Probe(cells, expected, powers[chain]))
            own[own < own.max() - RULED_OUT_NATS] = -np.inf
            own[np.isfinite(own)] += probes[chain][-1].nats(turn, grid[:, np.isfinite(own)])
        sizes, bench.noise = np.exp(grid @ special.softmax(evidence, axis=1).T)
        bench.gains = phases(correlations) * sizes
    for chain, own_probes in enumerate(probes):
        fine = noises if is_blind else FINE_NOISES
        found = _refined(own_probes, bench.gains[chain], bench.noise[chain], fine)
        bench.gains[chain], bench.noise[chain] = found


def _prior_nats(log_noises: np.ndarray) -> np.ndarray:
    """It falls with the noise, or a tiny gain in a vast noise would explain any faint signal."""
    return QUIET_NATS * (log_noises == 0) - log_noises


def _refined(
    probes: list[Probe], gain: complex, noise: float, log_noises: np.ndarray
) -> tuple[complex, float]:
    """With the final phase. The early probes had a poor one, and so took the signal for noise."""
    power, turn = probes[-1].power, complex(phases(np.array(gain)))
    offsets, noises = (each.ravel() for each in np.meshgrid(FINE_SIZES, log_noises))
    sizes = np.log(abs(gain) ** 2 * (power + noise) / (power + np.exp(noises))) / 2 + offsets
    grid = np.stack([sizes, noises])
    evidence = _prior_nats(noises)
    for each in reversed(probes):  # The last had the best thresholds, and rules out the most.
        is_kept = evidence > evidence.max() - RULED_OUT_NATS / 2
        grid, evidence = grid[:, is_kept], evidence[is_kept] + each.nats(turn, grid[:, is_kept])
    size, noise = np.exp(grid @ special.softmax(evidence))
    return turn * size, noise


def ladders(link: Problem, copies: int) -> np.ndarray:
    """[n_q, levels - 1], for inputs of unit power. So many `copies` are interleaved."""
    kind, width = link.hardware.thresholds, link.adcs.levels - 1
    levels = enumerate(kind.levels(link.adcs).tolist())
    return np.array([padded(kind.start(own, copies)[adc % copies], width) for adc, own in levels])
