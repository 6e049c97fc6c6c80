"""Rewards from measured pairs of symbols and outputs, without gains or a model of the noise.

Both give each stream's information I(X_s; W), with the other streams not decoded.
"""

import numpy as np
import torch
from scipy import special
from torch import Tensor, nn
from torch.nn import functional

from quantmimo.estimators.networks import perceptron
from quantmimo.estimators.objectives import Cortical
from quantmimo.rate.decoder import log_ratios

MOST_BINS, HIDDEN = 16, 32
PRIOR_SHARE = 0.02  # Mixed into each posterior, so that one wrong symbol cannot swamp a frame.


class MeasuredCortical(nn.Module):
    """CORTICAL's discriminator T(x_s, w), normalised over each stream's points."""

    def __init__(self, streams: int, points: int, adcs: int, levels: int) -> None:
        super().__init__()
        self.shape, self.levels, self.bins = (streams, points), levels, min(levels, MOST_BINS)
        inputs = adcs * (1 + self.bins)
        self.direct = nn.Linear(inputs, streams * points)
        nn.init.zeros_(self.direct.weight)
        self.network = perceptron(inputs, [HIDDEN], streams * points)
        self.objective = Cortical(alpha=1.0)

    def gain(self, sent: Tensor, outputs: Tensor) -> Tensor:
        """What training maximises, from [..., streams, uses] and [..., n_q, uses]."""
        return self.objective.gain(*self._terms(sent, outputs)).mean()

    @torch.no_grad()
    def nats(self, sent: Tensor, outputs: Tensor) -> np.ndarray:
        """[..., streams]"""
        return self.objective.nats(*self._terms(sent, outputs)).numpy()

    def _terms(self, sent: Tensor, outputs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """T, and the joint and product distributions: each [..., streams, points, uses]."""
        points, uses, words = self.shape[1], sent.shape[-1], outputs.mT
        bins = functional.one_hot(words * self.bins // self.levels, self.bins).flatten(-2)
        features = torch.cat([4 * words / (self.levels - 1) - 2, bins], dim=-1)
        scores = (self.direct(features) + self.network(features)).mT.unflatten(-2, self.shape)
        ratio = log_ratios(scores, PRIOR_SHARE)
        joint = functional.one_hot(sent, points).mT / uses
        return ratio, joint, torch.full_like(ratio, 1 / (points * uses))


def counted_nats(sent: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """H(X) + H(W) - H(X, W) by counting, for a stream's symbols [uses] and outputs [ADCs, uses]."""

    def entropy(rows: np.ndarray) -> np.ndarray:
        return special.entr(np.unique(rows, axis=-1, return_counts=True)[1] / len(sent)).sum()

    return entropy(sent[None]) + entropy(outputs) - entropy(np.vstack([sent, outputs]))
