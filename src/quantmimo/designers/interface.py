"""What every way of designing has in common."""

from collections.abc import Sequence

import numpy as np

from quantmimo.link.design import Design
from quantmimo.link.problem import Problem

Hints = Sequence[list[Design]]  # Each holds a design for every link, on its own channel.


class Designer:
    """A way to design. A subclass defines `design` for one link, or `propose` for a batch.

    It sees only the `Problem`. What it returns is scored on the true channel.

    Example:
        >>> class Signs(quantmimo.Designer):
        ...     def design(self, problem, rng):
        ...         points = 10 ** (problem.snr_db / 20) * np.array([[-1.0], [1.0]])
        ...         receiver = [[1.0]], [[0.0]]
        ...         return quantmimo.Design(0, problem.channel, *receiver, points, [0.5, 0.5])
        >>> found = quantmimo.design_many([[1.0]], 10, adc_count=1, designers={"signs": Signs()})
        >>> round(found[-1].rate_bits, 3)
        0.991
    """

    name = "custom"  # Recorded as the `structure` of its designs.
    takes_wideband = False  # Whether it reads `problem.band`. If not, it is left out there.
    takes_whitened = True  # Whether a free combiner's interferers are whitened away for it.

    def design(self, problem: Problem, rng: np.random.Generator) -> Design:
        """A design for one link.

        Args:
            problem: Its `channel`, `snr_db`, `adcs` and `hardware`.
            rng: The only source of randomness.
        """
        if type(self).propose is Designer.propose:
            raise NotImplementedError("a Designer must define design(problem, rng)")
        return self.propose(problem, rng, ())[0]

    def propose(self, problem: Problem, rng: np.random.Generator, hints: Hints) -> list[Design]:
        """A design for each link of a batch.

        Args:
            problem: At most `batch_size` links, or else one channel at all its SNRs.
            rng: The only source of randomness.
            hints: Designs worth starting from. Under drift, the first are those of the last step.
        """
        return [self.design(link, rng) for link in problem]

    def beliefs(self) -> np.ndarray | None:
        """Its own estimates of the last proposal's rates, to record as `estimated_rate_bits`."""
        return None

    def applies(self, problem: Problem) -> bool:
        """Whether it suits the hardware and the size of `problem`. If not, it is left out."""
        return self.objection(problem) is None

    def objection(self, problem: Problem) -> str | None:
        """Why it does not suit `problem`, for the message that leaves it out; or None."""
        return None

    def batch_size(self, problem: Problem) -> int:
        """Links like `problem` to take at once. Results are saved after each batch."""
        return 1


def proposal(
    designer: Designer, problem: Problem, rng: np.random.Generator, hints: Hints = ()
) -> list[Design]:
    """Its designs for these links, which it may be given in their `simplified` form."""
    if not designer.takes_whitened:
        return designer.propose(problem, rng, hints)
    simplified = list(map(problem.as_hints, hints))
    return problem.restored(designer.propose(problem.simplified, rng, simplified))


def suits(designer: Designer, problem: Problem) -> bool:
    return _takes_the_band(designer, problem) and designer.applies(problem)


def objection_of(designer: Designer, problem: Problem) -> str | None:
    if not _takes_the_band(designer, problem):
        return "it is for narrowband links"
    return designer.objection(problem)


def _takes_the_band(designer: Designer, problem: Problem) -> bool:
    return designer.takes_wideband or not problem.grid.is_wide
