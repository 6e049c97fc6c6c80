"""Variational bounds on mutual information, in nats.

Each takes the log-ratio T, and the sampled joint and product distributions of (X, W), all
[..., points, words]. The product is summed over the alphabet, so it needs no shuffling.
"""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional


def _mean(distribution: Tensor, values: Tensor) -> Tensor:
    return (distribution * values).sum(dim=(-2, -1))


class Objective(nn.Module):
    """A variational estimate. Its constructor gets the keys of its config.

    `gain` trains our discriminator, and `nats` reads the estimate off it. Both take the log-ratio
    and the joint and product distributions, each [..., points, words], and return [...].

    Example:
        >>> class Nwj(quantmimo.Objective):
        ...     def nats(self, ratio, joint, product):
        ...         return (joint * (ratio + 1) - product * ratio.exp()).sum(dim=(-2, -1))
        ...
        ...     gain = nats
        >>> independent = torch.full((2, 2), 0.25)
        >>> Nwj().nats(torch.zeros(2, 2), independent, independent).item()
        0.0
    """

    def nats(self, ratio: Tensor, joint: Tensor, product: Tensor) -> Tensor:
        """The estimate of the information."""
        raise NotImplementedError

    def gain(self, ratio: Tensor, joint: Tensor, product: Tensor) -> Tensor:
        """What the discriminator maximises."""
        raise NotImplementedError


class Cortical(Objective):
    """Letizia and Tonello: J = alpha E_joint[ln D] - E_product[D], here with D = alpha exp(T)."""

    def __init__(self, alpha: float) -> None:
        super().__init__()
        self.alpha = alpha

    def gain(self, ratio: Tensor, joint: Tensor, product: Tensor) -> Tensor:
        log_d = ratio + math.log(self.alpha)
        return self.alpha * _mean(joint, log_d) - _mean(product, log_d.exp())

    def nats(self, ratio: Tensor, joint: Tensor, product: Tensor) -> Tensor:
        return self.gain(ratio, joint, product) / self.alpha + 1 - math.log(self.alpha)


class Mine(Objective):
    """Belghazi et al.: E_joint[T] - ln E_product[exp T], its gradient steadied by an average."""

    partition: Tensor

    def __init__(self, average_rate: float) -> None:
        super().__init__()
        self.average_rate = average_rate
        self.register_buffer("partition", torch.ones(()))

    def gain(self, ratio: Tensor, joint: Tensor, product: Tensor) -> Tensor:
        partition = _mean(product, ratio.exp())
        self.partition = self.partition.lerp(partition.detach().mean(), self.average_rate)
        return _mean(joint, ratio) - partition / self.partition

    def nats(self, ratio: Tensor, joint: Tensor, product: Tensor) -> Tensor:
        return _mean(joint, ratio) - _mean(product, ratio.exp()).log()


class Smile(Objective):
    """Song and Ermon: trained as a classifier, and read out with exp T clipped."""

    def __init__(self, clip: float) -> None:
        super().__init__()
        self.clip = clip

    def gain(self, ratio: Tensor, joint: Tensor, product: Tensor) -> Tensor:
        accepted = functional.logsigmoid(ratio)
        return _mean(joint, accepted) + _mean(product, accepted - ratio)

    def nats(self, ratio: Tensor, joint: Tensor, product: Tensor) -> Tensor:
        return _mean(joint, ratio) - _mean(product, ratio.clamp(-self.clip, self.clip).exp()).log()


class Mmie(Objective):
    """Minimises E_joint[exp(1 - D)] + E_product[exp D], here with D = (1 + T) / 2.

    Pointwise, the optimum has exp(2 D - 1) = joint / product, so I = E_joint[2 D - 1].
    """

    def gain(self, ratio: Tensor, joint: Tensor, product: Tensor) -> Tensor:
        d = (1 + ratio) / 2
        return -_mean(joint, (1 - d).exp()) - _mean(product, d.exp())

    def nats(self, ratio: Tensor, joint: Tensor, product: Tensor) -> Tensor:
        return _mean(joint, ratio)
