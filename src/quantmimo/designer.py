"""Designing receivers for given channels: the public functions behind `quantmimo design`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from quantmimo.errors import InputError
from quantmimo.evaluation.task import Task
from quantmimo.link.adc import levels_of
from quantmimo.link.channels import checked_stack
from quantmimo.link.constraints import Constraints
from quantmimo.link.design import Design
from quantmimo.link.power import PowerModel
from quantmimo.link.scenario import drawn_stack
from quantmimo.records import Record

if TYPE_CHECKING:
    from quantmimo.training.module import CoTraining

MMWAVE_PATHS = 3


def design(channel: ArrayLike, snr_db: float, **options: Any) -> Design:
    """The best design found for one channel [n_r, n_t], real or complex, at one SNR.

    The options are those of `design_many`.
    """
    if len(checked_stack(channel)) > 1 or np.ndim(snr_db):
        raise InputError("design() takes one channel and one SNR: use design_many() for more.")
    return design_many(channel, snr_db, **options)[0]


def design_many(
    channels: ArrayLike,
    snr_db: float | Sequence[float],
    *,
    adc_count: int | None = None,
    adc_levels: int | None = None,
    adc_bits: int | None = None,
    adc_thresholds: str = "free",
    receiver: str = "free",
    phase_bits: int | None = None,
    input: str = "free",
    input_order: int | None = None,
    input_shaping: bool = False,
    impairment: str | Record | None = None,
    power: PowerModel | None = None,
    error_variance: float = 0.0,
    checkpoint: "str | Path | CoTraining | None" = None,
    refine: bool = True,
    effort: float = 1.0,
    seed: int = 0,
) -> list[Design]:
    """One scored design per channel and SNR, the SNR varying fastest.

    The options are the config keys of the same names. The ADCs default to the checkpoint's, or to
    four one-bit ADCs. With `error_variance`, the channels are estimates, and the designs maximise
    the mean rate over the error. `impairment` is the name of one of ours, or its record.
    `checkpoint` is a file, or a `CoTraining` as it stands.
    """
    task = Task(
        channels,
        snr_db,
        adc_count=adc_count,
        adc_levels=levels_of(adc_levels, adc_bits),
        constraints=Constraints(
            receiver, phase_bits, adc_thresholds, input, input_order, input_shaping
        ),
        impairment=_impairment_record(impairment) if isinstance(impairment, str) else impairment,
        power=power or PowerModel(),
        error_variance=error_variance,
        checkpoint=checkpoint,
        refine=refine,
        effort=effort,
        seed=seed,
    )
    return [found for batch in task.batches() for found in batch]


def draw_channels(
    scenario: Literal["rayleigh", "mmwave"],
    *,
    receive_antennas: int,
    transmit_antennas: int,
    draws: int,
    complex: bool = False,
    paths: int = MMWAVE_PATHS,
    seed: int = 0,
) -> np.ndarray:
    """The stack [draws, n_r, n_t] that `quantmimo design scenario=...` designs for."""
    if scenario not in ("rayleigh", "mmwave"):
        raise InputError(f"scenario must be rayleigh or mmwave, not {scenario!r}.")
    shape = (draws, receive_antennas, transmit_antennas)
    return drawn_stack(shape, complex, paths if scenario == "mmwave" else None, seed)


def _impairment_record(name: str) -> Record | None:
    import yaml

    from quantmimo.packaged import config_directory

    files = {path.stem: path for path in (config_directory() / "impairment").glob("*.yaml")}
    if name not in files:
        raise InputError(f"impairment must be one of {', '.join(sorted(files))}, not {name!r}.")
    return None if name == "none" else yaml.safe_load(files[name].read_text())
