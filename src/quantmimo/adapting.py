"""`quantmimo.adapt`: the closed loop on a user's own testbed."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from quantmimo import limits
from quantmimo.adaptation.loop import Loop
from quantmimo.adaptation.measurements import Measurements
from quantmimo.adaptation.testbed import Testbed
from quantmimo.config.given_arrays import arrays_of
from quantmimo.config.loop_rules import require_adaptable
from quantmimo.config.loop_settings import loop_defaults
from quantmimo.config.options import HARDWARE_KEYS, asked, hybrid, over
from quantmimo.config.scenarios import Arrays
from quantmimo.errors import InputError, require_whole
from quantmimo.evaluation.closed_loop import loop_policy
from quantmimo.evaluation.designing import scenario_of
from quantmimo.link.band import NARROW, Band, Used, band_of
from quantmimo.link.channels import checked_stack
from quantmimo.link.design import Design
from quantmimo.rates.figures import testbed_notes

LINK_OPTIONS = {*HARDWARE_KEYS, "error_variance", "relative_error", "order"} - {"impairment"}


def adapt(
    testbed: Testbed,
    channel_estimate: ArrayLike | None,
    snr_db: float,
    *,
    method: str | None = None,
    frames: int | None = None,
    pilots: int | None = None,
    check_uses: int = 8192,
    checkpoint: Any = None,
    sweep: int | None = None,
    receive_antennas: int | None = None,
    transmit_antennas: int | None = None,
    measurements: str | Path | Measurements | None = None,
    subcarriers: int | None = None,
    used: Used | None = None,
    null_dc: bool | None = None,
    seed: int = 0,
    **options: Any,
) -> Design:
    """Tunes a receiver on a testbed, from the outputs that pilots give.

    Args:
        testbed: The hardware, or its simulator.
        channel_estimate: [n_r, n_t], or on a wide band a response [used, n_r, n_t]. With None, the
            first frames sweep for the users.
        snr_db: 10 log10 of the power that is sent, over unit noise.
        method: "policy", "reinforce", "bayesian" or "cancelling". By default the policy if there
            is a checkpoint, and else "bayesian".
        frames, pilots: It sends at most their product, in time samples: by default 64 x 128, or
            96 x 128 on a wide band, and 1,200 x 128 for "reinforce". The first frames measure
            each chain's own gain and phase.
        check_uses: Further uses, which choose nothing and give the rate. With 0 there is none.
        checkpoint: Of `quantmimo train adaptation=pilots`, in place of the policy that ships.
        sweep, receive_antennas, transmit_antennas: Without an estimate: how many of the frames
            sweep, by default half and at most 32 (64 on a wide band), and the
            link's size.
        measurements: A file that keeps each measurement. Repeating the call goes on from it, once
            a few of its pilots have shown that the testbed is the same.
        subcarriers, used, null_dc: For a wide band, as in `design`.
        seed: Fixes the pilots, and the `rng` that the testbed gets.
        options: The hardware, `objective` and `error_variance`, as in `design`. By default the
            checkpoint's; or phase shifters with a chain for each user, uniform 2-bit ADCs, 16-QAM,
            and a relative error of 0.1. `bayesian` and `reinforce` take those sections of
            `adaptation`.

    Returns:
        The design to command, with the estimate as its channel. Its rate is a lower bound.

    Raises:
        InputError: If the testbed fails. Give the error's `measurements` to go on from there.

    Example:
        >>> channel = quantmimo.draw_channels("uplink", draws=1)[0]
        >>> bench = quantmimo.SimulatedTestbed(channel)
        >>> tuned = quantmimo.adapt(bench, channel, 10, method="policy", frames=8)
        >>> tuned.rate_kind, tuned.details["pilot_uses"]
        ('lower_bound', 1024)
    """
    if not callable(getattr(testbed, "measure", None)) or isinstance(testbed, type):
        raise InputError("testbed must be an instance of a subclass of quantmimo.Testbed.")
    sections: dict[str, Any] = {
        key: options.pop(key) for key in ("bayesian", "reinforce") if key in options
    }
    if unknown := options.keys() - LINK_OPTIONS:
        raise InputError(f"adapt has no option {min(unknown)}: a testbed brings its own faults.")
    options |= {"subcarriers": subcarriers, "used": used, "null_dc": null_dc}
    band = band_of(subcarriers, used, bool(null_dc))
    given = _estimate(channel_estimate, receive_antennas, transmit_antennas, sweep, band)
    is_stack = math.prod(given.shape[: -2 if band is None else -3]) > 1
    if np.ndim(snr_db) or is_stack or isinstance(method, list | tuple):
        raise InputError(
            "adapt tunes one receiver: give one snr_db, one channel_estimate and one method, and "
            "call it again for each other."
        )
    if channel_estimate is None and (idle := options.keys() & {"error_variance", "relative_error"}):
        raise InputError(f"{min(idle)} has no effect without a channel_estimate: remove it.")
    budget = {"frames": frames, "pilots": pilots, "sweep": sweep or 0, "check_uses": check_uses}
    keys = {"method": method, **budget, **sections}
    request = asked(
        channels="channel_estimate", snr_db=snr_db, seed=seed, adaptation=keys, **options
    )
    settings = request.settings.pilots
    assert settings is not None
    if request.settings.csi.relative and not request.settings.csi.error_variance:
        raise InputError("relative_error has no effect without error_variance: remove it.")
    if channel_estimate is None and sweep is None:
        half = max(1, settings.frames_for(method or "bayesian", band or NARROW) // 2)
        most = loop_defaults(band or NARROW).swept_frames
        settings = settings.model_copy(update={"sweep": min(half, most)})
    estimate = arrays_of(request.settings, given, None, None).channels.astype(complex)
    if checkpoint is None:
        request = request._replace(settings=over(hybrid(given.shape[-1]), *request))
    scenario, saved = scenario_of(request, Arrays(estimate), checkpoint)
    agent = None
    if saved is not None:
        scenario = replace(saved.fitted(scenario), miscalibration=None, impairment=None)
        agent = saved.agent_for(scenario.example())
        if not scenario.error_variance:
            scenario = replace(scenario, knowledge=saved.settings.csi.build())
    require_adaptable(settings, scenario, has_testbed=True, has_policy=agent is not None)
    policy = loop_policy(agent, settings.method or (), scenario.example())
    (name,) = settings.methods(policy is not None)
    if idle := sections.keys() - {name}:
        raise InputError(f"{min(idle)} has no effect, as the method is {name}: remove it.")
    link = scenario.problem(scenario.stored(np.arange(1)).true, snr_db)
    kept = measurements if isinstance(measurements, Measurements) else Measurements(measurements)
    try:
        loop = Loop(link, testbed, name, settings, policy, seed, kept)
        list(loop.frames(loop.budget.tuning))
        design = loop.checked()
    except InputError as error:
        error.measurements = kept
        error.add_note(f"{len(kept.records)} measurement(s) are kept, in its `measurements`.")
        raise
    details = design.details | testbed_notes(design, scenario.hardware)
    return replace(design, method=name, details=details)


def _estimate(
    given: ArrayLike | None,
    antennas: int | None,
    users: int | None,
    sweep: int | None,
    band: Band | None,
) -> np.ndarray:
    """Without one, a stand-in of the right size, which the sweep replaces."""
    if given is not None:
        if antennas or users or sweep:
            raise InputError("sweep and the antennas are for channel_estimate=None: remove them.")
        return checked_stack(given) if band is None else np.asarray(given)
    if antennas is None or users is None or sweep == 0:
        raise InputError(
            "Without an estimate, give receive_antennas and transmit_antennas, and a sweep above 0."
        )
    for name, size in (("receive_antennas", antennas), ("transmit_antennas", users)):
        require_whole(name, size, 1, limits.MAX_ANTENNAS // 2)
    return np.tile(np.eye(antennas, users, dtype=complex), ((band or NARROW).used, 1, 1))
