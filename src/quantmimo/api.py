"""Designing receivers from Python: the public functions that match `quantmimo design`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import yaml
from numpy.typing import ArrayLike

from quantmimo import limits
from quantmimo.designers.interface import Designer
from quantmimo.errors import InputError, require_whole
from quantmimo.evaluation.requests import designing
from quantmimo.link.adc import levels_of
from quantmimo.link.channel_models import ChannelModel, FewPaths, Rayleigh, drawn_stack
from quantmimo.link.channels import checked_stack
from quantmimo.link.design import Design
from quantmimo.link.hardware.power import PowerModel
from quantmimo.records import Record
from quantmimo.runtime.packaged import config_directory

if TYPE_CHECKING:
    from quantmimo.training.module import CoTraining

MMWAVE_PATHS = 3


def design(channel: ArrayLike, snr_db: float, **options: Any) -> Design:
    """The best design found for one channel [n_r, n_t], real or complex, at one SNR.

    The options are those of `design_many`.
    """
    if len(checked_stack(channel)) > 1 or np.ndim(snr_db) or options.get("designers"):
        raise InputError(
            "design() returns one design, for one channel and one SNR: use design_many() for more."
        )
    return design_many(channel, snr_db, **options)[0]


def design_many(
    channels: ArrayLike,
    snr_db: float | Sequence[float],
    *,
    adc_count: int | None = None,
    adc_levels: int | None = None,
    adc_bits: int | None = None,
    adc_thresholds: str | None = None,
    receiver: str | None = None,
    phase_bits: int | None = None,
    input: str | None = None,
    input_order: int | None = None,
    input_shaping: bool | None = None,
    impairment: str | Record | None = None,
    power: PowerModel | None = None,
    error_variance: float = 0.0,
    checkpoint: "str | Path | CoTraining | None" = None,
    refine: bool = True,
    effort: float = 1.0,
    designers: Mapping[str, Designer] | None = None,
    seed: int = 0,
) -> list[Design]:
    """One scored design per channel and SNR, the SNR varying fastest.

    The options are the config keys of the same names. The ADCs default to the checkpoint's, or to
    four one-bit ADCs. With `error_variance`, the channels are estimates, and the designs maximise
    the mean rate over the error. `impairment` is the name of one of ours, or its record.
    `checkpoint` is a file, or a `CoTraining` as it stands. The designs of `designers` follow ours.
    """
    if checkpoint is not None and not refine and effort != 1:
        raise InputError("effort is that of search or refinement: remove it, or set refine=True.")
    asked = {
        "receiver": receiver,
        "phase_bits": phase_bits,
        "thresholds": adc_thresholds,
        "input": input,
        "order": input_order,
        "shaping": input_shaping,
        "impairment": impairment,
    }
    hardware: Record = {key: value for key, value in asked.items() if value is not None}
    if isinstance(impairment, str):
        hardware["impairment"] = _impairment_record(impairment)
    evaluation = designing(
        channels,
        snr_db,
        adc_count=adc_count,
        adc_levels=levels_of(adc_levels, adc_bits),
        hardware=hardware,
        power=power or PowerModel(),
        error_variance=error_variance,
        checkpoint=checkpoint,
        refine=refine,
        effort=effort,
        designers=designers or {},
        seed=seed,
    )
    return [found for batch in evaluation.batches() for found in batch.designs]


def draw_channels(
    scenario: Literal["rayleigh", "mmwave"] | ChannelModel,
    *,
    receive_antennas: int,
    transmit_antennas: int,
    draws: int,
    complex: bool = False,
    paths: int = MMWAVE_PATHS,
    seed: int = 0,
) -> np.ndarray:
    """The stack [draws, n_r, n_t] that `design` and `train` evaluate on with these keys."""
    require_whole("paths", paths, 1, limits.MAX_PATHS)
    ours = {"rayleigh": Rayleigh(complex), "mmwave": FewPaths(paths)}
    model = scenario if isinstance(scenario, ChannelModel) else ours.get(scenario)
    if model is None:
        raise InputError(f"scenario must be rayleigh, mmwave or a ChannelModel, not {scenario!r}.")
    shape = (draws, receive_antennas, transmit_antennas)
    return drawn_stack(model, shape, complex or scenario == "mmwave", seed)


def _impairment_record(name: str) -> Record | None:
    files = {path.stem: path for path in (config_directory() / "impairment").glob("*.yaml")}
    if name not in files:
        raise InputError(f"impairment must be one of {', '.join(sorted(files))}, not {name!r}.")
    return None if name == "none" else yaml.safe_load(files[name].read_text())
