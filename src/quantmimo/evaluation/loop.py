"""The evaluation loop: each method on each channel and SNR, scored on the truth, in batches."""

import time
import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from quantmimo.adaptation.testbed import SimulatedTestbed, Testbed
from quantmimo.designers.classical_rivals import BestClassical
from quantmimo.designers.interface import Designer, proposal
from quantmimo.designers.textbook import Textbook
from quantmimo.detection.stage import Detection
from quantmimo.errors import InputError, QuantmimoWarning
from quantmimo.evaluation.draws import Draws
from quantmimo.link.channels import nearest_complex
from quantmimo.link.design import Design
from quantmimo.link.details import Details
from quantmimo.link.hardware.power import PowerModel
from quantmimo.link.problem import Problem
from quantmimo.link.scenario import Moment
from quantmimo.rates.figures import blank_figures, testbed_notes
from quantmimo.rates.raters.choice import rater_of
from quantmimo.rates.raters.interface import QUICK_SAMPLES
from quantmimo.rates.scored import Scored, Scoring, weakest
from quantmimo.rates.scoring import (
    quick_rate,
    rate_of,
    score,
    score_quickly,
)
from quantmimo.records import Record
from quantmimo.runtime.compiled import map_items

DESIGNING_STREAM = 11
BATCH_ENTRIES = 2**22
FEW_SAMPLES = 2**17  # For a rival that is not the best, or is far behind.
CLEAR_LEAD = 4  # In that rival's error bounds.
ERROR_DRAWS, QUICK_ERROR_DRAWS = 200, 8
FLAGS = {"over_budget": "are over their power budget", "breaks_hardware": "break the hardware"}


class Method(NamedTuple):
    label: str
    designer: Designer
    runs: int = 1  # On each link.
    informed: bool = False  # Whether it is told the true channel.
    verbatim: bool = False  # Whether its arrays are stored untidied.
    compared: bool = False  # Whether the textbook's and the best rival's rates stand beside it.
    measures: bool = False  # Whether it is given a testbed for each link.
    told_faults: bool = False


class Batch(NamedTuple):
    designs: list[Design]  # By channel, time step, SNR and run.
    channels: int


@dataclass(frozen=True)
class Evaluation:
    """A batch depends only on the seed, its method and its first channel, so it can be resumed.

    If `truth_is_hidden`, the channels are only estimates: rates are on them, and beside each
    stands its mean over the error.
    """

    draws: Draws
    snrs_db: Sequence[float]
    methods: Sequence[Method]
    power: PowerModel
    samples: int
    truth_is_hidden: bool = False
    detection: Detection | None = None
    scoring: Scoring = "thorough"
    testbed: Testbed | None = None  # A user's. There is then no truth, and rates are measured.
    on_uses: Callable[[int], object] = int  # Told of detection's channel uses as they pass.

    def __post_init__(self) -> None:
        if self.testbed is not None and (
            self.detection or not all(m.measures for m in self.methods)
        ):
            raise InputError(
                "A testbed's channel is unknown, so only the closed loop runs on it: remove "
                "detection, baselines and designers.",
                fix=["~detection", "~baselines"],
            )
        if self.detection is not None and self.scoring == "none":
            raise InputError(
                "scoring=none only writes designs: give detection to `quantmimo score` later.",
                fix=["~detection"],
            )
        if self.detection is not None:
            self.detection.require_fit(self.draws.scenario, max(self.snrs_db))

    def __len__(self) -> int:
        """Channels, counted once for each method."""
        return len(self.methods) * self.draws.count

    def batches(self, done: int = 0) -> Iterator[Batch]:
        return map(self.detected, self.scored_batches(done))

    def detected(self, batch: Batch) -> Batch:
        """With error rates, if they are asked for."""
        detection = self.detection
        if detection is None:
            return batch
        (runs,) = {each.runs for each in self.methods if each.label == batch.designs[0].method}
        sharing = self._sharing(runs)

        def measured(design: Design) -> Design:
            return detection.measured(design, self._seed(design.details), sharing, self.on_uses)

        return batch._replace(designs=map_items(measured, batch.designs))

    def _sharing(self, runs: int) -> int:
        """How many designs a mean is over."""
        return self.draws.count * runs * max(1, self.draws.steps)

    def _seed(self, place: Details) -> int:
        return self.draws.seed + 2**32 * place["repeat"] + 2**64 * place.get("step", 0)

    def scored_batches(self, done: int = 0) -> Iterator[Batch]:
        """Before detection, from the channel after the first `done`."""
        count = self.draws.count
        example = self.draws.scenario.example()
        for number, method in enumerate(self.methods):
            links = min(method.designer.batch_size(example), BATCH_ENTRIES // example.channel.size)
            size = max(1, links // (len(self.snrs_db) * method.runs))
            for first in range(max(0, done - number * count), count, size):
                chosen = range(first, min(first + size, count))
                yield self.batch(method, chosen)

    def batch(self, method: Method, chosen: range) -> Batch:
        """One method on some of the channels, before detection."""
        found = self._designs(method, chosen)
        return Batch(sorted(found, key=lambda d: d.details["channel_index"]), len(chosen))

    def _designs(self, method: Method, chosen: range) -> Iterator[Design]:
        """Step 0 of a drifting channel only provides the design to track from."""
        label = zlib.crc32(method.label.encode())
        rng = np.random.default_rng([DESIGNING_STREAM, self.draws.seed, label, chosen.start])
        rows, snrs, runs = np.indices((len(chosen), len(self.snrs_db), method.runs)).reshape(3, -1)
        found: list[Design] = []
        faults = self.draws.faults(chosen)
        for step, moment in enumerate(self.draws.moments(chosen)):
            known = self._known(method, moment)[rows]
            scenario, snrs_db = self.draws.scenario, np.array(self.snrs_db)[snrs]
            problem = (scenario.problem if method.informed else scenario.told)(known, snrs_db)
            truth = scenario.problem(moment.true[rows], snrs_db)
            truth = replace(truth, faults=None if faults is None else faults[rows])
            if method.told_faults:
                problem = replace(problem, faults=truth.faults)
            if method.measures:
                problem = replace(problem, testbeds=[self._testbed(each) for each in truth])
            started = time.perf_counter()
            found = proposal(method.designer, problem, rng, [found] if found else [])
            seconds = (time.perf_counter() - started) / len(problem)
            if self.draws.steps and not step:
                continue
            when = Details(seconds=seconds, step=step) if step else Details(seconds=seconds)
            places = [
                Details(channel_index=chosen[row], repeat=chosen[row] * method.runs + run) | when
                for row, run in zip(rows.tolist(), runs.tolist(), strict=True)
            ]
            beliefs = method.designer.beliefs() if self.scoring == "thorough" else None
            if beliefs is not None:
                for place, bits in zip(places, beliefs, strict=True):
                    place["estimated_rate_bits"] = float(bits)
            cases = zip(found, truth, places, strict=True)
            placed = [self._placed(method, problem, *case) for case in cases]
            yield from self._scored(method, problem, placed, rng)

    def _testbed(self, truth: Problem) -> Testbed:
        faults = None if truth.faults is None else truth.faults[0]
        band, interferers = truth.grid, truth.interferer_response[0]
        given = band.response(nearest_complex(truth.channel)), faults, truth.impairment, interferers
        return self.testbed or SimulatedTestbed(*given, band.subcarriers, band.stated)

    def _known(self, method: Method, moment: Moment) -> np.ndarray:
        """Every design carries nothing over a zero matrix, so one for any other channel will do."""
        known = moment.true if method.informed or self.truth_is_hidden else moment.estimate
        scenario = self.draws.scenario
        is_live = scenario.parted(known)[0].any(axis=(1, 2), keepdims=True)
        if is_live.all():
            return known
        stand_in = next(index for index, channel in enumerate(scenario.pool) if channel.any())
        return np.where(is_live, known, scenario.stored(stand_in).true)

    def _placed(
        self, method: Method, problem: Problem, design: Design, truth: Problem, place: Details
    ) -> Design:
        """On the true link, and ready to be scored."""
        details = Details(structure=method.designer.name) | design.details | place
        if self.testbed is not None:
            del details["earlier"]
            details |= testbed_notes(design, problem.hardware)
            return replace(design, method=method.label, details=details)
        details |= blank_figures(problem.hardware, self.power)
        if method.measures and design.rate_bits is not None:
            details["checked_rate_bits"] = design.rate_bits
        earlier = details.pop("earlier", None) if method.measures else None
        if self.draws.scenario.has_estimates and not method.informed:
            details["channel_estimate"] = design.channel
        if problem.error_variance and self.truth_is_hidden:
            details["rate_on_estimate"] = True
        if not truth.channel.any():
            details.pop("estimated_rate_bits", None)
        placed = replace(
            design if method.verbatim else problem.tidied(design),
            channel=truth.channel,
            interferers=truth.interference[0],
            method=method.label,
            impairment=problem.impairment,
            is_complex=problem.is_complex,
            faults=None if truth.faults is None else truth.faults[0],
            rate_bits=None,
            rate_error_bits=None,
            rate_kind=None,
            details=details,
        )
        if earlier and self.scoring != "none":
            details["by_pilots"] = self._on_the_way(placed, earlier)
        return placed

    def _on_the_way(self, last: Design, earlier: list[Design]) -> Record:
        """What a closed loop would have delivered, had it stopped sooner."""
        samples = FEW_SAMPLES if self.scoring == "thorough" else QUICK_SAMPLES
        rates = [
            rate_of(
                replace(last, combiner=each.combiner, thresholds=each.thresholds),
                min(self.samples, samples),
                self._seed(last.details),
            )
            for each in earlier
        ]
        return {
            "uses": [each.details["pilot_uses"] for each in earlier],
            "rate_bits": [rate.bits for rate in rates],
            "rate_kind": weakest(rate.kind for rate in rates),
        }

    def _scored(
        self, method: Method, problem: Problem, designs: list[Design], rng: np.random.Generator
    ) -> list[Design]:
        if self.scoring == "none" or self.testbed is not None:
            return designs
        is_quick, sharing = self.scoring == "quick", self._sharing(method.runs)
        if is_quick:
            by_user = problem.objective != "sum"
            designs = score_quickly(designs, sharing, self._seed(designs[0].details), by_user)
        is_compared = method.compared and not is_quick
        rivals = _rivals(problem, rng) if is_compared else [{}] * len(designs)

        def finished(case: tuple[Design, dict[str, Design]]) -> Design:
            design, seed = case[0], self._seed(case[0].details)
            design = design if is_quick else score(design, samples=self.samples, seed=seed)
            if problem.error_variance and self.truth_is_hidden:
                measure = partial(quick_rate, sharing * QUICK_ERROR_DRAWS) if is_quick else None
                draws = QUICK_ERROR_DRAWS if is_quick else ERROR_DRAWS
                given = design, problem.knowledge, seed, draws
                mean = rater_of(design).expected(*given, measure=measure)
                design.details["expected_rate_bits"] = mean.bits
                design.details["expected_rate_kind"] = mean.kind
                design.details["expected_rate_error_bits"] = mean.error_bits
            design.details.update(self._beside(case[1], problem, design, seed))
            for fault in (fault for flag, fault in FLAGS.items() if design.details.get(flag)):
                message = f"Designs of {method.label} {fault}, so their rates are not achievable."
                warnings.warn(message, QuantmimoWarning, stacklevel=1)
            return design

        return map_items(finished, zip(designs, rivals, strict=True))

    def _beside(
        self, rivals: dict[str, Design], problem: Problem, design: Design, seed: int
    ) -> Details:
        figures: Record = {}
        if best := rivals.get("best_classical"):
            figures["best_classical"] = best.details["structure"]
        for name, rival in rivals.items():
            alike = replace(
                problem.tidied(rival),
                channel=design.channel,
                impairment=design.impairment,
                interferers=design.interferers,
                faults=design.faults,
            )
            is_best = best is None or rival.checksum == best.checksum
            rate = self._rival_rate(alike, design, is_best, seed)
            figures |= {
                f"{name}_rate_bits": rate.bits,
                f"{name}_rate_kind": rate.kind,
                f"{name}_rate_error_bits": rate.error_bits,
            }
        return cast(Details, figures)

    def _rival_rate(self, rival: Design, design: Design, is_best: bool, seed: int) -> Scored:
        """The best rival is scored as thoroughly as the design, or its bound would flatter ours.

        A rough rate will do if it is no bound, and is clearly behind.
        """
        if design.rate_kind and rival.checksum == design.checksum:
            return Scored(design.rate_bits or 0, design.rate_error_bits or 0, design.rate_kind)
        if design.rate_kind != "lower_bound" or not is_best:
            rough = rate_of(rival, min(self.samples, FEW_SAMPLES), seed)
            is_behind = rough.bits + CLEAR_LEAD * rough.error_bits < (design.rate_bits or 0)
            if not is_best or (is_behind and rough.kind != "lower_bound"):
                return rough
        return rate_of(rival, self.samples, seed)


def _rivals(problem: Problem, rng: np.random.Generator) -> list[dict[str, Design]]:
    """For each link. On free hardware the textbook is the only one."""
    designers: dict[str, Designer] = {"classical": Textbook()}
    if not problem.hardware.is_free:
        designers["best_classical"] = BestClassical()
    proposals = (proposal(designer, problem, rng) for designer in designers.values())
    return [dict(zip(designers, own, strict=True)) for own in zip(*proposals, strict=True)]
