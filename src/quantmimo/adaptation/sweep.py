"""A first estimate from no knowledge: the chains take turns through a basis of beams."""

from dataclasses import replace

import numpy as np
import torch

from quantmimo.adaptation.bench import Bench, Setting
from quantmimo.adaptation.calibration import calibrate, ladders
from quantmimo.adaptation.taps import Taps
from quantmimo.config.loop_rules import beam_settings
from quantmimo.link.channels import power_budget, real_form
from quantmimo.link.problem import Problem
from quantmimo.link.sounding import Cells, sounded

FAULT_SHARE = 0.1  # The faults shift an estimate by about this much of its power.
SPREAD = 3.0  # Of each ADC's input during the sweep, before the noise is known.
FITTING_STEPS = 20


def swept(
    link: Problem, bench: Bench, calibrating_uses: int, uses: int, rng: np.random.Generator
) -> Problem:
    """`link` with a least-squares estimate in place of its channel, of which only the size is read.

    The beams are a DFT behind fixed random phases, so each gets a like share of any path. What the
    pilots leave unexplained is the noise. It sets the scale of the estimate and of `bench.gains`.
    """
    chains, taps, symbol = link.adcs.count // 2, Taps.unknown(link), link.grid.subcarriers
    antennas, count = len(taps.gains), beam_settings(link)
    wired = link.hardware.combiner.wiring(chains, antennas)
    length = int(wired[0].sum())

    def rows_of(turns: np.ndarray) -> np.ndarray:
        weights = wired * np.exp(2j * np.pi * turns) / np.sqrt(2 * length)
        return real_form(weights[:, None]).reshape(2 * chains, -1)

    calibrate(link, bench, lambda: rows_of(rng.random(antennas)), calibrating_uses, rng, SPREAD)
    numbers = np.arange(count * chains).reshape(count, chains, 1) // (antennas // length)
    quantiser = link.hardware.thresholds.quantiser(link.adcs.levels)
    thresholds = SPREAD * ladders(link, 1)
    turns = numbers * np.arange(antennas) / length + rng.random(antennas)
    settings = [bench.rounded(Setting(rows_of(each), thresholds)) for each in turns]
    each_uses = uses // count // symbol * symbol
    sent = [bench.drawn(each_uses, rng) for _ in settings]
    outputs = [bench.measure(*each) for each in zip(settings, sent, strict=True)]
    signals = np.sqrt(2) * np.array([taps.signals(bench.symbols(each)) for each in sent])
    signals = np.concatenate([signals.real, signals.imag], axis=1)
    gains, noise = _fitted(signals, np.array(outputs), settings[0].thresholds, wired)
    bench.gains, bench.noise = bench.gains * noise, np.ones(chains)
    beams = np.vstack([each.chains for each in settings])
    found = np.linalg.lstsq(beams, np.vstack(gains / noise[:, None]))[0]
    estimate = taps._replace(gains=found.reshape(taps.gains.shape)).channel(link)
    share = float(power_budget(link.snr_db)) / taps.gains.shape[1]
    distortion = quantiser.distortion * np.mean((SPREAD / noise) ** 2)
    variance = (
        (1 + distortion) / (1 - quantiser.distortion) * taps.basis.shape[1] / each_uses / share
    )
    variance += FAULT_SHARE * np.mean(estimate**2)
    return replace(link, channels=estimate, error_variance=float(variance), relative_error=False)


def _fitted(
    symbols: np.ndarray, outputs: np.ndarray, thresholds: np.ndarray, wired: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The complex gains [settings, chains, users], and the rms of each chain's noise.

    A chain's Q is its I for symbols a quarter turn back, so one fit serves both. Chains on the same
    antennas have been given the same gain, and so have the same noise.
    """
    in_phase, quadrature = np.split(symbols, 2, axis=1)
    symbols = np.concatenate([symbols, np.concatenate([quadrature, -in_phase], axis=1)], axis=2)
    outputs = np.concatenate([outputs[:, ::2], outputs[:, 1::2]], axis=2)
    alike = torch.tensor(wired @ wired.T).double()
    # The fitted gains soak up some noise: less than least squares would, as the cells hide part.
    fitted_share = symbols.shape[1] / symbols.shape[2] / 2

    def pooled(left: torch.Tensor, noise: torch.Tensor) -> torch.Tensor:
        return alike @ (left + fitted_share * noise).mean(dim=0) / alike.sum(dim=1, keepdim=True)

    spreads = torch.full((*outputs.shape[:2], 1), SPREAD, dtype=torch.float64)
    sent, heard, cuts = map(torch.tensor, (symbols, outputs, thresholds[::2]))
    found = sounded(sent, Cells.of(heard, cuts, spreads), FITTING_STEPS, pooled)
    real, minus_imaginary = np.split(found.gains.numpy(), 2, axis=-1)
    return real - 1j * minus_imaginary, pooled(found.noise, found.noise)[:, 0].sqrt().numpy()
