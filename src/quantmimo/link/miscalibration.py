"""Fixed errors in the combiner's weights, which no designer is told."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from quantmimo.errors import InputError
from quantmimo.link.arrays import Array, library
from quantmimo.records import Record

NAME = "miscalibration"
MOST = {"phase_deg": 180.0, "gain_db": 20.0}


@dataclass(frozen=True)
class Miscalibration:
    """Each weight is multiplied by 10^(g / 20) exp(j p), for Gaussian g and p of these rms."""

    phase_deg: float = 15.0
    gain_db: float = 1.0

    @classmethod
    def of(cls, record: Record | None) -> "Miscalibration | None":
        """From an impairment's config, if it is of this kind."""
        if record is None or record.get("name") != NAME or "_target_" in record:
            return None
        keys = {key: value for key, value in record.items() if key != "name"}
        for key, value in keys.items():
            if key not in MOST:
                raise InputError(f"impairment.{key} is no key of {NAME}: remove it.")
            if not (isinstance(value, int | float) and 0 <= value <= MOST[key]):
                raise InputError(
                    f"impairment.{key} must be from 0 to {MOST[key]:g}, not {value!r}."
                )
        return cls(**keys)

    @property
    def log_spreads(self) -> tuple[float, float]:
        """Of the real and the imaginary part of a fault's logarithm."""
        return self.gain_db * math.log(10) / 20, math.radians(self.phase_deg)

    def draw(self, rng: np.random.Generator, chains: int, antennas: int) -> np.ndarray:
        """[chains, antennas], complex."""
        gains, phases = rng.standard_normal((2, chains, antennas))
        return np.exp(self.log_spreads[0] * gains + 1j * self.log_spreads[1] * phases)


def faulted(rows: Array, faults: Array) -> Any:
    """Real rows [..., n_q, n_r], with each complex weight times its fault [..., n_q, antennas]."""
    antennas = faults.shape[-1]
    if antennas == rows.shape[-1]:
        return rows * faults.real
    real, minus_imaginary = rows[..., :antennas], rows[..., antennas:]
    halves = [
        real * faults.real + minus_imaginary * faults.imag,
        minus_imaginary * faults.real - real * faults.imag,
    ]
    return library(rows).concatenate(halves, axis=-1)
