"""Designing for a stack of channels, batch by batch. Its input is checked before any work."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from quantmimo.errors import InputError
from quantmimo.evaluation.context import finalised, tidied
from quantmimo.link.adc import Adcs
from quantmimo.link.channels import (
    checked_stack,
    power_budget,
    real_form,
    real_singular_values,
    require_snr,
    require_workable_gain,
    usable_rank,
)
from quantmimo.link.constraints import Constraints
from quantmimo.link.design import Design
from quantmimo.link.links import Links
from quantmimo.link.power import PowerModel
from quantmimo.rate.bounds import upper_bound, warn_if_faint
from quantmimo.rate.scoring import DEFAULT_SAMPLES, expected_rate, score
from quantmimo.records import Record
from quantmimo.search.strategy import Strategy

if TYPE_CHECKING:
    from quantmimo.evaluation.trained import Trained
    from quantmimo.training.module import CoTraining

# Where a rate has no closed form: samples for all designs together, and the range for each.
SCORING_BUDGET, SCORING_SAMPLES = 2**27, (2**17, 2**24)
# Links in a batch. Quick designers need many to be efficient; slow ones should save often.
POLICY_LINKS, STREAM_LINKS, PLANAR_LINKS = 512, 40, 16
BATCH_ENTRIES = 2**22


class Task:
    """A batch's designs depend only on the seed and on where it starts, so it can be resumed."""

    def __init__(
        self,
        channels: ArrayLike,
        snr_db: float | Sequence[float],
        *,
        adc_count: int | None,
        adc_levels: int | None,
        constraints: Constraints,
        impairment: Record | None,
        power: PowerModel,
        error_variance: float,
        checkpoint: "str | Path | CoTraining | None",
        refine: bool,
        effort: float,
        seed: int,
    ) -> None:
        self.channels = checked_stack(channels)
        self.power = power
        self.error_variance = error_variance
        self.snrs = np.atleast_1d(np.asarray(snr_db, dtype=float))
        if not (0 <= error_variance < np.inf and 0 < effort <= 1000 and self.snrs.size):
            raise InputError(
                "Give an SNR, a finite error_variance >= 0 and an effort in (0, 1000]."
            )
        if not isinstance(seed, Integral) or seed < 0:
            raise InputError(f"seed must be a whole number >= 0, not {seed!r}.")
        for snr in self.snrs:
            require_snr(snr)
        require_workable_gain(self.channels, self.snrs.max())
        self.is_complex: bool = np.iscomplexobj(self.channels)
        receive, transmit = real_form(self.channels[0]).shape
        rank = min(receive, transmit) if error_variance else usable_rank(self.channels)

        self.trained: Trained | None = None
        self.method: str
        if checkpoint is None:
            count = constraints.adc_count(adc_count, receive)
            adcs = Adcs(4 if count is None else count, 2 if adc_levels is None else adc_levels)
            constraints = constraints.on(adcs, transmit, self.is_complex)
            modes = rank if constraints else min(rank, adcs.count)
            self.method = "smoothed" if impairment else "robust" if error_variance else "gradient"
        else:
            from quantmimo.evaluation import trained  # Imports torch, which search does without.

            link = trained.Link(receive, transmit, rank, self.is_complex, error_variance)
            self.trained = trained.Trained(checkpoint, refine, link, adc_count, adc_levels)
            self.trained.require_hardware(constraints, impairment)
            adcs = self.trained.adcs
            modes = self.trained.modes
            self.method = self.trained.method
            constraints = self.trained.constraints
            impairment = self.trained.impairment
        self.strategy: Strategy = Strategy(adcs, modes, constraints, impairment, effort, seed)
        self.strategy.require_workable(error_variance)
        gains = real_singular_values(self.channels) * np.sqrt(power_budget(self.snrs.max()))
        warn_if_faint(gains[gains.any(axis=1), :modes])

    def batches(self, first_channel: int = 0) -> Iterator[list[Design]]:
        strategy = self.strategy
        if self.trained is not None:
            links = STREAM_LINKS if self.trained.streams > 1 else POLICY_LINKS
        elif strategy.constraints or strategy.impairment or self.error_variance:
            links = 1
        else:
            links = (
                STREAM_LINKS if not strategy.is_joint else PLANAR_LINKS if strategy.modes < 3 else 1
            )
        size = max(1, min(links, BATCH_ENTRIES // self.channels[0].size) // len(self.snrs))
        for first in range(first_channel, len(self.channels), size):
            yield self._batch(first, real_form(self.channels[first : first + size]))

    def _batch(self, first: int, channels: np.ndarray) -> list[Design]:
        strategy = self.strategy
        snrs = self.snrs
        rng = np.random.default_rng([strategy.seed, first])
        true = np.repeat(channels, len(snrs), axis=0)
        # Every design carries nothing over a zero matrix, so one for any other channel will do.
        known = np.where(true.any(axis=(1, 2), keepdims=True), true, self._stand_in())
        links = Links.from_channels(
            known, np.tile(snrs, len(channels)), strategy.modes, self.error_variance
        )
        started = time.perf_counter()
        found = (
            strategy.best(links, rng) if self.trained is None else self.trained.design(links, rng)
        )
        seconds = time.perf_counter() - started
        textbook = strategy.textbook(links)

        designs = []
        for index, channel in enumerate(true):
            details: Record = {
                "seconds": seconds / len(links),
                "channel_index": first + index // len(snrs),
            }
            if found.evaluations:  # Streams come from shared tables, and count none.
                details["evaluations"] = found.evaluations / len(links)
            if self.trained is not None and self.trained.estimates and channel.any():
                details["estimated_rate_bits"] = float(found.believed_bits[index])
            design, rival = (
                each.design(links, index, channel=channel, method=self.method, details=details)
                for each in (found, textbook)
            )
            is_ideal = not (strategy.constraints or strategy.impairment) and channel.any()
            known_rival = float(textbook.believed_bits[index]) if is_ideal else None
            designs.append(self._scored(design, rival, known_rival))
        return designs

    def _stand_in(self) -> np.ndarray:
        return real_form(next(channel for channel in self.channels if channel.any()))

    def _scored(self, design: Design, textbook: Design, textbook_bits: float | None) -> Design:
        strategy = self.strategy
        details: Record = {}
        if textbook_bits is None:
            is_same = _same_arrays(design, textbook)
            textbook = self._score(textbook)
            design = textbook if is_same and self.trained is None else self._score(design)
            textbook_bits = textbook.rate_bits or 0.0
            details["classical_rate_kind"] = textbook.rate_kind
            details["classical_rate_error_bits"] = textbook.rate_error_bits
            searched = self.trained is None and not self.error_variance
            if searched and textbook_bits > (design.rate_bits or 0.0):
                design = textbook
        else:
            design = self._score(design)
        details["classical_rate_bits"] = textbook_bits
        if strategy.impairment is None:
            details["upper_bound_bits"] = upper_bound(design.channel, design.snr_db, strategy.adcs)
        if self.error_variance:
            mean = expected_rate(design, self.error_variance, strategy.seed)
            details["expected_rate_bits"] = mean.bits
            details["expected_rate_error_bits"] = mean.error_bits
            details["channel_estimate"] = design.channel
        return replace(design, details=design.details | details)

    def _score(self, design: Design) -> Design:
        strategy = self.strategy
        design = replace(design, impairment=strategy.impairment)
        known = design.channel if design.channel.any() else self._stand_in()
        design = tidied(design, known, strategy.constraints)
        design = finalised(design, strategy.constraints, self.power, self.is_complex)
        samples = int(
            np.clip(SCORING_BUDGET // (len(self.channels) * len(self.snrs)), *SCORING_SAMPLES)
        )
        if strategy.constraints or strategy.impairment:
            samples = min(samples, DEFAULT_SAMPLES)
        seed = strategy.seed + 2**32 * design.details["channel_index"]
        return score(design, samples=samples, seed=seed)


def _same_arrays(first: Design, second: Design) -> bool:
    one, other = (
        [design.combiner, design.thresholds, *(array for s in design.inputs for array in s)]
        for design in (first, second)
    )
    return len(one) == len(other) and all(map(np.array_equal, one, other))
