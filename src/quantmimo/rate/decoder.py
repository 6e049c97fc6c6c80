"""A true lower bound for any subsystem: the rate that one particular decoder achieves.

The streams are independent, so for any guess q of the posteriors,
I(X; W) >= sum_s E ln q(X_s | W, X_1 .. X_(s-1)) / P(X_s).
Here q is a linear equaliser with successive cancellation and a Gaussian metric. It is fitted to
one set of samples and judged on another.
"""

import math

import numpy as np
from scipy import linalg, special

from quantmimo.link.streams import Stream
from quantmimo.rate.scored import Scored, sample_mean
from quantmimo.rate.structure import Subsystem

SAMPLES_PER_USE = 64
USES = (2**12, 2**17)
ENTRIES = 2**24
FITTED_PER_ADC = 64
RIDGE = 1e-9
DOUBT = 1e-4  # Of the prior, mixed into q: one confident mistake then costs little.
BLOCK_ENTRIES = 2**21


def decoder_rate(subsystem: Subsystem, samples: int, rng: np.random.Generator) -> Scored:
    rows = np.vstack([group.rows @ group.basis.T for group in subsystem.groups])
    thresholds = np.vstack([group.thresholds for group in subsystem.groups])
    at_adcs = [
        Stream(points @ rows.T, probabilities) for points, probabilities in subsystem.streams
    ]
    labels = [_whitened(stream) for stream in at_adcs]
    noise = linalg.block_diag(*(group.rows for group in subsystem.groups))
    width = len(rows) + sum(label.shape[1] for label in labels)
    judged = int(np.clip(min(samples // SAMPLES_PER_USE, ENTRIES // width), *USES))
    fitted = max(judged // 2, FITTED_PER_ADC * len(rows))

    sent = [rng.choice(len(p), fitted + judged, p=p) for _, p in at_adcs]
    inputs = rng.standard_normal((fitted + judged, noise.shape[1])) @ noise.T
    for stream, chosen in zip(at_adcs, sent, strict=True):
        inputs += stream.constellation[chosen]
    outputs = _dequantised(inputs, thresholds, fitted)
    symbols = np.hstack([label[chosen] for label, chosen in zip(labels, sent, strict=True)])

    gram = outputs[:fitted].T @ outputs[:fitted] + RIDGE * fitted * np.eye(outputs.shape[1])
    errors = symbols - outputs @ np.linalg.solve(gram, outputs[:fitted].T @ symbols[:fitted])
    spread = errors[:fitted].T @ errors[:fitted] / fitted + RIDGE * np.eye(errors.shape[1])
    # Row k of the whitener takes out what earlier streams' errors say about error k.
    whitener = np.linalg.inv(np.linalg.cholesky(spread))
    innovations = errors[fitted:] @ whitener.T

    nats = np.zeros(judged)
    first = 0
    for stream, label, chosen in zip(at_adcs, labels, sent, strict=True):
        own = slice(first, first + label.shape[1])
        centres = label @ whitener[own, own].T
        observed = centres[chosen[fitted:]] - innovations[:, own]
        nats += _log_gain(observed, centres, label, stream.probabilities, chosen[fitted:])
        first = own.stop
    entropy = sum(special.entr(stream.probabilities).sum() for stream in at_adcs) / math.log(2)
    return sample_mean(nats / math.log(2), entropy, "lower_bound")


def _whitened(stream: Stream) -> np.ndarray:
    """The points in coordinates of zero mean and unit covariance: [points, rank]."""
    weighted = np.sqrt(stream.probabilities)[:, None] * stream.constellation
    _, singular, right = np.linalg.svd(weighted, full_matrices=False)
    kept = singular > 1e-6 * singular[0]
    return stream.constellation @ right[kept].T / singular[kept]


def _dequantised(inputs: np.ndarray, thresholds: np.ndarray, fitted: int) -> np.ndarray:
    """Each output as the mean input of its level in the first `fitted` samples, and a constant."""
    outputs = np.ones((inputs.shape[1] + 1, len(inputs)))
    for target, values, cuts in zip(outputs, inputs.T.copy(), thresholds, strict=False):
        levels = np.searchsorted(cuts, values, side="right")
        counts = np.bincount(levels[:fitted], minlength=len(cuts) + 1)
        sums = np.bincount(levels[:fitted], values[:fitted], minlength=len(cuts) + 1)
        unseen = np.append(cuts, cuts[-1]).clip(values[:fitted].min(), values[:fitted].max())
        target[:] = np.where(counts > 0, sums / np.maximum(counts, 1), unseen)[levels]
        target /= values[:fitted].std()
    return outputs.T


def _log_gain(
    observed: np.ndarray,
    centres: np.ndarray,
    label: np.ndarray,
    probabilities: np.ndarray,
    sent: np.ndarray,
) -> np.ndarray:
    """ln q(x) / P(x) at the sent points, with q(x) ~ P(x) N(x; estimate, error) / N(x; 0, I)."""
    bias = 0.5 * ((label**2).sum(axis=1) - (centres**2).sum(axis=1)) + np.log(probabilities)
    gains = []
    for block in np.array_split(np.arange(len(sent)), 1 + len(sent) * len(bias) // BLOCK_ENTRIES):
        metric = observed[block] @ centres.T + bias
        metric = np.exp(np.maximum(metric - metric.max(axis=1, keepdims=True), -200))
        guess = metric[np.arange(len(block)), sent[block]] / metric.sum(axis=1)
        gains.append(np.log((1 - DOUBT) * guess / probabilities[sent[block]] + DOUBT))
    return np.concatenate(gains)
