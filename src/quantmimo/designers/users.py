"""A user's designer, behind checks that say what is wrong with its answer."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from quantmimo.designers.interface import Designer, Hints
from quantmimo.errors import InputError, QuantmimoWarning, users_code
from quantmimo.files.designs import FIELDS
from quantmimo.files.outcomes import Outcome
from quantmimo.link.design import Design
from quantmimo.link.details import Carried, Derived, Rescored, Stated, without
from quantmimo.link.problem import Problem
from quantmimo.records import Config
from quantmimo.runtime.components import build, target_class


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
            return bool(self.designer.applies(problem))

    def objection(self, problem: Problem) -> str | None:
        with users_code(self.who):
            return self.designer.objection(problem)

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
        own = replace(problem, channels=problem.channels.copy(), snrs_db=problem.snrs_db.copy())
        with users_code(self.who):
            found = list(self.designer.propose(own, rng, hints))
            if len(found) != len(problem):
                raise InputError(f"it returned {len(found)} designs for {len(problem)} links.")
            return [_checked(*pair) for pair in zip(found, problem, strict=True)]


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
