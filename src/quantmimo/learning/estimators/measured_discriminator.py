"""The discriminator of a closed loop. It reads measured outputs, without gains or a noise model.

It gives each stream's information I(X_s; W), with the other streams not decoded.
"""

import numpy as np
import torch
from scipy import special
from torch import Tensor, nn
from torch.nn import functional

from quantmimo.learning.estimators.networks import perceptron
from quantmimo.learning.estimators.scores import Scores

MOST_BINS, HIDDEN = 16, 32
PRIOR_SHARE = 0.02  # Mixed into each posterior, so that one wrong symbol cannot swamp a frame.


class MeasuredDiscriminator(nn.Module):
    def __init__(self, streams: int, points: int, adcs: int, levels: int) -> None:
        super().__init__()
        self.shape, self.levels, self.bins = (streams, points), levels, min(levels, MOST_BINS)
        inputs = adcs * (1 + self.bins)
        self.direct = nn.Linear(inputs, streams * points)
        nn.init.zeros_(self.direct.weight)
        self.network = perceptron(inputs, [HIDDEN], streams * points)

    def forward(self, sent: Tensor, outputs: Tensor) -> Scores:
        """From [..., streams, uses] and [..., n_q, uses]."""
        words = outputs.mT
        bins = functional.one_hot(words * self.bins // self.levels, self.bins).flatten(-2)
        features = torch.cat([4 * words / (self.levels - 1) - 2, bins], dim=-1)
        scores = (self.direct(features) + self.network(features)).mT.unflatten(-2, self.shape)
        return Scores.of(scores, sent, scores.new_full(self.shape, 1 / self.shape[1]), PRIOR_SHARE)


def counted_nats(sent: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """H(X) + H(W) - H(X, W) by counting, for a stream's symbols [uses] and outputs [ADCs, uses]."""

    def entropy(rows: np.ndarray) -> np.ndarray:
        return special.entr(np.unique(rows, axis=-1, return_counts=True)[1] / len(sent)).sum()

    return entropy(sent[None]) + entropy(outputs) - entropy(np.vstack([sent, outputs]))
