"""The rate of a Gaussian input: a true lower bound, by Bussgang's decomposition.

The dequantised outputs are the ADCs' inputs, plus a distortion that is uncorrelated with them. Of
all such noise Gaussian noise is the worst, so I >= mean_f log det(I + (N_f + D_f)^-1 S_f) / 2, over
the spectra of the signal, the noise and the distortion. D follows from Mehler's series. Where that
is cut off, the rest is bounded from above by Gershgorin's theorem, so the bound stays one.
"""

import math

import numpy as np
import torch
from torch import Tensor

from quantmimo.link.design import Design
from quantmimo.link.link import Link
from quantmimo.link.medium import Noise
from quantmimo.rates.band_model import hermite_series

LAST_TERM = 1e-4  # The series ends once each correlation's power is this small.
RIDGE = 100  # In roundings of an input's power, for rows that are copies of each other.


class GaussianSpectra:
    """Of the ADCs' inputs, on a link behind its combiner: [..., frequencies, n_q, n_q].

    Only the covariance of the link's transmitter counts.
    """

    def __init__(self, link: Link) -> None:
        self.link, self.root = link, link.transmitter.covariance_root()
        signal = link.channel.lags(self.root)
        noise = Noise(link.noise.root).covariance(link.channel.matrix)[..., None]
        noise = torch.nn.functional.pad(noise, (0, signal.shape[-1] - 1))
        if (others := link.noise.interferers).inputs:
            noise = noise + others.lags(torch.eye(others.inputs).to(signal))
        self.lags = signal + noise
        self.powers = self.lags[..., 0].diagonal(dim1=-2, dim2=-1) + 1e-20
        ridge = RIDGE * torch.finfo(signal.dtype).eps * self._white(self.powers)
        self.signal, self.noise = _spectrum(signal), _spectrum(noise) + ridge

    @property
    def cuts(self) -> Tensor:
        """The thresholds, in units of each input's rms."""
        return self.link.adcs.thresholds * self.powers.rsqrt()[..., None]

    def distortion(self, most_orders: int) -> Tensor:
        """At least D: sum_(k=2..K) a_ik a_jk r_ij^k, and a diagonal for the later orders."""
        scales = (self.powers[..., None] * self.powers[..., None, :]).sqrt()[..., None]
        correlations = (self.lags / scales).clamp(-1, 1)
        orders = min(most_orders, _orders_for(correlations.detach()))
        _, coefficients, whole = hermite_series(self.cuts, orders)
        series = torch.zeros_like(correlations)
        for each in reversed(coefficients):
            series = (series + (each[..., None] * each[..., None, :])[..., None]) * correlations
        rest = (whole - sum(each**2 for each in coefficients)).clamp(min=0)
        # Tiny powers would be subnormal, and slow.
        reach = correlations.abs().clamp(min=1e-20 ** (1 / (orders + 1))) ** (orders + 1)
        tail = rest * reach.sum(dim=(-2, -1)) * self.powers
        return _spectrum(series * correlations * scales) + self._white(tail)

    def aqnm_bits(self, distortions: np.ndarray) -> float:
        """With a white D: rho / (1 - rho) of each input's power, for the ADCs' distortions rho."""
        shares = self.powers.new_tensor(distortions / (1 - distortions))
        return float(self.nats(self.noise + self._white(shares * self.powers))) / math.log(2)

    def _white(self, powers: Tensor) -> Tensor:
        return torch.diag_embed(powers)[..., None, :, :]

    def nats(self, floor: Tensor) -> Tensor:
        """[...]: the mean over the frequencies of ln det(I + floor^-1 S) / 2."""
        return (_log_det(floor + self.signal) - _log_det(floor)).mean(dim=-1) / 2

    def user_nats(self, floor: Tensor, is_complex: bool) -> Tensor:
        """[..., users]: with the other users as noise."""
        inputs, heard = self.root.shape[-2], floor + self.signal
        owners = torch.arange(inputs) % (users := inputs // (1 + is_complex))
        own = (self.link.channel.lags(self.root * (owners == k)[:, None]) for k in range(users))
        without = torch.stack([_log_det(heard - _spectrum(each)) for each in own], dim=-1)
        return (_log_det(heard)[..., None] - without).mean(dim=-2) / 2


def _spectrum(lags: Tensor) -> Tensor:
    return (torch.fft.fft(lags) if lags.shape[-1] > 1 else lags).movedim(-1, -3)


def _log_det(matrices: Tensor) -> Tensor:
    roots = torch.linalg.cholesky_ex(matrices)[0].diagonal(dim1=-2, dim2=-1)
    return 2 * roots.real.log().sum(dim=-1)


def _orders_for(correlations: Tensor) -> int:
    """As many as the strongest correlation between two different samples needs."""
    others = correlations.abs()
    others[..., 0].diagonal(dim1=-2, dim2=-1).zero_()
    strongest = float(others.max().nan_to_num().clamp(0.01, 0.999))
    return math.ceil(math.log(LAST_TERM) / math.log(strongest))


def spectra_of(design: Design) -> GaussianSpectra:
    design = design.delivered()
    return GaussianSpectra(Link.of(design, design.inputs).behind_combiner)
