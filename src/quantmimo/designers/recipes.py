"""Constrained receivers of any size, each built from a recipe of a few choices.

The textbook receiver takes the usual choices. Search tries the others, one choice at a time.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from quantmimo.designers.interface import Designer, Hints
from quantmimo.designers.search.plans import assembled, textbook_plans
from quantmimo.link.adc import Adcs
from quantmimo.link.channels import complex_form, nearest_complex, power_budget, real_form
from quantmimo.link.design import Design
from quantmimo.link.hardware.hardware import FREE
from quantmimo.link.hardware.subarrays import assigned_users
from quantmimo.link.hardware.thresholds import padded
from quantmimo.link.links import Links
from quantmimo.link.modes import unit_rows
from quantmimo.link.problem import Problem
from quantmimo.link.streams import Stream
from quantmimo.rates.bounds import water_filling
from quantmimo.rates.raters.interface import CHOOSING_STREAM
from quantmimo.rates.scoring import rate_of
from quantmimo.runtime.compiled import map_items

PAM_SIZES = (2, 3, 4, 6, 8, 16, 32, 64)
STEP_SCALES = (0.5, 0.65, 0.8, 1.0, 1.25)
USUAL_SHAPING, MOST_SHAPING = 0.8, 4.0  # P(x) ~ exp(-shaping |x|^2 / mean |x|^2)
INVERSION = 0  # In place of a PAM size: precode so that each ADC sees one stream.
WEAK_MODE = 1e-6
MIN_GAIN_BITS = 1e-4
JUDGING_SAMPLES = 2**15
BLENDS = (0.3, 1.5)
RECIPE_LINKS = 24  # In a batch.


class Recipe(NamedTuple):
    directions: str  # Where the chains point: "modes", "matched" or "equalised".
    pam_size: int = 2  # For a free input.
    step_scale: float = 1.0
    shaping: float = 0.0
    spares: str = "usual"  # Or "copies", with interleaved thresholds; or all "staggered".
    paired: bool = False  # Whether a free input's streams aim at single ADCs, and not at modes.
    rounding: int | None = None  # Which of the combiner's `roundings`; None is the nearest.
    assigned: bool = False  # Whether subarrays take the users that suit them, and not in turn.
    seed: int = 0  # If set, of a random blend of the directions.


@dataclass(frozen=True)
class Recipes(Designer):
    name = "recipe"
    effort: float = 1.0

    def applies(self, problem: Problem) -> bool:
        return not problem.hardware.is_free

    def batch_size(self, problem: Problem) -> int:
        return RECIPE_LINKS

    def propose(self, problem: Problem, rng: np.random.Generator, hints: Hints) -> list[Design]:
        return map_items(self._searched, problem)

    def _searched(self, link: Problem) -> Design:
        space = RecipeSpace(link, self.effort)
        found = space.design(space.searched(space.textbook()))
        return replace(found, details={"evaluations": len(space.tried)})


class RecipeSpace:
    """Builds and judges the recipes for one link. `effort` multiplies the judging samples.

    With a `combiner`, the recipes choose only the input and the thresholds.
    """

    def __init__(
        self, problem: Problem, effort: float = 1.0, combiner: np.ndarray | None = None
    ) -> None:
        self.combiner = combiner
        self.problem = problem
        self.adcs = problem.adcs
        self.hardware = problem.hardware
        self.channel = problem.channel
        self.alphabets = problem.hardware.input.alphabets
        self.budget = float(power_budget(problem.snr_db))
        self.effort = effort
        self.tried: dict[Recipe, float] = {}

    def textbook(self, rounding: int | None = None) -> Recipe:
        """Only a free input leaves the textbook a choice: its precoder and its PAM."""
        if self.alphabets is not None:
            is_separable = self.adcs.count >= self.channel.shape[1]
            directions = self.hardware.combiner.starts[0] if is_separable else "modes"
            return Recipe(directions, rounding=rounding)
        best = Recipe("modes", PAM_SIZES[0], rounding=rounding)
        for size in PAM_SIZES[1:]:
            if self.bits(best._replace(pam_size=size)) < self.bits(best) + MIN_GAIN_BITS:
                break
            best = best._replace(pam_size=size)
        return best if self.hardware.is_mixed else self._vary(best, "pam_size", [INVERSION])

    def searched(self, recipe: Recipe) -> Recipe:
        kind, is_open = self.hardware.combiner, self.combiner is None
        if is_open and kind != kind.relaxed():
            recipe = max(recipe, self.textbook(0), self.textbook(1), key=self.bits)
        if is_open and self.alphabets is not None and len(kind.starts) > 1:
            recipe = self._vary(recipe, "directions", kind.starts)
        if recipe.pam_size == INVERSION:
            return recipe
        if self.alphabets is None:
            larger = PAM_SIZES[PAM_SIZES.index(recipe.pam_size) :][:3]
            shaped = [recipe._replace(pam_size=size, shaping=USUAL_SHAPING) for size in larger]
            recipe = max([recipe, *shaped], key=self.bits)
        if recipe.shaping or (self.alphabets is not None and self.hardware.input.is_shaped):
            recipe = self._vary(recipe, "shaping", [0.0, self._best_shaping(recipe)])
        recipe = self._vary(recipe, "spares", self._spares())
        if self.adcs.levels > 2 or self.hardware.thresholds.name == "free":
            recipe = self._vary(recipe, "step_scale", STEP_SCALES)
        return recipe

    def starts(self, rng: np.random.Generator, shaken: int) -> list[Design]:
        """For ascent: the choices that no gradient makes, whatever their rate as they stand."""
        if self.alphabets is not None:
            recipes = [Recipe(each, assigned=True) for each in self.hardware.combiner.starts]
        else:
            pairings = (False, True)[: 1 + self.hardware.combiner.has_weights]
            recipes = [
                Recipe("modes", size, shaping=USUAL_SHAPING / 2, paired=paired)
                for size in self._likely_pam_sizes()
                for paired in pairings
            ]
        varied = [recipe._replace(spares=spares) for spares in self._spares() for recipe in recipes]
        if not self.hardware.combiner.has_weights and len(self._spares()) == 1:
            return [self.design(recipe) for recipe in varied]
        for turn in range(shaken):
            recipe = varied[turn % len(recipes)]._replace(spares=self._spares()[-1])
            scale = (
                rng.uniform(0.1, 1) if recipe.spares == "staggered" and self.adcs.levels == 2 else 1
            )
            varied.append(recipe._replace(seed=int(rng.integers(1, 2**62)), step_scale=scale))
        return [self.design(recipe) for recipe in varied]

    def _likely_pam_sizes(self) -> list[int]:
        """Two, and about as many levels as the strongest mode's noise and its cells allow."""
        gains = self.problem.links.gains[0, : self.adcs.count]
        shares = water_filling(gains)
        used = int(np.count_nonzero(shares))
        cells = 2 ** (math.log2(self.adcs.max_cells(used)) / used)
        wanted = min(cells, 1 + math.sqrt(1 + shares[0] * gains[0] ** 2))
        nearest = sorted(PAM_SIZES, key=lambda size: abs(math.log(size / wanted)))[:3]
        return list(dict.fromkeys([*nearest, PAM_SIZES[0]]))

    def _spares(self) -> tuple[str, ...]:
        """Thresholds that all sit at zero, or all coincide, are a stationary point."""
        is_spare = self.adcs.count > self.problem.modes
        if not (is_spare and self.hardware.thresholds.name == "free"):
            return ("usual",)
        return ("usual", "copies", "staggered")

    def _best_shaping(self, recipe: Recipe) -> float:
        from scipy.optimize import minimize_scalar

        return minimize_scalar(
            lambda shaping: -self.bits(recipe._replace(shaping=shaping)),
            bounds=(0, MOST_SHAPING),
            options={"xatol": 0.05, "maxiter": 8},
        ).x

    def bits(self, recipe: Recipe) -> float:
        if recipe not in self.tried:
            samples = int(self.effort * JUDGING_SAMPLES)
            design = replace(self.design(recipe), interferers=self.problem.interference[0])
            self.tried[recipe] = rate_of(design, samples, 0, CHOOSING_STREAM).likeliest
        return self.tried[recipe]

    def _vary(self, recipe: Recipe, name: str, values: Sequence[object]) -> Recipe:
        change: Callable[..., Recipe] = recipe._replace
        best = max((change(**{name: value}) for value in values), key=self.bits)
        return best if self.bits(best) > self.bits(recipe) + MIN_GAIN_BITS else recipe

    def design(self, recipe: Recipe) -> Design:
        combiner = self._combiner(recipe) if self.combiner is None else self.combiner
        if recipe.pam_size == INVERSION:
            streams, thresholds = self._inverted(combiner)
        else:
            if self.alphabets is None:
                streams = self._precoded(combiner, recipe)
            else:
                share = self.budget / len(self.alphabets)
                streams = [self._shaped(own, recipe.shaping, share) for own in self.alphabets]
            thresholds = recipe.step_scale * self._thresholds(combiner, streams, recipe)
        return self.problem.new_design(combiner, thresholds, streams).listed_if_few()

    def _combiner(self, recipe: Recipe) -> np.ndarray:
        """Chains take the directions in turn. One that repeats a direction turns its phase."""
        import torch

        count = self.adcs.count
        is_complex = self.problem.is_complex
        channel = nearest_complex(self.channel) if is_complex else self.channel
        chains = np.arange(-(-count // (1 + is_complex)))
        wired = self.hardware.combiner.wiring(len(chains), len(channel))
        if recipe.assigned and not wired.all():
            channel = channel[
                :, assigned_users(channel * np.sqrt(self.budget / channel.shape[1]), wired)
            ]
        weights = self._directions(channel, recipe.directions)
        turns = chains // len(weights)
        rows = weights[chains % len(weights)]
        if recipe.seed:
            rng = np.random.default_rng(recipe.seed)
            blend = rng.uniform(*BLENDS) * rng.standard_normal((len(rows), len(weights), 2))
            blend = blend @ [1, 1j] / 2**0.5 if is_complex else blend[..., 0]
            rows = (
                rng.permutation(weights)[chains % len(weights)]
                + blend @ weights / len(weights) ** 0.5
            )
        if is_complex:
            is_free = replace(self.hardware, input=FREE.input).is_free
            are_copies = recipe.spares == "copies" or (recipe.spares == "usual" and is_free)
            angles = 0.5 * np.pi * turns / (turns.max() + 1) * (not are_copies)
            turned = rows * np.exp(1j * angles)[:, None]
            rows = real_form(turned[:, None]).reshape(2 * len(chains), -1)
        kind = self.hardware.combiner
        nearest = (kind if recipe.rounding is None else kind.relaxed()).project
        rows = unit_rows(nearest(torch.tensor(rows[:count])).numpy())[0]
        if recipe.rounding is None:
            return rows
        signal = self.channel * np.sqrt(self.budget / self.channel.shape[1])
        return kind.roundings(rows, signal)[recipe.rounding]

    def _directions(self, channel: np.ndarray, directions: str) -> np.ndarray:
        """Rows w, for outputs w . y."""
        if directions == "modes":
            left, singular, _ = np.linalg.svd(channel, full_matrices=False)
            return left[:, singular >= WEAK_MODE * singular[0]].conj().T
        matched = channel.conj().T
        users = channel.shape[1]
        if directions == "equalised":
            return np.linalg.solve(matched @ channel + users / self.budget * np.eye(users), matched)
        return matched

    def _shaped(self, points: np.ndarray, shaping: float, power: float) -> Stream:
        costs = np.sum(points**2, axis=1)
        weights = np.exp(-shaping * costs / costs.mean())
        probabilities = weights / weights.sum()
        return Stream(points * np.sqrt(power / (probabilities @ costs)), probabilities)

    def _precoded(self, combiner: np.ndarray, recipe: Recipe) -> list[Stream]:
        """PAM with water-filling on the modes that pass the combiner."""
        _, singular, right = np.linalg.svd(combiner, full_matrices=False)
        passed = right[singular > WEAK_MODE * singular[0]]
        passed = passed.T @ passed @ self.channel
        if self.problem.is_complex and (lifted := complex_form(passed)) is not None:
            # Each complex mode is two equal real ones: keep them as its I and Q.
            _, singular, right = np.linalg.svd(lifted, full_matrices=False)
            singular = np.sqrt(2) * np.repeat(singular, 2)
            right = np.vstack([real_form(mode[None]) / np.sqrt(2) for mode in right])
        else:
            _, singular, right = np.linalg.svd(passed, full_matrices=False)
        shares = water_filling(singular[: self.adcs.count] * np.sqrt(self.budget))
        ladder = np.linspace(-1, 1, recipe.pam_size)[:, None]
        if recipe.paired:  # The orthogonal precoder that is nearest to matching the first ADCs.
            used = np.count_nonzero(shares)
            left, _, right = np.linalg.svd(combiner[:used] @ self.channel, full_matrices=False)
            right = left @ right
        return [
            self._shaped(ladder * direction, recipe.shaping, self.budget * share)
            for direction, share in zip(right, shares, strict=False)
            if share > 0
        ]

    def _thresholds(
        self, combiner: np.ndarray, streams: list[Stream], recipe: Recipe
    ) -> np.ndarray:
        """The best quantiser for a Gaussian of each ADC's input power.

        ADCs with the same row and free thresholds interleave theirs.
        """
        path = (combiner @ self.channel).T
        noise = 1 + self.problem.leaked_powers(combiner[None])[0]
        spread = np.sqrt(noise + sum(p @ (points @ path) ** 2 for points, p in streams))
        thresholds = np.empty((len(spread), self.adcs.levels - 1))
        _, family = np.unique(combiner, axis=0, return_inverse=True)
        family *= recipe.spares != "staggered"
        kind = self.hardware.thresholds
        levels = kind.levels(self.adcs)
        for each, own in set(zip(family.tolist(), levels.tolist(), strict=True)):
            chosen = (family == each) & (levels == own)
            thresholds[chosen] = padded(kind.start(own, int(chosen.sum())), self.adcs.levels - 1)
        if recipe.spares == "staggered" and kind.mixed_levels is None:
            thresholds = np.random.default_rng(recipe.seed).permutation(thresholds)
        return spread[:, None] * thresholds

    def _inverted(self, combiner: np.ndarray) -> tuple[list[Stream], np.ndarray]:
        """Zero-forcing onto the first ADCs, each with shaped PAM and midpoint thresholds."""
        path = combiner @ self.channel
        usable = max(1, int(np.linalg.matrix_rank(path, rtol=WEAK_MODE)))
        precoder = np.linalg.pinv(path[:usable], rtol=WEAK_MODE)
        directions, norms = unit_rows(precoder.T)
        gains = np.sqrt(self.budget) / norms[:, 0] * precoder.any(axis=0)
        order = np.argsort(-gains, kind="stable")
        snr_db = np.array([self.problem.snr_db])
        receive = np.eye(usable)[None, :, order]
        link = Links.from_modes(snr_db, gains[None, order], receive, directions.T[None, :, order])
        adcs = Adcs(usable, self.adcs.levels)
        (plan,) = textbook_plans(adcs, link, one_adc_each=True)
        inner = assembled(adcs, link, 0, plan, channel=path[:usable])
        streams = list(inner.inputs)
        thresholds = self._thresholds(combiner, streams, Recipe("modes"))
        thresholds[inner.combiner.argmax(axis=1)] = inner.thresholds
        return streams, thresholds
