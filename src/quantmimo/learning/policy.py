"""The walk's Gaussian policy: A ~ N(mean(s), diag std(s)^2)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from quantmimo.designers.search.parameterisation import Parameterisation
from quantmimo.learning.estimators.networks import link_feature_count, link_features, perceptron
from quantmimo.link.links import Links


class Context(NamedTuple):
    """What the policy sees of each link."""

    features: Tensor  # [links, features]
    bands: Tensor  # [links]


class Policy(nn.Module):
    """A subclass gets the layout, then the keys of its config, and defines `forward`.

    Args:
        layout: The sizes of a state's parts.
        band_edges_db: SNRs that split the training range into bands with equal shares of it.

    Example:
        >>> class Still(quantmimo.Policy):
        ...     def forward(self, states, context):
        ...         return 0 * states, torch.full_like(states, 0.01)
        >>> layout = quantmimo.CoTraining(["experiment=smoke", "scenario=siso"]).agent.layout
        >>> mean, spread = Still(layout)(torch.ones(1, 1, layout.size), None)
        >>> mean.abs().max().item()
        0.0
    """

    edges: Tensor

    def __init__(self, layout: Parameterisation, band_edges_db: Sequence[float] = ()) -> None:
        super().__init__()
        self.layout = layout
        self.feature_count = link_feature_count(layout.modes)
        self.register_buffer("edges", torch.tensor(list(band_edges_db)), persistent=False)

    def tensor(self, array: np.ndarray) -> Tensor:
        return torch.tensor(array, dtype=torch.float32, device=self.edges.device)

    def context(self, links: Links) -> Any:
        """What `forward` is told of the links. By default a `Context`."""
        bands = torch.bucketize(self.tensor(links.snr_db), self.edges, right=True)
        return Context(self.tensor(link_features(links)), bands)

    def forward(self, states: Tensor, context: Any) -> tuple[Tensor, Tensor]:
        """The action's mean and standard deviation, each shaped like `states`.

        `states` is [links, candidates, size], and `context.features` [links, feature_count].
        """
        raise NotImplementedError

    def act(self, states: np.ndarray, context: Any) -> tuple[np.ndarray, np.ndarray]:
        with torch.inference_mode():
            mean, std = self(self.tensor(states[..., : self.layout.observed_size]), context)
        return mean.cpu().numpy(), std.cpu().numpy()


class TwoNetworks(Policy):
    """One network moves the receiver, the other the constellation. Each SNR band has its pair.

    mean = max_step tanh(a), and std = min_std + 2 (initial_std - min_std) sigmoid(b).
    """

    def __init__(
        self,
        layout: Parameterisation,
        receiver_widths: list[int],
        constellation_widths: list[int],
        band_edges_db: list[float],
        max_step: float,
        initial_std: float,
        min_std: float,
    ) -> None:
        super().__init__(layout, band_edges_db)
        self.max_step = max_step
        self.min_std = min_std
        self.std_range = 2 * (initial_std - min_std)
        inputs = layout.size + self.feature_count
        bands = range(len(band_edges_db) + 1)
        moved = layout.size - layout.receiver_size
        self.receiver = nn.ModuleList(
            perceptron(inputs, receiver_widths, 2 * layout.receiver_size) for _ in bands
        )
        self.constellation = nn.ModuleList(
            perceptron(inputs, constellation_widths, 2 * moved) for _ in bands
        )

    def forward(self, states: Tensor, context: Context) -> tuple[Tensor, Tensor]:
        features = context.features[:, None].expand(-1, states.shape[1], -1)
        inputs = torch.cat([states, features], dim=-1)
        if len(self.receiver) == 1:
            outputs = self._band(0, inputs)
        else:
            outputs = states.new_zeros((*states.shape[:2], 2, states.shape[2]))
            for band in context.bands.unique().tolist():
                outputs[context.bands == band] = self._band(band, inputs[context.bands == band])
        step, spread = outputs.unbind(dim=-2)
        return self.max_step * step.tanh(), self.min_std + self.std_range * spread.sigmoid()

    def _band(self, band: int, inputs: Tensor) -> Tensor:
        networks = (self.receiver[band], self.constellation[band])
        return torch.cat([network(inputs).unflatten(-1, (2, -1)) for network in networks], dim=-1)
