"""Which links a policy that was trained on a mixture never met."""

import math
import warnings
from collections.abc import Sequence

from quantmimo.config.learning_settings import MixtureSettings
from quantmimo.errors import QuantmimoWarning
from quantmimo.learning.real_sizes.user_layout import UserLayout
from quantmimo.link.hardware.combiners import Switches
from quantmimo.link.problem import Problem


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
    kinds = {
        "a real channel": layout.qam.axes == 1,
        "unlike ADCs or users": layout.hardware.is_mixed,
        "switches": isinstance(layout.hardware.combiner, Switches),
    }
    return outside + [name for name, holds in kinds.items() if holds]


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
