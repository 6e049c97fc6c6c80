"""QPSK on each stream, precoded for a digital receiver with one-bit ADCs."""

import math
from dataclasses import dataclass

import numpy as np

from quantmimo.designers.interface import Designer, Hints
from quantmimo.designers.recipes import RECIPE_LINKS
from quantmimo.designers.search.sign_precoding import climbed_precoder
from quantmimo.link.channels import power_budget
from quantmimo.link.design import Design
from quantmimo.link.problem import Problem
from quantmimo.link.streams import Stream
from quantmimo.runtime.compiled import map_items

MOST_ADCS, MOST_STREAMS = 16, 8
STARTS = 8


@dataclass(frozen=True)
class PrecodedSigns(Designer):
    """The precoder has many local optima, and the exact rate affords several starts."""

    name = "ascent"
    effort: float = 1.0

    def applies(self, problem: Problem) -> bool:
        hardware, adcs = problem.hardware, problem.adcs
        is_digital = bool(hardware.combiner.adc_count(1))
        has_few_signs = adcs.levels == 2 and 1 < adcs.count <= MOST_ADCS
        return is_digital and has_few_signs and hardware.input.alphabets is None

    def batch_size(self, problem: Problem) -> int:
        return RECIPE_LINKS

    def propose(self, problem: Problem, rng: np.random.Generator, hints: Hints) -> list[Design]:
        seed = int(rng.integers(2**62))
        return map_items(lambda link: self._design(link, np.random.default_rng(seed)), problem)

    def _design(self, link: Problem, rng: np.random.Generator) -> Design:
        """From the singular vectors, and from random rotations of them."""
        amplitude = math.sqrt(power_budget(link.snr_db))
        modes = link.links.transmit[0, :, :MOST_STREAMS]
        turns = rng.standard_normal((math.ceil(STARTS * self.effort) - 1, *[modes.shape[1]] * 2))
        starts = [modes, *(modes @ np.linalg.qr(turns)[0])]
        ends = map_items(lambda start: climbed_precoder(amplitude * link.channel, start), starts)
        _, precoder = max(ends, key=lambda end: end[0])
        streams = [
            Stream(np.outer([-amplitude, amplitude], column), np.full(2, 0.5))
            for column in precoder.T
        ]
        receiver = np.eye(link.adcs.count), np.zeros((link.adcs.count, 1))
        return Design(link.snr_db, link.channel, *receiver, streams=streams).listed_if_few()
