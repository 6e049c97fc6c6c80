"""Quantising simulated ADC inputs, and the surrogate gradient of doing so.

`inputs` is [designs, n_q, 1 or points, samples]; `thresholds` [designs, points, n_q, levels - 1].
"""

import math

import numpy as np

from quantmimo.runtime.compiled import kernel


@kernel
def _fill_words(inputs: np.ndarray, thresholds: np.ndarray, b: int, words: np.ndarray) -> None:
    points, samples = words.shape
    for x in range(points):
        source = x % inputs.shape[2]
        for n in range(samples):
            words[x, n] = 0
        weight = 1
        for adc in range(thresholds.shape[2]):
            for level in range(thresholds.shape[3]):
                threshold = thresholds[b, x, adc, level]
                step = np.uint32(weight)
                for n in range(samples):
                    words[x, n] += step if inputs[b, adc, source, n] >= threshold else np.uint32(0)
            weight *= thresholds.shape[3] + 1


@kernel
def frequencies(
    start: int, stop: int, inputs: np.ndarray, thresholds: np.ndarray, counted: np.ndarray
) -> None:
    """`counted` is [designs, points, words]."""
    points = counted.shape[1]
    samples = inputs.shape[3]
    words = np.empty((points, samples), np.uint32)
    counts = np.empty((points, counted.shape[2]), np.int32)
    for b in range(start, stop):
        _fill_words(inputs, thresholds, b, words)
        counts.fill(0)
        for n in range(samples):  # Points innermost: repeated hits on one counter would stall.
            for x in range(points):
                counts[x, words[x, n]] += 1
        for x in range(points):
            for w in range(counted.shape[2]):
                counted[b, x, w] = counts[x, w] / samples


@kernel
def surrogate_gradients(
    start: int,
    stop: int,
    inputs: np.ndarray,
    thresholds: np.ndarray,
    by_frequency: np.ndarray,
    width: float,
    by_input: np.ndarray,
    by_threshold: np.ndarray,
) -> None:
    """Back-propagate as if each comparator in turn were sigmoid((input - threshold) / width)."""
    points = by_frequency.shape[1]
    samples = inputs.shape[3]
    words = np.empty((points, samples), np.uint32)
    for b in range(start, stop):
        _fill_words(inputs, thresholds, b, words)
        for x in range(points):
            source = x % inputs.shape[2]
            weight = 1
            for adc in range(thresholds.shape[2]):
                for level in range(thresholds.shape[3]):
                    for n in range(samples):
                        margin = inputs[b, adc, source, n] - thresholds[b, x, adc, level]
                        if not abs(margin) < 6 * width:
                            continue
                        off = np.int64(words[x, n]) - (weight if margin >= 0 else 0)
                        decay = math.exp(-abs(margin) / width)
                        slope = decay / (1 + decay) ** 2 / (width * samples)
                        flux = slope * (by_frequency[b, x, off + weight] - by_frequency[b, x, off])
                        by_input[b, adc, source, n] += flux
                        by_threshold[b, x, adc, level] -= flux
                weight *= thresholds.shape[3] + 1
