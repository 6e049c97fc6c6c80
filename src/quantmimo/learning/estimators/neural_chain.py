"""CORTICAL, MINE, SMILE or MMIE by the chain rule. It is trained on channel samples."""

import numpy as np
import torch
from torch import Tensor, nn

from quantmimo.config.learning_settings import NeuralEstimatorSettings
from quantmimo.learning.estimators.chain import ChainEstimator
from quantmimo.learning.estimators.chain_discriminator import PRIOR_SHARE, ChainDiscriminator
from quantmimo.learning.estimators.objectives import Objective
from quantmimo.learning.estimators.scores import Scores
from quantmimo.learning.estimators.transmission import BandTransmission, Transmission
from quantmimo.learning.real_sizes.user_layout import UserLayout
from quantmimo.link.impairments import Impairment
from quantmimo.link.links import Links


class BandDiscriminator(nn.Module):
    """It starts as the scorer's linear decoder, and learns how far to trust it, with no layers."""

    def __init__(self, widths: list[int]) -> None:
        super().__init__()
        self.log_trust = nn.Parameter(torch.zeros(()))

    def forward(self, sent: BandTransmission) -> Scores:
        return sent.scores(self.log_trust.exp(), PRIOR_SHARE)


DISCRIMINATORS = {Transmission: ChainDiscriminator, BandTransmission: BandDiscriminator}


class NeuralChainEstimator(ChainEstimator):
    """A discriminator scores each stream's points, given the streams before it."""

    def __init__(
        self,
        layout: UserLayout,
        impairment: Impairment | None,
        settings: NeuralEstimatorSettings,
        objective: Objective,
    ) -> None:
        super().__init__(layout, impairment, settings.samples)
        self.batch = settings.batch
        self.learning_rate = settings.learning_rate
        self.discriminator = DISCRIMINATORS[self.kind](settings.discriminator_widths)
        self.objective = objective

    def losses(
        self, states: np.ndarray, links: Links, rng: np.random.Generator, remaining: float
    ) -> dict[str, Tensor]:
        chosen = rng.permutation(len(links))[: self.batch]
        states = states[chosen, rng.integers(states.shape[1], size=len(chosen)), None]
        sent = self.transmit(self.tensor(states), links[chosen], rng, 1, self.impairment)
        if self.layout.objective != "sum":
            sent = self.of_user(sent, int(rng.integers(self.layout.qam.users)))
        scores = self.discriminator(sent)
        return {
            "discriminator_loss": -scores.gain(self.objective),
            "generator_loss": -scores.nats(self.objective).detach().sum(dim=-1).mean(),
        }

    def nats(self, sent: Transmission) -> Tensor:
        return self.discriminator(sent).nats(self.objective).sum(dim=-1)
