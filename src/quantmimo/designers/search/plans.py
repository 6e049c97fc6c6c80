"""A plan: which modes, ADCs and power each independent stream gets, and its design."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from quantmimo.designers.search import rate_tables
from quantmimo.designers.search.allocation import Share, equivalent_power, water_filled
from quantmimo.designers.search.exact_ascent import climb
from quantmimo.designers.search.layout import Layout
from quantmimo.designers.search.states import Sampling
from quantmimo.link.adc import Adcs
from quantmimo.link.channels import power_budget
from quantmimo.link.design import Design
from quantmimo.link.links import Links
from quantmimo.link.modes import in_noise_units
from quantmimo.link.problem import Problem
from quantmimo.link.streams import Stream, total_power

LINE_STEPS = 12
PLANE_STEPS = 60
STREAM_LINKS = 40  # In a batch.


class Piece(NamedTuple):
    """One stream's design, on the modes from `first_mode` on."""

    first_mode: int
    power: float  # Of the budget.
    layout: Layout
    state: np.ndarray
    probabilities: np.ndarray
    bits: float  # The designer's own figure.


Plan = list[Piece]


def planned_bits(plan: Plan) -> float:
    return sum(piece.bits for piece in plan)


def textbook_plans(adcs: Adcs, links: Links, one_adc_each: bool = False) -> list[Plan]:
    """SVD, water-filling, and shaped PAM on each mode."""
    tables = rate_tables.lines(Adcs(1, adcs.levels) if one_adc_each else adcs, links.modes, True)
    return planned([water_filled(tables, gains, adcs.count) for gains in links.gains], links, 0)


def planned(sharings: Sequence[list[Share]], links: Links, effort: float) -> list[Plan]:
    """Each stream from its table's nearest design. Streams of one size climb together."""
    by_layout: dict[Layout, list[tuple[int, Share]]] = defaultdict(list)
    for link, shares in enumerate(sharings):
        for share in shares:
            by_layout[share.table.layout].append((link, share))
    plans: list[Plan] = [[] for _ in sharings]
    for layout, members in by_layout.items():
        gains = np.array(
            [
                links.gains[link, s.first_mode : s.first_mode + layout.modes] * np.sqrt(s.power)
                for link, s in members
            ]
        )
        gains_db = 10 * np.log10([equivalent_power(each, layout.modes)[0] for each in gains])
        steps = math.ceil(effort * (LINE_STEPS if layout.modes == 1 else PLANE_STEPS))
        starts = members[0][1].table.nearest(gains_db)
        vectors, bits, _ = climb(layout, starts, Sampling.exact(gains), steps)
        for (link, share), *found in zip(members, *layout.unpack(vectors), bits, strict=True):
            plans[link].append(Piece(share.first_mode, share.power, layout, *found))
    return [sorted(plan, key=lambda piece: piece.first_mode) for plan in plans]


def planned_designs(problem: Problem, plans: list[Plan]) -> list[Design]:
    """Few enough streams are flattened."""
    designs = []
    for index, (plan, channel) in enumerate(zip(plans, problem.channels, strict=True)):
        design = assembled(problem.adcs, problem.links, index, plan, channel=channel)
        is_few = problem.adcs.can_enumerate_cells(problem.modes) or len(plan) == 1
        designs.append(design.listed_if_few() if is_few else design)
    return designs


def assembled(adcs: Adcs, links: Links, index: int, plan: Plan, **fields: Any) -> Design:
    """The plan in antenna coordinates. ADCs that no stream has a use for copy the first one."""
    combiner = []
    thresholds = []
    streams = []
    budget = power_budget(links.snr_db[index])
    for piece in plan:
        modes = slice(piece.first_mode, piece.first_mode + piece.layout.modes)
        parts = piece.layout.split(piece.state)
        rows, cuts = in_noise_units(parts, links.gains[index, modes] * np.sqrt(piece.power))
        if piece.layout.adcs.levels != adcs.levels:  # Deal a line's thresholds out among its ADCs.
            cuts = np.sort(cuts[0]).reshape(adcs.levels - 1, -1).T
            rows = np.repeat(rows, len(cuts), axis=0)
        combiner.append(rows @ links.receive[index, :, modes].T)
        thresholds.append(np.sort(cuts, axis=1))
        points = np.sqrt(budget * piece.power) * parts.points @ links.transmit[index, :, modes].T
        streams.append(Stream(points, piece.probabilities / piece.probabilities.sum()))
    shrink = np.sqrt(min(1.0, budget / max(total_power(streams), 1e-300)))
    order = np.arange(adcs.count)
    order[sum(map(len, combiner)) :] = 0
    return Design(
        snr_db=float(links.snr_db[index]),
        combiner=np.vstack(combiner)[order],
        thresholds=np.vstack(thresholds)[order],
        streams=[Stream(shrink * points, probabilities) for points, probabilities in streams],
        **fields,
    )
