"""A wideband design's rate: a lower bound by simulating its time samples, and upper bounds.

The decoder equalises each subcarrier by Bussgang's model, and cancels each user that it has
decoded. As for any decoder, E ln q / P is a true lower bound, whatever the model gets wrong.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from quantmimo.link.band import Band
from quantmimo.link.design import Design
from quantmimo.link.sampling import Sampling, seeded_generator
from quantmimo.link.subcarriers import Arriving, Chains, complex_symbols, on_subcarriers
from quantmimo.link.transmitter import pam_levels
from quantmimo.rate.band_model import (
    Linearised,
    approximate_bits,
    linearised,
    strongest_first,
    successive_root,
)
from quantmimo.rate.decoder import log_ratios
from quantmimo.rate.scored import Scored, total
from quantmimo.records import Record

SAMPLES_PER_USE, MOST_USES, LEAST_SYMBOLS = 12, 2**19, 48
CHUNK_ENTRIES, MOST_ENTRIES = 2**18, 2**23


class BandRates(NamedTuple):
    joint: Scored
    users: list[Scored]
    subcarriers: np.ndarray  # [used]: the decoder's mean on each, for each of its symbols.


class BandDecoder:
    """Its scores are log-likelihoods [..., used, users, I and Q, points, symbols]."""

    def __init__(self, model: Linearised, band: Band, side: int) -> None:
        self.band, self.order = band, strongest_first(model)[..., None, :, None]
        ordered = model.gains.take_along_dim(self.order.mT, dim=-1)
        self.filters, self.information = model._replace(gains=ordered).matched()
        self.levels = model.values.new_tensor(pam_levels(side) / math.sqrt(2))[:, None]

    def matched(self, dequantised: Tensor) -> Tensor:
        """F r, [..., used, users, symbols], from all I and then all Q [..., n_q, samples]."""
        samples = torch.complex(*dequantised.chunk(2, dim=-2)).unflatten(
            -1, (-1, self.band.subcarriers)
        )
        return self.filters @ on_subcarriers(self.band, samples).movedim(-1, -3)

    def ordered(self, symbols: Tensor) -> Tensor:
        """[..., used, users, any], as they are decoded."""
        return symbols.take_along_dim(self.order, dim=-2)

    def successive_scores(self, matched: Tensor, symbols: Tensor) -> Tensor:
        """Each user is given the `ordered` symbols of those before it."""
        root = successive_root(self.information)
        whitened = torch.linalg.solve_triangular(root, matched, upper=True)
        roots = root.diagonal(dim1=-2, dim2=-1).real[..., None]
        return self._scores(roots * (whitened - root.mH.tril(-1) @ symbols), roots**2 - 1)

    def linear_scores(self, matched: Tensor) -> Tensor:
        errors = torch.linalg.inv(self.information)
        gains = 1 / errors.diagonal(dim1=-2, dim2=-1).real[..., None]
        return self._scores(gains * (errors @ matched), gains - 1)

    def _scores(self, pulls: Tensor, sinrs: Tensor) -> Tensor:
        """2 (1 + s) Re(m x*) - s |x|^2 for an MMSE estimate m, from `pulls` = (1 + s) m."""
        axes = torch.stack([pulls.real, pulls.imag], dim=-2)[..., None, :]
        return 2 * axes * self.levels - sinrs[..., None, None] * self.levels**2


def by_subcarrier(sent: Tensor, decoder: BandDecoder) -> Tensor:
    """The indices [..., 2 users, symbols x used], as [..., used, users, I and Q, 1, symbols]."""
    parted = sent.unflatten(-1, (-1, decoder.band.used)).movedim(-1, -3).chunk(2, dim=-2)
    return torch.stack([decoder.ordered(each) for each in parted], dim=-2)[..., None, :]


@torch.no_grad()
def band_rates(design: Design, samples: int, rng: np.random.Generator) -> BandRates:
    """For each time sample. OFDM symbols are independent, so the errors are over those."""
    chains, side = Chains.of(design)
    band, model, link = chains.band, linearised(chains), chains.link(side)
    decoder, generator = BandDecoder(model, band, side), seeded_generator(rng)
    width = max(design.adcs.count, chains.gains.shape[-1] * side)
    uses = min(samples // SAMPLES_PER_USE, MOST_USES, MOST_ENTRIES // design.adcs.count)
    wanted = max(LEAST_SYMBOLS, uses // band.used)
    at_once = min(wanted, max(1, CHUNK_ENTRIES // (width * band.subcarriers)))
    joint, users, subcarriers = [], [], []
    for _ in range(-(-wanted // at_once)):
        sent = link.transmitter.draw(at_once * band.used, generator)
        outputs = link.adcs.outputs(link.send(sent, Sampling(generator)))
        matched = decoder.matched(model.dequantised(outputs))
        symbols = decoder.ordered(complex_symbols(link, sent, band))
        successive, linear = (
            log_ratios(scores, sent=by_subcarrier(sent, decoder)).sum(dim=(-3, -2))
            for scores in (
                decoder.successive_scores(matched, symbols),
                decoder.linear_scores(matched),
            )
        )
        joint.append(successive.sum(dim=(0, 1)))
        users.append(linear.sum(dim=0))
        subcarriers.append(successive.sum(dim=1).mean(dim=-1))
    most = 2 * math.log2(side) * band.share

    def bound(nats: Tensor, ceiling: float) -> Scored:
        bits = nats.numpy() / math.log(2) / band.subcarriers
        error = 3 * bits.std(ddof=1) / len(bits) ** 0.5 + 3 * ceiling / (len(bits) * band.used)
        return total([Scored(float(bits.mean()), float(error), "lower_bound", ceiling)])

    by_user = torch.cat(users, dim=-1)[decoder.order.flatten().argsort()]
    return BandRates(
        bound(torch.cat(joint), _ceiling(chains, side)),
        [bound(each, most) for each in by_user],
        torch.stack(subcarriers).mean(dim=0).numpy() / math.log(2),
    )


def _ceiling(chains: Chains, side: int) -> float:
    """This design's bits, and on each subcarrier log2 det(I + G^H N^-1 G) without the ADCs."""
    noise = chains.noise + chains.leaks @ chains.leaks.mH
    information = (
        chains.gains.mH @ torch.linalg.pinv(noise, rtol=1e-13, hermitian=True) @ chains.gains
    )
    adc_bits = 2 * len(chains.noise) * math.log2(chains.thresholds.shape[-1] + 1)
    return min(adc_bits, _unquantised_bits(information, len(chains.noise), side, chains.band))


def _unquantised_bits(information: Tensor, chains: int, side: int, band: Band) -> float:
    """No more modes pass than there are chains, and no more bits than are sent."""
    gains = torch.linalg.eigvalsh(information).clamp(min=0)[:, -chains:]
    sent = 2 * information.shape[-1] * math.log2(side)
    return float((1 + gains).log2().sum(dim=-1).clamp(max=sent).sum()) / band.subcarriers


def band_figures(design: Design) -> Record:
    """Bussgang's approximation, and a bound on any receiver with these ADCs."""
    chains, side = Chains.of(design)
    given = design.channel, np.array(design.snr_db), design.interferers
    users, others = Arriving.of(chains.band, *given)
    gram = others.mH @ others + torch.eye(others.shape[-1])
    information = users.mH @ users - users.mH @ others @ torch.linalg.solve(gram, others.mH @ users)
    unquantised = _unquantised_bits(information, len(chains.noise), side, chains.band)
    return {
        "upper_bound_bits": min(unquantised, design.adcs.count * math.log2(design.adcs.levels)),
        "bussgang_rate_bits": float(approximate_bits(chains, side)),
    }
