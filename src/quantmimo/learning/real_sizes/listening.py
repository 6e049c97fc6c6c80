"""How a policy in a closed loop measures: each frame's probes, and what it keeps of their outputs.

Without interference a frame is one probe, of the receiver as it stands. Otherwise it is several,
whose phases are scattered: widely at first, to show the interferers from many sides, and then less.
"""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from quantmimo.learning.real_sizes.jammer_search import FAULT_SHARE, JammerSearch
from quantmimo.learning.real_sizes.loop_layout import DIRECTIONS, LoopLayout
from quantmimo.learning.real_sizes.user_layout import Uplink
from quantmimo.link.arrays import like, squared
from quantmimo.link.gaussian_cells import moments
from quantmimo.link.medium import Channel
from quantmimo.link.receivers import Built
from quantmimo.link.sounding import Cells, sounded

# A probe gives a beam for each chain. The search takes so many for each antenna, or at least these.
BEAMS_PER_ANTENNA, LEAST_BEAMS, LEAST_PROBE_USES = 18, 576, 8
WIDEST_SCATTER, LEAST_SCATTER = 0.8, 0.1  # In radians.
LAST_LEAK = 3.0  # Over the noise: the most interference that the last frame's scatter lets in.
AUDIBLE = 1.5  # A noise that calibration finds to be so many times the receiver's own.


def probe_count(probes: int, pilots: int, subcarriers: int, frames: int) -> int:
    """In a frame, for about so many in so many frames. Each has the same whole OFDM symbols."""
    wanted = math.ceil(probes / frames)
    most, symbols = max(1, min(wanted, pilots // LEAST_PROBE_USES)), pilots // subcarriers
    return max(count for count in range(1, most + 1) if not symbols % count)


def scatter(power: float, progress: float, widest: float = WIDEST_SCATTER) -> float:
    """In radians, for interferers of this power, when this share of the search is done."""
    least = min(LEAST_SCATTER, math.sqrt(LAST_LEAK / max(1.0, power)))
    return widest * (least / widest) ** min(1, progress)


class Listener:
    """One adaptation of a batch of links. Its states are [links, 1, width].

    Args:
        layout, uplink: Of the links, as they are known.
        noises: [links]: what calibration found in the chains, over the receiver's own noise.
        frames: How many the search for interferers may take.
        rng: For the scatter.
    """

    def __init__(
        self,
        layout: LoopLayout,
        uplink: Uplink,
        noises: np.ndarray,
        frames: int,
        rng: np.random.Generator,
    ) -> None:
        self.layout, self.uplink, self.frames, self.rng = layout, uplink, max(1, frames), rng
        self.done, self.search = 0, None
        self.spreads = uplink.paths.new_zeros(len(noises))  # Of the latest frame's phases.
        self.users_power = squared(uplink.paths).sum(dim=-1).mean(dim=-1) / layout.band.used
        if noises.max() > AUDIBLE:
            told = functional.pad(uplink.told, (0, DIRECTIONS))[..., :DIRECTIONS]
            normal = rng.standard_normal((*told.shape, 2)) @ [1, 1j]
            guess = normal * np.sqrt((noises - 1).clip(0) / (2 * DIRECTIONS))[:, None, None]
            self.search = JammerSearch(told, told + like(guess, told), layout.chains)

    def probes(self, states: Tensor, pilots: int) -> Built:
        """For the next frame. The thresholds follow the power that each is expected to hear."""
        layout, uplink = self.layout, self.uplink
        rows, thresholds = layout.receivers(states, uplink)
        if self.search is None:
            return Built(rows, thresholds)
        chains, power = _complex(rows), self.search.power
        wanted = max(LEAST_BEAMS, BEAMS_PER_ANTENNA * chains.shape[-1]) // layout.chains
        count = probe_count(wanted, pilots, layout.band.subcarriers, self.frames)
        spreads = like([scatter(each, self.done / self.frames) for each in power.tolist()], power)
        self.spreads = spreads * (power / (power + self.users_power + 1)).sqrt()
        normal = self.rng.standard_normal((len(chains), count, *chains.shape[2:]))
        tried = chains * (1j * self.spreads.view(-1, 1, 1, 1) * like(normal, power)).exp()
        leaks = squared(self.search.leaks(tried)).sum(dim=-1).repeat_interleave(2, dim=-1)
        scattered = layout.real_rows(tried)
        scales = (self._powers(scattered) + leaks) / self._powers(rows)
        return Built(scattered, thresholds * scales.sqrt()[..., None])

    def _powers(self, rows: Tensor) -> Tensor:
        """[links, probes, n_q]: of the users and the receiver's own noise."""
        return 1 + (rows @ self.uplink.paths[:, None]).square().sum(-1) / self.layout.band.used

    def observed(self, states: Tensor, probes: Built, symbols: Tensor, outputs: Tensor) -> Tensor:
        """The states, once the `probes` have turned `symbols` into `outputs`.

        These are [links, probes, n_t, uses] of unit power, and [links, probes, n_q, samples].
        """
        layout, uplink, (rows, thresholds) = self.layout, self.uplink, probes
        chains = _complex(rows)
        expected = Channel(rows @ uplink.paths[:, None], layout.band)(symbols)
        own = self._own_noise(chains)
        leaks = 0 * own if self.search is None else squared(self.search.leaks(chains)).sum(dim=-1)
        spreads = (own + leaks).sqrt()[..., None, None]
        totals = self._powers(rows) + leaks.repeat_interleave(2, dim=-1)
        cells = Cells.of(outputs, thresholds, totals.sqrt()[..., None])
        # From here on, arrays are [links, probes, chains, I and Q, samples].
        cells = Cells(*((each - expected).unflatten(2, (-1, 2)) / spreads for each in cells))
        signals = self._regressors(symbols, expected) / spreads
        found = sounded(_by_chain(signals), Cells(*map(_by_chain, cells)))
        if self.search is not None:
            fitted = found.gains[:, None] @ signals
            covariances, rounding = _covariances(cells.low - fitted, cells.high - fitted, spreads)
            self.search.learn(chains, covariances, own + rounding)
        self.done += 1

        # A chain's I and Q both measure its complex gains.
        (a, b), (c, d) = (each.chunk(2, dim=-1) for each in found.gains.unbind(dim=-2))
        surprises = self._surprises(torch.complex(a + d, c - b) / 2, chains)
        is_outer = (outputs == 0) | (outputs == thresholds.shape[-1])
        outer = _by_chain(is_outer.to(rows).unflatten(2, (-1, 2))).mean(dim=(2, 3))
        notes = (own / (own + leaks)).mean(dim=1), found.noise.mean(dim=(2, 3)).log(), outer
        states = layout.with_frame(states, torch.stack(notes, dim=-1), surprises)
        return states if self.search is None else layout.nulling(states, uplink, self.search.found)

    def _own_noise(self, chains: Tensor) -> Tensor:
        """[links, probes, chains]: with what the fitted gains cannot explain of the users."""
        unexplained = 2 * FAULT_SHARE * self.users_power * self._unfitted_share()
        return (1 + unexplained).view(-1, 1, 1).expand(chains.shape[:-1])

    def _regressors(self, symbols: Tensor, expected: Tensor) -> Tensor:
        """[links, probes, chains or 1, any, samples]: the signals that a chain fits gains to."""
        return symbols[:, :, None]

    def _surprises(self, fitted: Tensor, chains: Tensor) -> Tensor:
        """[links, chains, users], from the complex gains that were `fitted` to those signals."""
        return fitted.take_along_dim(self.uplink.order[:, None], dim=-1)

    def _unfitted_share(self) -> Tensor | float:
        """Of the faults' effect: only what changes with the scatter."""
        return 1 - (-(self.spreads**2)).exp()


class BandListener(Listener):
    """On a wide band a chain's gains are too many to fit, so it fits one factor on them all."""

    def _regressors(self, symbols: Tensor, expected: Tensor) -> Tensor:
        return expected.unflatten(2, (-1, 2))

    def _surprises(self, fitted: Tensor, chains: Tensor) -> Tensor:
        return fitted * (chains.mean(dim=1) @ self.uplink.users)

    def _unfitted_share(self) -> Tensor | float:
        return 1.0


def listener_for(layout: LoopLayout) -> type[Listener]:
    return BandListener if layout.band.is_wide else Listener


def _complex(rows: Tensor) -> Tensor:
    """The chains' weights, from the rows of their I and Q."""
    real, minus_imaginary = rows[..., ::2, :].chunk(2, dim=-1)
    return torch.complex(real, -minus_imaginary)


def _by_chain(values: Tensor) -> Tensor:
    """[links, chains, any, the samples of all the probes]"""
    return values.permute(0, 2, 3, 1, 4).flatten(-2)


def _covariances(low: Tensor, high: Tensor, spreads: Tensor) -> tuple[Tensor, Tensor]:
    """Of the chains' noise in each probe, and the power that the ADCs' rounding adds to it.

    The cells are in units of the noise's expected `spreads` s. By Bussgang's theorem s E[U | cell]
    / b is the noise plus an error of power s^2 (1 - b) / b, where b = E[1 - Var[U | cell]].
    """
    residuals, shrinkages = moments(*(each.clamp(-5, 5) for each in (low, high)))
    kept = shrinkages.mean(dim=(-2, -1), keepdim=True).clamp(min=0.05)
    noise = torch.complex(*(spreads * residuals / kept).unbind(dim=-2))
    return noise @ noise.mH / (2 * noise.shape[-1]), (spreads**2 * (1 - kept) / kept)[..., 0, 0]
