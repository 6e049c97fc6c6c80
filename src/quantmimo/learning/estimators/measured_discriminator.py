"""The discriminator of a closed loop. It reads measured outputs, without gains or a noise model.

It gives the information between each chain's outputs and the I and Q of that chain's own user. It
learns what each output stands for, a filter over the subcarriers, and what to make of the result.
"""

import numpy as np
import torch
from scipy import special
from torch import Tensor, nn

from quantmimo.learning.estimators.networks import perceptron
from quantmimo.learning.estimators.scores import Scores
from quantmimo.link.band import Band
from quantmimo.link.medium import on_subcarriers
from quantmimo.link.transmitter import Transmitter

HIDDEN = 8
TRUST_PACE = 2.0  # The scale of a score must grow a hundredfold as a jammer is nulled.
PRIOR_SHARE = 0.02  # Mixed into each posterior, so that one wrong symbol cannot swamp a frame.


class MeasuredDiscriminator(nn.Module):
    """Its score of a point x is t (2 m x - k |f|^2 x^2) + a network of m, for m = f FFT(values)."""

    def __init__(self, band: Band, basis: Tensor, sides: np.ndarray, values: Tensor) -> None:
        """The filters are in a `basis` [used, taps]. `values` [n_q, levels] are a first guess."""
        super().__init__()
        chains = len(sides)
        self.band, self.basis, self.first_values = band, basis, values
        self.pams = Transmitter.pam(sides.repeat(2), values).pams
        self.values = nn.Parameter(torch.zeros_like(values))
        self.taps = nn.Parameter(0.01 * torch.randn(chains, basis.shape[1], 2))
        self.logs = nn.Parameter(torch.zeros(2, chains, 1, 1))  # Of t and k.
        self.network = perceptron(2 + chains, [HIDDEN], 2 * int(sides.max()))

    def forward(self, sent: Tensor, outputs: Tensor) -> Scores:
        """From [frames, n_q, uses] of each chain's user, and the outputs [frames, n_q, samples]."""
        values = (self.first_values + self.values).expand(len(outputs), -1, -1).gather(2, outputs)
        samples = torch.complex(values[:, ::2], values[:, 1::2])
        spectra = on_subcarriers(self.band, samples.unflatten(-1, (-1, self.band.subcarriers)))
        filters = (torch.view_as_complex(self.taps) @ self.basis.mH)[:, None]
        matched = torch.view_as_real((filters * spectra).flatten(2))
        trust, bend = (TRUST_PACE * self.logs).exp()
        curvatures = (trust * bend * filters.abs().square()).repeat_interleave(2, dim=0)
        curvatures = curvatures.tile(spectra.shape[2])
        pulls, levels = (trust * matched).mT.flatten(1, 2)[:, :, None], self.pams.levels[..., None]
        names = torch.eye(len(filters))[:, None].expand(*matched.shape[:-1], -1)
        learned = self.network(torch.cat([matched, names], dim=-1)).mT.reshape(
            *sent.shape[:2], -1, sent.shape[2]
        )
        scores = 2 * pulls * levels - curvatures * levels**2 + learned
        return Scores.of(scores, sent, self.pams.chances, PRIOR_SHARE)


def counted_nats(sent: np.ndarray, outputs: np.ndarray) -> float:
    """H(X) + H(W) - H(X, W) by counting, for a stream's symbols and one ADC's outputs [uses]."""

    def entropy(words: np.ndarray) -> float:
        return special.entr(np.bincount(words) / len(words)).sum()

    return entropy(sent) + entropy(outputs) - entropy(sent * (outputs.max() + 1) + outputs)


def sinr_nats(signals: np.ndarray, heard: np.ndarray) -> float:
    """ln(1 + SINR), by least squares from a user's `signals` [taps, samples] to what is `heard`."""
    rest = heard - np.linalg.lstsq(signals.T, heard)[0] @ signals
    return float(np.log(np.vdot(heard, heard).real / (np.vdot(rest, rest).real + 1e-9)))
