"""The architectures that `explore` tries, and each one's keys for `design`."""

from bisect import bisect_right
from functools import partial
from itertools import product

from quantmimo import limits
from quantmimo.config.checking import validated
from quantmimo.config.options import chosen
from quantmimo.config.settings import ArchitectureSettings, DesignSettings, ExploreSettings
from quantmimo.link.adc import Adcs
from quantmimo.link.hardware.architecture import SHIFTED, Architecture

# The usual chains for each user. Every further chain of full phase shifters costs a shifter for
# each antenna, and one of switches next to nothing.
CHAINS_PER_USER = {"phase_shifters": (1, 2), "subarrays": (1, 2, 4), "switches": (1, 2, 4, 8)}


def architectures(keys: ArchitectureSettings, antennas: int, users: int) -> list[Architecture]:
    found = []
    for receiver in dict.fromkeys(keys.receivers):
        phases = keys.phase_bits if receiver in SHIFTED else [None]
        choices = _chains(receiver, keys.chains, antennas, users), keys.adc_bits, phases
        found += [Architecture(receiver, *each) for each in product(*choices)]
    return list(dict.fromkeys(found))


def filling_the_budget(
    settings: ExploreSettings, antennas: int, is_complex: bool
) -> list[Architecture]:
    """Switches with all the chains that the budget pays for. Doublings could leave half unspent."""
    keys, power, axes = settings.explore, settings.power.build(), 1 + is_complex
    if keys.budget_w is None or keys.chains or "switches" not in keys.receivers:
        return []

    def watts(bits: int, chains: int) -> float:
        return power.watts("switches", Adcs(axes * chains, 2**bits), axes * antennas, is_complex)

    counts = range(1, min(antennas, limits.MAX_ADCS // 2))
    most = {b: bisect_right(counts, keys.budget_w, key=partial(watts, b)) for b in keys.adc_bits}
    return [Architecture("switches", chains, bits) for bits, chains in most.items() if chains]


def _chains(receiver: str, asked: list[int] | None, antennas: int, users: int) -> list[int]:
    if receiver == "digital":
        return [antennas]
    if asked:
        return asked
    usual = [users * each for each in CHAINS_PER_USER[receiver]]
    if receiver == "subarrays":  # The next numbers that divide the array evenly.
        usual = [
            next(n for n in range(min(c, antennas), antennas + 1) if not antennas % n)
            for c in usual
        ]
    return [each for each in usual if each < antennas and each <= limits.MAX_ADCS // 2] or [1]


def settings_of(
    settings: ExploreSettings, architecture: Architecture, is_complex: bool
) -> DesignSettings:
    receiver, chains, adc_bits, phase_bits = architecture
    keys = chosen("receiver", "phase_shifters" if receiver in SHIFTED else receiver)
    keys |= {"phase_bits": phase_bits} | (
        {"connection": "partial"} if receiver == "subarrays" else {}
    )
    config = settings.model_dump(exclude={"explore"}) | {"receiver": keys}
    config["adc"] |= {"count": chains * (1 + is_complex), "levels": 2 ** int(adc_bits)}
    return validated(DesignSettings, config)
