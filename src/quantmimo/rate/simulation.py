"""Sampling the link, on ideal or impaired hardware, and counting the ADCs' output words."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from quantmimo.errors import InputError
from quantmimo.link.channels import power_budget
from quantmimo.link.design import Design
from quantmimo.link.impairments import Conditions, Impairment, build_impairment
from quantmimo.link.modes import unit_rows
from quantmimo.link.streams import Stream
from quantmimo.rate.kernels import counting
from quantmimo.rate.received import Received, Simulator, in_decoding_order, superposed, triangular
from quantmimo.runtime.compiled import run_batch

SIGMOID_WIDTH = 0.1  # In noise standard deviations.
CHUNK_ELEMENTS = 2**20
SOBOL_BITS = 22  # Few enough for float32 to hold each point exactly.


class Receivers(NamedTuple):
    """Leading axes broadcast."""

    signal: Tensor  # [..., antennas, points]: H X
    combiner: Tensor  # [..., n_q, antennas], unit rows
    thresholds: Tensor  # [..., n_q, levels - 1]
    antenna_rms: Tensor  # [..., antennas]


class Opaque(Impairment):
    """Hardware whose code torch cannot differentiate."""

    def __init__(self, hidden: Impairment) -> None:
        self.hidden = hidden

    def at_antennas(self, signal: Tensor, noise: Tensor, conditions: Conditions) -> Tensor:
        return self.hidden.at_antennas(signal.detach(), noise, conditions)

    def at_adcs(self, combined: Tensor, conditions: Conditions) -> Tensor:
        return self.hidden.at_adcs(combined.detach(), conditions)


def seeded_generator(rng: np.random.Generator) -> torch.Generator:
    return torch.Generator().manual_seed(int(rng.integers(2**62)))


def noiseless_margins(receivers: Receivers, impairment: Impairment | None) -> Tensor:
    """ADC input minus threshold with all noise off: [..., points, n_q, levels - 1]."""
    if impairment is None:
        centres = receivers.combiner @ receivers.signal
    else:
        centres = _adc_inputs(receivers, impairment, (), (1, 1), None)[..., 0]
    return centres.mT[..., None] - receivers.thresholds[..., None, :, :]


def word_frequencies(
    receivers: Receivers,
    impairment: Impairment | None,
    noise_batch: tuple[int, ...],
    samples: int,
    generator: torch.Generator,
    noise_per_point: bool = False,
    stratified: bool = False,
) -> Tensor:
    """How often each point gives each word: [..., points, levels^n_q]. Differentiable.

    Noise is drawn for the leading shape `noise_batch`, so an axis of size one there shares it.
    """
    antennas, points = receivers.signal.shape[-2:]
    noise_shape = (*noise_batch, antennas, samples)
    noise = _stratified_normal(noise_shape, generator) if stratified else None
    if impairment is None and not noise_per_point:
        # Linear hardware: combine the noise once, and let each point shift the thresholds.
        noise = torch.randn(noise_shape, generator=generator) if noise is None else noise
        inputs = (receivers.combiner @ noise.to(receivers.combiner))[..., None, :]
        thresholds = -noiseless_margins(receivers, None)
    else:
        trailing = (points if noise_per_point else 1, samples)
        inputs = _adc_inputs(
            receivers, impairment or Impairment(), noise_batch, trailing, generator, noise
        )
        thresholds = receivers.thresholds[..., None, :, :]
    batch = torch.broadcast_shapes(inputs.shape[:-3], thresholds.shape[:-3])
    thresholds = thresholds.expand(*batch, points, -1, -1).flatten(end_dim=-4)
    counted = _Quantise.apply(inputs.expand(*batch, -1, -1, -1).flatten(end_dim=-4), thresholds)
    return counted.reshape(*batch, points, -1)


def simulated_frequencies(
    design: Design, samples: int, replicates: int, rng: np.random.Generator
) -> tuple[np.ndarray, int]:
    """Independent estimates [replicates, points, words], and the number of draws behind them."""
    impairment = build_impairment(design.impairment)
    generator = seeded_generator(rng)
    constellation = design.inputs[0].constellation
    arrays = (design.channel @ constellation.T, *_front_end(design))
    receivers = Receivers(*(torch.tensor(array)[None] for array in arrays))
    points = len(constellation)
    wanted = max(16, samples // (replicates * points))
    chunks = -(-wanted * points * max(design.combiner.shape) // CHUNK_ELEMENTS)
    each = -(-wanted // chunks)
    counted = np.zeros((replicates, points, design.adcs.words))
    for replicate in counted:
        for _ in range(chunks):
            replicate += word_frequencies(receivers, impairment, (1,), each, generator, True)[
                0
            ].numpy()
    return counted / chunks, replicates * points * chunks * each


def _front_end(design: Design) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Unit rows, their thresholds, and the antennas' RMS levels."""
    rows, norms = unit_rows(design.combiner)
    level = np.sqrt(1 + power_budget(design.snr_db) * np.mean(design.channel**2, axis=1))
    return rows * design.combiner.any(axis=1, keepdims=True), design.thresholds / norms, level


def impaired_inputs(
    receivers: Receivers, impairment: Impairment, generator: torch.Generator
) -> Tensor:
    """[links, n_q, uses], with each column of the signal sent once. The links share their noise."""
    uses = receivers.signal.shape[-1]
    return _adc_inputs(receivers, impairment, (1,), (uses, 1), generator)[..., 0]


def simulator(design: Design, streams: Sequence[Stream]) -> Simulator:
    """From the symbols of `streams` to the ADCs' inputs, through the design's hardware."""
    impairment = build_impairment(design.impairment) or Impairment()
    fixed = [torch.tensor(array)[None] for array in _front_end(design)]

    def send(rng: np.random.Generator, sent: np.ndarray) -> np.ndarray:
        generator = seeded_generator(rng)
        chunks = -(-sent.shape[1] * len(design.channel) // CHUNK_ELEMENTS)
        inputs = []
        for symbols in np.array_split(sent, chunks, axis=1):
            signal = torch.from_numpy(design.channel @ superposed(streams, symbols))[None]
            inputs.append(impaired_inputs(Receivers(signal, *fixed), impairment, generator)[0])
        return torch.cat(inputs, dim=1).double().numpy()

    return send


def impaired_link(design: Design) -> Received:
    rows, thresholds, _ = _front_end(design)
    path = rows @ design.channel
    streams = in_decoding_order(design.inputs, path)
    at_adcs = [Stream(points @ path.T, probabilities) for points, probabilities in streams]
    return Received(at_adcs, triangular(rows), thresholds, simulator(design, streams))


@lru_cache(maxsize=8)
def _sobol_digits(dimensions: int, samples: int) -> np.ndarray:
    points = torch.quasirandom.SobolEngine(dimensions).draw(samples, dtype=torch.float64)
    return np.ascontiguousarray((points.numpy().T * 2**SOBOL_BITS).astype(np.int32))


def _stratified_normal(shape: tuple[int, ...], generator: torch.Generator) -> Tensor:
    """[..., antennas, samples]: Sobol points under a random digital shift, each of them normal."""
    shifts = torch.randint(2**SOBOL_BITS, (*shape[:-1], 1), generator=generator, dtype=torch.int32)
    digits = torch.from_numpy(_sobol_digits(*shape[-2:]) ^ shifts.numpy())
    return math.sqrt(2) * torch.erfinv((2 * digits + 1) / 2**SOBOL_BITS - 1)


def _adc_inputs(
    receivers: Receivers,
    impairment: Impairment,
    noise_batch: tuple[int, ...],
    trailing: tuple[int, int],
    generator: torch.Generator | None,
    noise: Tensor | None = None,
) -> Tensor:
    """[..., n_q, points, samples]"""
    count, antennas = receivers.combiner.shape[-2:]
    level = receivers.antenna_rms[..., None, None]
    signal = receivers.signal[..., None]
    conditions = Conditions(level, (*noise_batch, antennas, *trailing), generator)
    noise = conditions.normal() if noise is None else noise.to(signal)[..., None, :]
    received = impairment.at_antennas(signal, noise, conditions)
    received = _checked(received, (*signal.shape[:-1], trailing[1]), impairment, generator)
    received = _straight_through(signal, received)
    combined = (receivers.combiner @ received.flatten(-2)).unflatten(-1, received.shape[-2:])
    conditions = Conditions(level, (*noise_batch, count, *trailing), generator)
    inputs = _checked(
        impairment.at_adcs(combined, conditions), combined.shape, impairment, generator
    )
    return _straight_through(combined, inputs)


def _straight_through(given: Tensor, returned: Tensor) -> Tensor:
    """A stage that has lost its gradient gets that of ideal hardware."""
    if returned.requires_grad or not given.requires_grad:
        return returned
    return returned + (given - given.detach())


def _checked(
    output: Tensor,
    shape: tuple[int, ...],
    impairment: Impairment,
    generator: torch.Generator | None,
) -> Tensor:
    name = type(impairment).__name__
    if not isinstance(output, Tensor) or output.shape[-3:] != shape[-3:]:
        raise InputError(f"{name} must return a tensor that ends in the shape {list(shape[-3:])}.")
    if generator is not None and output.sum().isnan():
        raise InputError(f"{name} returned NaN: check its formula and its settings.")
    return output


class _Quantise(torch.autograd.Function):
    """Hard comparators forwards, steep sigmoids backwards."""

    @staticmethod
    def forward(context: Any, inputs: Tensor, thresholds: Tensor) -> Tensor:
        arrays = [tensor.detach().cpu().contiguous().numpy() for tensor in (inputs, thresholds)]
        size, points, count, per_adc = thresholds.shape
        counted = np.empty((size, points, (per_adc + 1) ** count), arrays[0].dtype)
        context.arrays = arrays
        context.work = points * inputs.shape[-1] // 100 + 1
        run_batch(counting.frequencies, size, context.work, *arrays, counted)
        return torch.from_numpy(counted).to(inputs.device)

    @staticmethod
    def backward(context: Any, by_frequency: Tensor) -> tuple[Tensor, ...]:
        gradients = [np.zeros_like(array) for array in context.arrays]
        given = (*context.arrays, by_frequency.cpu().contiguous().numpy(), SIGMOID_WIDTH)
        run_batch(counting.surrogate_gradients, len(by_frequency), context.work, *given, *gradients)
        return tuple(torch.from_numpy(gradient).to(by_frequency.device) for gradient in gradients)
