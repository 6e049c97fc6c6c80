"""Choosing how to sample a rate that cannot be worked out over every cell."""

import math

import numpy as np

from quantmimo import limits
from quantmimo.link.design import Design
from quantmimo.link.modes import unit_rows
from quantmimo.link.streams import in_decoding_order, point_count
from quantmimo.rates.bracket import bracketed_rate
from quantmimo.rates.counted import counted_rate
from quantmimo.rates.enumerated import (
    REPLICATES,
    can_enumerate,
    cell_count,
    enumerated_rate,
    jackknifed_rate,
)
from quantmimo.rates.monte_carlo import can_sample, monte_carlo_rate
from quantmimo.rates.received import Received
from quantmimo.rates.scored import Scored, total
from quantmimo.rates.simulation import simulated_frequencies
from quantmimo.rates.structure import Subsystem

FEW_WORDS, FEW_POINTS = 2**17, 2**14
GLANCING_SAMPLES = 2**16  # With fewer, a choice among designs does not list many points.
LISTED_ADCS = 64  # Nor with more: each design would take seconds, for an error of 0.1 bit.
THOROUGH_SAMPLES, LOOSE_BITS = 2**20, 0.05  # At low SNR two bounds can beat a count this loose.
LOOSE_SHARE = 0.2  # So they can where its error is this much of the rate.
SIMULATED_PER_SAMPLE = 16  # Antenna signals, under an impairment.


def sampled_rate(
    subsystem: Subsystem, samples: int, rng: np.random.Generator, is_reported: bool
) -> Scored:
    """On ideal hardware. A rate that only chooses among designs may be rougher."""
    has_many_points = point_count(subsystem.streams) > FEW_POINTS
    is_costly = samples < GLANCING_SAMPLES or len(subsystem.groups) > LISTED_ADCS
    is_glance = not is_reported and is_costly and has_many_points
    if can_sample(subsystem) and not is_glance:
        has_few_words = math.prod(map(cell_count, subsystem.groups)) <= FEW_WORDS
        spared = 4 if has_many_points and has_few_words else 1  # Their divergences vary little.
        return monte_carlo_rate(subsystem, samples // spared, rng)
    link = Received.of(subsystem)
    if not can_sample(subsystem) and (counted := counted_rate(link, samples, rng)):
        is_thorough = is_reported and samples >= THOROUGH_SAMPLES
        is_faint = is_reported and counted.error_bits > LOOSE_SHARE * counted.bits
        if not (is_faint or (is_thorough and counted.error_bits > LOOSE_BITS)):
            return counted
        bounds = bracketed_rate(link, samples, rng)
        is_tighter = (bounds.upper_bits or 0) - total([bounds]).bits < counted.error_bits
        return bounds if is_tighter else counted
    if can_enumerate(subsystem) and is_reported:  # Too slow for a mere choice.
        return enumerated_rate(subsystem, samples, rng)
    return bracketed_rate(link, samples, rng, is_reported)


def impaired_rate(design: Design, samples: int, rng: np.random.Generator) -> Scored:
    few_words = design.adcs.words <= limits.MAX_SIMULATED_WORDS
    if few_words and point_count(design.inputs) <= limits.MAX_POINTS:
        listed = design.flattened()
        frequencies, draws = simulated_frequencies(listed, samples, REPLICATES, rng)
        return jackknifed_rate(frequencies, listed.inputs[0].probabilities, draws)
    path = unit_rows(design.combiner)[0] @ design.channel
    link = Received.of_design(design, in_decoding_order(design.inputs, path))
    affordable = min(samples, SIMULATED_PER_SAMPLE * samples // len(design.channel))
    return total([counted_rate(link, affordable, rng) or bracketed_rate(link, samples, rng)])
