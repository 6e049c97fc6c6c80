"""The best design that search finds, never behind the classical receiver."""

from dataclasses import replace

import numpy as np

from quantmimo.link.adc import Adcs
from quantmimo.link.layout import Layout
from quantmimo.link.links import Links
from quantmimo.link.solution import Solution
from quantmimo.rate.scoring import DEFAULT_SAMPLES, gaussian_rate
from quantmimo.rate.transitions import EXACT_RANK
from quantmimo.search.arrangements import spacious_starts
from quantmimo.search.classical import classical
from quantmimo.search.flash import FAINT_GAIN, on_off
from quantmimo.search.gradient import CROWDED_POINTS, Climber, gradient_search, refine
from quantmimo.search.objective import pack

JITTER = 0.03
SPACIOUS_GAIN = 8.0  # A weaker mode cannot resolve the cells of thresholds in general position.
SPACIOUS_EFFORT = 0.25  # Below it, finding those starts would outlast the search.


def best_solution(
    adcs: Adcs,
    links: Links,
    rng: np.random.Generator,
    effort: float = 1.0,
    hint: Solution | None = None,
) -> Solution:
    """With `links.error_variance`, the best in the mean over the CSI error."""
    layout = Layout.for_adcs(adcs, links.modes)
    sampled = links.modes > EXACT_RANK
    trusted = replace(links, error_variance=0.0)
    known = [classical(adcs, trusted)]
    if (links.gains[:, 0] < FAINT_GAIN).any() and not links.error_variance:
        known[0] = known[0].or_better(on_off(adcs, links).widened(layout))
    if sampled:
        planar = best_solution(adcs, trusted.strongest(EXACT_RANK), rng, effort)
        known.append(planar.widened(layout))
    hints = known + ([hint] if hint is not None else [])
    vectors = np.stack([pack(s.states, s.probabilities, layout.points) for s in hints], axis=1)
    # A symmetric design is a stationary point, and may be a saddle.
    vectors += JITTER * rng.standard_normal(vectors.shape)
    found = gradient_search(layout, links, rng, effort, vectors)
    if links.error_variance:
        states = np.stack([solution.states for solution in (found, *hints)], axis=1)
        judged = Climber(layout, links, rng).judge(states)
        spent = sum(solution.evaluations for solution in (judged, found, *known))
        return judged._replace(evaluations=spent)
    if layout.points > CROWDED_POINTS and effort >= SPACIOUS_EFFORT:
        for modes in _resolved_ranks(adcs, links):
            starts = np.tile(spacious_starts(layout, modes), (len(links), 1, 1))
            found = found.or_better(refine(layout, links, starts, rng))
    if not sampled:
        return known[0].or_better(found)
    return known[0].or_better(known[1]).or_better(_at_its_least(found, links, rng, effort))


def _resolved_ranks(adcs: Adcs, links: Links) -> range:
    """The two highest ranks at which general position may beat a grid. A plane is done apart."""
    strong = int((links.gains > SPACIOUS_GAIN).sum(axis=1).max())
    lowest = EXACT_RANK + (links.modes > EXACT_RANK)
    return range(lowest, min(strong, adcs.count - 1) + 1)[-2:]


def _at_its_least(
    found: Solution, links: Links, rng: np.random.Generator, effort: float
) -> Solution:
    """With the low end of each rate's error bar, so that luck cannot displace an exact rival."""
    samples = int(DEFAULT_SAMPLES * min(1.0, effort))
    least = []
    for index in range(len(links)):
        design = found.design(links, index, channel=links.known_channel(index))
        rate = gaussian_rate(design, samples=samples, seed=int(rng.integers(2**62)))
        least.append(rate.bits - rate.error_bits)
    return found._replace(believed_bits=np.array(least))
