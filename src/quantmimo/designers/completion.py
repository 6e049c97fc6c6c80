"""From a combiner's weights to a whole design, with the thresholds and the input that suit it."""

import numpy as np

from quantmimo.designers.interface import suits
from quantmimo.designers.recipes import Recipes, RecipeSpace
from quantmimo.designers.rivals.array import Array
from quantmimo.designers.rivals.fitting import combiners_of, qam_thresholds
from quantmimo.link.design import Design
from quantmimo.link.problem import Problem
from quantmimo.runtime.compiled import map_items


def completed(problem: Problem, array: Array, weights: np.ndarray) -> list[Design]:
    """From [links, chains, antennas]. On a wide band, the steps are for a linear decoder."""
    combiners = combiners_of(problem, array, weights)
    sent = problem.hardware.input
    if sent.alphabets is None or (sent.is_shaped and suits(Recipes(), problem)):
        return map_items(_with_shaped_input, zip(problem, combiners, strict=True))
    return problem.qam_designs(combiners, qam_thresholds(problem, combiners), listed=True)


def _with_shaped_input(given: tuple[Problem, np.ndarray]) -> Design:
    """The precoder, the PAM, its shaping and the step are the best of the usual recipes."""
    space = RecipeSpace(given[0], combiner=given[1])
    return space.design(space.searched(space.textbook()))
