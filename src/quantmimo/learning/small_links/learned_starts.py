"""Starting designs and their input distributions, as learned functions of the link.

Around its anchor c, a start is linear in the link's coordinates z: theta = a + B (z - c). Theta is
a *shape*: a state, a logit for each point, and a log-amplitude for each mode.
"""

import numpy as np
import torch
from scipy.spatial.distance import cdist
from torch import Tensor, nn

from quantmimo.config.learning_settings import StartsSettings
from quantmimo.designers.search.layout import Layout
from quantmimo.learning.small_links.anchors import coordinates
from quantmimo.link.links import Links

MAX_OFFSET_DB = 4.0  # Further from its anchor, a start stays as it is there.
LOGIT_RANGE = 14.0  # Rarer points could not come back.


class LearnedStarts(nn.Module):
    """`weights` is [anchors, members, 1 + coordinates, shape]. An anchor's best members lead."""

    centres: Tensor

    def __init__(self, layout: Layout, settings: StartsSettings, shapes: np.ndarray) -> None:
        """Until it is placed on a scenario, one anchor holds the given shapes for every link."""
        super().__init__()
        self.layout = layout
        self.settings = settings
        self.place(np.zeros((1, layout.modes + 1)), shapes[None])
        self.register_load_state_dict_pre_hook(_take_stored_sizes)

    def place(self, centres: np.ndarray, shapes: np.ndarray) -> None:
        """Start afresh from `shapes` [anchors, members, shape]."""
        weights = np.zeros((*shapes.shape[:2], 1 + centres.shape[1], shapes.shape[2]))
        weights[:, :, 0] = shapes
        self.register_buffer("centres", torch.tensor(centres, dtype=torch.float32))
        self.weights = nn.Parameter(torch.tensor(weights, dtype=torch.float32))

    def forward(self, links: Links, anchors: np.ndarray, members: int) -> Tensor:
        """Vectors [links, members, size + points], from each link's entry in `anchors`."""
        offsets = self._tensor(coordinates(links, self.layout.adcs)) - self.centres[anchors]
        offsets = offsets / offsets.norm(dim=1, keepdim=True).clamp(min=MAX_OFFSET_DB)
        features = torch.cat([torch.ones_like(offsets[:, :1]), offsets], dim=1)
        shapes = (features[:, None, :, None] * self.weights[anchors, :members]).sum(dim=2)
        return as_vectors(self.layout, shapes, self._tensor(links.gains)[:, None])

    def propose(self, links: Links) -> np.ndarray:
        """[links, candidates, size + points]: the leaders of the nearest anchors."""
        distances = cdist(coordinates(links, self.layout.adcs), self.centres.cpu().numpy())
        nearest = np.argsort(distances, axis=1, kind="stable")[:, : self.settings.neighbours]
        with torch.inference_mode():
            vectors = self(links.repeat(nearest.shape[1]), nearest.ravel(), self.settings.leaders)
        return vectors.cpu().double().numpy().reshape(len(links), -1, vectors.shape[-1])

    @torch.no_grad()
    def tidy(self) -> None:
        """Fix the scales that change no design, so that a step keeps its meaning."""
        layout = self.layout
        shapes = self.weights[:, :, 0]
        logits = shapes[..., layout.size : -layout.modes]
        logits.copy_((logits - logits.amax(dim=-1, keepdim=True)).clamp(min=-LOGIT_RANGE))
        rows, thresholds, _ = layout.split(self.weights.data)
        norms = rows[:, :, :1].norm(dim=-1, keepdim=True)
        rows.div_(norms)
        thresholds.div_(norms)

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.tensor(array, dtype=torch.float32, device=self.centres.device)


def as_shapes(layout: Layout, states: np.ndarray) -> np.ndarray:
    """States [..., size] with a uniform input and equal amplitudes."""
    extra = np.zeros((*states.shape[:-1], layout.points + layout.modes))
    return np.concatenate([states, extra], axis=-1)


def as_vectors(layout: Layout, shapes: Tensor, gains: Tensor) -> Tensor:
    """Mode k of the points is scaled by s_k = exp(amplitude_k) / A, with A meeting the budget.

    The rows follow, by sqrt((1 + g_k^2) / (1 + g_k^2 s_k^2)). Power can then move between modes
    and points while each point stays in its cell, which plain steps at high SNR could not do.
    """
    rows, thresholds, points = layout.split(shapes)
    logits = torch.log_softmax(shapes[..., layout.size : -layout.modes], dim=-1)
    scales = shapes[..., None, -layout.modes :].exp()
    power = (logits.exp()[..., None] * (scales * points) ** 2).sum(dim=(-2, -1), keepdim=True)
    scales = scales * power.rsqrt()
    squared_gains = gains[..., None, :] ** 2
    rows = rows * ((1 + squared_gains) / (1 + squared_gains * scales**2)).sqrt()
    norms = rows.norm(dim=-1, keepdim=True)
    parts = (rows / norms, (thresholds / norms).sort(dim=-1).values, scales * points)
    return torch.cat([*(part.flatten(-2) for part in parts), logits], dim=-1)


def _take_stored_sizes(
    starts: LearnedStarts, stored: dict[str, Tensor], prefix: str, *_: object
) -> None:
    """The number of anchors depends on the scenario that the weights were trained on."""
    weights = stored.get(prefix + "weights")
    if weights is not None and weights.shape[:2] != starts.weights.shape[:2]:
        centres = np.zeros((len(weights), starts.centres.shape[1]))
        starts.place(centres, np.zeros((*weights.shape[:2], starts.weights.shape[-1])))
