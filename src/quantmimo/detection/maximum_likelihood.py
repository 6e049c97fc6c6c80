"""The likeliest vector of symbols, from the likelihood of each and, if shaped, its prior.

Where the ADCs fall into orthogonal groups of rank 1 or 2, that likelihood has a closed form. Else a
Gaussian copula on the ADCs' residuals ranks the vectors and gives the LLRs, and close calls among
the first few are settled by integrating over their cells.
"""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np
from scipy import special

from quantmimo import limits
from quantmimo.detection.cells import log_box_masses
from quantmimo.detection.interface import Detected, Detector, Reception
from quantmimo.errors import InputError
from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.gaussian_cells import deviance_residuals, log_masses
from quantmimo.link.streams import Stream, point_count, summed
from quantmimo.rates.blocks import affordable_blocks
from quantmimo.rates.enumerated import EXACT_ENTRIES, cell_count
from quantmimo.rates.structure import Group, components, triangular
from quantmimo.rates.transitions import EXACT_RANK, gaussian_offsets, transitions

MOST_VECTORS = 2**16
MOST_ENTRIES = 2**26  # Of the table of every vector against every ADC's levels.
BLOCK_ENTRIES = 2**21
ORTHOGONAL = 1e-6
FITTED_USES = 4096
SHORTLIST, CLOSE_NATS, BOX_DRAWS, LEAST_NOISE = 4, 2.0, 32, 0.05
Metric = Callable[[np.ndarray], np.ndarray]  # From outputs to ln P(w | x): [uses, vectors].


def objection(vectors: float, columns: int) -> InputError | None:
    if vectors <= MOST_VECTORS and vectors * columns <= MOST_ENTRIES:
        return None
    return InputError(
        f"ml lists every vector of symbols, and takes up to {MOST_VECTORS:,} of them, or fewer "
        f"with over {MOST_ENTRIES // MOST_VECTORS:,} ADC levels in all. This link's input has too "
        "many, or may be designed with them: use the near-ML detector, as "
        "detection.detectors=[ep].",
        fix=["detection.detectors=[ep,zf,bussgang]"],
    )


class MaximumLikelihood(Detector):
    def __init__(self) -> None:
        self.prepared: WeakKeyDictionary[Reception, tuple[np.ndarray, Metric, bool]]
        self.prepared = WeakKeyDictionary()

    def detect(self, link: Reception, outputs: np.ndarray) -> Detected:
        if link not in self.prepared:
            self.prepared[link] = _prepared(link)
        means, metric, is_exact = self.prepared[link]
        sizes = [len(user.probabilities) for user in link.users]
        log_prior = np.log(_listed(link).probabilities + 1e-300).astype(np.float32)
        words, copies = np.unique(outputs, axis=0, return_inverse=True)
        size = max(1, BLOCK_ENTRIES // (len(means) * (1 if is_exact else words.shape[1])))
        likeliest, marginals = [], []
        for first in range(0, len(words), size):
            block = words[first : first + size]
            joint = metric(block) + log_prior
            best = joint.argmax(axis=1)
            joint -= joint[np.arange(len(block)), best, None]
            likeliest.append(best if is_exact else _settled(link, means, block, joint, log_prior))
            marginals.append(
                _marginals(np.exp(np.maximum(joint, -60, out=joint), out=joint), sizes)
            )
        llrs = link.decided(
            [np.log(np.vstack(user))[copies] for user in zip(*marginals, strict=True)]
        ).llrs
        return Detected(
            np.column_stack(np.unravel_index(np.concatenate(likeliest), sizes))[copies], llrs
        )


def _listed(link: Reception) -> Stream:
    return summed([Stream(np.zeros((len(p), 1)), p) for _, p in link.users])


def _marginals(weights: np.ndarray, sizes: list[int]) -> list[np.ndarray]:
    marginals = []
    for size in sizes:
        table = weights.reshape(len(weights), size, -1)
        marginals.append(table.sum(axis=2, dtype=np.float32).astype(float))
        weights = table.sum(axis=1)
    return marginals


def _prepared(link: Reception) -> tuple[np.ndarray, Metric, bool]:
    adcs, cuts = link.thresholds.shape
    if refusal := objection(point_count(link.users), adcs * (cuts + 1)):
        raise refusal
    means = summed([Stream(points @ link.gains.T, p) for points, p in link.users]).constellation
    metric = _exact_metric(link, means)
    return means, metric or _copula_metric(link, means), metric is not None


def _cells(cuts: np.ndarray, means: np.ndarray) -> list[np.ndarray]:
    """One ADC's low and high edges [levels, vectors], about each vector's mean."""
    return [edge[:, None] - means for edge in AdcBank(cuts).edges(np.arange(len(cuts) + 1))]


def _exact_metric(link: Reception, means: np.ndarray) -> Metric | None:
    """Each group's word picks a row of its table, so the sum is one product with their one-hots."""
    tables, known = [], []
    groups = components(np.abs(link.cosines) > ORTHOGONAL)
    for members in groups:
        thresholds = link.thresholds[members]
        if len(members) == 1:
            tables.append(
                log_masses(*_cells(thresholds[0], means[:, members[0]])).astype(np.float32)
            )
            known.append(np.arange(len(tables[-1])))
            continue
        powers, axes = np.linalg.eigh(link.cosines[np.ix_(members, members)])
        rows = (axes * np.sqrt(powers.clip(0)))[:, powers > ORTHOGONAL]
        has_words = len(members) * np.log2(thresholds.shape[1] + 1) <= limits.MAX_TOTAL_BITS
        cells = cell_count(Group(rows.T @ rows, rows, thresholds))
        if rows.shape[1] > EXACT_RANK or not has_words or len(means) * cells > EXACT_ENTRIES:
            return None
        matrix, words = transitions(rows, thresholds, means[:, members] @ np.linalg.pinv(rows).T)
        order = np.argsort(words)[np.count_nonzero(words < 0) :]
        tables.append(np.log(matrix.T[order].clip(1e-30)).astype(np.float32))
        known.append(words[order])
    firsts = np.cumsum([0, *map(len, tables)])
    table = np.vstack(tables)

    def metric(outputs: np.ndarray) -> np.ndarray:
        one_hot = np.zeros((len(outputs), len(table)), np.float32)
        for first, members, listed in zip(firsts, groups, known, strict=False):
            words = outputs[:, members] @ (link.thresholds.shape[1] + 1) ** np.arange(len(members))
            rows = np.searchsorted(listed, words).clip(max=len(listed) - 1)
            # An impairment can give a word that Gaussian noise cannot. It then says nothing.
            one_hot[np.arange(len(rows)), first + rows] = listed[rows] == words
        return one_hot @ table

    return metric


def _copula_metric(link: Reception, means: np.ndarray) -> Metric:
    """The chain decoder's metric for one block of all vectors, fitted to the known link."""
    from quantmimo.rates.chain_decoder import ChainDecoder  # These import torch, which is slow.
    from quantmimo.rates.received import Received

    adcs = np.arange(len(link.thresholds))
    vectors = [Stream(means, _listed(link).probabilities)]
    known = Received.ideal(vectors, np.eye(len(adcs)), _noise_root(link), link.thresholds)
    blocks = affordable_blocks((len(means),), len(adcs), link.thresholds.shape[1] + 1, 0)
    decoder = ChainDecoder(known.link, blocks, *known.uses(np.random.default_rng(0), FITTED_USES))
    whitener = np.linalg.cholesky(decoder.scale * decoder.precisions[0, 0]).T.astype(np.float32)
    table = np.stack(
        [
            deviance_residuals(*_cells(cuts, own)).astype(np.float32)
            for cuts, own in zip(link.thresholds, means.T, strict=True)
        ]
    )

    def metric(outputs: np.ndarray) -> np.ndarray:
        white = whitener @ table[adcs, outputs]
        return np.einsum("uqx,uqx->ux", white, white) / -2

    return metric


def _noise_root(link: Reception) -> np.ndarray:
    """Lower triangular. A row that depends on others gets a little noise of its own."""
    powers, axes = np.linalg.eigh(link.cosines)
    return triangular(axes * np.sqrt(powers.clip(LEAST_NOISE**2)))


def _settled(
    link: Reception, means: np.ndarray, words: np.ndarray, joint: np.ndarray, log_prior: np.ndarray
) -> np.ndarray:
    """The likeliest vectors, given approximate log-posteriors whose greatest are zero."""
    best = joint.argmax(axis=1)
    close = np.flatnonzero(np.count_nonzero(joint > -CLOSE_NATS, axis=1) > 1)
    count = min(SHORTLIST, len(means))
    rivals = np.argpartition(-joint[close], count - 1, axis=1)[:, :count]
    low, high = (edge[:, None] - means[rivals] for edge in link.edges(words[close]))
    uniforms = special.ndtr(gaussian_offsets(np.random.default_rng(0), BOX_DRAWS, low.shape[-1])).T
    logs = log_box_masses(low, high, _noise_root(link), uniforms) + log_prior[rivals]
    best[close] = rivals[np.arange(len(close)), logs.argmax(axis=1)]
    return best
