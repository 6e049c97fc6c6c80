"""The link. Everything that sends symbols to a receiver's ADCs does it here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.band import Band
from quantmimo.link.channels import power_budget
from quantmimo.link.design import Design
from quantmimo.link.impairments import Conditions, Impairment, build_impairment, checked_stage
from quantmimo.link.medium import Channel, Noise
from quantmimo.link.modes import unit_rows
from quantmimo.link.sampling import Sampling
from quantmimo.link.streams import Stream
from quantmimo.link.transmitter import Transmitter


@dataclass(frozen=True)
class Link:
    """symbols -> transmitter -> channel -> + noise -> combiner -> ADCs -> outputs

    It is real, differentiable, and on the device and in the precision of its parts. Their leading
    axes broadcast. On a wide band, symbols fill the used subcarriers and the ADCs get time samples.
    `dataclasses.replace` swaps a part.

    Attributes:
        combiner: [..., n_q, n_r]. None puts an ADC on each signal.
        impairment: None for ideal hardware. With one, the combiner's rows have unit norm.
        antenna_rms: [..., n_r]: the level that an impairment is told of.
    """

    transmitter: Transmitter
    channel: Channel
    combiner: Tensor | None
    adcs: AdcBank[Tensor]
    noise: Noise = field(default_factory=Noise)
    impairment: Impairment | None = None
    antenna_rms: Tensor | None = None

    @classmethod
    def of(cls, design: Design, streams: Sequence[Stream]) -> "Link":
        """A stored design's channel and receiver, with unit rows, in double precision."""
        rows, norms = unit_rows(design.combiner)
        band, root = design.grid, design.interference
        power = 1 + power_budget(design.snr_db) * np.mean(design.channel**2, axis=1)
        return cls(
            Transmitter.of(streams),
            Channel(torch.tensor(design.channel), band),
            torch.tensor(rows * design.combiner.any(axis=1, keepdims=True)),
            AdcBank(torch.tensor(design.thresholds / norms)),
            Noise(interferers=Channel(torch.tensor(root), band)),
            build_impairment(design.impairment),
            torch.tensor(np.sqrt(power + np.sum(root**2, axis=1) / band.used)),
        )

    @property
    def band(self) -> Band:
        return self.channel.band

    def with_adcs_in(self, order: np.ndarray) -> "Link":
        """The same link, with its ADCs numbered in another order."""
        assert self.combiner is not None
        thresholds = self.adcs.thresholds[..., order, :]
        return replace(self, combiner=self.combiner[..., order, :], adcs=AdcBank(thresholds))

    @property
    def behind_combiner(self) -> "Link":
        """The same link on ideal hardware, with the combiner folded into the channel and noise."""
        return self if self.combiner is None else self._folded  # Cached, self would be a cycle.

    @cached_property
    def _folded(self) -> "Link":
        assert self.combiner is not None
        channel, noise = self.channel.behind(self.combiner), self.noise.behind(self.combiner)
        return Link(self.transmitter, channel, None, self.adcs, noise)

    def send(self, sent: Tensor, sampling: Sampling) -> Tensor:
        """From symbols [..., streams, uses] to the ADCs' inputs [..., n_q, uses x repeats]."""
        return self.receive(self.transmitter.signal(sent), sampling).flatten(-2)

    def receive(self, transmitted: Tensor, sampling: Sampling) -> Tensor:
        """From x [..., n_t, uses] to the ADCs' inputs v (H x + n): [..., n_q, uses, repeats]."""
        if self.impairment is None:
            ideal = self.behind_combiner
            signal = ideal.channel(transmitted)
            return signal[..., None] + ideal.noise.sample(signal, sampling)
        assert self.combiner is not None and self.antenna_rms is not None
        signal = self.channel(transmitted)
        level, uses = self.antenna_rms[..., None, None], signal.shape[-1]
        at_adcs, at_antennas = (
            Conditions(level, sampling.shape(size, uses), sampling.generator)
            for size in self.combiner.shape[-2:]
        )
        noise = self.noise.own(signal, sampling)
        signal = self.noise.with_interference(signal[..., None], signal, sampling)
        received = self.impairment.at_antennas(signal, noise, at_antennas)
        received = checked_stage(self.impairment, signal, received, at_antennas)
        combined = (self.combiner @ received.flatten(-2)).unflatten(-1, received.shape[-2:])
        inputs = self.impairment.at_adcs(combined, at_adcs)
        return checked_stage(self.impairment, combined, inputs, at_adcs)


LinkAt = Callable[[Tensor, np.random.Generator], Link]  # A parameterisation, on ideal hardware.
