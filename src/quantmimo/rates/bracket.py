"""A lower and an upper bound on a rate that cannot be counted.

Decoders and predictors are fitted, chosen and judged on separate uses.
"""

import math

import numpy as np

from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.gaussian_cells import masses
from quantmimo.rates.blocks import affordable_blocks
from quantmimo.rates.judging import FITTED_PER_ADC, Candidate, chain_decoders, judged_bounds, tiled
from quantmimo.rates.linear_decoder import RIDGE, Dequantiser, LinearDecoder
from quantmimo.rates.received import Received, Uses
from quantmimo.rates.scored import Scored

SAMPLES_PER_USE = 20
USES, TRIAL_USES = (2**11, 3 * 2**15), (2**8, 2**11)
ENTRIES = 2**24
WORK_PER_USE = 2600  # Of the chain decoder.
CEILING_SHARE, CHOOSING_SHARE = 4, 3  # The upper bound, and a choice, take one use in so many.
SURPRISE = 1e-4  # Of a uniform guess, mixed into each prediction.


def bracketed_rate(
    link: Received, samples: int, rng: np.random.Generator, is_reported: bool = True
) -> Scored:
    """The better decoder's rate, with `upper_bits` beside it.

    Rivals meet the same uses, so a rate that only chooses among them needs fewer, and no ceiling.
    """
    adcs, cuts = link.thresholds.shape
    width = adcs + len(link.streams)
    count = tiled(np.clip(min(samples // SAMPLES_PER_USE, ENTRIES // width), *USES))
    count = count if is_reported else tiled(max(count // CHOOSING_SHARE, USES[0] // 2))
    fitting = link.uses(rng, tiled(max(count // 4, FITTED_PER_ADC * adcs, USES[0] // 2)))
    linear = LinearDecoder(link, fitting)
    candidates = [Candidate(linear, count)]
    work = affordable_blocks(link.link.transmitter.sizes, adcs, cuts + 1, WORK_PER_USE).work(adcs)
    if (affordable := count * min(1, WORK_PER_USE / work)) >= USES[0] // 4:
        candidates += chain_decoders(link.link, fitting, WORK_PER_USE, tiled(affordable))
    trial = link.uses(rng.spawn(1)[0], tiled(np.clip(candidates[-1].uses // 16, *TRIAL_USES)))
    judged, entropy = link.uses(rng, count), link.entropy_nats / math.log(2)
    (lower,) = judged_bounds(candidates, trial, judged, entropy)
    if not is_reported:
        return lower
    ceiling = _ceiling_nats(link, linear.dequantise, fitting, judged.first(count // CEILING_SHARE))
    return lower._replace(upper_bits=min(entropy, ceiling / math.log(2)))


def _ceiling_nats(link: Received, dequantise: Dequantiser, fitting: Uses, judged: Uses) -> float:
    """I = H(W) - H(W | X) <= sum_i E[-ln q(W_i | W_<i)] - sum_i H(W_i | X, noise at ADCs < i).

    q is a Gaussian about the linear prediction of ADC i's input. With an impairment the second
    sum is unknown, and left out. Without one, I is also at most that of a Gaussian input and no
    quantiser. The result includes the sampling error.
    """
    levels = link.adcs.outputs(judged.inputs)
    centres, spreads = _predicted(dequantise, fitting.inputs, judged.inputs)
    guessed = _cell_masses(link.thresholds, levels, centres, spreads)
    nats = -np.log((1 - SURPRISE) * guessed + SURPRISE / (link.thresholds.shape[1] + 1)).sum(axis=0)
    unquantised = math.inf
    if link.is_ideal:
        nats += _log_likelihoods(link, judged, levels)
        unquantised = _unquantised_nats(link)
    error = 3 * nats.std(ddof=1) / math.sqrt(len(nats)) + 3 * link.entropy_nats / len(nats)
    return min(float(nats.mean() + error), unquantised)


def _predicted(
    dequantise: Dequantiser, fitting: np.ndarray, inputs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each input's least-squares estimate from the outputs before it, and the error's spread."""
    seen, judged = (np.roll(dequantise(each), 1, axis=0) for each in (fitting, inputs))
    count = seen.shape[1]
    whitener = np.linalg.inv(np.linalg.cholesky(seen @ seen.T / count + RIDGE * np.eye(len(seen))))
    weights = np.tril(fitting @ seen.T @ whitener.T / count) @ whitener
    return weights @ judged, (fitting - weights @ seen).std(axis=1) + 1e-9


def _log_likelihoods(link: Received, judged: Uses, levels: np.ndarray) -> np.ndarray:
    """sum_i ln P(w_i | x, the noise at the ADCs before i). A row that adds no noise adds zero."""
    rank = link.noise.shape[1]
    own = link.noise.diagonal()
    is_new = own > 1e-2
    if not is_new.all():  # The noise is not recovered beyond the first nearly dependent row.
        rank = int(is_new.argmin())
    noise = (judged.inputs - link.signal(judged.sent))[:rank]
    fresh = own[:rank, None] * np.linalg.solve(link.noise[:rank, :rank], noise)
    centres = judged.inputs[:rank] - fresh
    return np.log(_cell_masses(link.thresholds[:rank], levels[:rank], centres, own[:rank])).sum(
        axis=0
    )


def _cell_masses(
    thresholds: np.ndarray, levels: np.ndarray, centres: np.ndarray, spreads: np.ndarray
) -> np.ndarray:
    return masses(
        *((edge - centres) / spreads[:, None] for edge in AdcBank(thresholds).edges(levels))
    )


def _unquantised_nats(link: Received) -> float:
    """ln det(I + K) / 2, for the signal's covariance K where the noise is white."""
    spread = np.vstack([np.sqrt(s[1])[:, None] * (s[0] - s.mean) for s in link.streams])
    white = np.linalg.pinv(link.noise, rtol=1e-13) @ spread.T
    return float(np.linalg.slogdet(np.eye(len(white)) + white @ white.T)[1] / 2)
