"""Pieces shared by the policy and the neural estimators."""

from itertools import pairwise

import numpy as np
import torch
from torch import nn

from quantmimo.link.links import Links

# Soft steps across the range of received SNR in which good designs change shape.
STEP_CENTRES_DB = np.array([-6.0, 0.0, 6.0, 12.0, 18.0, 26.0])
STEP_WIDTH_DB = 5.0


def perceptron(inputs: int, widths: list[int], outputs: int) -> nn.Sequential:
    """Its outputs start near zero."""
    layers: list[nn.Module] = []
    for fan_in, fan_out in pairwise([inputs, *widths]):
        layer = nn.Linear(fan_in, fan_out)
        nn.init.normal_(layer.weight, std=(1.5 / fan_in) ** 0.5)
        layers += [layer, nn.SiLU()]
    head = nn.Linear(widths[-1], outputs)
    nn.init.normal_(head.weight, std=0.01 / widths[-1] ** 0.5)
    nn.init.zeros_(head.bias)
    return nn.Sequential(*layers, head)


def link_feature_count(modes: int) -> int:
    return modes * len(STEP_CENTRES_DB) + 1


def link_features(links: Links) -> np.ndarray:
    """[links, features]: each mode's received SNR, and the size of the CSI error."""
    received_db = 20 * np.log10(links.gains + 1e-9)
    steps = np.tanh((received_db[..., None] - STEP_CENTRES_DB) / STEP_WIDTH_DB)
    error = np.log1p(links.error_to_noise) / 4
    return np.column_stack([steps.reshape(len(links), -1), error]).astype(np.float32)


def use_one_thread() -> None:
    """The networks are too small to gain from more, and rounding would depend on the count."""
    torch.set_num_threads(1)
