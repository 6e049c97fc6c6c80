"""Constrained receivers of any size, each built from a recipe of a few choices.

The textbook receiver takes the usual choices. Search tries the others, one choice at a time.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from quantmimo import limits
from quantmimo.link.adc import Adcs
from quantmimo.link.channels import complex_form, power_budget, real_form
from quantmimo.link.constraints import Constraints
from quantmimo.link.design import Design
from quantmimo.link.links import Links
from quantmimo.link.modes import unit_rows
from quantmimo.link.quantisers import gaussian_quantiser
from quantmimo.link.streams import Stream, point_count
from quantmimo.rate.bounds import water_filling
from quantmimo.rate.scoring import quick_rate
from quantmimo.search import streams as stream_search

PAM_SIZES = (2, 3, 4, 6, 8, 16, 32, 64)
STEP_SCALES = (0.5, 0.65, 0.8, 1.0, 1.25)
SHAPINGS = (0.0, 0.4, 0.8, 1.2)  # P(x) ~ exp(-shaping |x|^2 / mean |x|^2)
INVERSION = 0  # In place of a PAM size: precode so that each ADC sees one stream.
WEAK_MODE = 1e-6
MIN_GAIN_BITS = 1e-4


class Recipe(NamedTuple):
    directions: str  # Where the chains point: "modes", "matched" or "equalised".
    pam_size: int = 2  # For a free input.
    step_scale: float = 1.0
    shaping: float = 0.0


class Recipes:
    """Builds and judges the recipes for one channel [n_r, n_t] at one SNR."""

    def __init__(
        self, adcs: Adcs, constraints: Constraints, channel: np.ndarray, snr_db: float, seed: int
    ) -> None:
        self.adcs = adcs
        self.constraints = constraints
        self.channel = channel
        self.snr_db = snr_db
        self.budget = float(power_budget(snr_db))
        self.seed = seed
        self.tried: dict[Recipe, float] = {}

    def textbook(self) -> Recipe:
        """Only a free input leaves the textbook a choice: its precoder and its PAM."""
        constraints = self.constraints
        if constraints.input == "qam":
            separable = self.adcs.count >= constraints.transmit
            usual = "matched" if constraints.receiver == "phase_shifters" else "equalised"
            return Recipe(usual if separable else "modes")
        best = Recipe("modes", PAM_SIZES[0])
        for size in PAM_SIZES[1:]:
            if self.bits(best._replace(pam_size=size)) < self.bits(best) + MIN_GAIN_BITS:
                break
            best = best._replace(pam_size=size)
        return self._vary(best, "pam_size", [INVERSION])

    def searched(self, recipe: Recipe) -> Recipe:
        constraints = self.constraints
        if constraints.receiver != "digital" and constraints.input == "qam":
            recipe = self._vary(recipe, "directions", ("modes", "matched", "equalised"))
        if recipe.pam_size == INVERSION:
            return recipe
        if constraints.input == "free":
            larger = PAM_SIZES[PAM_SIZES.index(recipe.pam_size) :][:3]
            shaped = [recipe._replace(pam_size=size, shaping=SHAPINGS[2]) for size in larger]
            recipe = max([recipe, *shaped], key=self.bits)
        if constraints.shaping or recipe.shaping:
            recipe = self._vary(recipe, "shaping", SHAPINGS)
        if self.adcs.levels > 2 or constraints.thresholds == "free":
            recipe = self._vary(recipe, "step_scale", STEP_SCALES)
        return recipe

    def bits(self, recipe: Recipe) -> float:
        if recipe not in self.tried:
            self.tried[recipe] = quick_rate(self.design(recipe), self.seed)
        return self.tried[recipe]

    def _vary(self, recipe: Recipe, name: str, values: Sequence[object]) -> Recipe:
        change: Callable[..., Recipe] = recipe._replace
        best = max((change(**{name: value}) for value in values), key=self.bits)
        return best if self.bits(best) > self.bits(recipe) + MIN_GAIN_BITS else recipe

    def design(self, recipe: Recipe) -> Design:
        combiner = self._combiner(recipe.directions)
        if self.constraints.input == "free" and recipe.pam_size == INVERSION:
            streams, thresholds = self._inverted(combiner)
        else:
            is_qam = self.constraints.input == "qam"
            streams = self._qam(recipe) if is_qam else self._precoded(combiner, recipe)
            thresholds = recipe.step_scale * self._thresholds(combiner, streams)
        design = Design(self.snr_db, self.channel, combiner, thresholds, streams=streams)
        return design.flattened() if point_count(streams) <= limits.MAX_POINTS else design

    def _combiner(self, directions: str) -> np.ndarray:
        """Chains take the directions in turn. One that repeats a direction turns its phase."""
        constraints = self.constraints
        count = self.adcs.count
        if constraints.receiver == "digital":
            return np.eye(count)
        channel = self._complex_channel() if constraints.is_complex else self.channel
        weights = self._directions(channel, directions)
        chains = np.arange(-(-count // (1 + constraints.is_complex)))
        turns = chains // len(weights)
        weights = weights[chains % len(weights)]
        if not constraints.is_complex:
            return unit_rows(weights)[0]
        if constraints.receiver == "phase_shifters" or constraints.thresholds == "uniform":
            weights = weights * np.exp(0.5j * np.pi * turns / (turns.max() + 1))[:, None]
        if constraints.receiver == "phase_shifters":
            phases = np.angle(weights)
            if constraints.phase_bits is not None:
                step = 2 * np.pi / 2**constraints.phase_bits
                phases = np.round(phases / step) * step
            weights = np.exp(1j * phases)
        rows = np.vstack([real_form(chain[None]) for chain in weights])
        return unit_rows(rows[:count])[0]

    def _complex_channel(self) -> np.ndarray:
        """An estimate with errors in its real form has lost its structure: take the nearest."""
        (a, b), (c, d) = (np.hsplit(half, 2) for half in np.vsplit(self.channel, 2))
        return (a + d + 1j * (c - b)) / np.sqrt(8)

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

    def _qam(self, recipe: Recipe) -> list[Stream]:
        own = self.constraints.qam_points()
        return [self._shaped(points, recipe.shaping, self.budget / len(own)) for points in own]

    def _precoded(self, combiner: np.ndarray, recipe: Recipe) -> list[Stream]:
        """PAM with water-filling on the modes that pass the combiner."""
        _, singular, right = np.linalg.svd(combiner, full_matrices=False)
        passed = right[singular > WEAK_MODE * singular[0]]
        passed = passed.T @ passed @ self.channel
        if self.constraints.is_complex and (lifted := complex_form(passed)) is not None:
            # Each complex mode is two equal real ones: keep them as its I and Q.
            _, singular, right = np.linalg.svd(lifted, full_matrices=False)
            singular = np.sqrt(2) * np.repeat(singular, 2)
            right = np.vstack([real_form(mode[None]) / np.sqrt(2) for mode in right])
        else:
            _, singular, right = np.linalg.svd(passed, full_matrices=False)
        shares = water_filling(singular[: self.adcs.count] * np.sqrt(self.budget))
        ladder = np.linspace(-1, 1, recipe.pam_size)[:, None]
        return [
            self._shaped(ladder * direction, recipe.shaping, self.budget * share)
            for direction, share in zip(right, shares, strict=False)
            if share > 0
        ]

    def _thresholds(self, combiner: np.ndarray, streams: list[Stream]) -> np.ndarray:
        """The best quantiser for a Gaussian of each ADC's input power.

        ADCs with the same row and free thresholds interleave theirs.
        """
        path = (combiner @ self.channel).T
        kind = self.constraints.thresholds
        spread = np.sqrt(1 + sum(p @ (points @ path) ** 2 for points, p in streams))
        thresholds = np.tile(
            gaussian_quantiser(self.adcs.levels, kind).thresholds, (len(spread), 1)
        )
        _, family = np.unique(combiner, axis=0, return_inverse=True)
        for members in (family == each for each in np.flatnonzero(np.bincount(family) > 1)):
            levels = members.sum() * (self.adcs.levels - 1) + 1
            if kind == "free" and levels <= limits.MAX_LEVELS:
                shared = gaussian_quantiser(int(levels), kind).thresholds
                thresholds[members] = shared.reshape(-1, members.sum()).T
        return spread[:, None] * thresholds

    def _inverted(self, combiner: np.ndarray) -> tuple[list[Stream], np.ndarray]:
        """Zero-forcing onto the first ADCs, each with shaped PAM and midpoint thresholds."""
        path = combiner @ self.channel
        usable = max(1, int(np.linalg.matrix_rank(path, rtol=WEAK_MODE)))
        precoder = np.linalg.pinv(path[:usable], rtol=WEAK_MODE)
        directions, norms = unit_rows(precoder.T)
        gains = np.sqrt(self.budget) / norms[:, 0] * precoder.any(axis=0)
        order = np.argsort(-gains, kind="stable")
        snr_db = np.array([self.snr_db])
        receive = np.eye(usable)[None, :, order]
        link = Links(snr_db, gains[None, order], receive, directions.T[None, :, order])
        adcs = Adcs(usable, self.adcs.levels)
        (plan,) = stream_search.textbook_plans(adcs, link, one_adc_each=True)
        inner = stream_search.assembled(adcs, link, 0, plan, channel=path[:usable])
        streams = list(inner.inputs)
        thresholds = self._thresholds(combiner, streams)
        thresholds[inner.combiner.argmax(axis=1)] = inner.thresholds
        return streams, thresholds
