"""Exploring architectures: screen them all, and then design the few that may be the answer.

A thorough design gains more on some architectures than on others. So the leaders first get one on
a few channels, and only those that may then win get one on all of them.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from quantmimo.config.architectures import settings_of
from quantmimo.config.options import Asked
from quantmimo.config.scenarios import Arrays
from quantmimo.config.settings import ExploreSettings
from quantmimo.designers.screening import Screening
from quantmimo.evaluation.designing import Objects, designing
from quantmimo.evaluation.loop import Evaluation, Method
from quantmimo.evaluation.pretrained import Pretrained
from quantmimo.files.explored import SCREENED, THOROUGH, Piece
from quantmimo.files.outcomes import Outcome
from quantmimo.link.design import Design
from quantmimo.link.hardware.architecture import Architecture
from quantmimo.rates.scoring import score_quickly
from quantmimo.runtime.compiled import set_threads

LABEL = "chosen"
SCREENED_AT_ONCE, DESIGNED_AT_ONCE, TRIAL_CHANNELS = 32, 2, 4
SCREENING_SHARE = 256  # Each design is scored as one of at least so many.
STACK_SAMPLES, SAMPLES = 2**22, (2**17, 2**20)  # Of thorough scoring: in all, and for one design.
MOST_TRIED, MOST_FINALISTS = 6, 3
LARGEST_GAIN = 0.15  # Of the leader's rate: the most that a thorough design adds to a promise.
TIE_BITS = 0.02
NEARLY_ALL = 0.95  # Without a budget, the cheapest with this share of the best rate is of interest.


class Standing(NamedTuple):
    """An architecture's means over the channels."""

    bits: float
    most_bits: float  # That any design could reach on it.
    watts: float

    @classmethod
    def of(cls, outcomes: Sequence[Outcome]) -> "Standing":
        ceilings = (each.details.get("upper_bound_bits", math.inf) for each in outcomes)
        watts = outcomes[0].details["receiver_power_w"]
        return cls(fmean(map(_likeliest, outcomes)), fmean(ceilings), watts)


def _likeliest(outcome: Outcome) -> float:
    return outcome.details.get("sampled_bound_bits", outcome.rate_bits)


@dataclass(frozen=True)
class Exploration:
    """Its work is saved piece by piece, and what it does depends on no order or number of cores."""

    settings: ExploreSettings
    arrays: Arrays
    directory: Path
    workers: int = 1
    on_piece: Callable[[Piece], object] = repr

    @property
    def is_complex(self) -> bool:
        return bool(np.iscomplexobj(self.arrays.channels)) or self.settings.scenario.complex

    def evaluation(self, architecture: Architecture) -> Evaluation:
        """What `design` would run. It refuses an architecture that this link cannot have."""
        settings = settings_of(self.settings, architecture, self.is_complex)
        return designing(Asked(settings, {"adc.count"}), self.arrays, Objects.named_in(settings))

    def run(self, architectures: list[Architecture]) -> None:
        channels = len(self.arrays.channels)
        screened = self._outcomes(architectures, SCREENED, channels)
        standings = {each: Standing.of(own) for each, own in screened.items()}
        budget = self.settings.explore.budget_w
        if budget is None:
            finalists = _landmarks(standings)
        else:
            leaders = _leaders(standings, budget)
            trials = self._outcomes(leaders, THOROUGH, min(TRIAL_CHANNELS, channels))
            finalists = _finalists(standings, screened, trials)
        self._outcomes(finalists, THOROUGH, channels)

    def designs(self, architecture: Architecture) -> list[Design]:
        """Its thorough ones, which are made now if they are missing."""
        channels = len(self.arrays.channels)
        self._outcomes([architecture], THOROUGH, channels)
        pieces = _pieces(architecture, THOROUGH, channels)
        return [design for piece in pieces for design in piece.designs(self.directory)]

    def _outcomes(
        self, architectures: Sequence[Architecture], stage: str, channels: int
    ) -> dict[Architecture, list[Outcome]]:
        """On the first so many channels."""
        pieces = {each: _pieces(each, stage, channels) for each in architectures}
        left = [p for own in pieces.values() for p in own if not p.path(self.directory).exists()]
        worker = replace(self, on_piece=repr)
        # Designers spend much of their time in Python, so threads would only take turns.
        parallel = Parallel(self.workers, batch_size=1, return_as="generator_unordered")
        for piece, designs in parallel(delayed(worker._work)(each) for each in left):
            piece.save(self.directory, designs)
            self.on_piece(piece)
        return {
            each: [outcome for piece in own for outcome in piece.outcomes(self.directory)]
            for each, own in pieces.items()
        }

    def _work(self, piece: Piece) -> tuple[Piece, list[Design]]:
        from quantmimo.learning.estimators.networks import use_one_thread  # Imports torch.

        set_threads(1)
        use_one_thread()
        with warnings.catch_warnings(action="ignore"):  # The command has already shown them.
            evaluation = self.evaluation(piece.architecture)
        count = evaluation.draws.count * len(evaluation.snrs_db)
        if piece.stage == THOROUGH:
            evaluation = replace(evaluation, samples=int(np.clip(STACK_SAMPLES // count, *SAMPLES)))
            method = Method(LABEL, evaluation.methods[0].designer)
            return piece, evaluation.batch(method, piece.channels).designs
        method = Method(SCREENED, Screening(Pretrained()))
        designs = replace(evaluation, scoring="none").batch(method, piece.channels).designs
        seed = self.settings.seed + 2**32 * piece.channels.start
        return piece, score_quickly(designs, max(count, SCREENING_SHARE), seed, audits=False)


def _pieces(architecture: Architecture, stage: str, channels: int) -> list[Piece]:
    size = SCREENED_AT_ONCE if stage == SCREENED else DESIGNED_AT_ONCE
    starts = range(0, channels, size)
    return [Piece(architecture, stage, range(at, min(at + size, channels))) for at in starts]


def _leaders(standings: dict[Architecture, Standing], budget_w: float) -> list[Architecture]:
    """Those within the budget that may win. One that a larger one includes cannot."""
    allowed = {each: own for each, own in standings.items() if own.watts <= budget_w}
    if not allowed:
        return []
    first = max(allowed, key=lambda each: (allowed[each].bits, -allowed[each].watts))
    others = [
        each
        for each, own in allowed.items()
        if own.most_bits > allowed[first].bits + TIE_BITS
        if not any(other != each and other.includes(each) for other in allowed)
    ]

    def promise(each: Architecture) -> float:
        """A thorough design wins back much of what rounding to coarse phases costs a quick one."""
        alike = (o for o in standings if o._replace(phase_bits=each.phase_bits) == each)
        return fmean([standings[each].bits, max(standings[other].bits for other in alike)])

    near = [each for each in others if promise(each) > (1 - LARGEST_GAIN) * allowed[first].bits]
    return list(dict.fromkeys([first, *sorted(near, key=promise, reverse=True)]))[:MOST_TRIED]


def _finalists(
    standings: dict[Architecture, Standing],
    screened: dict[Architecture, list[Outcome]],
    trials: dict[Architecture, list[Outcome]],
) -> list[Architecture]:
    """Each one's screened rate, plus its gain in the trial, give or take two standard errors."""
    expected, hoped = {}, {}
    for each, tried in trials.items():
        pairs = zip(tried, screened[each], strict=False)
        gains = np.array([after.rate_bits - _likeliest(before) for after, before in pairs])
        expected[each] = standings[each].bits + gains.mean()
        hoped[each] = expected[each] + 2 * gains.std() / math.sqrt(len(gains))
    ranked = sorted(trials, key=lambda each: -expected[each])
    others = (each for each in ranked[1:] if hoped[each] > expected[ranked[0]] + TIE_BITS)
    return [*ranked[:1], *sorted(others, key=lambda each: -hoped[each])][:MOST_FINALISTS]


def _landmarks(standings: dict[Architecture, Standing]) -> list[Architecture]:
    """Of the front: its top, its knee, and the most bits per joule."""
    by_watts = sorted(standings, key=lambda each: standings[each].watts)
    top = max(by_watts, key=lambda each: standings[each].bits)
    knee = next(a for a in by_watts if standings[a].bits >= NEARLY_ALL * standings[top].bits)
    thriftiest = max(by_watts, key=lambda each: standings[each].bits / standings[each].watts)
    return list(dict.fromkeys([top, knee, thriftiest]))
