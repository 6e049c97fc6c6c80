"""Which links a policy that was trained on a mixture serves, and which it never met."""

import math
import warnings
from collections.abc import Sequence

from quantmimo.config.settings import MixtureSettings
from quantmimo.errors import InputError, QuantmimoWarning, refuse
from quantmimo.link.problem import Problem
from quantmimo.link.user_layout import UserLayout


def objections(problem: Problem) -> list[InputError]:
    """Why a policy that designs only the receiver, for like users and ADCs, cannot serve."""
    sent, searching = problem.hardware.input, "or remove checkpoint to search"
    faults = {
        (f"This policy needs a QAM for each user: set input=qam, {searching}.", "input=qam"): (
            sent.point_count is None
        ),
        (f"This policy does not shape the input: remove that key, {searching}.", "~checkpoint"): (
            sent.point_count is not None and sent.is_shaped
        ),
        (
            f"This policy does not set the users' powers: remove that key, {searching}.",
            "~checkpoint",
        ): (getattr(sent, "power_control", False)),
        (
            f"This policy needs like ADCs and like users: give one number for each, {searching}.",
            "~checkpoint",
        ): problem.hardware.is_mixed,
    }
    return [
        InputError(reason, [fix, "~refine"] if fix == "~checkpoint" else [fix])
        for (reason, fix), holds in faults.items()
        if holds
    ]


def unmet(mixture: MixtureSettings, layout: UserLayout, antennas: int) -> list[str]:
    """The sizes of a link that are outside the mixture's range."""
    sizes: dict[str, tuple[float, Sequence[float]]] = {
        "users": (layout.qam.users, mixture.users),
        "antennas": (antennas, mixture.antennas),
        "bits": (math.log2(layout.adcs.levels), mixture.bits),
        "points for each user": (layout.qam.side**2, mixture.orders),
    }
    if not layout.hardware.combiner.adc_count(1):
        sizes["chains for each user"] = (layout.chains / layout.qam.users, mixture.chains_per_user)
    outside = [
        f"{size:g} {name} (it met {min(met):g} to {max(met):g})"
        for name, (size, met) in sizes.items()
        if not min(met) <= size <= max(met)
    ]
    return outside + ["a real channel"] * (layout.qam.axes == 1)


def unmet_in(mixture: MixtureSettings, problem: Problem) -> list[str]:
    layout = UserLayout(problem.adcs, problem.modes, problem.hardware)
    return unmet(mixture, layout, problem.channels.shape[1] // layout.qam.axes)


def warn_of(outside: list[str]) -> None:
    if outside:
        warnings.warn(
            f"The policy was not trained for {', '.join(outside)}. Its rates are true, but may be "
            "low: fine-tune it with `quantmimo train checkpoint=...`, or remove checkpoint to "
            "search.",
            QuantmimoWarning,
            stacklevel=1,
        )


def require_served(mixture: MixtureSettings, problem: Problem) -> None:
    refuse(objections(problem))
    warn_of(unmet_in(mixture, problem) + ["an impairment"] * (problem.impairment is not None))
