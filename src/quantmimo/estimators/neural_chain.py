"""CORTICAL, MINE, SMILE or MMIE by the chain rule. It is trained on channel samples."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from quantmimo.config.settings import NeuralEstimatorSettings
from quantmimo.estimators.chain import ChainEstimator, Transmission
from quantmimo.estimators.chain_discriminator import ChainDiscriminator
from quantmimo.estimators.objectives import Objective
from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.impairments import Impairment
from quantmimo.link.links import Links
from quantmimo.link.transmitter import pam_levels
from quantmimo.link.user_layout import UserLayout
from quantmimo.rate.decoder import log_ratios

OPEN = 1e6  # The outer edge of an outer cell.
# Of the kernel at a threshold, in noise standard deviations. A wider one biases the policy.
BANDWIDTH = 0.35
PRIOR_SHARE = 1e-3  # The prior is mixed into each posterior.


class NeuralChainEstimator(ChainEstimator):
    """For each stream the objective sees its points against the sampled uses, in place of words.

    The joint distribution is then on the points that were sent, and the product on all of them.
    """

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
        self.discriminator = ChainDiscriminator(settings.discriminator_widths)
        self.objective = objective

    def losses(
        self, states: np.ndarray, links: Links, rng: np.random.Generator, remaining: float
    ) -> dict[str, Tensor]:
        chosen = rng.permutation(len(links))[: self.batch]
        states = states[chosen, rng.integers(states.shape[1], size=len(chosen)), None]
        sent = self.transmit(self.tensor(states), links[chosen], rng, 1, self.impairment)
        if self.layout.objective != "sum":
            sent = self.of_user(sent, int(rng.integers(self.layout.qam.users)))
        ratio, _ = self._log_ratios(sent)
        distributions = ratio, *_distributions(sent, ratio)
        nats = self.objective.nats(*distributions).detach().sum(dim=-1).mean()
        return {
            "discriminator_loss": -self.objective.gain(*distributions).mean(),
            "generator_loss": -nats,
        }

    def nats(self, sent: Transmission) -> Tensor:
        ratio, flux = self._log_ratios(sent)
        joint, product = _distributions(sent, ratio)
        nats = self.objective.nats(ratio.detach(), joint, product).sum(dim=-1)
        if flux is None:
            return nats
        surrogate = (joint * (ratio + flux)).sum(dim=(-3, -2, -1))
        return nats + (surrogate - surrogate.detach())

    def _log_ratios(self, sent: Transmission) -> tuple[Tensor, Tensor | None]:
        """T [..., streams, points, uses], normalised over the points; and a flux for its gradient.

        The gradient is that of the bound itself, with the discriminator told of each move. A
        stream's own ADC is tried in its neighbouring cell too, and the others' outputs pass
        gradients straight through their nearest threshold.
        """
        model = self.discriminator
        ideal, adcs = sent.link.behind_combiner, sent.link.adcs
        gains, thresholds = ideal.channel.matrix, adcs.thresholds
        cosines = ideal.noise.covariance(gains)
        cells = [adcs.outputs(sent.inputs.detach())]
        values = model.values(gains, thresholds)
        outputs = values.gather(-1, cells[0])
        crossing = None
        if adcs.thresholds.requires_grad:
            bandwidth = BANDWIDTH * model.scatter().sqrt().item()
            neighbours, crossing = adcs.crossings(sent.inputs, cells[0], bandwidth)
            cells.append(neighbours)
            outputs = outputs + crossing * (values.gather(-1, neighbours) - outputs).detach()
        edges = torch.stack([torch.stack(AdcBank(thresholds).edges(each, OPEN)) for each in cells])
        steps = (values[..., -1] - values[..., 0]) / thresholds.shape[-1]
        levels = gains.new_tensor(pam_levels(self.layout.qam.side))
        scores, own = model(gains, cosines, levels, levels[sent.sent], outputs, edges, steps)
        ratios = [log_ratios(each, PRIOR_SHARE) for each in scores]
        if crossing is None:
            return ratios[0], None
        at_own = crossing.gather(-2, own.expand(*own.shape[:-1], crossing.shape[-1]))
        return ratios[0], at_own[..., None, :] * (ratios[1] - ratios[0]).detach()


def _distributions(sent: Transmission, ratio: Tensor) -> tuple[Tensor, Tensor]:
    points, uses = ratio.shape[-2:]
    joint = functional.one_hot(sent.sent, points).mT.to(ratio) / uses
    return joint.expand_as(ratio), torch.full_like(ratio, 1 / (points * uses))
