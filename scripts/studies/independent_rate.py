"""A design's rate from its definition, sharing no code with the scorer.

I = H(W) - E_x H(W | x). Every word is counted from simulated ADC inputs, and entropies
are extrapolated in 1 / samples. That suits a few thousand words; with orthogonal rows, where there
are more, H(W | x) is the sum over the ADCs.
"""

import numpy as np
from scipy import stats

DRAWN_POINTS, NOISE_SAMPLES, OUTPUT_SAMPLES = 2048, 4096, 2**21


def _listed(design):
    points, chances = np.zeros((1, design.channel.shape[1])), np.ones(1)
    for stream in design.inputs:
        points = (points[:, None] + stream.constellation).reshape(-1, points.shape[1])
        chances = np.outer(chances, stream.probabilities).ravel()
    return points, chances


def _sent(chances, rng, count):
    """Stratified over the listed points."""
    order = rng.permutation(len(chances))
    places = (np.arange(count) + rng.random()) / count
    return order[np.searchsorted(np.cumsum(chances[order])[:-1], places)]


def _entropy(design, inputs):
    words = np.zeros(len(inputs), np.int64)
    for values, cuts in zip(inputs.T, design.thresholds, strict=True):
        words = words * (len(cuts) + 1) + sum(values >= cut for cut in cuts)
    whole, *halves = (
        stats.entropy(np.unique_counts(part).counts, base=2)
        for part in (words, words[::2], words[1::2])
    )
    return 2 * whole - np.mean(halves)


def independent_rate(design, channel=None, share=1.0, seed=0):
    """`share` scales the work."""
    rng = np.random.default_rng(seed)
    path = design.combiner @ (design.channel if channel is None else channel)
    values, vectors = np.linalg.eigh(design.combiner @ design.combiner.T)
    root = (vectors * np.sqrt(values.clip(0))).T
    points, chances = _listed(design)
    sent = _sent(chances, rng, int(share * OUTPUT_SAMPLES))
    means = points @ path.T
    noise = rng.standard_normal((len(sent), len(root))) @ root
    output = _entropy(design, means[rng.permutation(sent)] + noise)
    if np.allclose(design.combiner @ design.combiner.T, np.eye(len(root))):
        below = stats.norm.cdf(design.thresholds - means[:, :, None])
        masses = np.diff(below, prepend=0, append=1).clip(0)
        return output - chances @ stats.entropy(masses, base=2, axis=2).sum(axis=1)
    drawn, counts = np.unique_counts(_sent(chances, rng, int(share * DRAWN_POINTS)))
    conditional = []
    for point, count in zip(drawn, counts, strict=True):
        size = min(len(noise), NOISE_SAMPLES * count)
        first = rng.integers(len(noise) - size + 1)
        conditional.append(_entropy(design, means[point] + noise[first : first + size]))
    return output - np.average(conditional, weights=counts)
