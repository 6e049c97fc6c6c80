"""The likeliest link, given every output so far.

A chain that is commanded w hears sum_a w_a f_a (H x + J s + n)_a. Unknown are the error of the
estimate of H, each weight's fault f, the level of the noise n, and a root J of the interferers'
covariance. The fit maximises the sum of
- ln P(cell) for each output, exactly, but as if the ADCs were independent;
- a Gaussian likelihood of how the chains' residuals correlate, which tells the interferers' phases;
- the unknowns' Gaussian priors.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from quantmimo.adaptation.bench import Setting
from quantmimo.adaptation.taps import Taps
from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.arrays import squared
from quantmimo.link.gaussian_cells import moments, normal_cdf
from quantmimo.link.miscalibration import Miscalibration

OUTLIER_CHANCE = 1e-5  # Added to each cell's, so that what the model lacks cannot break it.
FAR_EDGE = 1e4  # Stands for an outer cell's open end.
MOST_RESIDUAL = 4.0  # In spreads, in the correlations.
NOISE_SPREAD = 0.3  # Of ln of the receiver's own noise, which a stated SNR gives only roughly.
LEAST_INTERFERENCE = 0.03  # Over the noise. The prior is never narrower, so that it can grow again.
KEPT_USES, MOST_PROBE_USES = 2**15, 256  # More of one probe add time, and tell little.
KEPT_INFORMATION = 0.4  # Roughly, what coarse ADCs leave of a pilot's.
NEEDED_NATS = 2.0  # For each antenna, of a direction. One that is fitted to noise gains about one.
STEP_SIZE = 0.13
NULL_ERROR = 2e-3  # Of the interferers' power: what may leak through a null without being news.


class Frame(NamedTuple):
    """Each is [probes, ...]."""

    chains: Tensor  # [chains, antennas], as commanded.
    signals: Tensor  # [users x taps, uses]
    low: Tensor  # [chains, uses, I and Q]: the edges of each output's cell.
    high: Tensor
    drifted: Tensor  # The variance that drift had added to each tap by then.
    settled: Tensor  # [chains]: the variance that it is known to have had, or else zero.


class Believed(NamedTuple):
    taps: Tensor  # [antennas, users x taps]
    faults: Tensor  # [chains, antennas]
    interferers: Tensor  # [antennas, directions]
    noise: Tensor  # Its power.

    def heard(self, frames: Frame) -> tuple[Tensor, Tensor, Tensor]:
        """The means of the ADCs' inputs, their spreads, and the chains' correlations."""
        delivered = frames.chains * self.faults
        means = torch.view_as_real(2**0.5 * delivered @ self.taps @ frames.signals)
        leaks = delivered @ self.interferers
        covariance = self.noise * delivered @ delivered.mH + leaks @ leaks.mH
        variances = covariance.diagonal(dim1=1, dim2=2).real
        spreads = torch.where(frames.settled > 0, frames.settled, variances).sqrt()
        scales = (frames.settled == 0) * variances.rsqrt()
        return means, spreads[..., None, None], covariance * (scales[..., None] * scales[:, None])


class Belief:
    """Its unknowns are standard normal under the prior."""

    def __init__(
        self,
        estimate: Taps,
        variances: np.ndarray,
        expected: Miscalibration,
        chain_spreads: np.ndarray,
        interferers: np.ndarray,
    ) -> None:
        """The prior.

        Args:
            estimate, variances: The taps, and their errors' [users, taps].
            expected: The spread of each weight's fault.
            chain_spreads: [chains]: of ln of what calibration leaves of each one's complex gain.
            interferers: A first guess at J.
        """
        chains, self.chain_spreads = len(chain_spreads), _single(chain_spreads[:, None, None])
        self.estimate, self.expected = estimate, expected
        self.prior = torch.tensor(estimate.gains, dtype=torch.complex64).flatten(1)
        self.variances = torch.tensor(variances, dtype=torch.float32).flatten()
        self.shares = self.variances.view(variances.shape)
        self.shares = (self.shares / self.shares.sum(dim=1, keepdim=True)).nan_to_num().flatten()
        shapes = (*self.prior.shape, 2), (chains, len(self.prior), 2), (chains, 1, 2), ()
        self.unknowns = [torch.zeros(each, requires_grad=True) for each in shapes]
        self.frames: deque[Frame] = deque()
        self.drifted = 0.0
        self.seek(interferers)

    def restart(self, interferers: np.ndarray, frames_since: int) -> None:
        """The interferers have changed. Earlier frames still tell of the users and the faults."""
        with torch.no_grad():
            for index, frame in enumerate(list(self.frames)[:-frames_since]):
                spreads = self.now.heard(frame)[1]
                self.frames[index] = frame._replace(settled=spreads[..., 0, 0] ** 2)
        self.seek(interferers)

    def seek(self, interferers: np.ndarray) -> None:
        """From this guess at J, which sets how many directions it has."""
        self.root = torch.zeros(*interferers.shape, 2, requires_grad=True)
        self._rescale(torch.tensor(interferers, dtype=torch.complex64))
        self.optimizer = torch.optim.Adam(
            [*self.unknowns, self.root], betas=(0.8, 0.98), fused=True
        )

    @property
    def now(self) -> Believed:
        errors, faults, chains, noise = self.unknowns
        spreads = ((self.variances + self.drifted * self.shares) / 2).sqrt()
        logs = faults * faults.new_tensor(self.expected.log_spreads) + self.chain_spreads * chains
        return Believed(
            self.prior + spreads * torch.view_as_complex(errors),
            torch.view_as_complex(logs).exp(),
            torch.view_as_complex(self.root) * self.reach,
            (NOISE_SPREAD * noise).exp(),
        )

    @property
    def interferers(self) -> np.ndarray:
        return self.now.interferers.numpy(force=True).astype(complex)

    @property
    def interference(self) -> float:
        """The interferers' power at an antenna."""
        return float(squared(self.interferers).sum(axis=1).mean())

    @property
    def interferer_share(self) -> float:
        """Of all that an antenna hears."""
        others = 1 + float(squared(self.prior).sum(dim=1).mean())
        return self.interference / (self.interference + others)

    @torch.no_grad()
    def observe(self, probes: list[tuple[Setting, np.ndarray, np.ndarray]]) -> float:
        """Takes each probe's setting, symbols and outputs.

        Returns the mean of the unexplained power, over what was expected of it.
        """

        def arrays(setting: Setting, symbols: np.ndarray, outputs: np.ndarray) -> tuple:
            edges = AdcBank(setting.thresholds).edges(outputs, FAR_EDGE)
            low, high = (np.stack([a[::2], a[1::2]], axis=-1)[:, :MOST_PROBE_USES] for a in edges)
            signals, unsettled = (
                self.estimate.signals(symbols)[:, :MOST_PROBE_USES],
                np.zeros(len(low)),
            )
            return setting.chains, signals, low, high, np.array(self.drifted), unsettled

        stacked = map(np.stack, zip(*(arrays(*probe) for probe in probes), strict=True))
        frame = Frame(*map(_single, stacked))
        self.frames.append(frame)
        if (len(self.frames) - 1) * frame.low[:, 0, :, 0].numel() >= KEPT_USES:
            self.frames.popleft()
        means, spreads, _ = self.now.heard(frame)
        spreads = (spreads**2 + NULL_ERROR * self.interference).sqrt()
        residuals, shrinkages = _residuals(frame, means, spreads)
        return float((residuals.square() + 1 - shrinkages).mean())

    @torch.no_grad()
    def likelihood(self) -> Callable[[Believed], Tensor]:
        """ln of that of a link, given the frames so far. Under drift an older one counts less."""
        frames = Frame(*map(torch.cat, zip(*self.frames, strict=True)))
        uses = frames.low.shape[2]
        staleness = KEPT_INFORMATION * uses * len(frames.low) * (self.drifted - frames.drifted)
        weights = 1 / (1 + staleness / len(self.frames) ** 0.5)
        measured, kept = _correlations(*_residuals(frames, *self.now.heard(frames)[:2]))

        def nats_of(link: Believed) -> Tensor:
            means, spreads, correlations = link.heard(frames)
            below = [normal_cdf((edge - means) / spreads) for edge in (frames.low, frames.high)]
            nats = (below[1] - below[0] + OUTLIER_CHANCE).log().sum(dim=(1, 2, 3))
            expected = kept * correlations + torch.eye(kept.shape[-1])
            mismatch = torch.linalg.solve(expected, measured).diagonal(dim1=1, dim2=2).real.sum(-1)
            return weights @ (nats - uses * (torch.linalg.slogdet(expected)[1] + mismatch))

        return nats_of

    @torch.no_grad()
    def prune(self, fewest: int) -> None:
        """Drops the interferers' weakest direction, unless the outputs call for it."""
        now, nats_of = self.now, self.likelihood()
        left, sizes, _ = torch.linalg.svd(now.interferers, full_matrices=False)
        fewer = now._replace(interferers=(left * sizes)[:, :-1])
        if len(sizes) > fewest and nats_of(now) - nats_of(fewer) < NEEDED_NATS * len(left):
            self.seek(fewer.interferers.numpy())

    @torch.enable_grad()
    def fit(self, steps: int, pace: float) -> None:
        nats_of = self.likelihood()
        # Where interferers dominate, their prior is twice as wide as what has been found of them.
        # Elsewhere that would let them soak up the model's other errors.
        width = 1 + self.interferer_share
        for step in range(steps):
            prior = sum(each.square().sum() for each in (*self.unknowns, self.root / width)) / 2
            self.optimizer.zero_grad()
            (prior - nats_of(self.now)).backward()
            self.optimizer.param_groups[0]["lr"] = STEP_SIZE * pace * (1 - step / steps)
            self.optimizer.step()
        self._rescale(self.now.interferers)

    @torch.no_grad()
    def _rescale(self, interferers: Tensor) -> None:
        """Their power is unknown too, so their prior follows it."""
        self.reach = math.sqrt(float(squared(interferers).mean()) + LEAST_INTERFERENCE)
        self.root.copy_(torch.view_as_real(interferers / self.reach))


def _single(array: np.ndarray) -> Tensor:
    return torch.tensor(array, dtype=torch.complex64 if np.iscomplexobj(array) else torch.float32)


def _residuals(frames: Frame, means: Tensor, spreads: Tensor) -> tuple[Tensor, Tensor]:
    """E[U | cell] and 1 - Var[U | cell], for each input's noise U in units of its spread."""
    edges = (((edge - means) / spreads).clamp(-10, 10) for edge in (frames.low, frames.high))
    residuals, shrinkages = moments(*(each.double() for each in edges))
    return residuals.clamp(-MOST_RESIDUAL, MOST_RESIDUAL).float(), shrinkages.float()


def _correlations(residuals: Tensor, shrinkages: Tensor) -> tuple[Tensor, Tensor]:
    """The chains' measured correlations, and the share of the true ones that the ADCs keep.

    By Bussgang's theorem that is sqrt(b_c b_d) between two chains, for their mean shrinkages b.
    """
    roots = shrinkages.mean(dim=(2, 3)).clamp(1e-2, 0.99).sqrt()[..., None]
    units = torch.view_as_complex(residuals) / roots
    kept = roots * roots.mT * (1 - torch.eye(roots.shape[1]))
    return units @ units.mH / (2 * units.shape[-1]), kept
