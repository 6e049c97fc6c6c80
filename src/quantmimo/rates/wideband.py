"""A wideband design's rate, between two bounds, by simulating its time samples.

The linear decoder is cheap, so it meets many samples. What the iterative one of `layers.py` gains
on it is measured on fewer. As for any decoder, E ln q / P is a lower bound, whatever a model gets
wrong.
"""

import math

import numpy as np
import torch
from scipy import special
from torch import Tensor

from quantmimo.link.band import Band
from quantmimo.link.chains import Chains, link_in_chains
from quantmimo.link.channels import nearest_complex, power_budget
from quantmimo.link.design import Design
from quantmimo.link.link import Link
from quantmimo.link.objectives import Goal
from quantmimo.link.sampling import Sampling, seeded_generator
from quantmimo.rates.band_ceiling import (
    Predictor,
    combined_bits,
    entropy_gap_nats,
    most_bits,
    sent_bits,
    unquantised_bits,
)
from quantmimo.rates.band_decoder import BandDecoder
from quantmimo.rates.band_model import approximate_bits, correlated, linearised
from quantmimo.rates.layers import FIRST_ROUNDS, layered_nats
from quantmimo.rates.propagation import symbols_at_once
from quantmimo.rates.scored import Rates, Scored, total

SAMPLES_PER_USE, MOST_USES, LEAST_SYMBOLS = 12, 2**19, 48
CHUNK_ENTRIES, MOST_ENTRIES = 2**18, 2**23
# The iterative decoder's work is its rounds times the entries that each reads. At FULL_SAMPLES it
# has the most layers, and with fewer samples it gives up layers for OFDM symbols.
WORK_PER_SAMPLE, WORK_PER_CHOICE, FULL_SAMPLES = 24, 5, 2**22
FEWEST_LAYERS, MOST_LAYERS, LEAST_LAYERED, MOST_LAYERED = 8, 64, 6, 512
PREDICTED_ENTRIES = 2048  # In a segment of the upper bound's, at FULL_SAMPLES.
THREE_SIGMAS = special.ndtr(3)


@torch.no_grad()
def band_rates(design: Design, samples: int, rng: np.random.Generator, quick: bool) -> Rates:
    """For each time sample. If `quick`, by the linear decoder and the unquantised ceiling alone."""
    link, generator = link_in_chains(design), seeded_generator(rng)
    chains, band, is_ideal = Chains.of(link, generator), link.band, link.impairment is None
    effort = min(1, samples / FULL_SAMPLES) ** 0.5
    correlations, predictor = correlated(chains), None
    if is_ideal and not quick:  # H(W | X) is known only in Gaussian noise.
        predictor = Predictor(correlations, int(effort * PREDICTED_ENTRIES))
    decoder = BandDecoder(chains, linearised(chains, correlations))
    del correlations  # On a whole carrier they take half a gigabyte.

    def linear_nats(uses: tuple[Tensor, Tensor], cancels: bool) -> Tensor:
        """[used, users, OFDM symbols]"""
        return chains.by_subcarrier(decoder.stream_nats(*uses, cancels)).sum(dim=-2)

    uses = min(samples // SAMPLES_PER_USE, MOST_USES, MOST_ENTRIES // design.adcs.count)
    width = max(len(link.channel.matrix), design.adcs.count, len(link.transmitter.points) // 2)
    at_once = max(1, CHUNK_ENTRIES // (width * band.subcarriers))
    sizes = _chunks(max(LEAST_SYMBOLS, uses // band.used), at_once)
    drawn = (_simulated(link, size, generator) for size in sizes)
    found = [(linear_nats(each, True), linear_nats(each, False)) for each in drawn]
    successive, alone = (torch.cat(each, dim=-1) for each in zip(*found, strict=True))
    ceiling = combined_bits(chains) if is_ideal else most_bits(chains)
    joint = symbol_mean(successive.sum(dim=(0, 1)), band, ceiling)
    if not quick:
        layers = max(FEWEST_LAYERS, round(effort * MOST_LAYERS))
        count = WORK_PER_SAMPLE * samples // ((FIRST_ROUNDS + layers) * entries_read(chains))
        gains, gaps = [], []
        for size in _chunks(min(max(count, LEAST_LAYERED), MOST_LAYERED), symbols_at_once(chains)):
            sent, inputs = _simulated(link, size, generator)
            iterative = layered_nats(chains, sent, link.adcs.outputs(inputs), layers, generator)
            gains.append(iterative - linear_nats((sent, inputs), True).sum(dim=(0, 1)))
            gaps += [entropy_gap_nats(link, predictor, size, generator)] if predictor else []
        gain, gap = (symbol_mean(torch.cat(each), band, ceiling) for each in (gains, gaps or gains))
        # The gain counts only as far as it is sure, so the better bound wins without any choice.
        gained = max(0.0, gain.bits)
        error = joint.error_bits + min(gained, gain.error_bits)
        upper = min(ceiling, gap.bits + gap.error_bits) if gaps else ceiling
        joint = Scored(joint.bits + gained, error, "lower_bound", upper)
    by_user = zip(alone.sum(dim=0), sent_bits(chains).tolist(), strict=True)
    return Rates(
        total([joint]),
        [total([symbol_mean(nats, band, most)]) for nats, most in by_user],
        successive.sum(dim=1).mean(dim=-1).numpy() / math.log(2),
    )


@torch.no_grad()
def comparable_bits(design: Design, goal: Goal, samples: int, rng: np.random.Generator) -> float:
    """The objective, roughly. Designs that are given one seed meet the same symbols.

    It is the iterative bound. Without `samples` it is Bussgang's approximation, and so it is for a
    fair objective, as users decode linearly.
    """
    link, generator = link_in_chains(design), seeded_generator(rng)
    chains = Chains.of(link, generator)
    if not samples or goal != "sum":
        return float(approximate_bits(chains, goal))
    count = WORK_PER_CHOICE * samples // ((FIRST_ROUNDS + FEWEST_LAYERS) * entries_read(chains))
    nats = []
    for size in _chunks(min(max(count, 1), MOST_LAYERED), symbols_at_once(chains)):
        sent, inputs = _simulated(link, size, generator)
        nats.append(layered_nats(chains, sent, link.adcs.outputs(inputs), FEWEST_LAYERS, generator))
    return float(torch.cat(nats).mean()) / math.log(2) / link.band.subcarriers


def _simulated(link: Link, symbols: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
    """What is sent in so many OFDM symbols, and the ADCs' inputs."""
    sent = link.transmitter.draw(symbols * link.band.used, generator)
    return sent, link.send(sent, Sampling(generator))


def entries_read(chains: Chains) -> int:
    """By one round of propagation on one OFDM symbol: the outputs, and each subcarrier's matrix."""
    used, count, users = chains.gains.shape
    return 2 * count * chains.band.subcarriers + used * (users + chains.leaks.shape[-1]) ** 2


def _chunks(count: int, most: int) -> list[int]:
    return [len(each) for each in np.array_split(np.arange(count), -(-count // most))]


def symbol_mean(nats: Tensor, band: Band, ceiling: float) -> Scored:
    """In bits per time sample. OFDM symbols are independent, so the error is over those.

    It is Student's counterpart of three standard errors, and room for events too rare to be drawn.
    """
    bits, count = nats.numpy() / math.log(2) / band.subcarriers, len(nats)
    error = special.stdtrit(count - 1, THREE_SIGMAS) * bits.std(ddof=1) / count**0.5
    return Scored(
        float(bits.mean()), float(error + 3 * ceiling / (count * band.used)), "lower_bound", ceiling
    )


def band_figures(design: Design) -> tuple[float, float]:
    """On ideal hardware: a bound on any receiver with these ADCs, and Bussgang's approximation."""
    band, chains = design.grid, Chains.of(link_in_chains(design), torch.Generator())
    each = power_budget(design.snr_db) * max(1, design.power_ratio) / chains.gains.shape[-1]
    users, others = (
        torch.tensor(band.response(nearest_complex(matrix)) * np.sqrt(power / band.share))
        for matrix, power in ((design.channel, each), (design.interference, 2))
    )
    gram = others.mH @ others + torch.eye(others.shape[-1])
    information = users.mH @ users - users.mH @ others @ torch.linalg.solve(gram, others.mH @ users)
    return unquantised_bits(information, chains), float(approximate_bits(chains))
