"""The estimate by the chain rule, from any discriminator's scores of each stream's points.

For each stream the objective sees its points against the sampled uses, in place of words. The
joint distribution is then on the points that were sent, and the product on all of them.
"""

from typing import NamedTuple

from torch import Tensor
from torch.nn import functional

from quantmimo.learning.estimators.objectives import Objective
from quantmimo.rates.decoder import log_ratios


class Scores(NamedTuple):
    """Each is [..., streams, points, uses]."""

    ratio: Tensor  # T, normalised over the points.
    joint: Tensor
    product: Tensor
    flux: Tensor | float = 0.0  # Zero, with the gradient of T that a threshold's move adds.

    @classmethod
    def of(cls, scores: Tensor, sent: Tensor, priors: Tensor, prior_share: float) -> "Scores":
        """From log-likelihoods, the symbols [..., streams, uses], and priors [streams, points]."""
        points, uses = scores.shape[-2:]
        ratio = log_ratios(scores, prior_share, priors[..., None].expand(*scores.shape[:-1], 1))
        joint = functional.one_hot(sent, points).mT.to(ratio) / uses
        return cls(ratio, joint.expand_as(ratio), (priors[..., None] / uses).expand_as(ratio))

    @property
    def bound(self) -> Tensor:
        """[..., streams]: the mean of T over what was sent."""
        return (self.joint * (self.ratio + self.flux)).sum(dim=(-2, -1))

    def gain(self, objective: Objective) -> Tensor:
        """What the discriminator's training maximises."""
        return objective.gain(self.ratio, self.joint, self.product).mean()

    def nats(self, objective: Objective) -> Tensor:
        """[..., streams]: the objective's estimate, with the gradient of the `bound`."""
        nats = objective.nats(self.ratio.detach(), self.joint, self.product)
        return nats + ((bound := self.bound) - bound.detach()) if self.ratio.requires_grad else nats
