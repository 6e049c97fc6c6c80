"""Sending frames over a design's true channel and hardware, and counting a detector's errors."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from quantmimo.detection.interface import Detected, Detector, Reception
from quantmimo.detection.ldpc import Ldpc
from quantmimo.detection.maximum_likelihood import objection
from quantmimo.detection.pilots import ChannelEstimator, pilot_symbols
from quantmimo.link.channels import power_budget
from quantmimo.link.design import Design
from quantmimo.link.hardware.hardware import qam_of
from quantmimo.link.modes import unit_rows
from quantmimo.link.streams import Stream, point_count

FRAME_USES = 128  # Without a code. The channel is estimated anew for each frame.
Decisions = tuple[np.ndarray, np.ndarray | None, np.ndarray | None]  # With LLRs and CSI errors.


class Tally(NamedTuple):
    """Of each frame: [frames, users], but for the first and last. Some are None without labels."""

    vectors: np.ndarray
    symbols: np.ndarray
    bits: np.ndarray | None
    bit_metric: np.ndarray | None
    decoded_bits: np.ndarray | None
    channel_error: np.ndarray | None


class Trial:
    def __init__(self, design: Design, pilots: int | None, code: Ldpc | None) -> None:
        from quantmimo.rates.received import Received  # Imports torch, which is slow.

        qam = qam_of(design)
        users = qam.by_user(design.inputs) if qam else design.inputs
        twin = design.whitened()  # Detectors know the interferers' covariance.
        rows, norms = unit_rows(twin.combiner)
        gains = rows * design.combiner.any(axis=1, keepdims=True) @ twin.channel
        labels = qam.labels if qam else None
        truth = Reception(gains, rows @ rows.T, design.thresholds / norms, users, labels)
        self._begin(design, truth, code)
        self.link = Received.of_design(design, users)
        self.estimator = None
        if pilots:
            budget = float(power_budget(design.snr_db))
            symbols = pilot_symbols(pilots, gains.shape[1], design.is_complex, budget)
            self.pilots = Received.of_design(design, [Stream(symbols, np.full(pilots, 1 / pilots))])
            known = rows, self.truth.thresholds, symbols, design.is_complex
            by_user = np.mean(gains**2, axis=0).reshape(1 + design.is_complex, -1).mean(axis=0)
            # Impaired hardware changes the power that a gain control would measure.
            by_adc = np.mean(gains**2, axis=1) * (design.impairment is None)
            self.estimator = ChannelEstimator(
                *known, np.tile(by_user, 1 + design.is_complex), by_adc
            )

    def _begin(self, design: Design, truth: Reception, code: Ldpc | None) -> None:
        self.design, self.truth, self.code = design, truth, code
        self.share = design.grid.share  # Uses for each sample.
        self.is_qam, self.uses = qam_of(design) is not None, FRAME_USES
        if code is not None and truth.labels is not None:
            self.uses = code.length // truth.labels.shape[1]

    @property
    def entropy_bits(self) -> float:
        """Sent in one time sample."""
        nats = sum(special.entr(user.probabilities).sum() for user in self.truth.users)
        return float(nats) / math.log(2) * self.share

    @property
    def best_detector(self) -> str:
        """The name of the best one that this link affords."""
        columns = self.design.adcs.count * self.design.adcs.levels
        return "ep" if objection(point_count(self.truth.users), columns) else "ml"

    def _fresh_symbols(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self.link.symbols(rng, count)

    def run(self, detector: Detector, frames: int, rng: np.random.Generator) -> Tally:
        labels, users = self.truth.labels, self.truth.users
        sent, messages = self._symbols(frames, rng)
        symbols, llrs, channel_error = self._received(detector, sent, frames, rng)
        wrong = (symbols != sent.T).reshape(frames, self.uses, -1)
        tally = Tally(
            wrong.any(axis=2).sum(axis=1), wrong.sum(axis=1), None, None, None, channel_error
        )
        if labels is None or llrs is None:
            return tally
        bits = labels[sent.T]
        flipped = (labels[symbols] != bits).sum(axis=2).reshape(wrong.shape).sum(axis=1)
        losses = (
            np.logaddexp(0, (1 - 2 * bits) * llrs).sum(axis=2).reshape(wrong.shape).mean(axis=1)
        )
        entropies = np.array([special.entr(user.probabilities).sum() for user in users])
        tally = tally._replace(
            bits=flipped, bit_metric=self.share * (entropies - losses) / math.log(2)
        )
        if self.code is None:
            return tally
        by_word = (
            llrs.reshape(*wrong.shape, -1).transpose(0, 2, 1, 3).reshape(frames, len(users), -1)
        )
        decoded = self.code.decode(by_word)
        return tally._replace(decoded_bits=(decoded != messages).sum(axis=2))

    def _symbols(
        self, frames: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """[users, uses], and with a code the messages [frames, users, bits]."""
        labels, users = self.truth.labels, self.truth.users
        if self.code is None or labels is None:
            return self._fresh_symbols(rng, frames * self.uses), None
        messages = rng.integers(2, size=(frames, len(users), self.code.information_bits))
        bits = self.code.encode(messages)
        weights = 2 ** np.arange(labels.shape[1])
        symbols = np.argsort(labels @ weights)[
            bits.reshape(frames, len(users), self.uses, -1) @ weights
        ]
        return symbols.transpose(1, 0, 2).reshape(len(users), -1), messages

    def _received(
        self, detector: Detector, sent: np.ndarray, frames: int, rng: np.random.Generator
    ) -> Decisions:
        """With pilots, a detector takes the estimate's error for further noise."""
        outputs = self.link.adcs.outputs(self.link.send(rng, sent)).T
        if self.estimator is None:
            return *detector.detect(self.truth, outputs), None
        truth = self.truth
        count = len(self.pilots.streams[0].probabilities)
        found: list[Detected] = []
        errors = []
        for own in np.split(outputs, frames):
            heard = self.pilots.adcs.outputs(self.pilots.send(rng, np.arange(count)[None]))
            gains, noise = self.estimator.estimate(heard)
            errors.append(np.sum((gains - truth.gains) ** 2) / (np.sum(truth.gains**2) + 1e-300))
            spreads = np.sqrt(1 + noise)[:, None]
            known = replace(truth, gains=gains / spreads, thresholds=truth.thresholds / spreads)
            found.append(detector.detect(known, own))
        llrs = [each.llrs for each in found if each.llrs is not None]
        symbols = np.concatenate([each.symbols for each in found])
        return symbols, np.concatenate(llrs) if llrs else None, np.array(errors)
