"""Ascent from the rivals, the recipes and the hints, on any link."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from quantmimo.designers.classical_rivals import RIVALS, ranked_rivals
from quantmimo.designers.guides import USUAL_WORK, Stage, blocks_of, guide_for, sizes_of
from quantmimo.designers.interface import Designer, Hints, suits
from quantmimo.designers.joint import is_small
from quantmimo.designers.recipes import RECIPE_LINKS, Recipes, RecipeSpace
from quantmimo.link.design import Design
from quantmimo.link.problem import Problem
from quantmimo.rates.blocks import Blocks
from quantmimo.rates.kernels.chain import TILE

ROUNDED_STAGES = (Stage(2, 20, 256, 0.6), Stage(1, 40, 256, 0.3))
BLOCK_WORK = 2400
LEAST_BOOST = 0.004  # A link that affords less of the usual work takes no step.
MOST_SAVING = 2.0  # Where the blocks are cheap to decode, a step has up to so many times the uses.
# The exponents below were chosen by trial. A costly link loses steps sooner than starts, a cheap
# one always gets longer climbs, and a longer climb has more steps and more uses in each.
NARROWING, LEAST_DEPTH, STEP_SHARE = 0.25, 0.5, 0.6
LATE_GAIN_BITS = 0.2  # In the last climb, for each doubling of a stream's points.
SHAKEN_STARTS, RIVAL_STARTS = 9, 3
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
    finishes: bool = True  # Whether the guide then mends the design for the scorer's decoder.

    def applies(self, problem: Problem) -> bool:
        """On free hardware, exact rates do better wherever they can be had."""
        if not guide_for(problem).has_choices(problem):
            return False
        is_coupled = bool(problem.error_variance or problem.impairment)
        return not problem.hardware.is_free or (is_coupled and not is_small(problem))

    def batch_size(self, problem: Problem) -> int:
        return max(1, RECIPE_LINKS // problem.grid.subcarriers)

    def propose(self, problem: Problem, rng: np.random.Generator, hints: Hints) -> list[Design]:
        relaxed, guide = _relaxed(problem), guide_for(problem)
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
            boost = self.effort * guide.boost([_ordered(link, usual[0])])
            shaken = round(SHAKEN_STARTS * min(boost, 8))
            starts.append([*usual, *(space.starts(rng, shaken) if suits(Recipes(), link) else ())])
        return self.climb(problem, starts, guide.searching, rng)

    def refined(
        self, problem: Problem, starts: Sequence[Design], rng: np.random.Generator
    ) -> list[Design]:
        """A short climb from one start for each link."""
        return self.climb(problem, [[start] for start in starts], guide_for(problem).refining, rng)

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
        if not self.finishes:
            return list(found)
        guide = guide_for(problem)
        return [guide.finished(*pair, self.effort) for pair in zip(found, problem, strict=True)]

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
        boost = self.effort * guide_for(problem).boost([own[0].design for own in rivals])
        if boost < LEAST_BOOST:
            return rivals
        breadth = stage.breadth if boost > 1 else stage.breadth * NARROWING
        kept = max(1, round(stage.starts * boost**breadth))
        depth = boost ** max(LEAST_DEPTH, 1 - breadth)
        steps = math.ceil(stage.steps * depth**STEP_SHARE)
        alike = defaultdict(list)
        for link, own in enumerate(rivals):
            for design, _ in _leaders(own, kept, self.climbs_binary):
                alike[sizes_of(design)].append((link, design))
        seed = int(rng.integers(2**62))
        ranked: Rivals = [[] for _ in rivals]
        for sizes, members in alike.items():
            blocks = blocks_of(members[0][1], self.block_work)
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


def _climbed(
    problem: Problem, starts: Sequence[Design], blocks: Blocks, stage: Stage, seed: int
) -> list[Climbed]:
    from quantmimo.designers.search.landscape import Landscape
    from quantmimo.designers.search.perturbation import Perturbation
    from quantmimo.link.impairments import build_impairment  # These import torch.

    rate_of = guide_for(problem).rate_of(problem, blocks, stage.uses)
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
    """On this link's channel, with its streams as the guide takes them."""
    streams = guide_for(link).streams(link, design)
    return link.new_design(design.combiner, design.thresholds, streams)


def _leaders(ranked: list[Climbed], count: int, with_binary: bool) -> list[Climbed]:
    """The first `count` of the larger constellations, and the best binary one.

    A precoder can steer two points in each stream into cells of their own. The two kinds gain at
    different stages, so neither may displace the other before the last. A design whose points are
    too few to carry the first one's rate is left out.
    """
    larger = [each for each in ranked if max(sizes_of(each.design)) > 2]
    if count == 1 and larger and all(each.bits is not None for each in larger):
        larger = [max(larger, key=_promise)]
    binary = [each for each in ranked if max(sizes_of(each.design)) <= 2]
    first, *others = (larger or binary)[:count] + (binary[:1] if larger and with_binary else [])

    def could_win(other: Climbed) -> bool:
        sizes = sizes_of(other.design)
        return sizes == sizes_of(first.design) or np.log2(sizes).sum() > (first.bits or 0)

    return [first, *filter(could_win, others)]


def _promise(climbed: Climbed) -> float:
    """Its rate so far. A stream with more points, up to one for each level, still gains more."""
    points = min(max(sizes_of(climbed.design)), climbed.design.adcs.levels)
    return (climbed.bits or 0) + LATE_GAIN_BITS * math.log2(points)


def _roundings(problem: Problem, design: Design) -> list[Design]:
    """Thresholds keep their place in each ADC's input spread."""
    from quantmimo.link.link import Link  # Imports torch.

    link = Link.of(problem.on_hardware(design), design.inputs)
    users = link.channel.signal_root(link.transmitter.covariance_root())
    signal = np.hstack([users.numpy(), link.noise.leaks(users).numpy()])

    def spread(rows: np.ndarray) -> np.ndarray:
        return np.sqrt(1 + np.sum((rows @ signal) ** 2, axis=1, keepdims=True))

    cuts = design.thresholds / spread(design.combiner)
    return [
        replace(design, combiner=rows, thresholds=cuts * spread(rows))
        for rows in problem.hardware.combiner.roundings(design.combiner, signal)
    ]
