"""Bussgang's model of a wideband link: each subcarrier is linear, with correlated distortion.

Time samples are nearly Gaussian. So by Mehler's formula, two ADCs whose inputs have the
correlation r, at any lag, give outputs with the correlation sum_k a_k a'_k r^k, over their Hermite
coefficients. The first term is the linear part, and the rest is the distortion. For signs the sum
is the arcsine law.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from quantmimo.link.arrays import like
from quantmimo.link.chains import Chains
from quantmimo.link.gaussian_cells import normal_cdf
from quantmimo.link.medium import in_time, on_subcarriers
from quantmimo.link.objectives import Goal, fair_value, fair_weights
from quantmimo.link.transmitter import Pams

LAST_ORDER, REST_ORDER = 15, 41  # What the series leaves out is lumped into one high power.
FARTHEST_CUT = 5.0  # In standard deviations.
RIDGE, SOFTNESS_BITS = 1e-5, 0.02
LOG_STEP, MOST_LOG = 0.05, 14.0  # Of the table of a PAM's rate against ln(1 + SINR).
QUADRATURE_POINTS = 16


class Linearised(NamedTuple):
    """Dequantised, and after the FFT, the chains give gains x + CN(0, noise)."""

    values: Tensor  # [..., chains, I and Q, levels]: what each output stands for.
    gains: Tensor  # [..., used, chains, users]
    noise: Tensor  # [..., used, chains, chains]: the receiver's, the interferers, and distortion.

    def dequantised(self, outputs: Tensor) -> Tensor:
        """From the ADCs' [..., all I and then all Q, samples]: real values of the same shape."""
        return self.values.transpose(-3, -2).flatten(-3, -2).gather(-1, outputs)

    def matched(self) -> tuple[Tensor, Tensor]:
        """F = G^H N^-1, and I + F G."""
        filters = torch.linalg.solve_ex(self.noise, self.gains)[0].mH
        return filters, filters @ self.gains + like(np.eye(self.gains.shape[-1]), self.gains)


class Correlations(NamedTuple):
    """E y_c(t + lag) y_d(t)*, [..., chains, chains, lags], of the inputs and the distortion."""

    values: Tensor  # As in `Linearised`.
    inputs: Tensor
    distortion: Tensor


def linearised(chains: Chains, correlations: Correlations | None = None) -> Linearised:
    band = chains.band
    values, _, lags = correlations or correlated(chains)
    distortion = on_subcarriers(band, lags).movedim(-1, -3) * math.sqrt(band.subcarriers)
    own = chains.noise + RIDGE * torch.diag_embed(chains.powers + 1e-20)
    noise = own[..., None, :, :] + chains.leaks @ chains.leaks.mH + distortion
    return Linearised(values, chains.gains, noise)


def correlated(chains: Chains) -> Correlations:
    band, powers = chains.band, chains.powers + 1e-20
    values, coefficients, distortions = _quantisers(
        chains.thresholds / powers.sqrt()[..., None, None]
    )
    arriving = torch.cat([chains.gains, chains.leaks], dim=-1)
    lags = in_time(band, (arriving @ arriving.mH).movedim(-3, -1)) / math.sqrt(band.subcarriers)
    lags = torch.cat([lags[..., :1] + chains.noise[..., None], lags[..., 1:]], dim=-1)
    scales = (powers[..., None] * powers[..., None, :]).sqrt()[..., None]
    correlations = torch.view_as_real(lags / scales).flatten(-2)
    if chains.thresholds.shape[-1] == 1 and not chains.thresholds.any():
        distorted = correlations.clamp(-1 + 1e-7, 1 - 1e-7).asin() - correlations
    else:
        distorted = _series(correlations, coefficients, distortions)
    distortion = torch.complex(*distorted.unflatten(-1, (-1, 2)).unbind(dim=-1)) * scales
    return Correlations(values * (powers / 2).sqrt()[..., None, None], lags, distortion)


def hermite_series(cuts: Tensor, last_order: int) -> tuple[Tensor, list[Tensor], Tensor]:
    """For unit Gaussian inputs, with each ADC's cell means scaled to a linear gain of one.

    Returns those means, the coefficients a_2 .. a_last, and the distortion's power sum_(k>1) a_k^2.
    With the jumps d at the thresholds t, a_k = sum d phi(t) He_(k-1)(t) / sqrt(k!).
    """
    cuts = cuts.clamp(-FARTHEST_CUT, FARTHEST_CUT)
    densities = (-(cuts**2) / 2).exp() / math.sqrt(2 * math.pi)
    zero = torch.zeros_like(cuts[..., :1])
    masses = normal_cdf(cuts).diff(prepend=zero, append=zero + 1)
    firsts = -densities.diff(prepend=zero, append=zero)
    means = firsts / masses.clamp(min=1e-7)
    gains = (means * firsts).sum(dim=-1, keepdim=True)
    earlier, weighted = torch.zeros_like(cuts), densities * (means / gains).diff()
    coefficients = []
    for order in range(1, last_order):
        earlier, weighted = weighted, (cuts * weighted - (order - 1) ** 0.5 * earlier) / order**0.5
        coefficients.append(weighted.sum(dim=-1) / math.sqrt(order + 1))
    return means / gains, coefficients, 1 / gains[..., 0] - 1


def _quantisers(cuts: Tensor) -> tuple[Tensor, list[Tensor], Tensor]:
    """The same with the odd orders alone, and as means over a chain's I and Q."""
    values, coefficients, distortions = hermite_series(cuts, LAST_ORDER)
    return values, [each.mean(dim=-1) for each in coefficients[1::2]], distortions.mean(dim=-1)


def _series(correlations: Tensor, coefficients: list[Tensor], distortions: Tensor) -> Tensor:
    """[..., chains, chains, any], by Horner's rule in r^2."""
    rest = (distortions - sum(each**2 for each in coefficients)).clamp(min=1e-12).sqrt()
    pairs = [(each[..., None] * each[..., None, :])[..., None] for each in (*coefficients, rest)]
    squares = correlations.square()
    # Tiny powers would be subnormal, and slow.
    total = pairs.pop() * squares.clamp(min=0.05) ** ((REST_ORDER - LAST_ORDER) // 2)
    total = total + pairs.pop()
    while pairs:
        total = torch.addcmul(pairs.pop(), squares, total)
    return total * squares * correlations


def successive_root(information: Tensor) -> Tensor:
    """The upper triangular U U^H = I + F G. After those before it, user k has SINR U_kk^2 - 1."""
    return torch.linalg.cholesky_ex(information.flip(-2, -1))[0].flip(-2, -1)


def strongest_first(model: Linearised) -> Tensor:
    """[..., users]: the order in which they are decoded."""
    return model.gains.detach().abs().square().sum(dim=(-3, -2)).argsort(descending=True)


def approximate_bits(chains: Chains, goal: Goal = "sum") -> Tensor:
    """[...]: the objective for each time sample, if all but a user's QAM were Gaussian noise.

    For the sum, each decoded user is cancelled. It is an approximation, and differentiable.
    """
    model = linearised(chains)
    order = strongest_first(model)[..., None, :]
    gains = model.gains.take_along_dim(order[..., None, :], dim=-1)
    _, information = model._replace(gains=gains).matched()
    if goal == "sum":
        logs = 2 * successive_root(information).diagonal(dim1=-2, dim2=-1).real.log()
    else:
        logs = -torch.linalg.inv_ex(information)[0].diagonal(dim1=-2, dim2=-1).real.log()
    logs = logs.take_along_dim(order.argsort(), dim=-1).mT
    table = _pam_bits(chains.pams).sum(dim=-2).expand(*logs.shape[:-1], -1)
    places = (logs.nan_to_num() / LOG_STEP).clamp(0, table.shape[-1] - 1.001)
    below = places.detach().long()
    bits = table.gather(-1, below).lerp(table.gather(-1, below + 1), places - below)
    rates = bits.sum(dim=-1) / chains.band.subcarriers
    if goal == "sum":
        return rates.sum(dim=-1)
    weighted = (fair_weights(goal, rates, SOFTNESS_BITS) * rates).sum(dim=-1)
    return fair_value(goal, rates.detach()) + (weighted - weighted.detach())


def _pam_bits(pams: Pams) -> Tensor:
    """[..., I and Q, SINRs]. Only shaping changes these tables during an ascent."""
    if pams.chances.requires_grad:
        return _gaussian_noise_bits(pams)
    levels, chances = (each.detach().flatten(end_dim=-2).double() for each in pams)
    rows = zip(levels.round(decimals=4).tolist(), chances.tolist(), strict=True)
    tables = np.stack([_remembered_bits(*map(tuple, row)) for row in rows])
    return like(tables, pams.levels).unflatten(0, pams.levels.shape[:-1])


@lru_cache(maxsize=256)
def _remembered_bits(levels: tuple[float, ...], chances: tuple[float, ...]) -> np.ndarray:
    pams = Pams(*(torch.tensor(each, dtype=torch.float64) for each in (levels, chances)))
    return _gaussian_noise_bits(pams).numpy()


def _gaussian_noise_bits(pams: Pams) -> Tensor:
    """I = -E log2 sum_y P(y) exp(-d^2 / 2 - d n), for the gap d from x to y, by Gauss-Hermite."""
    levels, chances = pams
    noise, weights = np.polynomial.hermite_e.hermegauss(QUADRATURE_POINTS)
    amplitudes = like(np.sqrt(2 * np.expm1(np.arange(0, MOST_LOG, LOG_STEP))), levels)
    gaps = (levels[..., None] - levels[..., None, :])[..., None, None] * amplitudes[:, None]
    logs = chances.log()[..., None, :, None, None] - gaps**2 / 2 - gaps * like(noise, levels)
    losses = logs.logsumexp(dim=-3) @ like(weights / weights.sum(), levels)
    return -(chances[..., None] * losses).sum(dim=-2) / math.log(2)
