"""A checkpoint as a designer: for a link of its own size, or for the streams of a larger one."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from quantmimo.errors import InputError
from quantmimo.link.adc import Adcs
from quantmimo.link.constraints import Constraints
from quantmimo.link.links import Links
from quantmimo.link.solution import Solution
from quantmimo.records import Record
from quantmimo.rl.agent import Agent
from quantmimo.rl.streams import policy_plans, stream_count
from quantmimo.search.strategy import Finished
from quantmimo.training.checkpoints import Checkpoint
from quantmimo.training.module import CoTraining


class Link(NamedTuple):
    """Sizes are in real dimensions."""

    receive: int
    transmit: int
    rank: int
    is_complex: bool
    error_variance: float


class Trained:
    def __init__(
        self,
        source: str | Path | CoTraining,
        refine: bool,
        link: Link,
        count: int | None,
        levels: int | None,
    ) -> None:
        saved = source.checkpoint() if isinstance(source, CoTraining) else Checkpoint.load(source)
        file = saved.path
        own = saved.settings.adc.build()
        hardware = saved.settings.constraints
        self.file = file
        self.refine = refine
        self.impairment = saved.settings.impairment_record
        count = hardware.adc_count(count, link.receive)
        self.adcs = Adcs(
            own.count if count is None else count, own.levels if levels is None else levels
        )
        self.constraints = hardware.on(self.adcs, link.transmit, link.is_complex)
        is_larger = self.adcs.count > own.count and self.adcs.count % own.count == 0
        if is_larger and (self.impairment or hardware or link.error_variance):
            raise InputError(
                f"{file} has the wrong size for {self.adcs.count} ADCs, and an impairment, a "
                "hardware constraint or a CSI error would couple its streams."
            )
        self.modes = link.rank if hardware else min(link.rank, self.adcs.count)
        if not is_larger:
            saved.require_fit(
                self.adcs, self.modes, (link.receive, link.transmit), self.constraints
            )
            self.modes = saved.modes
        if refine and (self.impairment or hardware):
            raise InputError(
                f"{file} was trained with an impairment or a hardware constraint, and "
                "refinement climbs a formula that does not hold there: set refine=false."
            )
        self.agent = saved.restore(Agent(saved.settings, saved.modes, self.constraints))
        self.streams = stream_count(self.agent.layout, self.adcs, self.modes) if is_larger else 1
        self.method = "policy" + "_streams" * is_larger + "_refined" * refine
        self.estimates = self.agent.approximates and not refine

    def require_hardware(self, asked: Constraints, impairment: Record | None) -> None:
        """The checkpoint brings its own hardware. Naming the same again is no mistake."""
        if asked and asked.record() != self.constraints.record():
            raise InputError(
                f"{self.file} was trained for {self.constraints.record()}: remove the receiver, "
                "input and adc.thresholds keys, or train a policy with them."
            )
        if impairment not in (None, self.impairment):
            raise InputError(
                f"{self.file} was not trained with this impairment: remove the impairment key, or "
                "remove checkpoint to search with it."
            )

    def design(self, links: Links, rng: np.random.Generator) -> Finished:
        def designer(batch: Links) -> Solution:
            if self.refine:
                return self.agent.refined_design(batch, rng)
            return self.agent.design(self.agent.policy, batch, rng)

        if self.streams == 1:
            return Finished.of(designer(links), links)
        plans = policy_plans(self.agent.layout, designer, links, self.streams)
        return Finished.of_plans(self.adcs, links, plans)
