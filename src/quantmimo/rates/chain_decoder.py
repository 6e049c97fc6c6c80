"""An auxiliary decoder that knows the ADCs, at a cost linear in the number of streams.

Streams are independent, so by the chain rule of information, for any guess q of the posteriors,
I(X; W) >= sum_k E ln q(X_k | W, X_1 .. X_(k-1)) / P(X_k), over blocks X_k of streams.

Here q(x) ~ P(x) exp(-s b^T C^-1 b / 2), with the later blocks taken for Gaussian noise. b holds
each ADC's deviance residual, and C their correlations, which are fitted to sampled uses. With s = 1
that is close to the likelihood for orthogonal rows, and for fine ADCs.
"""

import copy
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.arrays import Array, library, like
from quantmimo.link.hardware.quantisers import lloyd_max
from quantmimo.link.link import Link
from quantmimo.link.tensors import is_transformed
from quantmimo.rates.blocks import Blocks
from quantmimo.rates.chain_metric import CompiledMetric, Metric

METRIC_SCALE = 0.9  # s, as in a generalised mutual information. At 1 the metric is overconfident.
BANDWIDTH = 0.6  # Of the kernel for the density at a threshold, in noise standard deviations.
# In uses for each ADC: what the noise's own correlations weigh as a prior, and the least memory.
PRIOR_USES, LINEARISING_PRIOR_USES, REMEMBERED_USES = 2, 8, 8
MEMORY = 4  # Earlier moments count for at most this many times the present uses.
IDLE_POWER = 0.005  # Added to a residual's power: an ADC that hardly varies shows no correlations.
LEAST_EIGENVALUE = 1e-3


class Moments(NamedTuple):
    sums: Any  # [links, blocks, ADCs, ADCs]: of the residuals' products.
    uses: float


class ChainDecoder:
    """For a batch of links. On the CPU it runs compiled kernels, which take whole tiles of uses.

    Args:
        link: With an impairment, the decoder assumes Bussgang's linear model of it.
        blocks: Of the link's streams.
        sent, inputs: The uses to fit to, as in `Decoder.log_ratios`.
        earlier: The `moments` of a decoder for a like design, which then count too.
        compiled: False runs plain torch on the CPU too.
    """

    def __init__(
        self,
        link: Link,
        blocks: Blocks,
        sent: Array,
        inputs: Array,
        earlier: Moments | None = None,
        compiled: bool = True,
    ) -> None:
        self.link, self.blocks, self.scale = link, blocks, METRIC_SCALE
        self.batch = tuple(inputs.shape[:-2])
        self.is_compiled = compiled and link.adcs.thresholds.is_cpu and not is_transformed()
        ideal, transmitter = link.behind_combiner, link.transmitter
        with torch.no_grad():
            arriving = ideal.channel(transmitter.points.mT)
            points, noise = self._flat(arriving.mT), self._flat(ideal.noise.covariance(arriving))
            chances = self._flat(transmitter.log_probabilities.exp()[..., None])
            offsets = 0.0
            if link.impairment is not None:
                signal = self._flat(ideal.channel(transmitter.signal(torch.as_tensor(sent))))
                gains, offsets, noise = linearised(signal, self._flat(inputs), noise)
                points = points * gains.mT
        owners = like(transmitter.owners, points)
        means = owners @ (chances * points)
        self.centre = offsets + means.sum(axis=1)[..., None]
        self.bandwidths = BANDWIDTH * _diagonal(noise)[..., None] ** 0.5
        self.metric, correlations = self._metric(points - owners.mT @ means, chances, noise)
        self._fit(self.metric.residuals(*self._uses(sent, inputs)), correlations, earlier)

    def with_scale(self, scale: float) -> Self:
        """The same decoder with another s."""
        other = copy.copy(self)
        other.scale = scale
        return other

    def log_ratios(self, sent: Array, inputs: Array) -> Any:
        """As in `Decoder`. Tensors get the gradient of the rate by the inputs and the thresholds.

        That holds q fixed, so where q is the posterior it is the gradient of the true rate: a
        threshold that moves flips the uses that lie on it.
        """
        adcs, shape = self.link.adcs, (*self.batch, inputs.shape[-1])
        learns = isinstance(inputs, Tensor) and torch.is_grad_enabled()
        # Under vmap, a tensor does not show that it needs a gradient.
        learns = learns and (
            is_transformed() or inputs.requires_grad or adcs.thresholds.requires_grad
        )
        bandwidths = self.bandwidths if learns else None
        found = self.metric.decode(
            *self._uses(sent, inputs), self.precisions, self.scale, bandwidths
        )
        nats = (like(found.nats, inputs) if self.is_compiled else found.nats).reshape(shape)
        if not learns:
            return nats
        slopes = like(found.slopes, inputs) if self.is_compiled else found.slopes
        margins = adcs.margins(inputs, torch.as_tensor(found.nearest).view(inputs.shape))
        return nats + (slopes.view(inputs.shape) * (margins - margins.detach())).sum(dim=-2)

    def _metric(self, points: Any, chances: Any, noise: Any) -> tuple[Metric, Any]:
        """With the correlations [links, blocks, ADCs, ADCs] of the noise and the later blocks."""
        xp, blocks = library(points), self.blocks
        weighted = chances**0.5 * points
        ends = np.append(blocks.firsts, points.shape[1])[blocks.lasts + 1].tolist()
        covariances = [noise]
        for first, last in zip(ends[-2::-1], ends[:0:-1], strict=True):
            later = weighted[:, first:last]
            covariances.append(covariances[-1] + later.mT @ later)
        covariance = xp.stack(covariances[::-1], axis=1)
        scales = _diagonal(covariance).clip(1e-30) ** -0.5
        candidates, log_priors = (
            xp.concatenate([each, 0 * each[:, :1]], axis=1)[:, blocks.members].sum(axis=2)
            for each in (points, xp.log(chances.clip(1e-30)))
        )
        adcs = AdcBank(self._flat(self.link.adcs.thresholds) - self.centre)
        kind = CompiledMetric if self.is_compiled else Metric
        metric = kind(blocks, candidates, log_priors[..., 0], scales, adcs)
        return metric, covariance * scales[..., None] * scales[..., None, :]

    def _fit(self, residuals: Any, correlations: Any, earlier: Moments | None) -> None:
        """Sets `precisions`, C^-1, from residuals [links, blocks, ADCs, uses]."""
        xp, (adcs, uses) = library(correlations), residuals.shape[-2:]
        moments = Moments(residuals @ residuals.mT, uses)
        if earlier is not None:
            kept = min(1, MEMORY * max(uses, REMEMBERED_USES * adcs) / earlier.uses)
            moments = Moments(moments.sums + kept * earlier.sums, uses + kept * earlier.uses)
        spreads = (_diagonal(moments.sums) + IDLE_POWER * moments.uses) ** 0.5
        seen = moments.sums / (spreads[..., None] * spreads[..., None, :])
        resolved = 1 - lloyd_max(self.link.adcs.thresholds.shape[-1] + 1).distortion
        share = moments.uses / (moments.uses + PRIOR_USES * adcs)
        identity = like(np.eye(adcs), correlations)
        is_coupled = xp.amax(abs(correlations - identity), axis=(2, 3), keepdims=True) > 1e-5
        tied = is_coupled * (share * seen + (1 - share) * resolved * correlations)
        self.precisions = xp.linalg.inv(identity + (1 - identity) * tied * (1 - LEAST_EIGENVALUE))
        self.moments = moments

    def _uses(self, sent: Array, inputs: Array) -> tuple[Any, Any]:
        """Each block's candidate [links, blocks, uses], and the inputs about their mean."""
        sent, blocks = self._flat(sent), self.blocks
        if self.is_compiled:
            chosen = blocks.strides @ sent
        else:  # GPUs have no product of integer matrices.
            chosen = (like(blocks.strides, sent)[..., None] * sent[:, None]).sum(dim=2)
        return chosen + like(blocks.bounds[:-1, None], sent), self._flat(inputs) - self.centre

    def _flat(self, matrices: Any) -> Any:
        """[links, rows, columns], without a gradient; for the kernels, in double precision."""
        shape = matrices.shape[-2:]
        flat = torch.as_tensor(matrices).detach().expand(*self.batch, *shape).reshape(-1, *shape)
        if not self.is_compiled:
            return flat
        return flat.numpy().astype(float if flat.is_floating_point() else int, copy=False)


def linearised(signal: Array, inputs: Array, noise: Array) -> tuple[Any, Any, Any]:
    """Bussgang's model of impaired inputs [links, ADCs, uses]: gain signal + offset + noise.

    Returns the gains and offsets [links, ADCs, 1], and the covariance, shrunk towards the
    correlations of the ideal `noise`.
    """
    adcs, uses = inputs.shape[-2:]
    centred = signal - signal.mean(axis=-1, keepdims=True)
    powers = (centred**2).mean(axis=-1, keepdims=True)
    gains = (centred * inputs).mean(axis=-1, keepdims=True) / (powers + 1e-12)
    rest = inputs - gains * signal
    offsets = rest.mean(axis=-1, keepdims=True)
    seen = (rest - offsets) @ (rest - offsets).mT / uses + like(1e-9 * np.eye(adcs), rest)
    spread = _diagonal(seen) ** 0.5
    share = uses / (uses + LINEARISING_PRIOR_USES * adcs)
    return gains, offsets, share * seen + (1 - share) * noise * spread[..., None] * spread[:, None]


def _diagonal(matrices: Array) -> Any:
    return library(matrices).linalg.diagonal(matrices)
