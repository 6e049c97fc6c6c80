"""The rate from counts of sampled words, for any rows and any hardware.

I = H(W) - H(W | X). The first is counted over fresh symbols, and the second over repeated uses of
some. On ideal hardware sum_i H(W_i | X) is known, so only what the outputs share is taken from
those few, and it varies little.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from quantmimo.link.gaussian_cells import level_masses
from quantmimo.rates.received import Received
from quantmimo.rates.scored import Scored
from quantmimo.runtime.compiled import map_chunks

MOST_ERROR_BITS, FEW_SAMPLES = 0.1, 2**18  # With more error, two bounds say more; unless as noisy.
MOST_SAMPLES = 2**24
CHUNK_ENTRIES = 2**18
PILOT_SHARE, MOST_UNIQUE = 32, 0.5  # Counting is hopeless if a pilot's words mostly occur once.
FEW_UNIQUE = 0.02  # If so few do, a part of the samples is enough for H(W).
MANY_ADCS, SHORT_PILOT = 32, 2**12  # If none of so few words repeats, the pilot is spared.
PARTS = 4
LEAST_POINTS, LEAST_REPEATS, FIRST_SHARE = 32, 256, 4
REPEATS_PER_WORD = 32  # Twice that on ideal hardware, which needs few points.
SAMPLES_PER_MARGINAL = 16
HASH_SEED = 0


class Entropy(NamedTuple):
    """In nats, for each row of words."""

    nats: np.ndarray
    shortfall: np.ndarray  # What it gained over a quarter of the samples, which bounds its bias.


def counted_rate(link: Received, samples: int, rng: np.random.Generator) -> Scored | None:
    """None if the words are too many for these samples."""
    samples = 2 ** int(math.log2(min(samples, MOST_SAMPLES)))
    if samples < LEAST_POINTS * LEAST_REPEATS:
        return None
    is_costly = len(link.thresholds) > MANY_ADCS and samples > PILOT_SHARE * SHORT_PILOT
    if is_costly and _occurrences(_fresh_words(link, rng, SHORT_PILOT)[None]).max() == 1:
        return None
    pilot = _fresh_words(link, rng, min(samples // PILOT_SHARE, 2**16))
    unique = np.mean(_occurrences(pilot[None]) == 1)
    if unique > MOST_UNIQUE:
        return None
    words = _fresh_words(link, rng, samples // (PARTS if unique < FEW_UNIQUE else 1))[None]
    output = _entropy(words)
    output_error = 3 * np.log(_occurrences(words)).std() / math.sqrt(words.size)
    noise, noise_error = _conditional_entropy(link, samples, rng)
    error = math.hypot(output_error, noise_error[0]) + max(output.shortfall[0], noise_error[1])
    error_bits = (error + 3 * math.log(samples) / samples) / math.log(2)
    if error_bits > MOST_ERROR_BITS * max(1, FEW_SAMPLES / samples) ** 0.5:
        return None
    nats = np.clip(output.nats[0] - noise, 0, link.entropy_nats)
    return Scored(float(nats) / math.log(2), float(error_bits), "sampled")


def _conditional_entropy(
    link: Received, samples: int, rng: np.random.Generator
) -> tuple[float, tuple[float, float]]:
    """H(W | X), with three standard errors and a bound on its bias."""
    most = samples // LEAST_POINTS
    pilot, _ = _repeated(link, rng, 8, max(LEAST_REPEATS, most // 16))
    wanted = REPEATS_PER_WORD * (1 + link.is_ideal) * math.exp(pilot.nats.mean() + 1)
    repeats = int(np.clip(2 ** math.ceil(math.log2(wanted)), LEAST_REPEATS, most))
    known, variance = 0.0, 0.0
    if link.is_ideal:
        count = max(LEAST_REPEATS, samples // (SAMPLES_PER_MARGINAL * link.thresholds.shape[1]))
        exact = _separate_entropies(link, link.symbols(rng, count))
        known, variance = exact.mean(), exact.var() / count
    points = samples // repeats
    first = max(LEAST_POINTS, points // FIRST_SHARE)

    def counted(count: int) -> Entropy:
        joint, separate = _repeated(link, rng, count, repeats)
        return joint._replace(nats=joint.nats - separate * link.is_ideal)

    rest, shortfall = counted(first)
    if first < points and rest.var(ddof=1) / first > variance:  # Else more would gain little.
        more = counted(points - first)
        rest, shortfall = np.append(rest, more.nats), np.append(shortfall, more.shortfall)
    error = 3 * math.sqrt(variance + rest.var(ddof=1) / len(rest))
    return known + rest.mean(), (error, abs(shortfall.mean()))


def _separate_entropies(link: Received, sent: np.ndarray) -> np.ndarray:
    """sum_i H(W_i | x) by the Gaussian formula, for each column of `sent`."""
    total = np.zeros(sent.shape[1])
    for means, cuts in zip(link.signal(sent), link.thresholds, strict=True):
        total += special.entr(level_masses(cuts[:, None] - means, axis=0).clip(0)).sum(axis=0)
    return total


def _fresh_words(link: Received, rng: np.random.Generator, count: int) -> np.ndarray:
    seed = int(rng.integers(2**62))

    def draw(chunk: slice) -> np.ndarray:
        uses = link.uses(np.random.default_rng([seed, chunk.start]), chunk.stop - chunk.start)
        return _words(link.adcs.outputs(uses.inputs))

    return np.concatenate(map_chunks(draw, count, CHUNK_ENTRIES // len(link.thresholds)))


def _repeated(
    link: Received, rng: np.random.Generator, points: int, repeats: int
) -> tuple[Entropy, np.ndarray]:
    """At each of `points` drawn inputs: the word's counted entropy, and the sum of the ADCs'."""
    sent = link.symbols(rng, points)
    seed = int(rng.integers(2**62))
    adcs, cuts = link.thresholds.shape

    def count(chunk: slice) -> tuple[np.ndarray, ...]:
        inputs = link.send(np.random.default_rng([seed, chunk.start]), sent[:, chunk], repeats)
        levels = link.adcs.outputs(inputs)
        rows = levels.reshape(-1, repeats)
        cells = (rows + (cuts + 1) * np.arange(len(rows))[:, None]).ravel()
        counts = np.bincount(cells, minlength=len(rows) * (cuts + 1)).reshape(adcs, -1, cuts + 1)
        separate = _cell_entropies(counts, repeats).sum(axis=-1)
        return *_entropy(_words(levels).reshape(-1, repeats)), separate.sum(axis=0)

    chunks = map_chunks(count, points, CHUNK_ENTRIES // (adcs * repeats))
    nats, shortfall, separate = map(np.concatenate, zip(*chunks, strict=True))
    return Entropy(nats, shortfall), separate


def _words(levels: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each column."""
    weights = np.random.default_rng(HASH_SEED).integers(2**63, size=len(levels))
    return np.einsum("i,in->n", weights, levels)


def _runs(words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The count of each distinct word in each row, and that row."""
    ordered = np.sort(words, axis=1)
    is_first = np.ones(words.shape, bool)
    is_first[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    firsts = np.flatnonzero(is_first)
    return np.diff(firsts, append=words.size), firsts // words.shape[1]


def _occurrences(words: np.ndarray) -> np.ndarray:
    """For up to 2^16 typical samples, how often their word occurs."""
    counts, _ = _runs(words)
    return counts.repeat(counts)[:: max(1, words.size // 2**16)]


def _cell_entropies(counts: np.ndarray, samples: int) -> np.ndarray:
    """-p ln p with little bias, from a cell's count n among N: n (psi(N) - G(n)) / N.

    Grassberger's G(n) = psi(n // 2 + 1/2) + ln 2 suits rare cells. Its parity would bias a cell
    that is all but certain, for which G = psi has no bias.
    """
    rare = special.digamma(counts // 2 + 0.5) + math.log(2)
    logs = np.where(2 * counts > samples, special.digamma(np.maximum(counts, 1)), rare)
    return counts * (special.digamma(samples) - logs) / samples


def _entropy(words: np.ndarray) -> Entropy:
    def estimate(rows: np.ndarray) -> np.ndarray:
        counts, owners = _runs(rows)
        size = rows.shape[1]
        return np.bincount(owners, _cell_entropies(counts, size))

    whole = estimate(words)
    parts = estimate(words.reshape(len(words) * PARTS, -1)).reshape(-1, PARTS).mean(axis=1)
    return Entropy(whole, whole - parts)


def counted_user_rates(link: Received, count: int, rng: np.random.Generator) -> list[Scored] | None:
    """I(X_k; W) = H(W) + H(X_k) - H(W, X_k) for each stream; None if the words are too many."""
    pilot = _fresh_words(link, rng, count // PILOT_SHARE)
    if np.mean(_occurrences(pilot[None]) == 1) > MOST_UNIQUE:
        return None
    size = CHUNK_ENTRIES // len(link.thresholds)
    chunks = (link.uses(rng, min(size, count - first)) for first in range(0, count, size))
    parts = [(uses.sent, _words(link.adcs.outputs(uses.inputs))) for uses in chunks]
    sent, words = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    output, own, pairs = map(_entropy, (words[None], sent, words + sent))
    # A log-ratio's variance is taken as its symbol's entropy in nats, and at least one.
    errors = 3 * np.sqrt(np.maximum(own.nats, 1) / count) + np.abs(
        pairs.shortfall - output.shortfall
    )
    if errors.max() > MOST_ERROR_BITS * math.log(2):
        return None
    nats = np.clip(output.nats + own.nats - pairs.nats, 0, own.nats)
    return [
        Scored(a / math.log(2), b / math.log(2), "sampled")
        for a, b in zip(nats.tolist(), errors.tolist(), strict=True)
    ]
