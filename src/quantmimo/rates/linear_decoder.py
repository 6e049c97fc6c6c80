"""An auxiliary decoder for very many or very fine ADCs: an equaliser with successive cancellation.

Its Gaussian metric gives a lower bound as in `chain_decoder`. It is fitted to sampled uses.
"""

import numpy as np

from quantmimo.link.arrays import Array
from quantmimo.link.streams import whitened
from quantmimo.rates.decoder import log_ratios
from quantmimo.rates.received import Received, Uses

RIDGE = 1e-9
BLOCK_ENTRIES = 2**21


class Dequantiser:
    """Each output as the mean of the inputs that gave it, over their spread; then a constant."""

    def __init__(self, link: Received, inputs: np.ndarray) -> None:
        self.link = link
        self.values = []
        for values, levels, cuts in zip(
            inputs, link.adcs.outputs(inputs), link.thresholds, strict=True
        ):
            counts = np.bincount(levels, minlength=len(cuts) + 1)
            sums = np.bincount(levels, values, minlength=len(cuts) + 1)
            unseen = np.append(cuts, cuts[-1]).clip(values.min(), values.max())
            means = np.where(counts > 0, sums / np.maximum(counts, 1), unseen)
            self.values.append(means / (values.std() + 1e-30))

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        """[ADCs + 1, uses]"""
        outputs = np.ones((len(inputs) + 1, inputs.shape[1]))
        for target, values, levels in zip(
            outputs, self.values, self.link.adcs.outputs(inputs), strict=False
        ):
            values.take(levels, out=target)
        return outputs


class LinearDecoder:
    def __init__(self, link: Received, fitting: Uses) -> None:
        self.streams = link.streams
        self.labels = [whitened(stream)[0] for stream in link.streams]
        self.dequantise = Dequantiser(link, fitting.inputs)
        outputs = self.dequantise(fitting.inputs)
        symbols = self._symbols(fitting.sent)
        count = outputs.shape[1]
        gram = outputs @ outputs.T + RIDGE * count * np.eye(len(outputs))
        self.equaliser = np.linalg.solve(gram, outputs @ symbols)
        errors = symbols - outputs.T @ self.equaliser
        spread = errors.T @ errors / count + RIDGE * np.eye(errors.shape[1])
        # Row k of the whitener takes out what earlier streams' errors say about error k.
        self.whitener = np.linalg.inv(np.linalg.cholesky(spread))

    def log_ratios(self, sent: Array, inputs: Array) -> np.ndarray:
        """As in `Decoder`, for one link and NumPy arrays."""
        errors = self._symbols(sent) - self.dequantise(inputs).T @ self.equaliser
        innovations = errors @ self.whitener.T
        nats = np.zeros(len(errors))
        first = 0
        for stream, label, symbols in zip(self.streams, self.labels, sent, strict=True):
            own = slice(first, first + label.shape[1])
            centres = label @ self.whitener[own, own].T
            observed = centres[symbols] - innovations[:, own]
            nats += _gaussian_log_ratios(observed, centres, label, stream.probabilities, symbols)
            first = own.stop
        return nats

    def _symbols(self, sent: np.ndarray) -> np.ndarray:
        return np.hstack([label[symbols] for label, symbols in zip(self.labels, sent, strict=True)])


def _gaussian_log_ratios(
    observed: np.ndarray,
    centres: np.ndarray,
    label: np.ndarray,
    probabilities: np.ndarray,
    sent: np.ndarray,
) -> np.ndarray:
    """ln q(x) / P(x) at the sent points, with q(x) ~ P(x) N(x; estimate, error) / N(x; 0, I)."""
    bias = 0.5 * ((label**2).sum(axis=1) - (centres**2).sum(axis=1))[:, None]
    priors = probabilities.clip(1e-300)[:, None]
    blocks = np.array_split(np.arange(len(sent)), 1 + len(sent) * len(bias) // BLOCK_ENTRIES)
    return np.concatenate(
        [
            log_ratios(centres @ observed[block].T + bias, priors=priors, sent=sent[None, block])[0]
            for block in blocks
        ]
    )
