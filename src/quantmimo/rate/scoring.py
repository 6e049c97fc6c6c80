"""The rate of a stored design on its true channel. Every reported rate comes from here."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quantmimo.errors import InputError
from quantmimo.link.channels import noisy_estimate, require_workable_gain
from quantmimo.link.design import Design
from quantmimo.rate.decoder import decoder_rate
from quantmimo.rate.listed import REPLICATES, can_list, jackknifed_rate, listed_rate
from quantmimo.rate.posterior import can_sample, posterior_rate
from quantmimo.rate.scored import Scored, total
from quantmimo.rate.structure import Part, independent_parts

DEFAULT_SAMPLES = 2**22
ERROR_DRAWS = 200
# Keeps the final samples apart from any stream that a designer seeds with the same number.
SCORING_STREAM, CHOOSING_STREAM = 0x5C04E, 9
QUICK_SAMPLES, QUICK_SHARE = 2**15, 2**-7  # The share is of the sizes that `score` takes on.


class Rate(NamedTuple):
    bits: float
    error_bits: float


def score(design: Design, *, samples: int = DEFAULT_SAMPLES, seed: int = 0) -> Design:
    """The design with `rate_bits`, `rate_error_bits` and `rate_kind` filled in.

    Where no closed form exists, the work is that of about `samples` draws.
    """
    rng = np.random.default_rng([SCORING_STREAM, seed])
    if design.impairment is None:
        rate = _ideal_rate(design, samples, rng)
    else:
        from quantmimo.rate.simulation import simulated_frequencies  # Imports torch.

        listed = design.flattened()
        frequencies, draws = simulated_frequencies(listed, samples, REPLICATES, rng)
        rate = jackknifed_rate(frequencies, listed.inputs[0].probabilities, draws)
    return replace(
        design, rate_bits=rate.bits, rate_error_bits=rate.error_bits, rate_kind=rate.kind
    )


def expected_rate(
    design: Design, error_variance: float, seed: int = 0, draws: int = ERROR_DRAWS
) -> Rate:
    """The mean rate, and three standard errors, if `design.channel` is only an estimate."""
    rng = np.random.default_rng([SCORING_STREAM, seed, 1])
    rates = []
    for draw in range(draws):
        drawn = replace(design, channel=noisy_estimate(rng, design.channel, error_variance))
        rates.append(score(drawn, samples=2**16, seed=draw).rate_bits or 0.0)
    return Rate(float(np.mean(rates)), float(3 * np.std(rates, ddof=1) / np.sqrt(draws)))


def gaussian_rate(design: Design, *, samples: int = DEFAULT_SAMPLES, seed: int = 0) -> Rate:
    """The rate with ideal ADCs in Gaussian noise, exact or sampled. It is never a mere bound."""
    if design.impairment is not None:
        raise InputError(
            f"The Gaussian formula does not hold with impairment '{design.impairment.get('name')}':"
            " the ADC inputs are no longer the channel's output plus white Gaussian noise. "
            "Use score(), which simulates the hardware."
        )
    rate = _ideal_rate(design, samples, np.random.default_rng([SCORING_STREAM, seed]))
    if rate.kind == "lower_bound":
        raise InputError(
            "This design has too many points or cells for more than a lower bound. "
            "Use score(), which gives one and marks it."
        )
    return Rate(rate.bits, rate.error_bits)


def quick_rate(design: Design, seed: int) -> float:
    """For choosing among designs, on ideal hardware. It settles for a bound if that is quicker."""
    rng = np.random.default_rng([CHOOSING_STREAM, seed])
    bits = 0.0
    for part in independent_parts(design):
        is_quick = can_list(part, QUICK_SHARE) or can_sample(part, QUICK_SHARE)
        bits += (_part_rate if is_quick else decoder_rate)(part, QUICK_SAMPLES, rng).bits
    return bits


def _ideal_rate(design: Design, samples: int, rng: np.random.Generator) -> Scored:
    require_workable_gain(design.channel, design.snr_db)
    return total([_part_rate(part, samples, rng) for part in independent_parts(design)])


def _part_rate(part: Part, samples: int, rng: np.random.Generator) -> Scored:
    if can_list(part):
        return listed_rate(part, samples, rng)
    if can_sample(part):
        return posterior_rate(part, samples, rng)
    return decoder_rate(part, samples, rng)
