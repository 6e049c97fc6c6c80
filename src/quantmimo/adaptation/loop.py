"""One adaptation: calibration, an optional sweep, a method's frames, and the check."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch

from quantmimo.adaptation import sweep
from quantmimo.adaptation.bayesian import Bayesian
from quantmimo.adaptation.bench import Bench, Setting
from quantmimo.adaptation.calibration import calibrate
from quantmimo.adaptation.check import checked_rate
from quantmimo.adaptation.measurements import Measurements
from quantmimo.adaptation.reinforce import Reinforce
from quantmimo.adaptation.testbed import Testbed
from quantmimo.adaptation.tuners import Cancelling, Trained, Tuner, Unmoved, nulling
from quantmimo.config.loop_settings import PilotSettings
from quantmimo.learning.policy import Policy
from quantmimo.link.design import Design
from quantmimo.link.details import Details
from quantmimo.link.miscalibration import Miscalibration
from quantmimo.link.problem import Problem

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
        self.settings, self.seed = settings, seed
        self.budget = settings.budget(method, link.grid)
        self.bench, pilots = Bench(testbed, link, seed, kept), self.budget.pilots
        rng = np.random.default_rng([TUNING_STREAM, seed])
        # The bench rounds each command, so the methods may take any phase.
        shifters = link.hardware.combiner.relaxed()
        link = replace(link, hardware=replace(link.hardware, combiner=shifters))
        calibrating, sweeping = pilots * self.budget.calibration, pilots * self.budget.sweep
        self.bench.allowed = calibrating + sweeping
        if sweeping:
            link = sweep.swept(link, self.bench, calibrating, sweeping, rng)
        elif not link.error_variance:
            link = replace(link, error_variance=USUAL_RELATIVE_ERROR, relative_error=True)
        if not sweeping:
            beams = nulling(link).combiner
            calibrate(link, self.bench, lambda: beams, calibrating, rng)
        self.link, given = link, (link, self.bench, pilots, rng)
        self.tuner: Tuner
        if method == "policy":
            assert policy is not None
            self.tuner = Trained(*given, self.budget, policy)
        elif method == "reinforce":
            self.tuner = Reinforce(*given, settings.reinforce, self.budget.tuning)
        elif method == "bayesian":
            expected = Miscalibration(**settings.bayesian.model_dump())
            self.tuner = Bayesian(*given, expected, self.budget.tuning)
        elif method == "cancelling":
            self.tuner = Cancelling(*given, self.budget)
        else:
            self.tuner = Unmoved(*given)
        self.pilot_uses, self.first = self.bench.uses, self.bench.commanded(self._best())

    def frames(self, count: int) -> Iterator[int]:
        """Takes them one by one, and yields how many of them are done."""
        self.bench.allowed = self.bench.uses
        for done in range(1, count + 1):
            self.bench.allowed += self.budget.pilots
            before = self.bench.uses
            self.tuner.step()
            self.pilot_uses += self.bench.uses - before
            yield done

    def design(self) -> Design:
        """As it is commanded, on the estimate, and without a rate."""
        combiner, thresholds = self.bench.commanded(self._best())
        (design,) = self.link.qam_designs(combiner[None], thresholds[None])
        details: Details = {
            "pilot_uses": self.pilot_uses,
            "first_phases": {"degrees": np.angle(self.first.chains, deg=True).round(2).tolist()},
            "measured_gains_db": (20 * np.log10(np.abs(self.bench.gains))).tolist(),
            "measured_turns_deg": np.degrees(np.angle(self.bench.gains)).tolist(),
        }
        return replace(design, is_complex=True, details=details)

    def _best(self) -> Setting:
        """Single precision left the thresholds a little off the hardware."""
        combiner, thresholds = self.tuner.best()
        cuts = self.link.hardware.thresholds.project(torch.tensor(thresholds))
        return Setting(combiner, cuts.numpy())

    def checked(self) -> Design:
        """The latest design, with the rate that further uses show, if any are allowed."""
        design = self.design()
        if not (uses := self.settings.check_uses):
            return design
        self.bench.allowed = self.bench.uses + uses
        rng = np.random.default_rng([CHECKING_STREAM, self.seed, self.bench.calls])
        rate = checked_rate(self.link, self.bench, self._best(), uses, rng)
        return replace(
            design,
            rate_bits=rate.bits,
            rate_error_bits=rate.error_bits,
            rate_kind=rate.kind,
            details=design.details | {"rate_upper_bits": rate.upper_bits or 0.0},
        )
