"""Designing receivers from Python: the public functions that match `quantmimo design`."""

import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from quantmimo import limits
from quantmimo.config.groups import ofdm_settings
from quantmimo.config.scenarios import fading_model
from quantmimo.detection.stage import Detection
from quantmimo.errors import InputError, require_whole
from quantmimo.evaluation.request import Request
from quantmimo.link.channel_models import (
    ChannelModel,
    drawn_stack,
)
from quantmimo.link.channels import checked_stack
from quantmimo.link.design import Design
from quantmimo.rate.figures import with_measured_gains

Function = TypeVar("Function", bound=Callable[..., Any])
MMWAVE_PATHS = 3


def _with_options(function: Function) -> Function:
    """Shows the fields of `Request` in place of `**options`, to `help` and to editors."""
    own = inspect.signature(function)
    options = list(inspect.signature(Request).parameters.values())[2:]
    vars(function)["__signature__"] = own.replace(
        parameters=[*own.parameters.values()][:2] + options
    )
    function.__doc__ = f"{function.__doc__}\n\n    {Request.__doc__}"
    return function


@_with_options
def design(channel: ArrayLike, snr_db: float, **options: Any) -> Design:
    """The best design found, with its rate.

    Args:
        channel: [n_r, n_t], real or complex.
        snr_db: 10 log10 of the power budget, over unit noise.
    """
    are_several = any(options.get(name) for name in ("designers", "baselines", "drift"))
    are_several |= options.get("adaptation") not in (None, "none")
    is_wide = options.get("subcarriers") is not None
    count = math.prod(np.shape(channel)[:-3]) if is_wide else len(checked_stack(channel))
    if count > 1 or np.ndim(snr_db) or are_several:
        raise InputError("design() gives one design, at one SNR: use design_many() for more.")
    return design_many(channel, snr_db, **options)[0]


@_with_options
def design_many(
    channels: ArrayLike, snr_db: float | Sequence[float], **options: Any
) -> list[Design]:
    """A design for each channel, each step of any drift, and each SNR, which varies fastest.

    Args:
        channels: [channels, n_r, n_t], or one matrix; real or complex.
        snr_db: One value or several.
    """
    request = Request(channels, snr_db, **options)
    searches = request.refine or {"gradient", "smoothed"} & set(request.baselines)
    if request.checkpoint is not None and not searches and request.effort != 1:
        raise InputError("effort is that of search or refinement: remove it, or set refine=True.")
    evaluation = request.evaluation()
    found: list[Design] = []
    try:
        for batch in evaluation.scored_batches():
            found += batch.designs
            found[-len(batch.designs) :] = evaluation.detected(batch).designs
    except InputError as error:
        if found:
            error.designs = found
            error.add_note(f"The {len(found)} design(s) made so far are in this error's `designs`.")
        raise
    return found


def draw_channels(
    scenario: Literal["rayleigh", "mmwave", "cdl", "umi", "uma"] | ChannelModel,
    *,
    receive_antennas: int,
    transmit_antennas: int,
    draws: int,
    complex: bool = False,
    paths: int = MMWAVE_PATHS,
    profile: str = "C",
    path_loss: bool = False,
    separate_users: bool = False,
    spread_db: float = 0.0,
    seed: int = 0,
    **ofdm: Any,
) -> np.ndarray:
    """The stack [draws, n_r, n_t] that `design` and `train` evaluate on.

    Args:
        scenario: The name of one of ours, or a model of your own.
        receive_antennas, transmit_antennas, draws, complex, paths, profile, seed: As the keys.
        path_loss, separate_users, spread_db: Likewise.
        ofdm: Those keys, such as `subcarriers`. The stack is then [draws, used, n_r, n_t].
    """
    require_whole("paths", paths, 1, limits.MAX_PATHS)
    is_own, is_urban = isinstance(scenario, ChannelModel), scenario in ("umi", "uma")
    if not (is_own or is_urban or scenario in ("rayleigh", "mmwave", "cdl")):
        raise InputError(
            f"scenario must be rayleigh, mmwave, cdl, umi, uma or a ChannelModel, not {scenario!r}."
        )
    if (path_loss and not is_urban) or (separate_users and scenario != "mmwave"):
        raise InputError("path_loss is for umi and uma, and separate_users for mmwave: remove it.")
    if not 0 <= spread_db <= limits.MAX_SPREAD_DB:
        raise InputError(f"spread_db must be from 0 to {limits.MAX_SPREAD_DB:g}, not {spread_db}.")
    band = ofdm_settings(ofdm).build()
    is_complex = complex or band is not None or not (is_own or scenario == "rayleigh")
    model = fading_model(
        is_complex,
        paths if scenario == "mmwave" else None,
        profile if scenario == "cdl" else None,
        str(scenario) if is_urban else None,
        path_loss,
        separate_users,
        spread_db,
        own=scenario if isinstance(scenario, ChannelModel) else None,
    )
    stack = drawn_stack(model, (draws, receive_antennas, transmit_antennas), is_complex, seed, band)
    return stack if band is None else band.response(stack)


def detect(design: Design, detection: Detection | str = "uncoded", *, seed: int = 0) -> Design:
    """The design, with its error rates on its own channel and hardware in `details["detection"]`.

    Args:
        design: Ours or yours.
        detection: "uncoded", "ldpc", or a `Detection`.
        seed: Of the symbols and the noise.
    """
    chosen = Detection(detection) if isinstance(detection, str) else detection
    return chosen.measured(with_measured_gains(design), seed)
