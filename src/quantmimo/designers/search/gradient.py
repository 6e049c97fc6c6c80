"""Multi-start gradient search on the exact rate, or on its mean over CSI errors."""

import math
from functools import partial

import numpy as np

from quantmimo.designers.search.exact_ascent import climb
from quantmimo.designers.search.flash import flash_start, is_lopsided
from quantmimo.designers.search.generations import Population, evolved
from quantmimo.designers.search.layout import Layout
from quantmimo.designers.search.mutation import mutate
from quantmimo.designers.search.objective import pack
from quantmimo.designers.search.solution import Solution
from quantmimo.designers.search.starts import lattices, portfolio, random_starts
from quantmimo.designers.search.states import Sampling, best_state, draw_sampling
from quantmimo.link.links import Links
from quantmimo.rates.transitions import EXACT_RANK

POPULATION = 144
USUAL_WORK = 1500  # Of one rate evaluation. Larger problems get a smaller population.
GENERATIONS, CROWDED_GENERATIONS = 3, 8  # With more cells, there are many more basins.
MANY_BASINS = range(21, 129)  # Of points. Beyond it, further generations cost more than they find.
FINALISTS = 3
STEPS = 30
# Gradients vanish at high SNR, so each start first climbs with its gains capped in this range.
GAIN_CAPS = (3.0, 12.0)
CROWDED_POINTS, CROWDED_GAIN_CAPS = 12, (6.0, 30.0)  # More cells are smaller, and merge sooner.
CAP_GROWTH = 2.5
STEP_DRAWS = 8
STEP_LINES = 16
JUDGING_DRAWS = 256
JUDGING_LINES = 4096
BATCH_ELEMENTS = 2**21


class Climber:
    """Holds a population [links, members, vector] and counts its rate evaluations."""

    def __init__(self, layout: Layout, links: Links, rng: np.random.Generator) -> None:
        self.layout = layout
        self.links = links
        self.rng = rng
        self.sampled = layout.modes > EXACT_RANK or links.error_variance > 0
        self.evaluations = 0

    def climb(self, vectors: np.ndarray, steps: int, caps: np.ndarray | None = None) -> Population:
        members = vectors.shape[1]
        steps *= 2 if self.layout.modes > EXACT_RANK else 1  # Adam has many more entries to settle.
        owner = np.repeat(np.arange(len(self.links)), members)
        gains = self.links.gains[owner]
        damping = 1.0 if caps is None else np.minimum(1, caps.reshape(-1, 1) / (gains + 1e-30))
        damping = np.broadcast_to(damping, gains.shape)

        def draw() -> Sampling:
            drawn = draw_sampling(self.rng, self.links, STEP_DRAWS, STEP_LINES).of(owner)
            responses = drawn.responses * damping[:, None, :, None]
            return drawn._replace(gains=gains * damping, responses=responses)

        flat, sampling = vectors.reshape(len(owner), -1), draw()
        flat, bits, calls = climb(self.layout, flat, draw if self.sampled else sampling, steps)
        self.evaluations += calls * len(flat) * sampling.responses.shape[1]
        return Population(flat.reshape(vectors.shape), bits.reshape(-1, members))

    def anneal(self, vectors: np.ndarray, shaped: int = 0) -> Population:
        """The first `shaped` members get the highest cap: a low one would undo their shape."""
        crowded = self.layout.points > CROWDED_POINTS and not self.sampled
        lowest, highest = CROWDED_GAIN_CAPS if crowded else GAIN_CAPS
        caps = lowest * (highest / lowest) ** self.rng.random(vectors.shape[:2])
        caps[:, :shaped] = highest
        vectors, _ = self.climb(vectors, STEPS, caps)
        for growth in (CAP_GROWTH, CAP_GROWTH**2):
            if self.links.gains.max() > 2 * growth * lowest and not self.sampled:
                vectors, _ = self.climb(vectors, STEPS // 2, growth * caps)
        return self.climb(vectors, STEPS)

    def next_generation(self, children: int, parents: Population) -> Population:
        mutants = self.anneal(self.mutate(parents.in_turn(children)))
        return Population.joined(mutants, self.climb(parents.vectors, STEPS))

    def mutate(self, vectors: np.ndarray) -> np.ndarray:
        states, chances = self.layout.unpack(vectors.reshape(-1, vectors.shape[-1]))
        for state, probabilities in zip(states, chances, strict=True):
            mutate(self.rng, self.layout, state, probabilities)
        return pack(states, chances, self.layout.points).reshape(vectors.shape)

    def judge(self, states: np.ndarray) -> Solution:
        """Give each its best probabilities, and keep the winner on fresh samples."""
        draws = max(16, min(JUDGING_DRAWS, 2**17 // self.layout.points**2))
        lines = max(256, min(JUDGING_LINES, 2**20 // self.layout.points))
        sampling = draw_sampling(self.rng, self.links, draws, lines)
        best = best_state(self.layout, states, sampling, 1e-5 if self.sampled else 1e-8)
        return best._replace(evaluations=best.evaluations + self.evaluations)


def population(layout: Layout, links: Links, effort: float) -> int:
    lines = layout.adcs.count if layout.modes <= EXACT_RANK else 4 * STEP_LINES
    work = layout.points * layout.adcs.comparators * lines
    work *= STEP_DRAWS if links.error_variance else 1
    return math.ceil(effort * POPULATION * min(1, (USUAL_WORK / work) ** 0.4))


def _in_batches(layout: Layout, links: Links, members: int) -> list[slice]:
    draws = STEP_DRAWS if links.error_variance else 1
    step = max(1, BATCH_ELEMENTS // (members * draws * layout.points * layout.adcs.comparators * 8))
    return [slice(at, at + step) for at in range(0, len(links), step)]


def gradient_search(
    layout: Layout,
    links: Links,
    rng: np.random.Generator,
    effort: float = 1.0,
    hints: np.ndarray | None = None,
) -> Solution:
    """`hints` [links, hints, vector] join the starts. A low effort uses the portfolio alone."""
    size = population(layout, links, effort)
    solutions = []
    geometric = lattices(layout) if size >= 2 * len(lattices(layout)) else portfolio(layout)
    extra = max(0, size - len(geometric))
    generations = CROWDED_GENERATIONS if layout.points in MANY_BASINS else GENERATIONS
    for batch in _in_batches(layout, links, len(geometric) + extra):
        climber = Climber(layout, links[batch], rng)
        starts = np.concatenate([geometric, random_starts(rng, layout, extra)])
        starts = np.tile(pack(starts, None, layout.points), (len(climber.links), 1, 1))
        pool = [climber.anneal(starts, len(geometric))]
        if hints is not None:
            pool.append(climber.climb(hints[batch], STEPS))
        if extra and layout.modes == 2 and is_lopsided(climber.links.gains).any():
            flashes = [
                [flash_start(rng, layout, gains) for _ in range(size // 4 + 1)]
                for gains in climber.links.gains
            ]
            pool.append(climber.climb(np.array(flashes), 3 * STEPS))
        next_of, survivors = partial(climber.next_generation, size // 2), max(FINALISTS, size // 8)
        parents, _ = evolved(
            Population.joined(*pool), next_of, generations * (extra > 0), survivors
        )
        polished, _ = climber.climb(parents[:, : FINALISTS if extra else 2], 4 * STEPS)
        solutions.append(climber.judge(layout.unpack(polished)[0]))
    return Solution.concatenate(solutions)


def refine(
    layout: Layout, links: Links, states: np.ndarray, rng: np.random.Generator, effort: float = 1.0
) -> Solution:
    """Local ascent from `states` [links, candidates, size] or vectors, with no further starts."""
    solutions = []
    for batch in _in_batches(layout, links, 2 * states.shape[1]):
        climber = Climber(layout, links[batch], rng)
        given = states[batch, :, : layout.size]
        has_logits = states.shape[-1] > layout.size
        vectors = states[batch] if has_logits else pack(given, None, layout.points)
        leaders, _ = climber.climb(vectors, math.ceil(2 * STEPS * effort)).fittest(2)
        polished, _ = climber.climb(leaders, math.ceil(3 * STEPS * effort))
        solutions.append(climber.judge(np.concatenate([given, layout.unpack(polished)[0]], axis=1)))
    return Solution.concatenate(solutions)
