"""The rate of a stored design on its true channel. Every reported rate comes from here."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from quantmimo.errors import InputError
from quantmimo.link.channels import require_workable_gain
from quantmimo.link.design import Design
from quantmimo.link.details import Details
from quantmimo.link.hardware.hardware import qam_of
from quantmimo.link.knowledge import ChannelKnowledge
from quantmimo.link.objectives import Goal, fair_value
from quantmimo.link.streams import point_count
from quantmimo.rates.bounds import design_bound
from quantmimo.rates.enumerated import (
    can_enumerate,
    enumerated_rate,
    exact_rates,
    least_samples,
)
from quantmimo.rates.figures import refreshed_details, with_measured_gains
from quantmimo.rates.scored import Scored, total, weakest
from quantmimo.rates.structure import Subsystem, independent_subsystems
from quantmimo.refusals import require_compatible
from quantmimo.runtime.compiled import map_items

if TYPE_CHECKING:
    from quantmimo.rates.wideband import BandRates

DEFAULT_SAMPLES, QUICK_SAMPLES = 2**22, 2**16
AUDITED, AUDIT_SAMPLES = (0, 1, 2), 2**20  # The channels on which a quick bound is checked.
ERROR_DRAWS, SAMPLES_PER_ERROR = 200, 2**16
# A design with a large transition matrix: its share of the draws, up to this size, and of samples.
LARGE_SHARE, LARGE_SIZE, LARGE_SAMPLES, LEAST_DRAWS = 0.32, 2**10, 4, 8
FEW_ENTRIES = 2**17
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
    if not design.grid.is_wide:
        rate = rate_of(design, samples, seed)
        users = rates_by_user(design, samples, seed, SCORING_STREAM, rate)
        return _with_rate(design, rate, _users_figures(users, rate))
    rate, users, over_band = _band_rates(design, samples, seed, SCORING_STREAM)
    figures = _users_figures(users, rate)
    if not design.is_gaussian:  # Its bound does not part a subcarrier from its mirror image.
        figures["subcarrier_rates_bits"] = over_band.tolist()
    return _with_rate(design, rate, figures)


def _band_rates(
    design: Design, samples: int, seed: int, stream: int, quick: bool = False
) -> "BandRates":
    """One simulation gives the joint rate, the users' and the subcarriers'."""
    from quantmimo.rates.wideband import band_rates  # Imports torch, which is slow.

    if design.is_gaussian:
        return _gaussian_rates(design)
    require_workable_gain(design.channel, design.snr_db)
    return band_rates(design, samples, np.random.default_rng([stream, seed]), quick)


def _gaussian_rates(design: Design, by_user: bool = True) -> "BandRates":
    from quantmimo.rates.gaussian_input import gaussian_rates  # Imports torch, which is slow.

    require_compatible({"Gaussian input", *["impairment"] * (design.impairment is not None)})
    require_workable_gain(design.channel, design.snr_db)
    return gaussian_rates(design, by_user)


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

    Beside a lower bound, `sampled_bound_bits` still holds the error that its rate gave up. A
    band's quick bound is the linear one, so it `audits` its first designs thoroughly.
    """
    scored, designs = [], list(map(with_measured_gains, designs))
    for index, (design, rate) in enumerate(
        zip(designs, _quick_rates(designs, sharing, seed), strict=True)
    ):
        stated, figures = total([rate]), Details()
        if rate.kind == "lower_bound":
            figures = {"sampled_bound_bits": rate.bits}
        if by_user:
            given = QUICK_SAMPLES, seed * len(designs) + index, SCORING_STREAM, stated
            figures |= _users_figures(rates_by_user(design, *given), stated)
        is_linear = design.grid.is_wide and not design.is_gaussian
        if audits and is_linear and design.details.get("channel_index", index) in AUDITED:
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
    from quantmimo.rates import quick  # Imports torch, which is slow.

    rng = np.random.default_rng([stream, seed, 3])
    batched = {
        index: design
        for index, design in enumerate(designs)
        if quick.can_batch(design) and not _is_small(design)
    }
    rates = quick.batched_bounds(list(batched.values()), quick.uses_for(sharing), rng)
    found = dict(zip(batched, rates, strict=True))

    def rate(index: int) -> Scored:
        if index in found:
            return found[index]
        given = designs[index], QUICK_SAMPLES, seed * len(designs) + index, stream
        if quick.has_many_adcs(given[0]):
            return quick.bracket(given[0], sharing, np.random.default_rng([stream, given[2]]))
        alone = _band_rates(*given, True).joint if given[0].grid.is_wide else rate_of(*given)
        return alone._replace(bits=alone.likeliest if alone.bits else 0.0)

    return map_items(rate, range(len(designs)))


def _is_small(design: Design) -> bool:
    is_listed = not (design.grid.is_wide or design.is_gaussian)
    return is_listed and design.adcs.words * point_count(design.inputs) <= FEW_ENTRIES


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


def rates_by_user(
    design: Design, samples: int, seed: int, stream: int, joint: Scored | None = None
) -> list[Scored]:
    """Empty unless each transmit antenna is a user. A single user has the `joint` rate."""
    if design.grid.is_wide or design.is_gaussian:
        return _band_rates(design, samples, seed, stream, quick=True).users
    if (qam := qam_of(design)) is None:
        return []
    if qam.users == 1:
        return [joint or rate_of(design, samples, seed, stream)]
    from quantmimo.rates.user_rates import user_rates  # Imports torch, which is slow.

    rng = np.random.default_rng([stream, seed, 2])
    return user_rates(design, qam.by_user(design.inputs), samples, rng)


def fair_rate(goal: Goal, design: Design, samples: int, seed: int, stream: int) -> Scored:
    """The objective's value, in the place of `rate_of`. It only chooses among designs."""
    rates = rates_by_user(design, samples, seed, stream)
    value = fair_value(goal, np.array([rate.likeliest for rate in rates] or [0.0]))
    return Scored(float(value), 0.0, "sampled")


def rate_of(design: Design, samples: int, seed: int, stream: int = SCORING_STREAM) -> Scored:
    if design.is_gaussian:
        return _gaussian_rates(design, by_user=False).joint
    if design.grid.is_wide:
        return _band_rates(design, samples, seed, stream).joint
    rng, design = np.random.default_rng([stream, seed]), design.delivered()
    if design.impairment is not None:
        from quantmimo.rates.sampled_rates import impaired_rate  # Imports torch, which is slow.

        require_workable_gain(design.channel, design.snr_db)
        return impaired_rate(design, samples, rng)
    design = design.whitened()
    if_exact = (design.checksum,)
    if_sampled = (*if_exact, samples, seed, stream)
    rate = _remembered.get(if_exact) or _remembered.get(if_sampled)
    if rate is None:
        require_workable_gain(design.channel, design.snr_db)
        parts = independent_subsystems(design)
        rate = total([_subsystem_rate(part, samples, rng, stream) for part in parts])
        if rate.kind != "exact":  # Sampling error can lift an estimate past what is possible.
            rate = rate._replace(bits=min(rate.bits, design_bound(design)))
        if len(_remembered) >= REMEMBERED:
            _remembered.clear()
        if rate.kind == "exact" or stream == SCORING_STREAM:  # Or a method's time would hide work.
            _remembered[if_exact if rate.kind == "exact" else if_sampled] = rate
    return rate


def expected_rate(
    design: Design,
    knowledge: ChannelKnowledge,
    seed: int = 0,
    draws: int = ERROR_DRAWS,
    stream: int = SCORING_STREAM,
    measure: Callable[[Design, int, int, int], Scored] = rate_of,
) -> Scored:
    """The mean rate if `design.channel` is only an estimate. Large designs get fewer `draws`.

    Its error bound joins three standard errors over the draws with the draws' own bounds.
    """
    rng, design = np.random.default_rng([stream, seed, 1]), design.delivered()
    size = len(design.combiner) * sum(len(stream.probabilities) for stream in design.inputs)
    is_small = _is_small(design)
    if not is_small:
        draws = max(LEAST_DRAWS, int(draws * min(LARGE_SHARE, LARGE_SIZE / size)))
    estimates = np.broadcast_to(design.channel, (draws, *design.channel.shape))
    channels = knowledge.draw(rng, estimates)
    known = design.interference
    normal = rng.standard_normal((draws, *known.shape))
    roots = known + knowledge.errors(normal, knowledge.root_variances(known))
    is_plain = design.impairment is None and not known.size and measure is rate_of
    if (
        is_plain
        and not (design.grid.is_wide or design.is_gaussian)
        and (exact := exact_rates(design, channels)) is not None
    ):
        return Scored(float(exact.mean()), float(3 * exact.std(ddof=1) / draws**0.5), "sampled")

    def on(draw: int) -> Scored:
        samples = SAMPLES_PER_ERROR * (1 if is_small else LARGE_SAMPLES)
        return measure(
            replace(design, channel=channels[draw], interferers=roots[draw]), samples, draw, stream
        )

    rates = map_items(on, range(draws))
    bits = np.array([rate.likeliest for rate in rates])
    own = np.mean([r.error_bits * (r.kind == "sampled") for r in rates])
    error = float(np.hypot(3 * bits.std(ddof=1) / draws**0.5, own))
    kind = weakest(["sampled", *(rate.kind for rate in rates)])
    return Scored(max(0.0, float(bits.mean()) - error * (kind == "lower_bound")), error, kind)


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


def _subsystem_rate(
    subsystem: Subsystem, samples: int, rng: np.random.Generator, stream: int
) -> Scored:
    is_affordable = stream == SCORING_STREAM or least_samples(subsystem) <= 4 * samples
    if can_enumerate(subsystem, samples) and is_affordable:
        return enumerated_rate(subsystem, samples, rng)
    from quantmimo.rates.sampled_rates import sampled_rate  # Imports torch, which is slow.

    return sampled_rate(subsystem, samples, rng, stream == SCORING_STREAM)
