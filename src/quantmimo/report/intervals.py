"""Which designs are independent of each other, and so what a mean's interval is over."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import NamedTuple

from quantmimo.detection.statistics import mean_with_interval
from quantmimo.files.outcomes import Outcome


class Sample(NamedTuple):
    """One design's value, and where it stands among the others."""

    value: float
    seed: object
    repeat: object  # Within its seed: a channel, an estimate, a whole track or an inference run.
    channel: object  # The same for every design on this channel or track, whatever its seed.

    @classmethod
    def of(cls, value: float, outcome: Outcome, seed: object, line: int) -> "Sample":
        repeat, index = (outcome.details.get(key) for key in ("repeat", "channel_index"))
        repeat = f"line {line}" if repeat is None else repeat
        # Zero channels are alike, but each one counts.
        channel = (
            (seed, index) if "step" in outcome.details else outcome.channel_checksum or (index,)
        )
        return cls(value, seed, str(repeat), str(channel))


def means_by(samples: Iterable[Sample], field: str) -> dict[object, float]:
    values = defaultdict(list)
    for sample in samples:
        values[getattr(sample, field)].append(sample.value)
    return {unit: fmean(own) for unit, own in values.items()}


def unit_means(samples: Sequence[Sample]) -> dict[object, float]:
    """Of the widest independent units there are: seeds if there are several, and else repeats."""
    by_seed = means_by(samples, "seed")
    return by_seed if len(by_seed) > 1 else means_by(samples, "repeat")


def half_width(means: Iterable[float]) -> float:
    """Of Student's 95% interval. A single value has none."""
    listed = list(means)
    return mean_with_interval(listed)[1] if len(listed) > 1 else 0.0


def shared_channels(samples: Sequence[Sample]) -> dict[object, float]:
    """Each channel's mean, if there are several and the seeds met the same ones, as from a file."""
    by_channel = means_by(samples, "channel")
    is_shared = len({(each.seed, each.channel) for each in samples}) > len(by_channel) > 1
    return by_channel if is_shared else {}


def interval(samples: Sequence[Sample]) -> float:
    """Seeds that share their channels do not show the channels' spread, so that is added."""
    spreads = unit_means(samples), shared_channels(samples)
    return math.hypot(*(half_width(each.values()) for each in spreads))
