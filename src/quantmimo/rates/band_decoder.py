"""The linear decoder of a wide band: it equalises each subcarrier by Bussgang's model."""

import torch
from torch import Tensor

from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.chains import Chains
from quantmimo.link.medium import on_subcarriers
from quantmimo.rates.band_model import Linearised, linearised, strongest_first, successive_root
from quantmimo.rates.decoder import log_ratios

BANDWIDTH = 0.3  # Of the kernel at a threshold, as a share of the input's rms.


class BandDecoder:
    """Symbols and inputs are those of a link in the order that `Chains.of` needs."""

    def __init__(self, chains: Chains, model: Linearised | None = None) -> None:
        self.chains, self.model = chains, model or linearised(chains)
        self.adcs = AdcBank(chains.thresholds.transpose(-3, -2).flatten(-3, -2))
        self.order = strongest_first(self.model)[..., None, :, None]
        ordered = self.model.gains.take_along_dim(self.order.mT, dim=-1)
        self.filters, self.information = self.model._replace(gains=ordered).matched()
        self.levels, self.priors = (each.flatten(-3, -2)[..., None] for each in chains.pams)

    def stream_nats(self, sent: Tensor, inputs: Tensor, cancels: bool = True) -> Tensor:
        """ln q / P of the symbols sent: [..., streams, uses]."""
        scores = self.scores(sent, inputs, cancels)
        priors = self.priors.expand(*scores.shape[:-1], 1)
        return log_ratios(scores, priors=priors, sent=sent[..., None, :])[..., 0, :]

    def scores(self, sent: Tensor, inputs: Tensor, cancels: bool = True) -> Tensor:
        """Log-likelihoods [..., streams, points, uses]: 2 (1 + s) m x - s x^2.

        m is a symbol's MMSE estimate, and s its SINR. If the decoder `cancels`, each user is given
        the symbols of the stronger ones. Otherwise no symbol is read.
        """
        matched = self._matched(inputs)
        if cancels:
            symbols = self.chains.symbols(self._by_subcarrier(sent, matched))
            root = successive_root(self.information)
            whitened = torch.linalg.solve_triangular(root, matched, upper=True)
            roots = root.diagonal(dim1=-2, dim2=-1).real[..., None]
            earlier = root.mH.tril(-1) @ symbols.take_along_dim(self.order, dim=-2)
            pulls, gains = roots * (whitened - earlier), roots**2
        else:
            errors = torch.linalg.inv(self.information)
            gains = 1 / errors.diagonal(dim1=-2, dim2=-1).real[..., None]
            pulls = gains * (errors @ matched)
        sinrs = (gains - 1).expand_as(pulls)
        by_stream = self._by_stream(pulls.real, pulls.imag), self._by_stream(sinrs, sinrs)
        return 2 * by_stream[0] * self.levels - by_stream[1] * self.levels**2

    def _matched(self, inputs: Tensor) -> Tensor:
        """F r, [..., used, users, symbols]. Gradients pass through each nearest threshold."""
        cells = self.adcs.outputs(inputs.detach())
        values = self.model.dequantised(cells)
        if inputs.requires_grad:
            bandwidth = BANDWIDTH * self.chains.powers.detach().sqrt().tile(2)[..., None]
            neighbours, flux = self.adcs.crossings(inputs, cells, bandwidth)
            values = values + flux * (self.model.dequantised(neighbours) - values).detach()
        band = self.chains.band
        samples = torch.complex(*values.chunk(2, dim=-2)).unflatten(-1, (-1, band.subcarriers))
        return self.filters @ on_subcarriers(band, samples).movedim(-1, -3)

    def _by_subcarrier(self, sent: Tensor, matched: Tensor) -> Tensor:
        return self.chains.by_subcarrier(sent).expand(*matched.shape[:-1], 2, -1)

    def _by_stream(self, in_phase: Tensor, quadrature: Tensor) -> Tensor:
        """From two [..., used, users as decoded, symbols] to [..., streams, 1, uses]."""
        both = torch.stack([in_phase, quadrature], dim=-2)
        both = both.take_along_dim(self.order.argsort(dim=-2)[..., None], dim=-3)
        return both.movedim(-4, -1).flatten(-2).flatten(-3, -2)[..., None, :]
