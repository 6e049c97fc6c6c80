"""From settings to a checked `Scenario`, for every command and for Python."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from quantmimo import limits
from quantmimo.config.checking import validated
from quantmimo.config.link_settings import LinkSettings, OfdmSettings, ScenarioSettings
from quantmimo.errors import InputError, refuse, users_code
from quantmimo.files.channel_files import Reading, load_channels, load_interferers
from quantmimo.link.adc import Adcs
from quantmimo.link.band import NARROW, Band
from quantmimo.link.cdl import Cdl
from quantmimo.link.channel_models import (
    ChannelModel,
    FewPaths,
    Rayleigh,
    SeparateUsers,
    UnequalUsers,
    drawn_stack,
)
from quantmimo.link.channels import (
    checked_stack,
    power_budget,
    real_singular_values,
    require_snr,
    require_workable_gain,
)
from quantmimo.link.hardware.hardware import Hardware
from quantmimo.link.interference import USUAL_INR_DB, Interferers, at_power
from quantmimo.link.knowledge import PERFECT, ChannelKnowledge
from quantmimo.link.scenario import Scenario
from quantmimo.link.urban import Urban
from quantmimo.rates.bounds import warn_if_faint
from quantmimo.records import Config, Record
from quantmimo.refusals import require_compatible
from quantmimo.runtime.components import build, target_class

FAINTEST_INR_DB = -30.0  # A weaker interferer does nothing, and is surely in other units.
# Beside a normalised channel, interferers are plainly in the noise's units if they are audible,
# and normalising either changes little or they are too far above the channel to share its units.
AUDIBLE_INR_DB, SMALL_CHANGE_DB, FAR_ABOVE_DB = -10.0, 10.0, 50.0


class Arrays(NamedTuple):
    """Stacks in the band's columns: from files, from Python, or as a checkpoint keeps them."""

    channels: np.ndarray
    is_complex: bool = False  # Whether the channels and estimates are a complex link's real form.
    estimates: np.ndarray | None = None
    interferers: np.ndarray | None = None  # Not in real form. None: as the settings say.


def build_scenario(
    settings: LinkSettings,
    snrs_db: Sequence[float],
    arrays: Arrays,
    adc_count: int | None = None,
    draws_more: bool = False,
) -> Scenario:
    """Only a scenario that `draws_more` channels, as training does, keeps its model."""
    channels, is_real_form, estimates, interferers = arrays
    if settings.scenario.complex and not is_real_form:
        channels = channels.astype(complex, copy=False)
    is_complex = is_real_form or np.iscomplexobj(channels)
    if interferers is None:
        receive = channels.shape[1] // (1 + is_real_form)
        interferers = given_interferers(settings, len(channels), receive, is_complex)
    return checked_scenario(
        channels,
        snrs_db,
        settings.hardware,
        settings.adc.count if settings.adc.is_listed else adc_count,
        settings.adc.build(),
        is_real_form,
        settings.csi.build(),
        estimates,
        interferers,
        hides_interferers=not settings.interference.known,
        objective=settings.objective,
        impairment=settings.impairment_record,
        miscalibration=settings.miscalibration,
        band=settings.ofdm.build(),
        drift=settings.scenario.drift,
        model=channel_model(settings.scenario) if draws_more else None,
        interferer_model=interferer_model(settings, is_complex) if draws_more else None,
    )


def checked_scenario(
    channels: ArrayLike,
    snrs_db: Sequence[float],
    hardware: Hardware,
    adc_count: int | None,
    usual: Adcs,
    is_complex: bool = False,
    knowledge: ChannelKnowledge = PERFECT,
    estimates: ArrayLike | None = None,
    interferers: ArrayLike | None = None,
    **fields: Any,
) -> Scenario:
    """Without `adc_count`, the combiner may set it. `is_complex` marks channels in real form."""
    band: Band = fields.get("band", NARROW)
    pool = checked_stack(channels, used=band.used)
    for snr_db in snrs_db:
        require_snr(snr_db)
    require_workable_gain(pool, max(snrs_db))
    is_complex = is_complex or np.iscomplexobj(pool)
    antennas = Scenario(pool, usual, 1, band=band).antennas
    if adc_count is None:
        adc_count = hardware.combiner.adc_count(antennas[0]) or usual.count
    adcs = Adcs(adc_count, usual.levels)
    knowledge = replace(knowledge, is_circular=is_complex)
    tied = hardware.on(adcs, antennas, is_complex, band)
    scenario = Scenario(pool, adcs, 1, tied, is_complex, knowledge, **fields)
    require_compatible(scenario.features)
    if (lagged := band.subcarriers * (adcs.count // 2) ** 2) > limits.MAX_LAGGED_ENTRIES:
        raise InputError(
            f"Subcarriers x chains^2 is {lagged:,}, and the limit is "
            f"{limits.MAX_LAGGED_ENTRIES:,}: use fewer subcarriers or ADCs.",
            fix=[f"ofdm.subcarriers={limits.MAX_LAGGED_ENTRIES // (adcs.count // 2) ** 2}"],
        )
    if estimates is not None:
        scenario = replace(
            scenario, estimates=_checked_estimates(estimates, scenario, max(snrs_db))
        )
    if interferers is not None:
        scenario = replace(scenario, interferers=_checked_interferers(interferers, scenario))
    modes = scenario.usable_modes(snrs_db)
    gains = real_singular_values(pool) * np.sqrt(power_budget(max(snrs_db)))
    warn_if_faint(gains[gains.any(axis=1), :modes])
    return replace(scenario, modes=modes)


def _checked_estimates(estimates: ArrayLike, scenario: Scenario, snr_db: float) -> np.ndarray:
    stack, pool = checked_stack(estimates, used=scenario.band.used), scenario.pool
    require_workable_gain(stack, snr_db)
    if stack.shape != pool.shape or np.iscomplexobj(stack) > np.iscomplexobj(pool):
        raise InputError(
            f"The estimates are {stack.dtype} of shape {list(stack.shape)}, and the channels "
            f"{pool.dtype} of shape {list(pool.shape)}: give one estimate for each channel."
        )
    return stack.astype(pool.dtype, copy=False)


def _checked_interferers(interferers: ArrayLike, scenario: Scenario) -> np.ndarray:
    """Without columns, if they have no power."""
    stack = checked_stack(interferers, True, scenario.band.used)
    (matrices, rows, count), (_, receive, _) = stack.shape, scenario.shape(1)
    count //= scenario.band.used
    faults = {
        f"The interferers have {rows} row(s), and the channel {receive}: give J a row for each "
        "receive antenna, and a column for each interferer.": rows != receive,
        f"{matrices} matrices of interferers for {len(scenario.pool)} channel(s): give one, or one "
        "for each.": matrices not in (1, len(scenario.pool)),
        f"{count} interferers: use {limits.MAX_INTERFERERS} or fewer.": count
        > limits.MAX_INTERFERERS,
        f"An interferer is over {limits.MAX_INR_DB:g} dB above the noise: scale J down.": (
            np.mean(np.abs(stack) ** 2, axis=1).max() / scenario.band.used
            > 1.01 * 10 ** (limits.MAX_INR_DB / 10)
        ),
        "The interferers are complex, and the channel is real: set scenario.complex=true.": (
            np.iscomplexobj(stack) and not scenario.is_complex
        ),
    }
    refuse([InputError(reason) for reason, holds in faults.items() if holds])
    return (
        stack.astype(complex if scenario.is_complex else float) if stack.any() else stack[..., :0]
    )


def given_estimates(settings: LinkSettings) -> np.ndarray | None:
    """Read with the keys of `channel`, and scaled by the factors that normalise the channels."""
    file, keys = settings.csi.estimate_file, settings.channel.model_dump()
    if file is None:
        return None
    if keys["file"] is None or keys["missing"] == "skip":
        raise InputError(
            "csi.estimate_file needs the true channels in channel.file, and all of them: "
            "channel.missing=skip would part the pairs."
        )
    if Path(file).expanduser().resolve() == Path(keys["file"]).expanduser().resolve():
        raise InputError(
            "csi.estimate_file is read with the keys of channel, so channel.file itself would give "
            "the truths again: save the estimates in a file of their own."
        )
    raw: Record = keys | {"normalize": False}
    paired: Record = raw | {"file": file}
    try:
        estimates = _in_columns(settings.ofdm, paired)
    except InputError as error:
        raise InputError(f"csi.estimate_file: {error}") from error
    if not keys["normalize"]:
        return estimates
    before, after = (
        np.abs(_in_columns(settings.ofdm, each)).max(axis=(1, 2), keepdims=True)
        for each in (raw, keys)
    )
    is_paired = len(estimates) == len(before)  # If not, the scenario's check says so.
    return estimates * (after / np.where(before > 0, before, 1) if is_paired else 1)


def _in_columns(ofdm: OfdmSettings, keys: Record) -> np.ndarray:
    if ofdm.subcarriers is None:  # The file then has no axis for them.
        return load_channels(**keys)
    band = ofdm.build()
    grid: Record = {"subcarriers": band.subcarriers, "used": band.stated}
    if keys["delays"] is not None:
        grid["spacing_khz"] = band.spacing_hz / 1e3
    return band.columns(load_channels(**keys, **grid))


def given_arrays(settings: LinkSettings, draws: int = 0) -> Arrays:
    """The files' stacks, or so many `draws` of a fading channel, or else the identity."""
    scenario, band = settings.scenario, settings.ofdm.build()
    size = scenario.receive_antennas, scenario.transmit_antennas
    if settings.channel.file is not None:
        channels = _in_columns(settings.ofdm, settings.channel.model_dump())
    elif draws and (model := channel_model(scenario)):
        channels = drawn_stack(model, (draws, *size), scenario.complex, settings.seed, band)
    else:
        band.require_size(*size)
        channels = np.tile(np.eye(*size)[None], band.used)
    return Arrays(channels, estimates=given_estimates(settings))


def channel_model(scenario: ScenarioSettings) -> ChannelModel | None:
    if not scenario.fading:
        return None
    own = None
    if scenario.model:
        kind = target_class("scenario.model", scenario.model, ChannelModel)
        with users_code("The channel model"):
            own = build("scenario.model", kind, scenario.model)
    keys = {"paths", "profile", "cell", "path_loss", "separate_users", "spread_db"}
    return fading_model(scenario.complex, own=own, **scenario.model_dump(include=keys))


def fading_model(
    is_complex: bool,
    paths: int | None = None,
    profile: str | None = None,
    cell: str | None = None,
    path_loss: bool = False,
    separate_users: bool = False,
    spread_db: float = 0.0,
    own: ChannelModel | None = None,
) -> ChannelModel:
    """A user's `own`, or the one that the keys of `scenario` describe."""
    model: ChannelModel = Rayleigh(is_complex)
    if own is not None:
        model = own
    elif cell:
        model = Urban(cell, path_loss)
    elif profile:
        model = Cdl(profile)
    elif paths:
        model = SeparateUsers(FewPaths(paths)) if separate_users else FewPaths(paths)
    return UnequalUsers(model, is_complex, spread_db) if spread_db else model


def interferer_model(settings: LinkSettings, is_complex: bool) -> Interferers | None:
    """For `interference.count`. Without fading, they are Rayleigh."""
    if not settings.interference.count:
        return None
    model = channel_model(settings.scenario) or Rayleigh(is_complex)
    inr_db = settings.interference.inr_db
    return Interferers(model, is_complex, USUAL_INR_DB if inr_db is None else inr_db)


def given_interferers(
    settings: LinkSettings, draws: int, receive: int, is_complex: bool
) -> np.ndarray | None:
    """The file's, or as many seeded draws: [1 or draws, n_r, count], in the band's columns."""
    band, keys, channel = settings.ofdm.build(), settings.interference, settings.channel
    if model := interferer_model(settings, is_complex):
        return drawn_stack(model, (draws, receive, keys.count), is_complex, settings.seed, band)
    if keys.file is None:
        return None
    paths = [Path(each.file or "").expanduser().resolve() for each in (keys, channel)]
    if paths[0] == paths[1] and keys.key in (None, channel.key) and keys.select == channel.select:
        raise InputError(
            "interference.file also holds the channel: say which part of it holds the "
            "interferers, with interference.key or interference.select."
        )
    reading = Reading(**keys.model_dump(include=set(Reading._fields)))
    stack = load_interferers(keys.file, reading, band if settings.ofdm.subcarriers else None)
    response = band.response(stack)
    if keys.axes is None and len(stack) == 1:
        channels = settings.scenario.draws if settings.scenario.fading else draws
        order = "draw,rx" if stack.shape[1] == channels else "rx,draw"
        advice = f"set 'interference.axes=[rx,tx]', or else 'interference.axes=[{order}]'"
        require_plain_interferers(response.shape[2:], channels, receive, advice)
    if keys.inr_db is None:
        _require_noise_units(response, settings)
        return stack
    return band.columns(at_power(response, keys.inr_db))


def require_plain_interferers(
    shape: tuple[int, ...], channels: int, receive: int, advice: str
) -> None:
    """Refuses a matrix of interferers that could also be a stack with one for each channel."""
    if channels > 1 and shape in ((channels, receive), (receive, channels)):
        raise InputError(
            f"Interferers of shape {list(shape)} may be the same ones on every channel, or one for "
            f"each of the {channels} channels: {advice}."
        )


def _require_noise_units(response: np.ndarray, settings: LinkSettings) -> None:
    """A file's interferers need a stated power, unless their own is plainly over the noise."""
    if not response.any():
        return
    strongest_db = 10 * np.log10(np.mean(np.abs(response) ** 2, axis=(1, 2)).max())
    is_plain = strongest_db > FAINTEST_INR_DB
    if settings.channel.normalize and settings.channel.file is not None:
        raw = _in_columns(settings.ofdm, settings.channel.model_dump() | {"normalize": False})
        channel_db = 10 * np.log10(np.mean(np.abs(raw) ** 2))
        is_apart = abs(channel_db) < SMALL_CHANGE_DB or strongest_db > channel_db + FAR_ABOVE_DB
        is_plain = strongest_db > AUDIBLE_INR_DB and is_apart
    if not is_plain:
        raise InputError(
            f"The strongest interferer in interference.file has a mean |j|^2 of {strongest_db:.0f} "
            "dB, which may be in the channel's units and not the noise's: give each one's power "
            "over the noise, with interference.inr_db.",
            fix=[f"interference.inr_db={USUAL_INR_DB:g}"],
        )


def user_count(config: Config) -> int:
    """The transmit antennas of a command's link. Its file is read quietly, as it is read again."""
    keys: Config = {"baselines": []} | {
        k: v for k, v in config.items() if k in LinkSettings.model_fields
    }
    settings = validated(LinkSettings, keys)
    if settings.channel.file is None:
        return settings.scenario.transmit_antennas
    logging.disable(logging.WARNING)
    try:
        channels = _in_columns(settings.ofdm, settings.channel.model_dump())
    finally:
        logging.disable(logging.NOTSET)
    return channels.shape[2] // settings.ofdm.build().used
