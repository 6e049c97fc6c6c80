"""The generator: the input distribution for a state, within the power budget."""

import numpy as np
import torch
from torch import Tensor, nn

from quantmimo.designers.search.layout import Layout
from quantmimo.learning.estimators.networks import link_feature_count, perceptron
from quantmimo.rates.kernels.capacity import tilts
from quantmimo.runtime.compiled import run_batch


class Generator(nn.Module):
    def __init__(self, layout: Layout, widths: list[int]) -> None:
        super().__init__()
        inputs = layout.size + link_feature_count(layout.modes)
        self.network = perceptron(inputs, widths, layout.points)

    def forward(self, states: Tensor, features: Tensor, costs: Tensor) -> tuple[Tensor, Tensor]:
        """Log-probabilities [..., points], and whether the budget binds [...].

        The network's distribution is tilted by exp(-price |x|^2) just enough to meet the budget.
        """
        logits = 3 * self.network(torch.cat([states, features], dim=-1))
        flat = [t.detach().flatten(end_dim=-2).cpu().double().numpy() for t in (logits, costs - 1)]
        prices = np.empty(len(flat[0]))
        run_batch(tilts, len(prices), 2, *flat, prices)
        price = torch.from_numpy(prices).to(logits).view(*logits.shape[:-1], 1)
        return torch.log_softmax(logits - price * costs, dim=-1), price[..., 0] > 0
