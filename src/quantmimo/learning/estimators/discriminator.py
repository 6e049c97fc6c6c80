"""The discriminator: a score for every pair of input point and output word."""

import torch
from torch import Tensor, nn

from quantmimo.designers.search.layout import Layout
from quantmimo.learning.estimators.networks import perceptron

MARGIN_LIMIT = 8.0
SCORE_FLOOR = -30.0


class Discriminator(nn.Module):
    """One network, applied to each point, scores all words. It holds no noise model."""

    signs: Tensor
    pairs: Tensor

    def __init__(self, layout: Layout, widths: list[int]) -> None:
        super().__init__()
        adcs = layout.adcs
        outputs = torch.arange(adcs.words) // adcs.levels ** torch.arange(adcs.count)[:, None]
        fired = (outputs % adcs.levels)[:, None] > torch.arange(adcs.levels - 1)[:, None]
        self.register_buffer("signs", fired.flatten(end_dim=1).float() - 0.5, persistent=False)
        pairs = torch.triu_indices(adcs.count, adcs.count, offset=1)
        self.register_buffer("pairs", pairs, persistent=False)
        self.sizes = [adcs.comparators, adcs.words, 1]
        inputs = 2 * adcs.comparators + pairs.shape[1] + 2 * layout.modes
        self.network = perceptron(inputs, widths, sum(self.sizes))

    def forward(
        self, margins: Tensor, rows: Tensor, points: Tensor, gains: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Word scores [..., points, words] and a free offset [..., points, 1].

        `margins` [..., points, comparators] are each point's noiseless distances to the thresholds.
        """
        cosines = (rows @ rows.mT)[..., None, self.pairs[0], self.pairs[1]]
        limited = margins * torch.rsqrt(1 + (margins / MARGIN_LIMIT) ** 2)
        context = [cosines, points, torch.log1p(gains[..., None, :]) / 3]
        features = [limited / 3, torch.tanh(margins)]
        features += [part.expand(*margins.shape[:-1], -1) for part in context]
        slopes, residual, offset = self.network(torch.cat(features, -1)).split(self.sizes, -1)
        logits = (limited * (1 + slopes)) @ self.signs + residual
        return torch.log_softmax(logits, dim=-1).clamp(min=SCORE_FLOOR), 0.1 * offset


def log_ratios(scores: Tensor, offset: Tensor, probabilities: Tensor) -> Tensor:
    """T(x, w), the estimate of ln P(w | x) / P(w), for the input distribution [..., points].

    T = ln q(w | x) - ln sum_x' P(x') q(w | x') + offset_x, where ln q are the scores.
    Dividing by the scores' mean over the input lets one network serve every distribution.
    """
    mean = (probabilities[..., None] * scores.exp()).sum(dim=-2, keepdim=True)
    return scores - mean.log() + offset
