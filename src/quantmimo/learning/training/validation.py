"""The policy's true rate on a fixed set of links. It is reported, and never trained on."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from quantmimo.designers.classical_rivals import BestClassical
from quantmimo.designers.textbook import Textbook
from quantmimo.learning.agent import Agent
from quantmimo.link.design import Design
from quantmimo.link.links import Hidden
from quantmimo.link.scenario import Scenario
from quantmimo.rates.scoring import score
from quantmimo.runtime.compiled import map_items

VALIDATION_STREAM = 6
METRICS = tuple(
    f"validation/{name}_bits"
    for name in ("rate", "error", "estimated", "classical", "best_classical")
)
MAX_SNRS = 11
MAX_SAMPLES = 2**17


class Validation:
    """Every check meets the same links and the same random numbers."""

    def __init__(self, agent: Agent, scenario: Scenario, snrs_db: list[float], rounds: int) -> None:
        self.agent = agent
        self.settings, self.rounds = agent.settings, rounds
        snrs = snrs_db[:: -(-len(snrs_db) // MAX_SNRS)]
        snrs = np.repeat(snrs, self.settings.validation.draws if scenario.is_varied else 1).tolist()
        rng = self._rng(0)
        moment = scenario.typical(rng, len(snrs))
        self.truth = scenario.problem(moment.true, snrs)
        self.known = scenario.told(moment.estimate, snrs)
        self.problem = self.known.simplified
        self.links, self.faults = self.problem.links, [None] * len(snrs)
        faults = scenario.faults(rng, len(snrs))
        if scenario.miscalibration is not None:
            self.faults = list(faults)
        if agent.mdp.layout.measures:
            hidden = Hidden(self.truth.channels[:, None], faults, self.truth.interference)
            self.links = replace(self.links, hidden=hidden)

    def is_due(self, done_rounds: int, finished: bool) -> bool:
        checks = self.settings.validation.checks
        rounds = self.rounds
        crossed = done_rounds * checks // rounds > (done_rounds - 1) * checks // rounds
        return checks > 0 and (crossed or finished)

    def check(self) -> dict[str, float]:
        links, rng = self.links, self._rng(1)
        solution = self.agent.design(self.agent.policy, links, rng)
        designs = self._scored(solution.designs(self.problem))
        return {
            "validation/rate_bits": _mean_rate(designs),
            "validation/error_bits": float(np.mean([d.rate_error_bits or 0.0 for d in designs])),
            "validation/estimated_bits": float(self.agent.beliefs(solution, links, rng).mean()),
            **self._rivals,
        }

    @cached_property
    def _rivals(self) -> dict[str, float]:
        return {
            f"validation/{name}_bits": _mean_rate(
                self._scored(designer.propose(self.problem, self._rng(2), ()))
            )
            for name, designer in {
                "classical": Textbook(),
                "best_classical": BestClassical(),
            }.items()
        }

    def _scored(self, found: list[Design]) -> list[Design]:
        samples = min(MAX_SAMPLES, self.settings.inference.scoring_samples)
        designs = (
            replace(link.on_hardware(design), channel=link.channel, faults=faults)
            for design, link, faults in zip(
                self.known.restored(found), self.truth, self.faults, strict=True
            )
        )
        return map_items(lambda p: score(p[1], samples=samples, seed=p[0]), enumerate(designs))

    def _rng(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([VALIDATION_STREAM, self.settings.seed, purpose])


def _mean_rate(designs: list[Design]) -> float:
    return float(np.mean([design.rate_bits or 0.0 for design in designs]))
