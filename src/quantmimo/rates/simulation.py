"""Counting the ADCs' output words, for links small enough to list every point and word."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from quantmimo.link.design import Design
from quantmimo.link.link import Link
from quantmimo.link.sampling import NOISELESS, Sampling, seeded_generator
from quantmimo.rates.kernels import counting
from quantmimo.runtime.compiled import run_batch

SIGMOID_WIDTH = 0.1  # In noise standard deviations.
CHUNK_ELEMENTS = 2**20


def noiseless_margins(link: Link) -> Tensor:
    """ADC input minus threshold with all noise off: [..., points, n_q, levels - 1]."""
    centres = link.receive(link.transmitter.points.mT, NOISELESS)[..., 0]
    return centres.mT[..., None] - link.adcs.thresholds[..., None, :, :]


def word_frequencies(link: Link, sampling: Sampling) -> Tensor:
    """How often each point gives each word: [..., points, levels^n_q]. Differentiable."""
    points = link.transmitter.points.mT
    if link.impairment is None and sampling.is_shared:
        # Linear hardware: receive the noise once, and let each point shift the thresholds.
        inputs = link.receive(points.new_zeros((points.shape[-2], 1)), sampling)
        thresholds = -noiseless_margins(link)
    else:
        inputs = link.receive(points, sampling)
        thresholds = link.adcs.thresholds[..., None, :, :]
    batch = torch.broadcast_shapes((1,), inputs.shape[:-3], thresholds.shape[:-3])
    thresholds = thresholds.expand(*batch, points.shape[-1], -1, -1).flatten(end_dim=-4)
    counted = _CountWords.apply(inputs.expand(*batch, -1, -1, -1).flatten(end_dim=-4), thresholds)
    return counted.reshape(*batch, points.shape[-1], -1)


def simulated_frequencies(
    design: Design, samples: int, replicates: int, rng: np.random.Generator
) -> tuple[np.ndarray, int]:
    """Independent estimates [replicates, points, words], and the number of draws behind them."""
    link = Link.of(design, design.inputs)
    (points,) = link.transmitter.sizes
    wanted = max(16, samples // (replicates * points))
    chunks = -(-wanted * points * max(design.combiner.shape) // CHUNK_ELEMENTS)
    sampling = Sampling(seeded_generator(rng), repeats=-(-wanted // chunks))
    counted = np.zeros((replicates, points, design.adcs.words))
    for replicate in counted:
        for _ in range(chunks):
            replicate += word_frequencies(link, sampling)[0].numpy()
    return counted / chunks, replicates * points * chunks * sampling.repeats


class _CountWords(torch.autograd.Function):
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
