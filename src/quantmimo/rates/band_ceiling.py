"""Upper bounds on a wideband rate: without the ADCs, and by H(W) - H(W | X) with them."""

import math

import torch
from torch import Tensor

from quantmimo.link.chains import Chains
from quantmimo.link.gaussian_cells import log_masses
from quantmimo.link.link import Link
from quantmimo.link.sampling import Sampling
from quantmimo.rates.band_model import Correlations

RIDGE = 1e-3  # Of each output's power. The model's covariance need not be positive definite.
LEAST_SHARE = 1e-6  # Of an input's variance, that its prediction leaves.
OUTLIER_CHANCE = 1e-4  # Mixed into each prediction, so that one wrong one costs little.


def sent_bits(chains: Chains) -> Tensor:
    """[users]: the entropy of each one's symbols, for each time sample."""
    return chains.pams.entropies_bits.sum(dim=-1) * chains.band.share


def most_bits(chains: Chains) -> float:
    """On any hardware: the bits that are sent, and those that the ADCs give."""
    levels = 2 + (chains.thresholds.diff() > 0).sum(dim=-1)
    return min(float(sent_bits(chains).sum()), float(levels.double().log2().sum()))


def unquantised_bits(information: Tensor, chains: Chains) -> float:
    """The mean of log2 det(I + `information`), with no more modes than chains or bits than sent."""
    gains = torch.linalg.eigvalsh(information).clamp(min=0)[:, -len(chains.noise) :]
    by_subcarrier = (1 + gains).log2().sum(dim=-1).clamp(max=chains.pams.entropies_bits.sum())
    return min(most_bits(chains), float(by_subcarrier.sum()) / chains.band.subcarriers)


def combined_bits(chains: Chains) -> float:
    """On ideal hardware: log2 det(I + G^H N^-1 G) on each subcarrier, without the ADCs."""
    noise = chains.noise + chains.leaks @ chains.leaks.mH if chains.leaks.numel() else chains.noise
    inverse = torch.linalg.pinv(noise, rtol=1e-13, hermitian=True)
    return unquantised_bits(chains.gains.mH @ inverse @ chains.gains, chains)


class Predictor:
    """Of each ADC's input, from the earlier outputs in its segment of at most `entries` outputs.

    Any prediction q bounds H(W) by -E ln q(W). This one is linear in the dequantised outputs r, and
    has Gaussian errors: for Cov r = L L^T, an input's mean is sum_(k earlier) B_k e_k, over the
    innovations e = L^-1 r and with B = Cov(y, r) L^-T.
    """

    def __init__(self, correlations: Correlations, entries: int) -> None:
        self.values, inputs, distortion = correlations
        chains, _, subcarriers = inputs.shape
        longest = max(1, entries // (2 * chains))
        self.samples = max(n for n in range(1, longest + 1) if subcarriers % n == 0)
        own = self._covariance(inputs)
        outputs = own + self._covariance(distortion)
        self.root, failed = torch.linalg.cholesky_ex(outputs + RIDGE * outputs.diag().diag())
        if failed:  # Then each output is predicted from nothing.
            self.root, own = outputs.diag().sqrt().diag(), own.diag().diag()
        self.weights = torch.linalg.solve_triangular(self.root, own, upper=False).mT.tril(-1)
        left = own.diag() - self.weights.square().sum(dim=1)
        self.spreads = left.clamp(min=LEAST_SHARE * own.diag()).sqrt()[:, None]

    def _covariance(self, lags: Tensor) -> Tensor:
        """Of a segment's real signals, in the order of their times, chains, and I and Q."""
        times = torch.arange(self.samples)
        blocks = lags[..., times[:, None] - times].permute(2, 0, 3, 1)
        rows = (
            torch.stack([blocks.real, -blocks.imag], -1),
            torch.stack([blocks.imag, blocks.real], -1),
        )
        return torch.stack(rows, dim=2).flatten(0, 2).flatten(1)

    def segments(self, signals: Tensor) -> Tensor:
        """From [all I and then Q, samples] to [a segment's entries, segments]."""
        return (
            signals.view(2, len(signals) // 2, -1, self.samples).permute(3, 1, 0, 2).flatten(0, 2)
        )

    def log_chances(self, outputs: Tensor, low: Tensor, high: Tensor) -> Tensor:
        """ln q of the `outputs`, whose cells have these edges, as `segments`."""
        values = math.sqrt(2) * self.values.transpose(0, 1).flatten(0, 1).gather(-1, outputs)
        innovations = torch.linalg.solve_triangular(self.root, self.segments(values), upper=False)
        means = self.weights @ innovations
        logs = log_masses(*((self.segments(edge) - means) / self.spreads for edge in (low, high)))
        return ((1 - OUTLIER_CHANCE) * logs.exp() + OUTLIER_CHANCE / self.values.shape[-1]).log()


def entropy_gap_nats(
    link: Link, predictor: Predictor, symbols: int, generator: torch.Generator
) -> Tensor:
    """[OFDM symbols]: samples whose mean is at least H(W) - H(W | X).

    Revealing more can only lower H(W | X). Given the interferers, and the noise at the earlier
    ADCs, each output has an independent Gaussian noise, and so a likelihood in closed form.
    """
    sent, sampling = link.transmitter.draw(symbols * link.band.used, generator), Sampling(generator)
    signal = link.channel(link.transmitter.signal(sent))
    signal = link.noise.with_interference(signal[..., None], signal, sampling)
    root = link.noise.root  # It is triangular.
    assert root is not None
    white = sampling.normal(len(root), signal.shape[1], signal)[..., 0]
    inputs, fresh = signal[..., 0] + root @ white, root.diag()[:, None]
    outputs = link.adcs.outputs(inputs)
    low, high = link.adcs.edges(outputs)
    given = log_masses(*((edge - inputs) / fresh + white for edge in (low, high)))
    gaps = predictor.segments(given) - predictor.log_chances(outputs, low, high)
    return gaps.sum(dim=0).view(symbols, -1).sum(dim=1)
