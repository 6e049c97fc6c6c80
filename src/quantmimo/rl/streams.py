"""A large link as streams of the size that a policy was trained for, each designed by it."""

from collections.abc import Callable

import numpy as np

from quantmimo.errors import InputError
from quantmimo.link.adc import Adcs
from quantmimo.link.layout import Layout
from quantmimo.link.links import Links
from quantmimo.link.solution import Solution
from quantmimo.search.allocation import equivalent_power, share_power
from quantmimo.search.catalogue import on_fine_grid
from quantmimo.search.streams import Piece, Plan

TABLE_DB = np.arange(-20.0, 50.0, 2.0)
Designer = Callable[[Links], Solution]


def stream_count(layout: Layout, adcs: Adcs, modes: int) -> int:
    count, spare = divmod(adcs.count, layout.adcs.count)
    most = modes // layout.modes
    if spare or adcs.levels != layout.adcs.levels or not 1 <= count <= most:
        raise InputError(
            f"The checkpoint has the wrong size: each of its streams takes {layout.modes} mode(s) "
            f"and {layout.adcs.count} ADC(s) of {layout.adcs.levels} levels. With {modes} mode(s), "
            f"set adc.count to a multiple of that, up to {most * layout.adcs.count}."
        )
    return count


def policy_plans(layout: Layout, designer: Designer, links: Links, count: int) -> list[Plan]:
    """Streams take the modes in order. Power follows the rates that the policy believes in."""
    width = layout.modes
    equal = Links.from_channels(np.tile(np.eye(width), (len(TABLE_DB), 1, 1)), TABLE_DB, width)
    rates = np.tile(on_fine_grid(TABLE_DB, designer(equal).believed_bits), (count, 1))
    powers = np.array(
        [share_power(rates, equivalent_power(g, width)[::width][:count])[0] for g in links.gains]
    )
    owners, places = np.nonzero(powers)
    shares = powers[owners, places]
    gains = links.gains[:, : count * width].reshape(len(links), count, width)[owners, places]
    axes = np.tile(np.eye(width), (len(gains), 1, 1))
    snr_db = links.snr_db[owners] + 10 * np.log10(shares)
    found = designer(Links(snr_db, gains * np.sqrt(shares)[:, None], axes, axes))
    plans: list[Plan] = [[] for _ in powers]
    for owner, place, share, *design in zip(owners, places, shares, *found[1:4], strict=True):
        plans[owner].append(Piece(int(place) * width, float(share), layout, *design))
    return plans
