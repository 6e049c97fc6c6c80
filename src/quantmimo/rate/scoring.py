"""The rate of a stored design on its true channel. Every reported rate comes from here."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quantmimo.errors import InputError
from quantmimo.link.channels import noisy_estimate, require_workable_gain
from quantmimo.link.design import Design
from quantmimo.rate.decoder import decoder_rate
from quantmimo.rate.enumerated import (
    REPLICATES,
    can_enumerate,
    enumerated_rate,
    exact_rates,
    jackknifed_rate,
)
from quantmimo.rate.figures import refreshed_details
from quantmimo.rate.monte_carlo import can_sample, monte_carlo_rate
from quantmimo.rate.scored import Scored, total
from quantmimo.rate.structure import Subsystem, independent_subsystems

DEFAULT_SAMPLES = 2**22
ERROR_DRAWS, SAMPLES_PER_ERROR = 200, 2**16
# Reported rates have a stream of their own, so their samples have chosen nothing.
SCORING_STREAM, CHOOSING_STREAM = 0x5C04E, 9
REMEMBERED = 4096
# A design is often judged and then scored, or is its own textbook. This spares the repeat.
_remembered: dict[tuple[object, ...], Scored] = {}


class Rate(NamedTuple):
    bits: float
    error_bits: float


def score(design: Design, *, samples: int = DEFAULT_SAMPLES, seed: int = 0) -> Design:
    """The design with `rate_bits`, `rate_error_bits` and `rate_kind` filled in.

    Figures in its `details` that follow from the arrays are worked out again. Those that do not,
    such as `classical_rate_bits`, are dropped if the design has been edited.

    Args:
        design: Its `channel` is taken as the truth.
        samples: Where no closed form exists, the work is that of about this many draws.
        seed: Of those draws.
    """
    rate = rate_of(design, samples, seed)
    return replace(
        design,
        rate_bits=rate.bits,
        rate_error_bits=rate.error_bits,
        rate_kind=rate.kind,
        details=refreshed_details(design, rate),
    )


def rate_of(design: Design, samples: int, seed: int, stream: int = SCORING_STREAM) -> Scored:
    rng = np.random.default_rng([stream, seed])
    if design.impairment is not None:
        from quantmimo.rate.simulation import simulated_frequencies  # Imports torch.

        listed = design.flattened()
        frequencies, draws = simulated_frequencies(listed, samples, REPLICATES, rng)
        return jackknifed_rate(frequencies, listed.inputs[0].probabilities, draws)
    if_exact = (design.checksum,)
    if_sampled = (*if_exact, samples, seed, stream)
    rate = _remembered.get(if_exact) or _remembered.get(if_sampled)
    if rate is None:
        require_workable_gain(design.channel, design.snr_db)
        rate = total([_subsystem_rate(s, samples, rng) for s in independent_subsystems(design)])
        if len(_remembered) >= REMEMBERED:
            _remembered.clear()
        _remembered[if_exact if rate.kind == "exact" else if_sampled] = rate
    return rate


def expected_rate(
    design: Design,
    error_variance: float,
    seed: int = 0,
    draws: int = ERROR_DRAWS,
    stream: int = SCORING_STREAM,
) -> Rate:
    """The mean rate, and three standard errors, if `design.channel` is only an estimate."""
    rng = np.random.default_rng([stream, seed, 1])
    estimates = np.broadcast_to(design.channel, (draws, *design.channel.shape))
    channels = noisy_estimate(rng, estimates, error_variance)
    rates = exact_rates(design, channels) if design.impairment is None else None
    if rates is None:
        drawn = (replace(design, channel=channel) for channel in channels)
        rates = np.array([rate_of(d, SAMPLES_PER_ERROR, k, stream)[0] for k, d in enumerate(drawn)])
    return Rate(float(np.mean(rates)), float(3 * np.std(rates, ddof=1) / np.sqrt(draws)))


def gaussian_rate(design: Design, *, samples: int = DEFAULT_SAMPLES, seed: int = 0) -> Rate:
    """The rate with ideal ADCs in Gaussian noise, exact or sampled. It is never a mere bound.

    Args:
        design: Without an impairment.
        samples, seed: As in `score`.
    """
    if design.impairment is not None:
        raise InputError(
            f"The Gaussian formula does not hold with impairment '{design.impairment.get('name')}':"
            " the ADC inputs are no longer the channel's output plus white Gaussian noise. "
            "Use score(), which simulates the hardware."
        )
    rate = rate_of(design, samples, seed)
    if rate.kind == "lower_bound":
        raise InputError(
            "This design has too many points or cells for more than a lower bound. "
            "Use score(), which gives one and marks it."
        )
    return Rate(rate.bits, rate.error_bits)


def _subsystem_rate(subsystem: Subsystem, samples: int, rng: np.random.Generator) -> Scored:
    if can_enumerate(subsystem):
        return enumerated_rate(subsystem, samples, rng)
    if can_sample(subsystem):
        return monte_carlo_rate(subsystem, samples, rng)
    return decoder_rate(subsystem, samples, rng)
