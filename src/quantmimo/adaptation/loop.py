"""One adaptation: an optional sweep, a method's frames within the budget, and the check."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch

from quantmimo.adaptation import sweep
from quantmimo.adaptation.bayesian import Bayesian
from quantmimo.adaptation.bench import Bench, Measurements, Setting
from quantmimo.adaptation.check import checked_rate
from quantmimo.adaptation.reinforce import Reinforce
from quantmimo.adaptation.testbed import Testbed
from quantmimo.adaptation.tuners import Cancelling, Trained, Tuner
from quantmimo.config.settings import PilotSettings
from quantmimo.link.design import Design
from quantmimo.link.hardware.inputs import Qam
from quantmimo.link.miscalibration import Miscalibration
from quantmimo.link.problem import Problem
from quantmimo.link.receivers import unit
from quantmimo.rl.policy import Policy

TUNING_STREAM, CHECKING_STREAM = 15, 16
USUAL_RELATIVE_ERROR = 0.1  # Of an estimate whose error is not stated.


class Loop:
    """For one link. It depends only on the estimate, the seed, and the outputs that come back."""

    def __init__(
        self,
        link: Problem,
        testbed: Testbed,
        method: str,
        settings: PilotSettings,
        policy: Policy | None,
        seed: int,
        kept: Measurements,
    ) -> None:
        qam = link.hardware.input
        assert isinstance(qam, Qam)
        self.settings, self.seed = settings, seed
        self.bench = Bench(testbed, link.snr_db, qam.side, seed, kept)
        self.pilot_uses = 0
        rng = np.random.default_rng([TUNING_STREAM, seed])
        if settings.sweep:
            self.bench.allowed += settings.sweep * settings.pilots
            link = sweep.swept(link, self.bench, self.bench.allowed, rng)
            self.pilot_uses = self.bench.uses
        elif not link.error_variance:
            link = replace(link, error_variance=USUAL_RELATIVE_ERROR, relative_error=True)
        self.link, given = link, (link, self.bench, settings.pilots, rng)
        self.tuner: Tuner
        if method == "policy":
            assert policy is not None
            self.tuner = Trained(*given, policy)
        elif method == "reinforce":
            self.tuner = Reinforce(*given, settings.reinforce, settings.frames - settings.sweep)
        elif method == "bayesian":
            self.tuner = Bayesian(*given, Miscalibration(**settings.bayesian.model_dump()))
        else:
            self.tuner = Cancelling(*given)

    def frames(self, count: int) -> Iterator[int]:
        """Takes them one by one, and yields how many of them are done."""
        for done in range(1, count + 1):
            self.bench.allowed = self.bench.uses + self.settings.pilots
            self.tuner.step()
            self.pilot_uses += self.settings.pilots
            yield done

    def design(self) -> Design:
        """On the estimate, and without a rate."""
        combiner, thresholds = self.tuner.best()
        # Single precision left the weights a little off the hardware.
        combiner = unit(self.link.hardware.combiner.project(torch.tensor(combiner))).numpy()
        thresholds = self.link.hardware.thresholds.project(torch.tensor(thresholds)).numpy()
        (design,) = self.link.qam_designs(combiner[None], thresholds[None])
        return replace(design, is_complex=True, details={"pilot_uses": self.pilot_uses})

    def checked(self, design: Design) -> Design:
        """With the rate that further uses show, if any are allowed."""
        if not (uses := self.settings.check_uses):
            return design
        self.bench.allowed = self.bench.uses + uses
        rng = np.random.default_rng([CHECKING_STREAM, self.seed, self.bench.calls])
        setting = Setting(design.combiner, design.thresholds)
        rate = checked_rate(self.link, self.bench, setting, uses, rng)
        return replace(
            design,
            rate_bits=rate.bits,
            rate_error_bits=rate.error_bits,
            rate_kind=rate.kind,
            details=design.details | {"rate_upper_bits": rate.upper_bits},
        )
