"""A wideband design's rate, between two bounds, by simulating its time samples.

A linear decoder equalises each subcarrier by Bussgang's model, and cancels each user that it has
decoded. It is cheap, so it meets many samples. What the iterative one of `layers.py` gains on it is
measured on fewer. As for any decoder, E ln q / P is a lower bound, whatever a model gets wrong.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from scipy import special
from torch import Tensor

from quantmimo.link.band import Band
from quantmimo.link.design import Design
from quantmimo.link.link import Link
from quantmimo.link.sampling import Sampling, seeded_generator
from quantmimo.link.subcarriers import Arriving, Chains, complex_symbols, on_subcarriers
from quantmimo.link.transmitter import pam_levels
from quantmimo.rate.band_ceiling import Predictor, combined_bits, entropy_gap_nats, unquantised_bits
from quantmimo.rate.band_model import (
    Linearised,
    approximate_bits,
    correlated,
    linearised,
    strongest_first,
    successive_root,
)
from quantmimo.rate.decoder import log_ratios
from quantmimo.rate.layers import FIRST_ROUNDS, layered_nats
from quantmimo.rate.propagation import symbols_at_once
from quantmimo.rate.scored import Scored, total
from quantmimo.records import Record

SAMPLES_PER_USE, MOST_USES, LEAST_SYMBOLS = 12, 2**19, 48
CHUNK_ENTRIES, MOST_ENTRIES = 2**18, 2**23
# The iterative decoder's work is its rounds times the entries that each reads. At FULL_SAMPLES it
# has the most layers, and with fewer samples it gives up layers for OFDM symbols.
WORK_PER_SAMPLE, WORK_PER_CHOICE, FULL_SAMPLES = 24, 5, 2**22
FEWEST_LAYERS, MOST_LAYERS, LEAST_LAYERED, MOST_LAYERED = 8, 64, 6, 512
PREDICTED_ENTRIES = 2048  # In a segment of the upper bound's, at FULL_SAMPLES.
THREE_SIGMAS = special.ndtr(3)


class BandRates(NamedTuple):
    joint: Scored
    users: list[Scored]
    subcarriers: np.ndarray  # [used]: the linear decoder's mean on each, for each of its symbols.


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
def band_rates(design: Design, samples: int, rng: np.random.Generator, quick: bool) -> BandRates:
    """For each time sample. If `quick`, by the linear decoder and the unquantised ceiling alone."""
    chains, side = Chains.of(design)
    band, link, generator = chains.band, chains.link(side), seeded_generator(rng)
    effort = min(1, samples / FULL_SAMPLES) ** 0.5
    correlations = correlated(chains)
    predictor = None if quick else Predictor(correlations, int(effort * PREDICTED_ENTRIES))
    model = linearised(chains, correlations)
    del correlations  # On a whole carrier they take half a gigabyte.
    decoder = BandDecoder(model, band, side)

    def linear_nats(sent: Tensor, outputs: Tensor) -> list[Tensor]:
        """[used, users, symbols]: with the earlier users cancelled, and without."""
        matched = decoder.matched(model.dequantised(outputs))
        symbols = decoder.ordered(complex_symbols(link, sent, band))
        both = decoder.successive_scores(matched, symbols), decoder.linear_scores(matched)
        return [log_ratios(s, sent=by_subcarrier(sent, decoder)).sum(dim=(-3, -2)) for s in both]

    uses = min(samples // SAMPLES_PER_USE, MOST_USES, MOST_ENTRIES // design.adcs.count)
    at_once = max(
        1,
        CHUNK_ENTRIES // (max(design.adcs.count, chains.gains.shape[-1] * side) * band.subcarriers),
    )
    sizes = _chunks(max(LEAST_SYMBOLS, uses // band.used), at_once)
    found = [linear_nats(*simulated(link, band, size, generator)) for size in sizes]
    successive, alone = (torch.cat(each, dim=-1) for each in zip(*found, strict=True))
    ceiling, most = combined_bits(chains, side), 2 * math.log2(side) * band.share
    joint = _mean(successive.sum(dim=(0, 1)), band, ceiling)
    if predictor is not None:
        layers = max(FEWEST_LAYERS, round(effort * MOST_LAYERS))
        count = WORK_PER_SAMPLE * samples // ((FIRST_ROUNDS + layers) * entries_read(chains))
        gains, gaps = [], []
        for size in _chunks(min(max(count, LEAST_LAYERED), MOST_LAYERED), symbols_at_once(chains)):
            sent, outputs = simulated(link, band, size, generator)
            iterative = layered_nats(chains, side, sent, outputs, layers, generator)
            gains.append(iterative - linear_nats(sent, outputs)[0].sum(dim=(0, 1)))
            gaps.append(entropy_gap_nats(chains, side, predictor, size, generator))
        gain, gap = (_mean(torch.cat(each), band, ceiling) for each in (gains, gaps))
        # The gain counts only as far as it is sure, so the better bound wins without any choice.
        gained = max(0.0, gain.bits)
        error = joint.error_bits + min(gained, gain.error_bits)
        joint = Scored(
            joint.bits + gained, error, "lower_bound", min(ceiling, gap.bits + gap.error_bits)
        )
    by_user = alone.sum(dim=0)[decoder.order.flatten().argsort()]
    return BandRates(
        total([joint]),
        [total([_mean(each, band, most)]) for each in by_user],
        successive.sum(dim=1).mean(dim=-1).numpy() / math.log(2),
    )


@torch.no_grad()
def comparable_bits(design: Design, samples: int, rng: np.random.Generator) -> float:
    """The iterative bound, roughly. Designs that are given one seed meet the same symbols."""
    chains, side = Chains.of(design)
    band, link, generator = chains.band, chains.link(side), seeded_generator(rng)
    count = WORK_PER_CHOICE * samples // ((FIRST_ROUNDS + FEWEST_LAYERS) * entries_read(chains))
    nats = [
        layered_nats(
            chains, side, *simulated(link, band, size, generator), FEWEST_LAYERS, generator
        )
        for size in _chunks(min(max(count, 1), MOST_LAYERED), symbols_at_once(chains))
    ]
    return float(torch.cat(nats).mean()) / math.log(2) / band.subcarriers


def simulated(
    link: Link, band: Band, symbols: int, generator: torch.Generator
) -> tuple[Tensor, Tensor]:
    """The indices that are sent in so many OFDM symbols, and the ADCs' outputs."""
    sent = link.transmitter.draw(symbols * band.used, generator)
    return sent, link.adcs.outputs(link.send(sent, Sampling(generator)))


def entries_read(chains: Chains) -> int:
    """By one round of propagation on one OFDM symbol: the outputs, and each subcarrier's matrix."""
    used, count, users = chains.gains.shape
    return 2 * count * chains.band.subcarriers + used * (users + chains.leaks.shape[-1]) ** 2


def _chunks(count: int, most: int) -> list[int]:
    return [len(each) for each in np.array_split(np.arange(count), -(-count // most))]


def _mean(nats: Tensor, band: Band, ceiling: float) -> Scored:
    """In bits per time sample. OFDM symbols are independent, so the error is over those.

    It is Student's counterpart of three standard errors, and room for events too rare to be drawn.
    """
    bits, count = nats.numpy() / math.log(2) / band.subcarriers, len(nats)
    error = special.stdtrit(count - 1, THREE_SIGMAS) * bits.std(ddof=1) / count**0.5
    return Scored(
        float(bits.mean()), float(error + 3 * ceiling / (count * band.used)), "lower_bound", ceiling
    )


def band_figures(design: Design) -> Record:
    """Bussgang's approximation, and a bound on any receiver with these ADCs."""
    chains, side = Chains.of(design)
    given = design.channel, np.array(design.snr_db), design.interferers
    users, others = Arriving.of(chains.band, *given)
    gram = others.mH @ others + torch.eye(others.shape[-1])
    information = users.mH @ users - users.mH @ others @ torch.linalg.solve(gram, others.mH @ users)
    unquantised = unquantised_bits(information, len(chains.noise), side, chains.band)
    return {
        "upper_bound_bits": min(unquantised, design.adcs.count * math.log2(design.adcs.levels)),
        "bussgang_rate_bits": float(approximate_bits(chains, side)),
    }
