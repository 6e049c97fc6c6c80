"""The environments in which the policy trains, each with a channel, an SNR and a state."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from quantmimo.config.learning_settings import AlgorithmSettings
from quantmimo.learning.mdp import Mdp
from quantmimo.link.links import Hidden, Links
from quantmimo.link.miscalibration import Miscalibration
from quantmimo.link.scenario import Scenario

CALIBRATION_LEAVES = Miscalibration(5.0, 0.5)  # Of each chain's own phase and gain, roughly.


class Environments:
    """A trajectory either opens an episode, with a fresh SNR and channel, or continues one.

    Everything that carries over between rounds is in `arrays`.
    """

    def __init__(
        self, mdp: Mdp, scenario: Scenario, settings: AlgorithmSettings, band_edges_db: list[float]
    ) -> None:
        self.mdp = mdp
        self.scenario = scenario
        self.settings = settings
        count = settings.trajectories
        (lowest, highest) = mdp.settings.snr_range_db
        edges = np.array([lowest, *(e for e in band_edges_db if lowest < e < highest), highest])
        band = np.arange(count) % (len(edges) - 1)
        self.lowest = edges[band]
        self.highest = edges[band + 1]
        channels = (count, *scenario.stored(0).true.shape)
        self.arrays: dict[str, np.ndarray] = {
            "states": np.zeros((count, mdp.width)),
            "initial": np.zeros(channels),
            "channels": np.zeros(channels),
            "snr_db": np.zeros(count),
            "best": np.zeros(count),
            **{name: np.zeros(count, np.int64) for name in ("age", "stale", "episodes")},
        }

    @property
    def exhausted(self) -> bool:
        wanted = self.settings.episodes
        return wanted is not None and bool((self.arrays["episodes"] >= wanted).all())

    def begin(
        self, rng: np.random.Generator, starts_for: Callable[[Links], np.ndarray]
    ) -> tuple[np.ndarray, Links]:
        """The first state and the link of each trajectory."""
        now = self.arrays
        scenario = self.scenario
        fresh = np.flatnonzero(now["age"] == 0)
        now["snr_db"][fresh] = rng.uniform(self.lowest[fresh], self.highest[fresh])
        now["best"][fresh] = -np.inf
        now["stale"][fresh] = 0
        now["initial"][fresh] = initial = scenario.initial(rng, len(fresh)).estimate
        now["channels"][fresh] = scenario.settled(rng, initial)
        now["channels"] = scenario.advance(rng, now["channels"], now["initial"])
        known = scenario.observe(rng, now["channels"])
        modes = self.mdp.layout.modes
        links = scenario.links(known, now["snr_db"].copy(), modes)
        if self.mdp.layout.measures:
            links = replace(links, hidden=self._hidden(rng))
        starts = starts_for(links)
        now["states"][fresh] = starts[fresh, rng.integers(starts.shape[1], size=len(fresh))]
        return now["states"], links

    def _hidden(self, rng: np.random.Generator) -> Hidden:
        """A file's estimates have only one truth each, so training draws others about them."""
        scenario, now = self.scenario, self.arrays
        track = [now["channels"]]
        if scenario.estimates is not None:
            track = [scenario.knowledge.draw(rng, track[0])]
        for _ in range(self.settings.horizon - 1 if scenario.drift else 0):
            track.append(scenario.advance(rng, track[-1], now["initial"]))
        channels, roots = zip(*map(scenario.parted, track), strict=True)
        faults = scenario.faults(rng, len(track[0]))
        left = CALIBRATION_LEAVES.draw(rng, len(faults), faults.shape[1] // 2).repeat(2, axis=1)
        return Hidden(np.stack(channels, axis=1), faults * left[..., None], roots[0])

    def end(self, rng: np.random.Generator, states: np.ndarray, rewards: np.ndarray | None) -> None:
        """Take the last states, and the rewards [trajectories, steps] if there are any."""
        now = self.arrays
        settings = self.settings
        now["states"] = states[:, : self.mdp.width].copy()
        now["age"] += settings.horizon
        for reward in () if rewards is None else rewards.T:
            now["stale"] = np.where(reward > now["best"], 0, now["stale"] + 1)
            now["best"] = np.maximum(now["best"], reward)
        over = (now["age"] >= settings.episode_steps) | (now["stale"] >= settings.patience)
        over |= (rng.random(len(states)) < settings.restart_probability) | (rewards is None)
        now["episodes"] += over & (rewards is not None)
        now["age"][over] = 0
