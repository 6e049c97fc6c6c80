"""The model-based method: after each frame the likeliest link, and a design for it.

An interferer shows its direction only to many different beams. So a frame is sent as short probes,
each with its phases scattered about the design: widely at first, and less as the null deepens.
"""

from dataclasses import replace

import numpy as np
import torch

from quantmimo.adaptation.belief import Belief
from quantmimo.adaptation.bench import Bench, Setting
from quantmimo.adaptation.compensation import delivering, in_steps
from quantmimo.adaptation.taps import Taps, shape_of
from quantmimo.adaptation.tuners import Tuner, Unmoved, nulling
from quantmimo.config.loop_settings import loop_defaults
from quantmimo.designers.ascent import Ascent
from quantmimo.designers.guides import guide_for
from quantmimo.learning.real_sizes.listening import probe_count, scatter
from quantmimo.link.arrays import squared
from quantmimo.link.channels import power_budget
from quantmimo.link.directions import strongest_directions
from quantmimo.link.interference import covariance_root
from quantmimo.link.miscalibration import Miscalibration
from quantmimo.link.problem import Problem

# Of the interferers' covariance. Spare ones would be fitted to noise, and nulled in vain. So more
# are added only while the weakest is well over the noise, and has this share of the strongest.
DIRECTIONS, MOST_DIRECTIONS, AUDIBLE, NEEDED_SHARE = 3, 10, 3.0, 0.15
PROBES_PER_ANTENNA = 6
WIDEST_SCATTER = 1.2  # In radians. Its exact likelihood can read wilder probes than a policy can.
QUIET_SHARE = 0.1  # Of the scatter's variance, kept without interferers as it shows the faults.
FITTING_STEPS, FRAME_STEPS = 800, (12, 60)  # In all, and the fewest and most after one frame.
# What is left of ln of a chain's gain: so many standard errors of its calibration, within a range.
CALIBRATION_ERRORS, CHAIN_SPREADS = 3.0, (0.15, 1.0)
WIDENING = 0.15, 0.5  # The shares of the frames between which directions are added. Later some go.
FIRST_CLIMB = 0.3  # The share of the frames that is left then. It halves for each later one.
# The interferers have changed if the noise passes what was expected by this factor in two frames
# running, after some in which it was as expected. The next fit mends an error of the model's own.
SURPRISE, CALM, CALM_FRAMES = 1.5, 1.25, 3
NEW_INTERFERENCE = 30.0


class Bayesian(Tuner):
    def __init__(
        self,
        link: Problem,
        bench: Bench,
        pilots: int,
        rng: np.random.Generator,
        expected: Miscalibration,
        frames: int,
    ) -> None:
        super().__init__(link, bench, pilots, rng)
        self.setting, self.frames_left = Unmoved(link, bench, pilots, rng).best(), frames
        self.wanted: Setting | None = None  # The last ascent's, for shifters without faults.
        self.taps, variances = _prior(link)
        told = strongest_directions(link.interferer_response, DIRECTIONS)[0][:, :MOST_DIRECTIONS]
        first = np.hstack([told, self._guess(np.median(bench.noise) - 1)[:, told.shape[1] :]])
        errors = np.sqrt(bench.noise / (self.taps.powers(self.setting.chains) * bench.uses + 1))
        spreads = (CALIBRATION_ERRORS * errors).clip(*CHAIN_SPREADS)
        self.belief = Belief(self.taps, variances, expected, spreads, first)
        self.recovery = -(-loop_defaults(link.grid).recovery_uses // pilots)  # In frames.
        searching = max(1, min(frames, self.recovery))
        probes = PROBES_PER_ANTENNA * shape_of(link)[0]
        self.probes = probe_count(probes, pilots, link.grid.subcarriers, searching)
        self._plan(frames)

    def _plan(self, frames: int) -> None:
        """The next so many frames are to find the interferers."""
        self.planned, self.done, self.wanted = max(1, frames), 0, None
        self.surprises: list[float] = []

    def _guess(self, power: float) -> np.ndarray:
        """Interferers of this power at each antenna, from no direction in particular."""
        normal = self.rng.standard_normal((len(self.taps.gains), DIRECTIONS, 2)) @ [1, 1j]
        return normal * np.sqrt(max(power, 0.01) / (2 * DIRECTIONS))

    def best(self) -> Setting:
        return self.setting

    def drift(self, variance: float) -> None:
        power = float(power_budget(self.link.snr_db)) / shape_of(self.link)[1]
        self.belief.drifted += variance * power

    def step(self) -> None:
        settings = self._scattered()
        pilots = [self.bench.drawn(self.pilots // self.probes, self.rng) for _ in settings]
        probes = [
            (self.bench.rounded(each), self.bench.symbols(sent), self.bench.measure(each, sent))
            for each, sent in zip(settings, pilots, strict=True)
        ]
        self._watch(self.belief.observe(probes))
        self.done, self.frames_left = self.done + 1, self.frames_left - 1
        steps = int(np.clip(FITTING_STEPS / self.planned, *FRAME_STEPS))
        self.belief.fit(steps, max(0.3, 1 - self.done / self.planned))
        if WIDENING[0] < self.done / self.planned < WIDENING[1]:
            self._widen()
        elif self.done / self.planned >= WIDENING[1] and self.done < self.planned:
            self.belief.prune(loop_defaults(self.link.grid).directions)
        self._design()

    def _widen(self) -> None:
        """Gives the interferers one more direction, if they fill all that they have."""
        found = self.belief.interferers
        powers = np.linalg.svd(found, compute_uv=False) ** 2 / len(found)
        is_full = powers[-1] > max(AUDIBLE, NEEDED_SHARE * powers[0])
        if is_full and len(powers) < min(MOST_DIRECTIONS, len(found)):
            self.belief.seek(np.hstack([found, self._guess(powers[-1])[:, :1]]))

    def _watch(self, surprise: float) -> None:
        """If the interferers have changed, the search for them starts again."""
        self.surprises.append(surprise)
        earlier, latest = self.surprises[:-2], self.surprises[-2:]
        was_calm = len(earlier) >= CALM_FRAMES and np.median(earlier[-CALM_FRAMES:]) < CALM
        if was_calm and min(latest) > SURPRISE and self.done > self.planned * FIRST_CLIMB:
            self.belief.restart(self._guess(max(NEW_INTERFERENCE, self.belief.interference)), 2)
            self._plan(self.frames_left if 0 < self.frames_left < self.recovery else self.recovery)

    @torch.no_grad()
    def _scattered(self) -> list[Setting]:
        """Each with thresholds that follow the power that it is expected to hear."""
        taps, faults, interferers, noise = (each.numpy() for each in self.belief.now)
        arriving, chains = np.hstack([taps, interferers]), self.setting.chains
        spread = scatter(self.belief.interference, self.done / self.planned, WIDEST_SCATTER)
        spread *= max(self.belief.interferer_share, QUIET_SHARE) ** 0.5
        turns = self.rng.standard_normal((self.probes, *chains.shape))
        tried = chains * np.exp(1j * spread * turns)
        now, then = (noise + squared(w * faults @ arriving).sum(axis=-1) for w in (chains, tried))
        scales = np.sqrt(then / now).repeat(2, axis=1)
        return [
            Setting.of(each, self.setting.thresholds * scale[:, None])
            for each, scale in zip(tried, scales, strict=True)
        ]

    def _design(self) -> None:
        """For the believed link on ideal shifters, and then the commands that deliver it."""
        gains, faults, interferers, noise = (
            a.detach().numpy().astype(complex) for a in self.belief.now
        )
        rms = noise.real**0.5
        gains, interferers, band = gains / rms, interferers / rms, self.link.grid
        taps = self.taps._replace(gains=gains.reshape(self.taps.gains.shape))
        roots = covariance_root(np.tile(interferers, band.used))[None]
        believed = replace(self.link.trusted(), channels=taps.channel(self.link), interferers=roots)
        left = min(self.planned - self.done, self.frames_left)
        climbs = {int(self.planned * FIRST_CLIMB / 2**k) for k in range(self.planned.bit_length())}
        if left <= 0 or left in climbs:
            self.wanted = self._climbed(believed)
        wanted = self.wanted or nulling(believed)
        rows, thresholds = delivering(wanted, faults, taps, interferers)
        arriving = np.hstack([gains, interferers])
        self.setting = in_steps(Setting(rows, rms * thresholds), faults, arriving, self.bench)

    def _climbed(self, believed: Problem) -> Setting:
        settings = [nulling(believed), *filter(None, [self.wanted])]
        starts = [believed.qam_designs(rows[None], cuts[None])[0] for rows, cuts in settings]
        stages = guide_for(believed).between_frames
        (found,) = Ascent(finishes=False).climb(believed, [starts], stages, self.rng)
        return Setting(found.combiner, found.thresholds)


def _prior(link: Problem) -> tuple[Taps, np.ndarray]:
    """The estimate's taps, shrunk by their share of error, and their variances [users, taps]."""
    taps, users = Taps.of(link), shape_of(link)[1]
    kept = link.knowledge.shrinkage(link.channel)[0, : users * link.grid.used]
    kept = kept.reshape(-1, users).mean(axis=0)[:, None]
    powers = squared(taps.gains).mean(axis=0)
    powers = (powers + powers.mean(axis=1, keepdims=True)) / 2  # A weak tap may be as wrong.
    return taps._replace(gains=kept * taps.gains), kept * (1 - kept) * powers
