"""PAM, QAM and PSK on modes of the given gains, each with its best scale and probabilities."""

import itertools
from collections.abc import Iterator

import numpy as np

from quantmimo.designers.search.kernels.sharing import best_sharing
from quantmimo.designers.search.layout import Layout
from quantmimo.designers.search.plans import Piece, Plan, planned_bits
from quantmimo.designers.search.solution import Solution
from quantmimo.designers.search.starts import even_shares
from quantmimo.designers.search.states import Sampling, best_state
from quantmimo.link.adc import Adcs
from quantmimo.link.links import Links
from quantmimo.link.modes import join, received_spread, squared_norms
from quantmimo.rates.bounds import water_filling

SCALES = 16
ALL_IN_USE = 100.0  # Added to a rate for its mode and each ADC, so that none is left out.


def lattice(adcs: Adcs, gains: np.ndarray) -> Solution:
    """Equally spaced points on each mode, with thresholds midway between the received points.

    The scale runs from full power under a uniform input up to where only inner points are left.
    """
    modes = gains.shape[1]
    per_adc = adcs.levels - 1
    shares = even_shares(adcs.count, modes)
    axes = [np.arange(share * per_adc + 1) - share * per_adc / 2 for share in shares]
    points = np.array(list(itertools.product(*axes)))
    cuts = np.concatenate([(axis[1:] - 0.5).reshape(per_adc, -1).T for axis in axes])
    rows = np.repeat(np.eye(modes), shares, axis=0)
    costs = squared_norms(points)
    widest = costs.min() ** -0.5 if costs.min() else 2.0
    scales = np.geomspace(costs.mean() ** -0.5, widest, SCALES)[:, None, None]
    shrink = ((gains / received_spread(gains)) @ rows.T)[:, None, :, None]
    batch = np.ones((len(gains), SCALES, 1, 1))
    states = join(batch * rows, shrink * scales * cuts, batch * scales * points)
    return best_state(Layout(adcs, modes, len(points)), states, Sampling.exact(gains))


def psk(adcs: Adcs, gains: np.ndarray) -> Solution:
    """2 n_q points on a circle; each one-bit ADC cuts it through the origin, between points."""
    count = adcs.count
    angles = np.pi * np.arange(2 * count) / count
    points = np.column_stack(
        [np.cos(angles + np.pi / count / 2), np.sin(angles + np.pi / count / 2)]
    )
    normals = np.column_stack([-np.sin(angles[:count]), np.cos(angles[:count])])
    rows = normals * (received_spread(gains) * gains[:, ::-1])[:, None]
    batch = np.ones((len(gains), 1, 1))
    states = join(rows, batch * np.zeros((count, 1)), batch * points)[:, None]
    return best_state(Layout(adcs, 2, 2 * count), states, Sampling.exact(gains))


def classical_plans(adcs: Adcs, links: Links) -> list[Plan]:
    """As `textbook_plans`, but with each PAM tuned on its own gain: small links afford that."""
    rivals = [_over_modes(adcs, links.gains[:, :used]) for used in range(1, links.modes + 1)]
    return [max(plans, key=planned_bits) for plans in zip(*rivals, strict=True)]


def _over_modes(adcs: Adcs, gains: np.ndarray) -> Iterator[Plan]:
    modes = gains.shape[1]
    powers = water_filling(gains)
    counts = np.arange(1, adcs.count - modes + 2)
    loaded = (gains * np.sqrt(powers)).reshape(-1, 1)
    options = [lattice(Adcs(count, adcs.levels), loaded) for count in counts.tolist()]
    rates = np.stack([option.believed_bits.reshape(-1, modes) for option in options], axis=-1)
    for link, table in enumerate(rates + ALL_IN_USE * (1 + counts)):
        chosen = (options[k] for k in best_sharing(table, np.ones_like(counts), counts, adcs.count))
        yield [
            Piece(
                mode, power, option.layout, *(array[link * modes + mode] for array in option[1:4])
            )
            for mode, (power, option) in enumerate(zip(powers[link], chosen, strict=True))
            if power > 0
        ]
