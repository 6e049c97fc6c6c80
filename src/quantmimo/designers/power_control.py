"""Turning users down, where that serves the objective. No gradient is needed, so it suits signs."""

from dataclasses import dataclass, replace

import numpy as np

from quantmimo.designers.best_of import judge, judged
from quantmimo.designers.interface import Designer, Hints
from quantmimo.designers.recipes import RECIPE_LINKS
from quantmimo.link.channels import power_budget
from quantmimo.link.design import Design
from quantmimo.link.hardware.inputs import Qam
from quantmimo.link.problem import Problem
from quantmimo.link.streams import Stream
from quantmimo.runtime.compiled import map_items

LOWEST_DB = -60.0  # Of a user's full power.
LEVELS, STEPS_DB = 10, (2.0, 1.0, 0.5, 0.25)
MOST_TUNED_USERS, MOST_MOVES = 8, 3
SAMPLES = 2**19


@dataclass(frozen=True)
class PowerControl(Designer):
    """From the best proposal so far: first a cap on every user's received power, then each one's.

    The combiner stays, and thresholds keep their place in each ADC's input spread.
    """

    name = "power_control"
    takes_wideband = True
    effort: float = 1.0

    def applies(self, problem: Problem) -> bool:
        return getattr(problem.hardware.input, "power_control", False)

    def batch_size(self, problem: Problem) -> int:
        return RECIPE_LINKS

    def propose(self, problem: Problem, rng: np.random.Generator, hints: Hints) -> list[Design]:
        seed = int(rng.integers(2**62))
        fields = zip(problem, zip(*hints, strict=True), strict=True)
        return map_items(lambda field: self._tuned(*field, seed), fields)

    def _tuned(self, link: Problem, proposals: tuple[Design, ...], seed: int) -> Design:
        qam = link.hardware.input
        assert isinstance(qam, Qam)
        proposals = tuple(replace(each, channel=link.channel) for each in proposals)
        start = proposals[judge(proposals, link.trusted(), seed, self.effort)[0]]
        given = qam.by_user(start.inputs)
        share = float(power_budget(link.snr_db)) / qam.users
        users = [Stream(s.constellation * np.sqrt(share / s.power), s.probabilities) for s in given]
        gains = (start.combiner @ link.channel).reshape(link.adcs.count, qam.axes, -1, qam.users)
        heard = share * np.mean(gains**2, axis=(1, 2)).T  # [users, ADCs]
        noise = np.sum(start.combiner**2, axis=1) + link.leaked_powers(start.combiner[None])[0]
        first_db = 10 * np.log10([stream.power / share for stream in given])
        tried: dict[tuple[float, ...], float] = {}

        def design_at(powers_db: np.ndarray) -> Design:
            now, before = (noise + power_budget(each) @ heard for each in (powers_db, first_db))
            gains = np.sqrt(power_budget(powers_db))
            streams = [Stream(g * points, p) for g, (points, p) in zip(gains, users, strict=True)]
            cuts = start.thresholds * np.sqrt(now / before)[:, None]
            return link.new_design(start.combiner, cuts, streams)

        def value(powers_db: np.ndarray) -> float:
            if (key := tuple(powers_db.tolist())) not in tried:
                samples = int(SAMPLES * min(self.effort, 4))
                tried[key] = judged(design_at(powers_db), link.trusted(), samples, seed).likeliest
            return tried[key]

        received_db = 10 * np.log10(heard.sum(axis=1) + 1e-30)
        caps = np.linspace(received_db.min(), received_db.max(), LEVELS)[:, None]
        best = max([first_db, *(caps - received_db).clip(LOWEST_DB, 0)], key=value)
        for step in STEPS_DB if qam.users <= MOST_TUNED_USERS else ():
            for move in step * np.eye(qam.users).repeat(MOST_MOVES, axis=0):
                moved = ((best + sign * move).clip(LOWEST_DB, 0) for sign in (1, -1))
                best = max([best, *moved], key=value)
        return design_at(best).listed_if_few()
