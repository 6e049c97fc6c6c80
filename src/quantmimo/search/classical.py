"""Textbook receivers, each with its best scale and probabilities. They trust the channel given."""

import itertools
from dataclasses import replace

import numpy as np

from quantmimo.link.adc import Adcs
from quantmimo.link.layout import Layout
from quantmimo.link.links import Links
from quantmimo.link.modes import join, received_spread, squared_norms
from quantmimo.link.solution import Solution
from quantmimo.rate.bounds import water_filling
from quantmimo.rate.states import Sampling, state_capacity
from quantmimo.search.kernels.sharing import best_sharing
from quantmimo.search.starts import even_shares

SCALES = 16


def best_state(
    layout: Layout, gains: np.ndarray, states: np.ndarray, gap_bits: float = 1e-7
) -> Solution:
    """Of `states` [links, candidates, size], each with its best probabilities."""
    sampling = Sampling(gains, gains[:, None, :, None] * np.eye(layout.modes), None, None)
    capacity = state_capacity(layout, states, sampling, gap_bits)
    best = np.arange(len(gains)), capacity.bits.argmax(axis=1)
    chosen = (states[best], capacity.probabilities[best], capacity.bits[best])
    return Solution(layout, *chosen, capacity.bits.size)


def _lattice(adcs: Adcs, gains: np.ndarray) -> Solution:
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
    return best_state(Layout(adcs, modes, len(points)), gains, states)


def pam(adcs: Adcs, links: Links) -> Solution:
    """All power and all ADCs on the strongest mode."""
    return _lattice(adcs, links.gains[:, :1])


def qam(adcs: Adcs, links: Links) -> Solution:
    """The ADCs shared evenly between the two strongest modes."""
    return _lattice(adcs, links.gains[:, :2])


def psk(adcs: Adcs, links: Links) -> Solution:
    """2 n_q points on a circle; each one-bit ADC cuts it through the origin, between points."""
    gains = links.gains[:, :2]
    count = adcs.count
    angles = np.pi * np.arange(2 * count) / count
    points = np.column_stack(
        [np.cos(angles + np.pi / count / 2), np.sin(angles + np.pi / count / 2)]
    )
    normals = np.column_stack([-np.sin(angles[:count]), np.cos(angles[:count])])
    rows = normals * (received_spread(gains) * gains[:, ::-1])[:, None]
    batch = np.ones((len(gains), 1, 1))
    states = join(rows, batch * np.zeros((count, 1)), batch * points)[:, None]
    return best_state(Layout(adcs, 2, 2 * count), gains, states)


def classical(adcs: Adcs, links: Links) -> Solution:
    """SVD, water-filling, and PAM on each mode, with the best sharing of the ADCs among modes."""
    layout = Layout.for_adcs(adcs, links.modes)
    best = _over_modes(adcs, links.gains, 1, layout)
    for used in range(2, links.modes + 1):
        best = best.or_better(_over_modes(adcs, links.gains, used, layout))
    return best


def _over_modes(adcs: Adcs, gains: np.ndarray, used: int, layout: Layout) -> Solution:
    amplitudes = np.sqrt(water_filling(gains[:, :used]))
    loaded = gains[:, :used] * amplitudes
    options = [
        _lattice(replace(adcs, count=share), loaded.reshape(-1, 1))
        for share in range(1, adcs.count - used + 2)
    ]
    rates = np.stack([option.believed_bits.reshape(-1, used) for option in options], axis=-1)
    states = np.zeros((len(gains), layout.size))
    probabilities = np.zeros((len(gains), layout.points))
    bits = np.zeros(len(gains))
    rescale = received_spread(loaded) / received_spread(gains[:, :used])
    counts = np.arange(1, len(options) + 1)
    worth_using = 100.0 * (1 + counts)  # Every mode gets an ADC, and every ADC a mode.
    for link, table in enumerate(rates):
        cuts = []
        axes = []
        joint = np.ones(1)
        shares = counts[best_sharing(table + worth_using, np.ones_like(counts), counts, adcs.count)]
        for mode, share in enumerate(shares):
            option = options[share - 1]
            index = link * used + mode
            parts = option.layout.split(option.states[index])
            cuts.append(parts.thresholds * rescale[link, mode])
            axes.append(parts.points[:, 0] * amplitudes[link, mode])
            joint = np.kron(joint, option.probabilities[index])
            bits[link] += option.believed_bits[index]
        points = np.zeros((layout.points, layout.modes))
        points[: len(joint), :used] = list(itertools.product(*axes))
        rows = np.repeat(np.eye(layout.modes)[:used], shares, axis=0)
        states[link] = join(rows, np.concatenate(cuts), points)
        probabilities[link, : len(joint)] = joint
    return Solution(layout, states, probabilities, bits, sum(o.evaluations for o in options))
