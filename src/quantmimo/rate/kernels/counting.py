"""Quantising simulated ADC inputs, and the surrogate gradient of doing so."""

import math

import numpy as np

from quantmimo.compiled import kernel


@kernel
def _fill_words(inputs: np.ndarray, thresholds: np.ndarray, words: np.ndarray) -> None:
    for n in range(len(words)):
        words[n] = 0
    weight = 1
    for adc in range(len(thresholds)):
        for level in range(thresholds.shape[1]):
            threshold, step = thresholds[adc, level], np.int32(weight)
            for n in range(len(words)):
                words[n] += step if inputs[adc, n] >= threshold else np.int32(0)
        weight *= thresholds.shape[1] + 1


@kernel
def frequencies(
    start: int, stop: int, inputs: np.ndarray, thresholds: np.ndarray, counted: np.ndarray
) -> None:
    """`inputs` is [designs, n_q, points * samples]; `counted` is [designs, points, words]."""
    points = counted.shape[1]
    samples = inputs.shape[2] // points
    words = np.empty(inputs.shape[2], np.uint32)
    counts = np.empty(counted.shape[1:], np.int32)
    for b in range(start, stop):
        _fill_words(inputs[b], thresholds[b], words)
        counts.fill(0)
        for n in range(samples):  # Points innermost: repeated hits on one counter would stall.
            for x in range(points):
                counts[x, words[np.uint64(x * samples + n)]] += 1
        for x in range(points):
            for w in range(counts.shape[1]):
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
    samples = inputs.shape[2] // points
    words = np.empty(inputs.shape[2], np.uint32)
    for b in range(start, stop):
        _fill_words(inputs[b], thresholds[b], words)
        weight = 1
        for adc in range(thresholds.shape[1]):
            for level in range(thresholds.shape[2]):
                threshold = thresholds[b, adc, level]
                for x in range(points):
                    for n in range(x * samples, (x + 1) * samples):
                        distance = abs(inputs[b, adc, n] - threshold)
                        if not distance < 6 * width:
                            continue
                        off = words[n] - (weight if inputs[b, adc, n] >= threshold else 0)
                        decay = math.exp(-distance / width)
                        slope = decay / (1 + decay) ** 2 / (width * samples)
                        flux = slope * (by_frequency[b, x, off + weight] - by_frequency[b, x, off])
                        by_input[b, adc, n] += flux
                        by_threshold[b, adc, level] -= flux
            weight *= thresholds.shape[2] + 1
