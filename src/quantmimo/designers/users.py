"""A user's designer, behind checks that say what is wrong with its answer."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import fields, replace

import numpy as np
from numpy.typing import ArrayLike

from quantmimo.designers.completion import completed
from quantmimo.designers.guides import guide_for
from quantmimo.designers.interface import Designer, Hints
from quantmimo.designers.rivals.fitting import array_of
from quantmimo.errors import InputError, QuantmimoWarning, users_code
from quantmimo.files.designs import FIELDS
from quantmimo.files.outcomes import Outcome
from quantmimo.link.channels import nearest_complex
from quantmimo.link.design import Design
from quantmimo.link.details import Carried, Derived, Rescored, Stated, without
from quantmimo.link.problem import Problem
from quantmimo.records import Config
from quantmimo.runtime.components import build, target_class


class UsersProblem(Problem):
    """What your `Designer` is told of a link. It never holds the true channel.

    Attributes:
        complex_channel, snr_db: The link as it is known. `channel` is its real form.
        adcs: Their `count` and `levels`.
        hardware: The kinds of `combiner`, `thresholds` and `input`, each with its `name` and keys.
        objective: "sum", "min" or "proportional".
        error_variance, knowledge: The CSI error. `knowledge.draw(rng, channel)` is a likely truth.
        impairment: Its config, or None for ideal hardware.
        interferers: R [1, n_r, sources] in real form, or None: the noise has the covariance
            I + R R^T. With a free combiner the channel is whitened instead.
        band: On a wide band. A designer runs there only if it sets `takes_wideband`.

    Example:
        >>> class Matched(quantmimo.Designer):
        ...     def design(self, problem, rng):
        ...         return problem.complete(problem.complex_channel.conj().T)
        >>> mine = {"matched": Matched()}
        >>> found = quantmimo.design_many([[1j], [1]], 0, receiver="hybrid", designers=mine)
        >>> found[-1].method, round(found[-1].rate_bits, 1)
        ('matched', 1.4)
    """

    @property
    def complex_channel(self) -> np.ndarray:
        """[n_r, n_t], or on a wide band [used, n_r, n_t]: as `design` takes it."""
        channel = nearest_complex(self.channel) if self.is_complex else self.channel
        return self.grid.response(channel).reshape(*self.grid.axis(), len(channel), -1)

    def complete(self, chains: ArrayLike) -> Design:
        """A whole design from a combiner, with all else chosen as for our own rivals.

        Args:
            chains: Weights [chains, n_r]. Chain c puts out chains[c] . y, with no conjugate. They
                are moved to the nearest that the hardware allows.

        Returns:
            The design, with each chain's turn, the thresholds and the input that suit it.
        """
        if self.hardware.combiner.adc_count(1):
            raise InputError("A digital receiver has no combiner to give: set receiver=hybrid.")
        array, weights = array_of(self), np.asarray(chains)
        if weights.shape != array.wired.shape or not np.isfinite(weights).all():
            raise InputError(
                f"complete takes finite weights [chains, n_r] = {list(array.wired.shape)}, not "
                f"an array of shape {list(weights.shape)}."
            )
        if np.iscomplexobj(weights) and not self.is_complex:
            raise InputError("This link is real, so complete takes real weights.")
        weights = array.nearest(weights.astype(array.channels.dtype))
        return guide_for(self).finished(completed(self, array, weights[None])[0], self)


class Checked(Designer):
    def __init__(self, name: str, designer: Designer) -> None:
        self.name = name
        self.designer = designer
        self.proposed = 0
        self.takes_wideband = getattr(designer, "takes_wideband", False)
        self.who = f"The designer {name} ({type(designer).__name__})"
        if not isinstance(designer, Designer):
            raise InputError(f"{self.who} is no instance of quantmimo.Designer.")

    def applies(self, problem: Problem) -> bool:
        with users_code(self.who):
            return bool(self.designer.applies(_for_users(problem)))

    def objection(self, problem: Problem) -> str | None:
        with users_code(self.who):
            return self.designer.objection(_for_users(problem))

    def beliefs(self) -> np.ndarray | None:
        with users_code(self.who):
            beliefs = self.designer.beliefs()
            if beliefs is not None and np.shape(beliefs) != (self.proposed,):
                shape = list(np.shape(beliefs))
                raise InputError(f"its beliefs have the shape {shape}, for {self.proposed} links.")
            return None if beliefs is None else np.asarray(beliefs, dtype=float)

    def batch_size(self, problem: Problem) -> int:
        with users_code(self.who):
            return int(self.designer.batch_size(problem))

    def propose(self, problem: Problem, rng: np.random.Generator, hints: Hints) -> list[Design]:
        self.proposed = len(problem)
        own = _for_users(problem)
        with users_code(self.who):
            found = list(self.designer.propose(own, rng, hints))
            if len(found) != len(problem):
                raise InputError(f"it returned {len(found)} designs for {len(problem)} links.")
            return [_checked(*pair) for pair in zip(found, problem, strict=True)]


def _for_users(problem: Problem) -> UsersProblem:
    """With arrays of its own, which a designer may change."""
    given = {each.name: getattr(problem, each.name) for each in fields(problem)}
    return UsersProblem(**given | {key: given[key].copy() for key in ("channels", "snrs_db")})


def configured_designers(records: Mapping[str, Config | None]) -> dict[str, Designer]:
    designers = {}
    for name, record in records.items():
        if record:
            kind = target_class(f"designers.{name}", record, Designer)
            with users_code(f"The designer {name}"):
                designers[name] = build(f"designers.{name}", kind, record)
    return designers


def _checked(design: object, link: Problem) -> Design:
    """The arrays alone count. The channel, the SNR and every figure are ours to state."""
    if not isinstance(design, Design):
        raise InputError(f"it returned a {type(design).__name__}, not a quantmimo.Design.")
    if design.adcs != link.adcs:
        raise InputError(
            f"it returned {design.adcs.count} ADCs of {design.adcs.levels} levels, and the link "
            f"has {link.adcs.count} of {link.adcs.levels}."
        )
    own = without(design.details, Derived, Rescored, Carried, Stated)
    if taken := sorted(own.keys() & {*FIELDS, *Outcome._fields}):
        message = f"A designer's notes cannot replace a record's own {', '.join(taken)}: left out."
        warnings.warn(message, QuantmimoWarning, stacklevel=1)
    notes = {key: v for key, v in own.items() if key not in taken}
    details = json.loads(json.dumps(notes, default=lambda array: array.tolist()))
    return replace(
        design,
        channel=link.channel,
        snr_db=link.snr_db,
        interferers=None,
        faults=None,
        band=link.band,
        details=details,
    )
