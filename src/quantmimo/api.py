"""Designing receivers from Python: the public functions that match `quantmimo design`."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from quantmimo import limits
from quantmimo.config.given_arrays import arrays_of
from quantmimo.config.idle_keys import design_rules, require_effect
from quantmimo.config.options import KEYS, asked, chosen, ofdm_settings
from quantmimo.config.scenarios import fading_model
from quantmimo.designers.interface import Designer
from quantmimo.detection.stage import Detection, configured_detection
from quantmimo.errors import InputError, require_whole
from quantmimo.evaluation.designing import Objects, designing
from quantmimo.evaluation.loop import Evaluation
from quantmimo.link.band import Used
from quantmimo.link.carrier_order import Order
from quantmimo.link.channel_models import ChannelModel, drawn_stack
from quantmimo.link.channels import checked_stack
from quantmimo.link.design import Design
from quantmimo.link.hardware.power import PowerModel
from quantmimo.link.objectives import Goal
from quantmimo.rates.figures import with_measured_gains
from quantmimo.rates.scored import Scoring
from quantmimo.records import Record

if TYPE_CHECKING:
    from quantmimo.learning.training.module import CoTraining

MMWAVE_PATHS = 3


def design(
    channel: ArrayLike,
    snr_db: float,
    *,
    adc_count: int | None = None,
    adc_levels: int | None = None,
    adc_bits: int | Sequence[int] | None = None,
    adc_thresholds: str | None = None,
    gain_step_db: float | None = None,
    receiver: str | None = None,
    phase_bits: int | None = None,
    connection: str | None = None,
    input: str | None = None,
    input_order: int | Sequence[int] | None = None,
    input_shaping: bool | None = None,
    input_power_control: bool | None = None,
    objective: Goal | None = None,
    impairment: str | Record | None = None,
    power: PowerModel | None = None,
    error_variance: float | None = None,
    relative_error: bool | None = None,
    estimates: ArrayLike | None = None,
    interferers: ArrayLike | None = None,
    interference_count: int | None = None,
    inr_db: float | None = None,
    interference_known: bool | None = None,
    subcarriers: int | None = None,
    used: Used | None = None,
    null_dc: bool | None = None,
    order: Order | None = None,
    checkpoint: "str | Path | CoTraining | None" = None,
    refine: bool | None = None,
    effort: float | None = None,
    detection: Detection | str | None = None,
    scoring: Scoring | None = None,
    seed: int | None = None,
    drift: float | None = None,
    steps: int | None = None,
    baselines: Sequence[str] | None = None,
    designers: Mapping[str, Designer] | None = None,
    adaptation: str | Mapping[str, Any] | None = None,
) -> Design:
    """The best design found, with its rate.

    The options are the keys of `quantmimo design`, and one that is left out has that key's default.
    Hardware that is not given is the checkpoint's, or free.

    Args:
        channel: [n_r, n_t], real or complex.
        snr_db: 10 log10 of the power budget, over unit noise.
        adc_count, adc_levels, adc_bits: Real ADCs and their size; by default four of one bit.
            `adc_bits` may list them by ADC, as `input_order` may by user.
        adc_thresholds: "free", "uniform", or "gain_control": one step for both ADCs of a chain.
        gain_step_db: With gain control, each chain's gain is a multiple of this.
        receiver, phase_bits: "free", "digital", "switches" or "phase_shifters"; the shifters'
            resolution. "hybrid" is phase shifters, with a chain for each user, uniform 2-bit ADCs
            and 16-QAM wherever no option says otherwise.
        connection: Of phase shifters: "full", or "partial" for subarrays.
        input, input_order, input_shaping: "free", "gaussian" or "qam"; the QAM's points, and
            whether it may be shaped.
        input_power_control: With QAM, whether a user may send less than its share.
        objective: "sum", the joint rate; or of the users' own rates, "min" or "proportional".
        impairment: The name of one of ours, or its config.
        power: The constants of the power model.
        error_variance: The channels are estimates, and designs maximise the mean over this error.
        relative_error: That variance is a share of each user's own mean |h|^2.
        estimates: One for each channel. Designs are made for these, and scored on the channels.
        interferers: J [n_r, count], or one for each channel: y = H x + J s + n, for a Gaussian s.
        interference_count: Or so many Rayleigh ones.
        inr_db: Scales each interferer to this power over the noise. On its own it draws one.
        interference_known: If False, the interferers are on the link, and no designer is told.
        drift, steps: Each channel drifts, and has a design for each of `steps` (by default 40).
        checkpoint, refine: A policy's file or "pretrained", and whether ascent follows it.
        effort: Multiplies the work of search or of refinement.
        baselines: Names such as "nulling" or "best_classical". Their designs follow ours.
        designers: Your own, by name. Their designs follow ours.
        detection: Also measure error rates: "uncoded", "ldpc", or a `Detection`.
        scoring: "thorough"; "quick", for the mean over a stack; or "none", to leave out the rates.
        adaptation: "pilots", or a dict of that group's keys. The channels are then the truth, and
            the closed loop is told estimates of them. For a testbed of your own, see `adapt`.
        subcarriers, used, null_dc: For a wideband link. Channels and estimates are then responses
            [carriers, n_r, n_t], or stacks of them, over all or the used subcarriers. Interferers
            are one flat matrix, or a stack of responses.
        order: Of those carriers: "centred" on DC, or "fft". None is centred or as `used` lists
            them, unless they look otherwise.
        seed: Fixes every result.

    Returns:
        A scored `Design`. Its `rate_kind` says whether the rate is exact, sampled or a lower bound.

    Raises:
        InputError: Also if the options ask for several designs, which `design_many` gives.

    Example:
        >>> best = quantmimo.design([[1.0]], 10, adc_count=1)
        >>> round(best.rate_bits, 3), best.rate_kind
        (0.991, 'exact')
    """
    options = {name: value for name, value in locals().items() if name != "channel"}
    count = math.prod(np.shape(channel)[:-3]) if subcarriers else len(checked_stack(channel))
    are_several = designers or baselines or drift or adaptation not in (None, "none")
    if count > 1 or np.ndim(snr_db) or are_several:
        raise InputError("design() gives one design, at one SNR: use design_many() for more.")
    return design_many(channel, **options)[0]


def design_many(
    channels: ArrayLike,
    snr_db: float | Sequence[float],
    *,
    adc_count: int | None = None,
    adc_levels: int | None = None,
    adc_bits: int | Sequence[int] | None = None,
    adc_thresholds: str | None = None,
    gain_step_db: float | None = None,
    receiver: str | None = None,
    phase_bits: int | None = None,
    connection: str | None = None,
    input: str | None = None,
    input_order: int | Sequence[int] | None = None,
    input_shaping: bool | None = None,
    input_power_control: bool | None = None,
    objective: Goal | None = None,
    impairment: str | Record | None = None,
    power: PowerModel | None = None,
    error_variance: float | None = None,
    relative_error: bool | None = None,
    estimates: ArrayLike | None = None,
    interferers: ArrayLike | None = None,
    interference_count: int | None = None,
    inr_db: float | None = None,
    interference_known: bool | None = None,
    subcarriers: int | None = None,
    used: Used | None = None,
    null_dc: bool | None = None,
    order: Order | None = None,
    checkpoint: "str | Path | CoTraining | None" = None,
    refine: bool | None = None,
    effort: float | None = None,
    detection: Detection | str | None = None,
    scoring: Scoring | None = None,
    seed: int | None = None,
    drift: float | None = None,
    steps: int | None = None,
    baselines: Sequence[str] | None = None,
    designers: Mapping[str, Designer] | None = None,
    adaptation: str | Mapping[str, Any] | None = None,
) -> list[Design]:
    """A design for each channel, each step of any drift, and each SNR, which varies fastest.

    Args:
        channels: [channels, n_r, n_t], or one matrix; real or complex.
        snr_db: One value or several. The other options are those of `design`.

    Returns:
        Our designs, and then those of any `baselines` and `designers`.

    Example:
        >>> [d.snr_db for d in quantmimo.design_many([[1.0]], [0, 10], adc_count=1)]
        [0.0, 10.0]
    """
    evaluation = evaluation_of(**locals())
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


def evaluation_of(
    channels: ArrayLike, snr_db: float | Sequence[float], **options: Any
) -> Evaluation:
    """What `design_many` runs, once its options have passed every check."""
    objects = {name: options.pop(name, None) for name in Objects._fields}
    arrays = {name: options.pop(name, None) for name in ("estimates", "interferers")}
    given = arrays | {"channels": channels, "checkpoint": objects["checkpoint"]}
    names = {
        name: str(v) if isinstance(v, str | Path) else name
        for name, v in given.items()
        if v is not None
    }
    users = np.shape(channels)[-1:] if options.get("receiver") == "hybrid" else ()
    request = asked(*users, snr_db=snr_db, **options, **names)
    settings = request.settings
    try:
        named = settings.model_copy(update={"designers": objects["designers"] or {}})
        require_effect(settings, request.typed, design_rules(named))
    except InputError as error:
        option_of = {key: option for option, key in KEYS.items()}
        message = re.sub(r"\w+(\.\w+)?", lambda key: option_of.get(key[0], key[0]), str(error))
        raise InputError(message) from None
    if isinstance(objects["detection"], str):
        objects["detection"] = configured_detection({"name": objects["detection"]})
    objects |= {"power": objects["power"] or settings.power.build()}
    objects |= {"designers": objects["designers"] or {}}
    return designing(request, arrays_of(settings, channels, **arrays), Objects(**objects))


def draw_channels(
    scenario: Literal["uplink", "rayleigh", "mmwave", "cdl", "umi", "uma"] | ChannelModel,
    *,
    receive_antennas: int | None = None,
    transmit_antennas: int | None = None,
    draws: int,
    complex: bool = False,
    paths: int | None = None,
    profile: str = "C",
    path_loss: bool = False,
    separate_users: bool | None = None,
    spread_db: float = 0.0,
    seed: int = 0,
    **ofdm: Any,
) -> np.ndarray:
    """The stack [draws, n_r, n_t] that `design` and `train` evaluate on.

    Args:
        scenario: The name of one of ours, or a model of your own.
        receive_antennas, transmit_antennas: The size. Only "uplink" has its own, 32 by 3.
        draws, seed: How many channels, and which.
        complex: Whether a Rayleigh channel is complex. The other scenarios always are.
        paths, separate_users: Of "mmwave": the paths, and whether each user has its own.
        profile: Of "cdl", from "A" to "E".
        path_loss: In "umi" and "uma": whether the users keep their differences in gain.
        spread_db: Each user's gain is drawn evenly over this range, about 0 dB.
        ofdm: Those keys, such as `subcarriers`. The stack is then [draws, used, n_r, n_t].

    Returns:
        The channels, as a NumPy array.

    Example:
        >>> quantmimo.draw_channels("uplink", draws=5).shape
        (5, 32, 3)
    """
    if scenario == "uplink":
        scenario, usual = "mmwave", chosen("scenario", "uplink")["scenario"]
    else:
        usual = {"paths": MMWAVE_PATHS, "separate_users": False}
    given = receive_antennas, transmit_antennas, paths, separate_users
    names = "receive_antennas", "transmit_antennas", "paths", "separate_users"
    usual |= {name: value for name, value in zip(names, given, strict=True) if value is not None}
    if missing := [name for name in names if name not in usual]:
        raise InputError(f"draw_channels needs {' and '.join(missing)}.")
    receive, transmit, paths, separate_users = (usual[name] for name in names)
    require_whole("paths", paths, 1, limits.MAX_PATHS)
    is_own, is_urban = isinstance(scenario, ChannelModel), scenario in ("umi", "uma")
    if not (is_own or is_urban or scenario in ("rayleigh", "mmwave", "cdl")):
        raise InputError(
            f"scenario must be uplink, rayleigh, mmwave, cdl, umi, uma or a ChannelModel, not "
            f"{scenario!r}."
        )
    if (path_loss and not is_urban) or (separate_users and scenario != "mmwave"):
        raise InputError("path_loss is for umi and uma, and separate_users for mmwave: remove it.")
    if not 0 <= spread_db <= limits.MAX_SPREAD_DB:
        raise InputError(f"spread_db must be from 0 to {limits.MAX_SPREAD_DB:g}, not {spread_db}.")
    keys = ofdm_settings(ofdm)
    band, has_axis = keys.build(), keys.subcarriers is not None
    is_complex = complex or has_axis or not (is_own or scenario == "rayleigh")
    model = fading_model(
        is_complex,
        paths if scenario == "mmwave" else None,
        profile if scenario == "cdl" else None,
        str(scenario) if is_urban else None,
        path_loss,
        bool(separate_users),
        spread_db,
        own=scenario if isinstance(scenario, ChannelModel) else None,
    )
    stack = drawn_stack(model, (draws, receive, transmit), is_complex, seed, band)
    return band.response(stack) if has_axis else stack


def detect(design: Design, detection: Detection | str = "uncoded", *, seed: int = 0) -> Design:
    """The design, with its error rates on its own channel and hardware in `details["detection"]`.

    Args:
        design: Ours or yours.
        detection: "uncoded", "ldpc", or a `Detection`.
        seed: Of the symbols and the noise.

    Returns:
        A copy of the design. `details["detection"]` has a record for each detector.

    Example:
        >>> found = quantmimo.detect(quantmimo.design([[1.0]], 10, adc_count=1))
        >>> found.details["detection"]["ml"]["ser"] < 0.002
        True
    """
    stage = Detection(detection) if isinstance(detection, str) else detection
    return stage.measured(with_measured_gains(design), seed)
