"""Expectation propagation across the FFT: from the ADCs' cells to each symbol's posterior.

It has three stages, each of which matches a Gaussian's moments. The cells turn a guess at each time
sample into a noisy reading r, with one variance g for each chain. On each subcarrier
r = G x + CN(0, N + g) is then linear. The QAM refines each symbol, and interferers stay Gaussian.
"""

import math

import torch
from torch import Tensor

from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.arrays import squared
from quantmimo.link.chains import Chains
from quantmimo.link.gaussian_cells import moments
from quantmimo.link.medium import in_time, on_subcarriers
from quantmimo.link.transmitter import NEVER
from quantmimo.rates.decoder import LEAST_LOG_ODDS

SETTLING_ROUNDS = 2  # In the first, the symbols stay Gaussian.
SYMBOL_DAMPING, LEAST_PRECISION = 0.6, 0.3
LEAST_SPREAD = 2.0**-5  # Of a symbol's variance, times the QAM's side.
KNOWN_PRECISION = 1e6
NEAR, FAR = 8.0, 11.0  # In spreads: a cell's edges are held within these, for single precision.
BLOCK_ENTRIES = 2**18


def symbols_at_once(chains: Chains) -> int:
    """How many OFDM symbols one `Propagation` should take."""
    _, count, users = chains.gains.shape
    return max(1, BLOCK_ENTRIES // (chains.band.subcarriers * max(count, users**2)))


class Propagation:
    """For the ADCs' `outputs` [all I and then Q, OFDM symbols x subcarriers].

    Arrays over the users' symbols are [OFDM symbols, used, users].
    """

    def __init__(self, chains: Chains, outputs: Tensor) -> None:
        self.band, self.noise = chains.band, chains.noise
        self.gains = torch.cat([chains.gains, chains.leaks], dim=-1)
        self.users, (used, count, width) = chains.gains.shape[-1], self.gains.shape
        adcs = AdcBank(chains.thresholds.transpose(0, 1).flatten(0, 1))
        self.edges = [
            each.unflatten(1, (-1, self.band.subcarriers)) for each in adcs.edges(outputs)
        ]
        # [points, 1, used, users, I and Q]. Broadcasting over the short last axes would be slow.
        self.levels, self.log_priors = (
            each.movedim(-1, 0)[:, None, None].repeat(1, 1, used, 1, 1)
            for each in (chains.pams.levels, chains.pams.chances.log())
        )
        self.sides = (chains.pams.chances > 2 * NEVER).sum(dim=-1).amax(dim=-1)
        self.guess = self.gains.new_zeros(count, *self.edges[0].shape[1:])
        self.guess_error, self.rounds = chains.powers, 0
        # Each symbol's own Gaussian factor, exp(2 Re(pull x*) - precision |x|^2).
        self.pulls = self.gains.new_zeros(self.guess.shape[1], used, width)
        self.precisions = torch.ones_like(self.pulls.real)
        self.is_known = torch.zeros_like(self.pulls[..., : self.users], dtype=torch.bool)

    def reveal(self, chosen: Tensor, symbols: Tensor) -> None:
        """From now on the `chosen` symbols are known to be these. No other is read."""
        self.is_known |= chosen
        self.precisions[..., : self.users][chosen] = KNOWN_PRECISION
        self.pulls[..., : self.users][chosen] = KNOWN_PRECISION * symbols[chosen]

    def advance(self, rounds: int) -> None:
        for _ in range(rounds):
            self._read_and_solve()
            self.rounds += 1
            if self.rounds > SETTLING_ROUNDS:
                self._refine_symbols()

    def scores(self) -> Tensor:
        """Log-likelihoods [points, OFDM symbols, used, users, I and Q]."""
        pulls = torch.view_as_real(2 * self.pull).contiguous()
        precisions = torch.stack([self.precision, self.precision], dim=-1).contiguous()
        return torch.addcmul(pulls, precisions, self.levels, value=-1).mul_(self.levels)

    def _read_and_solve(self) -> None:
        """Sets what all else says of each symbol, `pull` and `precision`, and the next guess."""
        band, gains = self.band, self.gains
        reading, variance = self._read_cells()
        weights = torch.linalg.inv(self.noise + variance.diag())
        filters = (weights @ gains).mH.resolve_conj()
        spectra = on_subcarriers(band, reading).permute(2, 0, 1)
        covariance = torch.linalg.inv_ex(filters @ gains + self.precisions.diag_embed())[0]
        evidence = (filters @ spectra).permute(2, 0, 1) + self.pulls
        means = (covariance * evidence[..., None, :]).sum(dim=-1)
        spreads = covariance.diagonal(dim1=-2, dim2=-1).real[..., : self.users]
        self.precision = (1 / spreads - self.precisions[..., : self.users]).clamp(min=1e-9)
        self.pull = means[..., : self.users] / spreads - self.pulls[..., : self.users]

        # What the linear stage adds to each reading, in time samples.
        explained = (gains @ means.permute(1, 2, 0)).permute(1, 2, 0)
        residuals = torch.tensordot(weights, reading - in_time(band, explained), dims=1)
        shared = (filters.conj() * (covariance.mean(dim=0) @ filters)).sum(dim=(0, 1)).real
        kept = (weights.diagonal().real - shared / band.subcarriers).clamp(min=1e-12)
        self.guess = reading - residuals / kept[:, None, None]
        self.guess_error = (1 / kept - variance).clamp(min=1e-6)

    def _read_cells(self) -> tuple[Tensor, Tensor]:
        """(m + s a / d, s^2 (1 - d) / d), for the cells' `moments` a and d. d is a chain's mean."""
        centres = math.sqrt(2) * torch.cat([self.guess.real, self.guess.imag])
        spreads = self.guess_error.tile(2).sqrt()[:, None, None]
        low, high = ((edge - centres) / spreads for edge in self.edges)
        offsets, shrinkages = moments(low.clamp(-FAR, NEAR), high.clamp(-NEAR, FAR))
        shrinkage = (
            shrinkages.reshape(2, len(self.guess), -1).mean(dim=(0, 2)).clamp(1e-4, 1 - 1e-9)
        )
        moves = torch.complex(*(offsets * spreads / math.sqrt(2)).chunk(2))
        return self.guess + moves / shrinkage[:, None, None], self.guess_error * (1 / shrinkage - 1)

    def _refine_symbols(self) -> None:
        logs = self.scores().add_(self.log_priors)
        weights = logs.sub_(logs.amax(dim=0)).clamp_(min=LEAST_LOG_ODDS).exp_()
        total = weights.sum(dim=0)
        first = weights.mul_(self.levels).sum(dim=0)
        second = weights.mul_(self.levels).sum(dim=0)
        means = torch.view_as_complex(first / total)
        # A floor that falls slowly keeps early decisions from locking in.
        floor = max(2.0**-self.rounds, LEAST_SPREAD) / self.sides
        spreads = (torch.add(*(second / total).unbind(-1)) - squared(means)).clamp(min=floor)
        # A factor whose precision would be negative, or nearly so, still matches the mean.
        matched = (1 / spreads - self.precision).clamp(min=LEAST_PRECISION)
        dampings = SYMBOL_DAMPING * ~self.is_known
        precisions, pulls = self.precisions[..., : self.users], self.pulls[..., : self.users]
        precisions += dampings * (matched - precisions)
        pulls += dampings * (means * (matched + self.precision) - self.pull - pulls)
