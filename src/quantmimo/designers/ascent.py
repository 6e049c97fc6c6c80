"""Ascent from the rivals, the recipes and the hints, on any link."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from quantmimo.designers.band_steps import with_tuned_steps
from quantmimo.designers.classical_rivals import RIVALS, ranked_rivals
from quantmimo.designers.interface import Designer, Hints
from quantmimo.designers.joint import is_small
from quantmimo.designers.recipes import RECIPE_LINKS, RecipeSpace
from quantmimo.link.design import Design
from quantmimo.link.hardware.inputs import Qam
from quantmimo.link.hardware.thresholds import Uniform
from quantmimo.link.problem import Problem
from quantmimo.link.streams import factors, in_decoding_order
from quantmimo.rates.blocks import Blocks, affordable_blocks
from quantmimo.rates.kernels.chain import TILE


class Stage(NamedTuple):
    """The best `starts` go on, for `steps` of `uses` each, on a link of `USUAL_WORK`.

    A link that can afford b times that work has b^breadth times the starts. What is left of b
    lengthens each climb.
    """

    starts: int
    steps: int
    uses: int
    step_size: float  # As a multiple of the usual one.
    annealing: float = 0.0  # The noise at first, as a share of the signal's amplitude.
    breadth: float = 0.0


STAGES = (
    Stage(6, 3, 128, 0.2, breadth=1.6),
    Stage(3, 24, 128, 1.8, 0.15, breadth=1.95),
    Stage(2, 36, 128, 1.0, 0.1, breadth=0.7),
    Stage(1, 100, 256, 0.6, 0.05),
)
REFINING_STAGES = (Stage(1, 30, 256, 0.4),)
ROUNDED_STAGES = (Stage(2, 20, 256, 0.6), Stage(1, 40, 256, 0.3))
# Of decoding one use. Smaller links get more of everything, and larger ones less.
USUAL_WORK, BLOCK_WORK = 1500, 2400
MOST_BOOST, LEAST_BOOST = 3.2, 0.004
MOST_SAVING = 2.0  # Where the blocks are cheap to decode, a step has up to so many times the uses.
# The exponents below were chosen by trial. A costly link loses steps sooner than starts, a cheap
# one always gets longer climbs, and a longer climb has more steps and more uses in each.
NARROWING, LEAST_DEPTH, STEP_SHARE = 0.25, 0.5, 0.6
LATE_GAIN_BITS = 0.2  # In the last climb, for each doubling of a stream's points.
SHAKEN_STARTS, RIVAL_STARTS = 9, 3
# A wide band's approximate rate has no noise, so it takes long steps and needs no annealing.
BAND_STAGES = (Stage(4, 40, 0, 3.0, breadth=2.0), Stage(1, 120, 0, 3.0))
BAND_REFINING_STAGES = (Stage(1, 60, 0, 3.0),)
# Of the chains' correlations at all lags. With more there are fewer steps, and at last none.
USUAL_LAGGED, MOST_LAGGED = 2**14, 2**19
NULLING = RIVALS["nulling"]
BATCH_ENTRIES = 2**23


class Climbed(NamedTuple):
    design: Design
    bits: float | None = None  # Its mean rate in the last steps, once it has climbed.


Rivals = list[list[Climbed]]  # For each link, the best first.


@dataclass(frozen=True)
class Ascent(Designer):
    """Successive halving of the starts. Discrete weights are climbed relaxed, and then rounded."""

    name = "ascent"
    takes_wideband = True
    effort: float = 1.0
    block_work: float = BLOCK_WORK  # What the decoder may spend on a use.
    climbs_binary: bool = True  # Whether starts with two points in each stream go on too.
    tunes_steps: bool = True  # On a wide band: for the iterative decoder, and not the linear one.

    def applies(self, problem: Problem) -> bool:
        """On free hardware, exact rates do better wherever they can be had."""
        hardware = problem.hardware
        if problem.has_gaussian_samples:  # A sign is then best at zero.
            hardware = replace(hardware, thresholds=Uniform())
        if hardware.fixes_the_design(problem.adcs):
            return False
        is_coupled = bool(problem.error_variance or problem.impairment)
        return not problem.hardware.is_free or (is_coupled and not is_small(problem))

    def batch_size(self, problem: Problem) -> int:
        return 1 if problem.grid.is_wide else RECIPE_LINKS

    def propose(self, problem: Problem, rng: np.random.Generator, hints: Hints) -> list[Design]:
        relaxed = _relaxed(problem)
        starts = []
        # Coarse phases are climbed as free ones, so a rival that was never rounded starts best.
        is_rounded = relaxed is not problem and NULLING.applies(relaxed)
        unrounded = [NULLING.propose(relaxed, rng, ())] if is_rounded else []
        for index, link in enumerate(relaxed):
            rivals = [] if link.hardware.is_free else ranked_rivals(problem)[index][:RIVAL_STARTS]
            first, later = ([each[index] for each in part] for part in (unrounded, hints[::-1]))
            given = [*first, *rivals[:1], *later, *rivals[1:]]  # A large link affords only a few.
            space = RecipeSpace(link)
            usual = given or [space.design(space.textbook())]
            boost = self._boost([_ordered(link, usual[0])])
            starts.append([*usual, *space.starts(rng, round(SHAKEN_STARTS * min(boost, 8)))])
        stages = BAND_STAGES if problem.has_gaussian_samples else STAGES
        return self.climb(problem, starts, stages, rng)

    def refined(
        self, problem: Problem, starts: Sequence[Design], rng: np.random.Generator
    ) -> list[Design]:
        """A short climb from one start for each link."""
        stages = BAND_REFINING_STAGES if problem.has_gaussian_samples else REFINING_STAGES
        return self.climb(problem, [[start] for start in starts], stages, rng)

    def climb(
        self,
        problem: Problem,
        starts: Sequence[Sequence[Design]],
        stages: Sequence[Stage],
        rng: np.random.Generator,
    ) -> list[Design]:
        """From each link's `starts`."""
        relaxed = _relaxed(problem)
        best = self._halved(relaxed, starts, stages, rng)
        if relaxed is not problem:
            rounded = [_roundings(*pair) for pair in zip(problem, best, strict=True)]
            best = self._halved(problem, rounded, ROUNDED_STAGES, rng)
        regrouped = problem.hardware.input.regrouped
        found = (replace(each, streams=regrouped(each.inputs)).listed_if_few() for each in best)
        if not self.tunes_steps:
            return list(found)
        return [with_tuned_steps(*pair, self.effort) for pair in zip(found, problem, strict=True)]

    def _halved(
        self,
        problem: Problem,
        starts: Sequence[Sequence[Design]],
        stages: Sequence[Stage],
        rng: np.random.Generator,
    ) -> list[Design]:
        rivals = [
            [Climbed(_ordered(link, each)) for each in {d.checksum: d for d in own}.values()]
            for link, own in zip(problem, starts, strict=True)
        ]
        for stage in stages:
            rivals = self._stage(problem, rivals, stage, rng)
        return [own[0].design for own in rivals]

    def _stage(
        self, problem: Problem, rivals: Rivals, stage: Stage, rng: np.random.Generator
    ) -> Rivals:
        """Starts with streams of the same sizes climb together. All meet the same noise."""
        adcs = problem.adcs.count
        boost = self._boost([own[0].design for own in rivals])
        if boost < LEAST_BOOST:
            return rivals
        breadth = stage.breadth if boost > 1 else stage.breadth * NARROWING
        kept = max(1, round(stage.starts * boost**breadth))
        depth = boost ** max(LEAST_DEPTH, 1 - breadth)
        steps = math.ceil(stage.steps * depth**STEP_SHARE)
        alike = defaultdict(list)
        for link, own in enumerate(rivals):
            for design, _ in _leaders(own, kept, self.climbs_binary):
                alike[_sizes(design)].append((link, design))
        seed = int(rng.integers(2**62))
        ranked: Rivals = [[] for _ in rivals]
        for sizes, members in alike.items():
            blocks = _blocks(members[0][1], self.block_work)
            saving = np.clip(USUAL_WORK / blocks.work(adcs), 1, MOST_SAVING)
            uses = TILE * max(1, round(stage.uses * depth ** (1 - STEP_SHARE) * saving / TILE))
            width = max(sum(sizes), *problem.channels.shape[1:])
            size = max(1, BATCH_ENTRIES // (width * max(uses, adcs * len(sizes))))
            scaled = stage._replace(steps=steps, uses=uses)
            for first in range(0, len(members), size):
                links, designs = zip(*members[first : first + size], strict=True)
                found = _climbed(problem[np.array(links)], designs, blocks, scaled, seed)
                for link, climbed in zip(links, found, strict=True):
                    ranked[link].append(climbed)
        return [sorted(own, key=lambda each: -(each.bits or 0)) for own in ranked]

    def _boost(self, designs: Sequence[Design]) -> float:
        """How many times the usual work a link like these can afford."""
        band, adcs = designs[0].grid, designs[0].adcs
        if band.is_wide or designs[0].is_gaussian:
            lagged = band.subcarriers * (adcs.count // 2) ** 2
            return self.effort * min(1, USUAL_LAGGED / lagged) * (lagged <= MOST_LAGGED)
        least_work = np.median([_blocks(each, 0).work(adcs.count) for each in designs])
        return self.effort * min(MOST_BOOST, USUAL_WORK / float(least_work))


def _climbed(
    problem: Problem, starts: Sequence[Design], blocks: Blocks, stage: Stage, seed: int
) -> list[Climbed]:
    from quantmimo.designers.search.landscape import Landscape
    from quantmimo.designers.search.perturbation import Perturbation
    from quantmimo.link.impairments import build_impairment  # These import torch.
    from quantmimo.rates.differentiable import ByDecoder, RateOf, by_bussgang, by_gaussian_bound

    rate_of: RateOf = ByDecoder(problem.objective, blocks, stage.uses)
    if problem.hardware.input.is_gaussian:
        rate_of = by_gaussian_bound(problem.objective, problem.is_complex)
    elif problem.grid.is_wide:
        order = problem.hardware.combiner.in_phase_first(problem.adcs.count)
        rate_of = by_bussgang(problem.objective, order)
    space, rng = Perturbation(problem, starts), np.random.default_rng(seed)
    landscape = Landscape(space.link_at, rate_of, build_impairment(problem.impairment))
    vectors, bits = landscape.climb(
        space.origin, stage.steps, stage.step_size, rng, stage.annealing
    )
    return list(map(Climbed, space.designs(vectors), bits.tolist()))


def _relaxed(problem: Problem) -> Problem:
    combiner = problem.hardware.combiner.relaxed()
    if combiner == problem.hardware.combiner:
        return problem
    return replace(problem, hardware=replace(problem.hardware, combiner=combiner))


def _ordered(link: Problem, design: Design) -> Design:
    """On this link's channel, with its streams as the decoder takes them."""
    sent = link.hardware.input
    if sent.is_gaussian:
        streams = [part for each in design.inputs for part in factors(each)]
    elif link.grid.is_wide:
        from quantmimo.link.chains import user_pams  # Imports torch.

        by_user = sent.regrouped(design.inputs)
        streams = user_pams(link.new_design(design.combiner, design.thresholds, by_user))
    elif link.objective != "sum" and isinstance(sent, Qam):
        streams = sent.by_user(design.inputs)
    else:
        streams = in_decoding_order(link.tidied(design).inputs, design.combiner @ link.channel)
    return link.new_design(design.combiner, design.thresholds, streams)


def _leaders(ranked: list[Climbed], count: int, with_binary: bool) -> list[Climbed]:
    """The first `count` of the larger constellations, and the best binary one.

    A precoder can steer two points in each stream into cells of their own. The two kinds gain at
    different stages, so neither may displace the other before the last. A design whose points are
    too few to carry the first one's rate is left out.
    """
    larger = [each for each in ranked if max(_sizes(each.design)) > 2]
    if count == 1 and larger and all(each.bits is not None for each in larger):
        larger = [max(larger, key=_promise)]
    binary = [each for each in ranked if max(_sizes(each.design)) <= 2]
    first, *others = (larger or binary)[:count] + (binary[:1] if larger and with_binary else [])

    def could_win(other: Climbed) -> bool:
        sizes = _sizes(other.design)
        return sizes == _sizes(first.design) or np.log2(sizes).sum() > (first.bits or 0)

    return [first, *filter(could_win, others)]


def _promise(climbed: Climbed) -> float:
    """Its rate so far. A stream with more points, up to one for each level, still gains more."""
    points = min(max(_sizes(climbed.design)), climbed.design.adcs.levels)
    return (climbed.bits or 0) + LATE_GAIN_BITS * math.log2(points)


def _sizes(design: Design) -> tuple[int, ...]:
    return tuple(len(stream.probabilities) for stream in design.inputs)


def _blocks(design: Design, work: float) -> Blocks:
    return affordable_blocks(_sizes(design), design.adcs.count, design.adcs.levels, work)


def _roundings(problem: Problem, design: Design) -> list[Design]:
    """Thresholds keep their place in each ADC's input spread."""
    sent = np.vstack([np.sqrt(p)[:, None] * points for points, p in design.inputs])
    signal = problem.arriving[0]  # A QAM's power is even enough, and a free input's is not.
    if not problem.grid.is_wide:
        signal = np.hstack([design.channel @ sent.T, problem.interference[0]])

    def spread(rows: np.ndarray) -> np.ndarray:
        return np.sqrt(1 + np.sum((rows @ signal) ** 2, axis=1, keepdims=True))

    cuts = design.thresholds / spread(design.combiner)
    return [
        replace(design, combiner=rows, thresholds=cuts * spread(rows))
        for rows in problem.hardware.combiner.roundings(design.combiner, signal)
    ]
