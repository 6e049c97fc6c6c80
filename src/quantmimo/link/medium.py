"""What lies between the transmit antennas and the combiner: the channel, and the noise."""

from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from quantmimo.link.band import NARROW, Band
from quantmimo.link.knowledge import ChannelKnowledge
from quantmimo.link.sampling import Sampling


@dataclass(frozen=True)
class Channel:
    """One real matrix [..., signals, used x n_t]. A complex channel is in its real form."""

    matrix: Tensor
    band: Band = NARROW

    def __call__(self, signal: Tensor) -> Tensor:
        """From [..., n_t, OFDM symbols x used] to [..., signals, OFDM symbols x subcarriers].

        Time sample t is Re sum_u g_u x_u exp(2 pi j u t / N) / sqrt(N). For one subcarrier that
        is H x.
        """
        if not self.band.is_wide:
            return self.matrix @ signal
        sent = torch.complex(*signal.chunk(2, dim=-2)).unflatten(-1, (-1, self.band.used))
        arriving = (self.response @ sent.movedim(-1, -3)).movedim(-3, -1)
        return in_time(self.band, arriving).real.flatten(-2)

    @property
    def inputs(self) -> int:
        """n_t, in real dimensions."""
        return self.matrix.shape[-1] // self.band.used

    @property
    def response(self) -> Tensor:
        """The complex g, [..., used, signals, users]. The used subcarriers share all the power."""
        real, minus_imaginary = self.matrix.tensor_split(2, dim=-1)
        return self.band.response(torch.complex(real, -minus_imaginary)) / self.band.share**0.5

    def behind(self, combiner: Tensor) -> "Channel":
        """The channel from the transmitter to the combiner's outputs."""
        return Channel(combiner @ self.matrix, self.band)

    def signal_root(self, input_root: Tensor | None = None) -> Tensor:
        """A root of a time sample's covariance, from one of the input's, which by default is white.

        On a wide band the input's dimensions are taken as independent.
        """
        if input_root is None:
            return self.matrix / self.band.used**0.5
        if not self.band.is_wide:
            return self.matrix @ input_root
        amplitudes = (input_root.square().sum(dim=-1) + 1e-30).sqrt().unflatten(-1, (2, 1, -1))
        by_column = amplitudes.expand(*amplitudes.shape[:-2], self.band.used, -1).flatten(-3)
        return self.signal_root() * by_column[..., None, :]

    def lags(self, input_root: Tensor) -> Tensor:
        """E z(t + lag) z(t)^T, [..., signals, signals, lags], for the same input."""
        if not self.band.is_wide:
            return ((root := self.signal_root(input_root)) @ root.mT)[..., None]
        variances = input_root.square().sum(dim=-1).unflatten(-1, (2, -1)).mean(dim=-2)
        products = (self.response * variances[..., None, None, :]) @ self.response.mH
        return in_time(self.band, products.movedim(-3, -1)).real / self.band.subcarriers**0.5


@dataclass(frozen=True)
class Noise:
    """Gaussian noise R u + J s, for standard normal u and s.

    Attributes:
        root: R, [..., n_r, sources]: the receiver's own noise. None is white.
        interferers: J, which may have no inputs. An impairment takes them for signal.
    """

    root: Tensor | None = None
    interferers: Channel = field(default_factory=lambda: Channel(torch.zeros(0, 0)))

    def sample(self, signal: Tensor, sampling: Sampling) -> Tensor:
        """[..., n_r, uses or 1, repeats], to go with a `signal` [..., n_r, uses]."""
        return self.with_interference(self.own(signal, sampling), signal, sampling)

    def own(self, signal: Tensor, sampling: Sampling) -> Tensor:
        if self.root is None:
            return sampling.normal(signal.shape[-2], signal.shape[-1], signal)
        return _coloured(Channel(self.root), signal, sampling)

    def with_interference(self, values: Tensor, signal: Tensor, sampling: Sampling) -> Tensor:
        """`values` + J s, for as many uses as `signal` has."""
        if not self.interferers.inputs:
            return values
        return values + _coloured(self.interferers, signal, sampling)

    def leaks(self, like: Tensor) -> Tensor:
        """[..., n_r, any]: a root of J s in a time sample, with the leading axes of `like`."""
        if not self.interferers.inputs:
            return like[..., :0]
        root = self.interferers.signal_root()
        return root.expand(*torch.broadcast_shapes(root.shape[:-1], like.shape[:-1]), -1)

    def covariance(self, signal: Tensor) -> Tensor:
        """R R^T + J J^T: [..., n_r, n_r]."""
        own = torch.eye(signal.shape[-2], dtype=signal.dtype, device=signal.device)
        own = own if self.root is None else self.root @ self.root.mT
        return own + (leaks := self.leaks(own)) @ leaks.mT

    def misjudged(self, knowledge: ChannelKnowledge, generator: torch.Generator) -> "Noise":
        """With a fresh CSI error on the interferers, which all links share."""
        if not (self.interferers.inputs and knowledge.error_variance):
            return self
        known = self.interferers.matrix
        variances = knowledge.root_variances(known.numpy(force=True))
        normal = torch.randn(known.shape[-2:], generator=generator).to(known)
        true = known + knowledge.errors(normal, variances)
        return Noise(self.root, replace(self.interferers, matrix=true))

    def behind(self, combiner: Tensor) -> "Noise":
        """The noise at the combiner's outputs."""
        root = combiner if self.root is None else combiner @ self.root
        others = self.interferers
        return Noise(root, others.behind(combiner) if others.inputs else others)


def _coloured(channel: Channel, signal: Tensor, sampling: Sampling) -> Tensor:
    uses = signal.shape[-1] // channel.band.subcarriers * channel.band.used
    white = sampling.normal(channel.inputs, uses, signal)
    return channel(white.flatten(-2)).unflatten(-1, (-1, sampling.repeats))


def in_time(band: Band, used: Tensor) -> Tensor:
    """The unitary inverse FFT, from [..., used] to [..., N]."""
    spectrum = used.new_zeros(*used.shape[:-1], band.subcarriers)
    spectrum[..., band.bins] = used
    return torch.fft.ifft(spectrum, norm="ortho")


def on_subcarriers(band: Band, samples: Tensor) -> Tensor:
    """The unitary FFT, from [..., N] to [..., used]."""
    return torch.fft.fft(samples, norm="ortho")[..., band.bins]
