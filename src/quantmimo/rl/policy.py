"""A Gaussian policy made of two networks: one moves the receiver, the other the constellation."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from quantmimo.link.modes import Layout, Links
from quantmimo.networks import link_feature_count, link_features, perceptron
from quantmimo.settings import PolicySettings


class Context(NamedTuple):
    """What the policy sees of each link."""

    features: Tensor  # [links, features]
    bands: Tensor  # [links]


class Policy(nn.Module):
    """With `band_edges_db`, each SNR band has its own pair of networks."""

    edges: Tensor

    def __init__(self, layout: Layout, settings: PolicySettings) -> None:
        super().__init__()
        self.settings, self.size = settings, layout.size
        self.register_buffer("edges", torch.tensor(settings.band_edges_db), persistent=False)
        inputs, bands = layout.size + link_feature_count(layout.modes), range(len(self.edges) + 1)
        moved = layout.size - layout.receiver_size
        self.receiver = nn.ModuleList(
            perceptron(inputs, settings.receiver_widths, 2 * layout.receiver_size) for _ in bands
        )
        self.constellation = nn.ModuleList(
            perceptron(inputs, settings.constellation_widths, 2 * moved) for _ in bands
        )

    def tensor(self, array: np.ndarray) -> Tensor:
        return torch.tensor(array, dtype=torch.float32, device=self.edges.device)

    def context(self, links: Links) -> Context:
        bands = torch.bucketize(self.tensor(links.snr_db), self.edges, right=True)
        return Context(self.tensor(link_features(links)), bands)

    def forward(self, states: Tensor, context: Context) -> tuple[Tensor, Tensor]:
        """The action's mean and standard deviation for `states` [links, candidates, size]."""
        states = states[..., : self.size]
        features = context.features[:, None].expand(-1, states.shape[1], -1)
        inputs = torch.cat([states, features], dim=-1)
        if len(self.receiver) == 1:
            outputs = self._band(0, inputs)
        else:
            outputs = states.new_zeros((*states.shape[:2], 2, states.shape[2]))
            for band in context.bands.unique().tolist():
                outputs[context.bands == band] = self._band(band, inputs[context.bands == band])
        step, spread = outputs.unbind(dim=-2)
        room = 2 * (self.settings.initial_std - self.settings.min_std)
        return self.settings.max_step * step.tanh(), self.settings.min_std + room * spread.sigmoid()

    def act(self, states: np.ndarray, context: Context) -> tuple[np.ndarray, np.ndarray]:
        with torch.inference_mode():
            mean, std = self(self.tensor(states), context)
        return mean.cpu().numpy(), std.cpu().numpy()

    def _band(self, band: int, inputs: Tensor) -> Tensor:
        networks = (self.receiver[band], self.constellation[band])
        return torch.cat([network(inputs).unflatten(-1, (2, -1)) for network in networks], dim=-1)
