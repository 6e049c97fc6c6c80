"""Simulated uses of a batch of links, and how a reward decodes them.

Tensors have the leading axes [links, candidates].
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from quantmimo.learning.estimators.scores import Scores
from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.chains import Chains
from quantmimo.link.hardware.hardware import Hardware
from quantmimo.link.link import Link
from quantmimo.rates.band_decoder import BandDecoder
from quantmimo.rates.blocks import affordable_blocks
from quantmimo.rates.chain_decoder import ChainDecoder
from quantmimo.rates.decoder import PRIOR_SHARE
from quantmimo.rates.differentiable import IMPAIRED_SAMPLES
from quantmimo.rates.user_rates import alone


@dataclass(frozen=True)
class Transmission:
    """On one subcarrier, where each use is decoded from its own outputs."""

    link: Link  # Each stream is a PAM of unit power.
    sent: Tensor  # [links, 1, streams, uses]
    inputs: Tensor  # [..., n_q, samples]: for the ADCs, and for the gradient alone.

    @staticmethod
    def arranged(link: Link, hardware: Hardware) -> Link:
        """With its ADCs in the order that the decoder needs."""
        return link

    def of_streams(self, own: slice) -> "Transmission":
        """With the other streams as noise, and each ADC's input in units of all its noise."""
        link = alone(self.link, own.start, own.stop).behind_combiner
        covariance = link.noise.covariance(link.channel.matrix).detach()
        scales = covariance.diagonal(dim1=-2, dim2=-1).rsqrt()[..., None]
        scaling = torch.diag_embed(scales[..., 0])
        scaled = Link(
            link.transmitter,
            link.channel.behind(scaling),
            None,
            AdcBank(link.adcs.thresholds * scales),
            link.noise.behind(scaling),
        )
        return Transmission(scaled, self.sent[..., own, :], self.inputs * scales)

    def decoded_nats(self, hardware: Hardware) -> Tensor:
        """The scorer's lower bound, for each symbol."""
        link, (count, cuts) = self.link, self.link.adcs.thresholds.shape[-2:]
        adcs = AdcBank(hardware.thresholds.without_repeats(link.adcs.thresholds))
        blocks = affordable_blocks(link.transmitter.sizes, count, cuts + 1, 0)
        decoder = ChainDecoder(replace(link, adcs=adcs), blocks, self.sent, self.inputs)
        return decoder.log_ratios(self.sent, self.inputs).mean(dim=-1)


@dataclass(frozen=True)
class BandTransmission(Transmission):
    """On a wide band, where the linear decoder equalises each subcarrier after an FFT."""

    wanted: slice | None = None  # One user's streams, if the others are not decoded.

    @staticmethod
    def arranged(link: Link, hardware: Hardware) -> Link:
        return link.with_adcs_in(hardware.combiner.in_phase_first(link.adcs.thresholds.shape[-2]))

    def of_streams(self, own: slice) -> "Transmission":
        return replace(self, wanted=own)

    def decoded_nats(self, hardware: Hardware) -> Tensor:
        return self.scores(1.0, PRIOR_SHARE).bound.sum(dim=-1)

    def scores(self, trust: Tensor | float, prior_share: float) -> Scores:
        """The linear decoder's log-likelihoods, times `trust`."""
        decoder = BandDecoder(Chains.of(self.link, torch.Generator(), IMPAIRED_SAMPLES))
        scores = decoder.scores(self.sent, self.inputs, cancels=self.wanted is None)
        own, priors = self.wanted or slice(None), self.link.transmitter.pams.chances
        given = trust * scores[..., own, :, :], self.sent[..., own, :], priors[own]
        return Scores.of(*given, prior_share)
