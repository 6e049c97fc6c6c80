"""Each RF chain's own gain and phase, from a few short probes before any method starts.

A chain's ADCs get g z in place of z, for an unknown complex g. The phase of g is that of the
outputs' correlation with what was expected. Its size has a likelihood on a grid, and each probe
sets its thresholds by the posterior mean so far, which halves the range until they fit.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from quantmimo.adaptation.bench import Bench, Setting, turned
from quantmimo.adaptation.tuners import drawn_pilots
from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.arrays import phases
from quantmimo.link.channels import power_budget
from quantmimo.link.problem import Problem

PROBES, LEAST_PROBE_USES = 8, 4
LOG_SIZES = np.linspace(-16, 16, 641)  # Of ln |g|: from 1e-7 to 1e7, in steps of 5%.
MISMATCH = 0.05  # Of an expected signal's power: what a wrong estimate and faults add, as noise.
OUTLIER_CHANCE = 1e-3  # Added to each cell's, so that no single output can rule a size out.


def calibrate(
    link: Problem,
    bench: Bench,
    beams: Callable[[], np.ndarray],
    uses: int,
    rng: np.random.Generator,
    blind_spread: float | None = None,
) -> None:
    """Sets `bench.gains`, from at most `uses`. `beams` gives the rows for each probe.

    Without an estimate nothing is expected, and all chains must have the same beam. The gains then
    give every ADC's input the rms `blind_spread`, and every chain the phase of the first.
    """
    streams, chains = link.channel.shape[1], len(bench.gains)
    channel = link.knowledge.shrinkage(link.channel) * link.channel * (blind_spread is None)
    paths = channel * np.sqrt(power_budget(link.snr_db) / streams)
    # A chain's I and Q are interleaved if they can be, as a sign at zero says nothing of a size.
    ladder = np.tile(link.hardware.thresholds.start(link.adcs.levels, 2), (chains, 1))
    probes = max(1, min(PROBES, uses // LEAST_PROBE_USES))
    correlations, evidence = np.zeros(chains, complex), np.zeros((chains, len(LOG_SIZES)))
    for probe in range(probes):
        # Over a quarter turn, the bias that square cells give to a phase cancels.
        rows = turned(beams(), np.full(chains, np.exp(0.5j * np.pi * probe / probes)))
        powers = np.sum((rows @ paths) ** 2, axis=1, keepdims=True)
        noise = blind_spread or np.sqrt(1 + MISMATCH * powers)
        setting = bench.rounded(Setting(rows, ladder * np.sqrt(powers + noise**2)))
        sent = drawn_pilots(streams, len(bench.levels), uses // probes, rng)
        outputs, undone = bench.measure(setting, sent), phases(bench.gains)
        signal = paths @ bench.levels[sent]
        heard = _by_chain(outputs - (link.adcs.levels - 1) / 2) * undone[:, None]
        expected = _by_chain(setting.combiner @ signal) if blind_spread is None else heard[:1]
        correlations += np.sum(heard * expected.conj(), axis=1)
        means = turned(setting.combiner, phases(correlations) / undone) @ signal
        edges = AdcBank(bench.commanded(setting).thresholds).edges(outputs)
        evidence += _log_likelihoods(*edges, means, noise).reshape(-1, chains, 2).sum(axis=-1).T
        bench.gains = phases(correlations) * np.exp(special.softmax(evidence, axis=1) @ LOG_SIZES)


def _by_chain(by_adc: np.ndarray) -> np.ndarray:
    return by_adc[::2] + 1j * by_adc[1::2]


def _log_likelihoods(
    low: np.ndarray, high: np.ndarray, means: np.ndarray, noise: np.ndarray | float
) -> np.ndarray:
    """[sizes, n_q]: the sum over the uses of ln P(low <= |g| (mean + noise N(0, 1)) < high)."""
    sizes = np.exp(LOG_SIZES)[:, None, None]
    below_low, below_high = (special.ndtr((edge / sizes - means) / noise) for edge in (low, high))
    return np.log(below_high - below_low + OUTLIER_CHANCE).sum(axis=-1)
