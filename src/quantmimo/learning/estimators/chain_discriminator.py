"""The discriminator at real sizes: it scores each candidate for a stream, given those before it.

It is given noiseless gains, the cosines between rows and the ADCs' outputs. It starts as the
Gaussian MMSE decoder for unit noise, which is the true noise on ideal hardware. Training then
adjusts how far outputs scatter, and what a margin to a threshold is worth.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from quantmimo.learning.estimators.networks import perceptron
from quantmimo.learning.estimators.scores import Scores
from quantmimo.learning.estimators.transmission import Transmission
from quantmimo.rates.decoder import log_ratios

MARGIN_LIMIT = 8.0
FEATURES = 5
OPEN = 1e6  # The outer edge of an outer cell.
# Of the kernel at a threshold, in noise standard deviations. A wider one biases the policy.
BANDWIDTH = 0.35
PRIOR_SHARE = 1e-3  # The prior is mixed into each posterior.


class Reading(NamedTuple):
    """For each stream: its own ADC, and a least-squares summary of the others."""

    own: Tensor  # [..., streams, 1]: the ADC that hears it best.
    by_own: (
        Tensor  # [..., streams, n_q]: weighs the outputs' errors into the own ADC's surprise ...
    )
    by_stream: Tensor  # ... and into the evidence for this stream.
    spread: Tensor  # [..., streams, 1]: of the own ADC's input, once the others are known.


class ChainDiscriminator(nn.Module):
    """One small network serves every stream. `scales` are logarithms, and start at zero."""

    def __init__(self, widths: list[int]) -> None:
        super().__init__()
        self.network = perceptron(FEATURES, widths, 3)
        names = ("gain", "shared", "apart", "coarseness", "reach", "shrink", "trust")
        self.scales = nn.ParameterDict({name: torch.zeros(()) for name in names})

    def scale(self, name: str) -> Tensor:
        return (3 * self.scales[name]).exp()

    def scatter(self) -> Tensor:
        """The learned variance of an ADC's input about its noiseless value."""
        return self.scale("shared") + 0.05 * self.scale("apart")

    def values(self, gains: Tensor, thresholds: Tensor) -> Tensor:
        """[..., n_q, levels]: what each output stands for. Outer cells end at a learned reach."""
        spread = (self.scatter() + gains.square().sum(dim=-1, keepdim=True)).sqrt()
        outer = 1.6 * self.scale("reach") * spread / thresholds.shape[-1] ** 0.5
        edges = torch.cat(
            [thresholds[..., :1] - outer, thresholds, thresholds[..., -1:] + outer], -1
        )
        return self.scale("shrink") * (edges[..., 1:] + edges[..., :-1]) / 2

    def forward(self, sent: Transmission) -> Scores:
        """Their gradient is that of the bound itself, with the discriminator told of each move.

        A stream's own ADC is tried in its neighbouring cell too, and the others' outputs pass
        gradients straight through their nearest threshold.
        """
        ideal, adcs, transmitter = sent.link.behind_combiner, sent.link.adcs, sent.link.transmitter
        gains, (levels, priors) = ideal.channel.matrix @ transmitter.axes, transmitter.pams
        cells = [adcs.outputs(sent.inputs.detach())]
        values = self.values(gains, adcs.thresholds)
        outputs, crossing = values.gather(-1, cells[0]), None
        if adcs.thresholds.requires_grad:
            bandwidth = BANDWIDTH * self.scatter().sqrt().item()
            neighbours, crossing = adcs.crossings(sent.inputs, cells[0], bandwidth)
            cells.append(neighbours)
            outputs = outputs + crossing * (values.gather(-1, neighbours) - outputs).detach()
        edges = torch.stack([torch.stack(adcs.edges(each, OPEN)) for each in cells])
        steps = (values[..., -1] - values[..., 0]) / (adcs.thresholds.diff() > 0).sum(-1).add(1)
        symbols = levels.expand(*sent.sent.shape[:-1], -1).gather(-1, sent.sent)
        cosines = ideal.noise.covariance(gains)
        scores, own = self._scores(gains, cosines, levels, symbols, outputs, edges, steps)
        found = Scores.of(scores[0], sent.sent, priors, PRIOR_SHARE)
        if crossing is None:
            return found
        at_own = crossing.gather(-2, own.expand(*own.shape[:-1], crossing.shape[-1]))
        change = log_ratios(scores[1], PRIOR_SHARE, priors[..., None]) - found.ratio
        return found._replace(flux=at_own[..., None, :] * change.detach())

    def _scores(
        self,
        gains: Tensor,
        cosines: Tensor,
        levels: Tensor,
        symbols: Tensor,
        outputs: Tensor,
        edges: Tensor,
        steps: Tensor,
    ) -> tuple[list[Tensor], Tensor]:
        """Scores [..., streams, points, uses] for each cell, and each stream's own ADC.

        Args:
            gains: [..., n_q, streams]: from symbols of unit power to the ADCs.
            cosines: [..., n_q, n_q]: between the rows.
            levels: [streams, points]: of each stream's PAM.
            symbols: [..., streams, uses]. A stream's score uses only those before it.
            outputs: [..., n_q, uses], as `values` gives them.
            edges: [cells, low and high, ..., n_q, uses]: the cells to try for the own ADC. Only
                the first has a gradient.
            steps: [..., n_q]: each ADC's mean step between values.
        """
        gains = self.scale("gain") * gains
        own, by_own, by_stream, spread = self._reading(gains, cosines, steps)

        def along(weights: Tensor) -> tuple[Tensor, Tensor]:
            """For e = outputs - earlier streams - x gain: weights . e at x = 0, and its slope."""
            through = weights @ gains
            at_zero = weights @ outputs - through.tril(-1) @ symbols
            return at_zero[..., None, :], through.diagonal(dim1=-2, dim2=-1)[..., None, None]

        x = levels[..., None]
        (surprise, slope), (evidence, energy) = along(by_own), along(by_stream)
        precision = by_own.gather(-1, own)[..., None]
        surprise = (surprise - slope * x) / precision
        others = x * evidence - 0.5 * energy * x**2 + 0.5 * precision * surprise**2

        rows = own.expand(*own.shape[:-1], outputs.shape[-1])
        centres = outputs.gather(-2, rows)[..., None, :] - surprise
        cells = edges.gather(-2, rows.expand(*edges.shape[:2], *rows.shape))[..., None, :]
        others = 0.7 * self.scale("trust") * others
        scores = [self._own_score(cells[0] - centres, spread) + others]
        with torch.no_grad():
            scores += [self._own_score(cell - centres, spread) + others for cell in cells[1:]]
        return scores, own

    def _own_score(self, margins: Tensor, spread: Tensor) -> Tensor:
        """From the low and high edges of the own ADC's cell, about a candidate's centre."""
        margins = (margins / spread[..., None]).clamp(-MARGIN_LIMIT, MARGIN_LIMIT)
        low, high = margins
        crowding = (spread[..., None] / self.scatter().sqrt()).log().clamp(max=2).expand_as(low)
        features = torch.stack([*(margins / 3), *margins.tanh(), crowding]).flatten(1).T
        below, above, rest = self.network(features).T.reshape(3, *low.shape)
        return (
            rest - (2 + below) * functional.softplus(low) - (2 + above) * functional.softplus(-high)
        )

    def _reading(self, gains: Tensor, cosines: Tensor, steps: Tensor) -> Reading:
        """Stream s weighs errors by P_s = (N + later streams' covariance)^-1, for a learned N.

        With I + G^T N^-1 G = U U^T and z = U^-1 G^T N^-1, P_s = N^-1 - sum_(t > s) z_t z_t^T.
        """
        coarse = self.scale("coarseness") * steps**2 / 12
        apart = torch.diag_embed(coarse + 0.05 * self.scale("apart"))
        inverse = torch.linalg.inv_ex(self.scale("shared") * cosines + apart)[0]
        white = gains.mT @ inverse
        gram = (white @ gains + torch.eye(gains.shape[-1]).to(gains)).double()
        upper = torch.linalg.cholesky_ex(gram.flip(-2, -1))[0].flip(-2, -1)
        z = torch.linalg.solve_triangular(upper, white.double(), upper=True).to(gains)

        powers = gains.mT.square()
        later = powers.flip(-2).cumsum(dim=-2).flip(-2) - powers
        own = (powers / (later + (self.scatter() + coarse)[..., None, :])).argmax(-1, keepdim=True)
        picks = torch.zeros_like(powers).scatter_(-1, own, 1.0)
        by_own = picks @ inverse - (picks @ z.mT).triu(1) @ z
        by_stream = white - (gains.mT @ z.mT).triu(1) @ z
        precision = by_own.gather(-1, own).clamp(min=1e-9)
        variance = (1 / precision - picks @ coarse[..., None]).clamp(min=0.1 * self.scatter())
        return Reading(own, by_own, by_stream, variance.sqrt())
