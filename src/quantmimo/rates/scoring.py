"""The rate of a stored design on its true channel. Every reported rate comes from here."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quantmimo.errors import InputError
from quantmimo.link.design import Design
from quantmimo.link.details import Details
from quantmimo.rates.figures import refreshed_details, with_measured_gains
from quantmimo.rates.raters.choice import rater_of
from quantmimo.rates.raters.interface import QUICK_SAMPLES, SCORING_STREAM
from quantmimo.rates.scored import Scored, total, weakest
from quantmimo.runtime.compiled import map_items

DEFAULT_SAMPLES = 2**22
AUDITED, AUDIT_SAMPLES = (0, 1, 2), 2**20  # The channels on which a quick bound is checked.


class Rate(NamedTuple):
    bits: float
    error_bits: float


def score(design: Design, *, samples: int = DEFAULT_SAMPLES, seed: int = 0) -> Design:
    """The design with `rate_bits`, `rate_error_bits` and `rate_kind` filled in.

    Beside a lower bound, `details["rate_upper_bits"]` is an upper one. Figures in `details`
    that follow from the arrays are worked out again. Those that do not, such as
    `classical_rate_bits`, are dropped if the design has been edited.

    Args:
        design: Its `channel` is taken as the truth.
        samples: Where no closed form exists, the work is that of about this many draws.
        seed: Of those draws.

    Returns:
        A copy of the design, with its rate.

    Example:
        >>> from dataclasses import replace
        >>> shifted = replace(quantmimo.design([[1.0]], 10, adc_count=1), thresholds=[[2.0]])
        >>> round(quantmimo.score(shifted).rate_bits, 2)
        0.72
    """
    design = with_measured_gains(design)
    rate, users, subcarriers = rater_of(design).rates(design, samples, seed)
    figures = _users_figures(users, rate)
    if subcarriers is not None:
        figures["subcarrier_rates_bits"] = subcarriers.tolist()
    return _with_rate(design, rate, figures)


def rate_of(design: Design, samples: int, seed: int, stream: int = SCORING_STREAM) -> Scored:
    return rater_of(design).joint(design, samples, seed, stream)


def _with_rate(design: Design, rate: Scored, figures: Details) -> Design:
    return replace(
        design,
        rate_bits=rate.bits,
        rate_error_bits=rate.error_bits,
        rate_kind=rate.kind,
        details=refreshed_details(design, rate) | figures,
    )


def score_quickly(
    designs: Sequence[Design], sharing: int, seed: int, by_user: bool = False, audits: bool = True
) -> list[Design]:
    """For means over `sharing` designs each. Users' own rates are left out, unless `by_user`.

    Beside a lower bound, `sampled_bound_bits` still holds the error that its rate gave up. Where
    the quick bound is a looser one, it `audits` the first designs thoroughly.
    """
    scored, designs = [], list(map(with_measured_gains, designs))
    for index, (design, rate) in enumerate(
        zip(designs, _quick_rates(designs, sharing, seed), strict=True)
    ):
        rater, stated, figures = rater_of(design), total([rate]), Details()
        if rate.kind == "lower_bound":
            figures = {"sampled_bound_bits": rate.bits}
        if by_user:
            given = QUICK_SAMPLES, seed * len(designs) + index, SCORING_STREAM, stated
            figures |= _users_figures(rater.by_user(design, *given), stated)
        is_first = design.details.get("channel_index", index) in AUDITED
        if audits and is_first and rater.has_looser_quick_bound:
            thorough = rate_of(design, AUDIT_SAMPLES, seed * len(designs) + index)
            figures["quick_shortfall_bits"] = thorough.likeliest - rate.bits
        scored.append(_with_rate(design, stated, figures))
    return scored


def quick_rate(sharing: int, design: Design, _: int, seed: int, stream: int) -> Scored:
    """In the place of `rate_of`, on samples of this design's own."""
    own_seed = int(design.checksum, 16) + (seed << 64)
    return total(_quick_rates([design], sharing, own_seed, stream))


def _quick_rates(
    designs: Sequence[Design], sharing: int, seed: int, stream: int = SCORING_STREAM
) -> list[Scored]:
    """Lower bounds keep their error. What cannot be batched, or needs no bound, is scored alone."""
    rng, raters = np.random.default_rng([stream, seed, 3]), list(map(rater_of, designs))
    found: dict[int, Scored] = {}
    for rater in dict.fromkeys(raters):
        own = {index: designs[index] for index, each in enumerate(raters) if each == rater}
        found |= rater.quick_together(own, sharing, rng)

    def rate(index: int) -> Scored:
        own_seed = seed * len(designs) + index
        return found.get(index) or raters[index].quick(designs[index], sharing, own_seed, stream)

    return map_items(rate, range(len(designs)))


def _users_figures(rates: list[Scored], joint: Scored) -> Details:
    """With QAM. Independent users' rates add up to at most the joint rate, and are held to it."""
    if not rates:
        return {}
    bits, kind = np.array([rate.bits for rate in rates]), weakest(rate.kind for rate in rates)
    if bits.sum() > joint.bits:
        bits, kind = bits * joint.bits / bits.sum(), weakest([kind, joint.kind])
    error = max(rate.error_bits for rate in rates)
    return {
        "user_rates_bits": bits.tolist(),
        "user_rates_kind": kind,
        "user_rates_error_bits": error,
    }


def gaussian_rate(design: Design, *, samples: int = DEFAULT_SAMPLES, seed: int = 0) -> Rate:
    """The rate of the design's own, discrete input in Gaussian noise, exact or sampled.

    "Gaussian" names the noise. This is not the rate with a Gaussian input or codebook. It is what
    `score` gives with ideal ADCs, but never a mere bound.

    Args:
        design: Without an impairment.
        samples, seed: As in `score`.

    Returns:
        The rate in `bits`, and a bound on its error in `error_bits`.

    Example:
        >>> round(quantmimo.gaussian_rate(quantmimo.design([[1.0]], 10, adc_count=1)).bits, 3)
        0.991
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
