"""Designing receivers for given channels: the work behind `quantmimo design`."""

import logging
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from quantmimo.errors import InputError
from quantmimo.link.adc import Adcs
from quantmimo.link.channels import checked_channels, require_snr, require_workable_gain
from quantmimo.link.design import Design
from quantmimo.link.modes import Links, Solution
from quantmimo.link.scenario import Scenario
from quantmimo.rate.bounds import unquantised_bits, upper_bound
from quantmimo.rate.scoring import expected_rate, score
from quantmimo.search.best import best_solution
from quantmimo.search.classical import classical

log = logging.getLogger(__name__)
NIL_BITS = 1e-3
MANY_LINKS = 60
# Where a rate has no closed form: samples for all designs together, and the range for each.
SCORING_BUDGET, SCORING_SAMPLES = 2**27, (2**17, 2**24)


def design(channel: ArrayLike, snr_db: float, **options: Any) -> Design:
    """The best design found for one channel [n_r, n_t], real or complex, at one SNR.

    The options are those of `design_many`.
    """
    if len(checked_channels(channel)) > 1 or np.ndim(snr_db):
        raise InputError("design() takes one channel and one SNR: use design_many() for more.")
    return design_many(channel, snr_db, **options)[0]


def design_many(
    channels: ArrayLike,
    snr_db: float | Sequence[float],
    *,
    adc_count: int | None = None,
    adc_levels: int | None = None,
    error_variance: float = 0.0,
    checkpoint: str | Path | None = None,
    refine: bool = True,
    effort: float = 1.0,
    seed: int = 0,
) -> list[Design]:
    """One scored design per channel and SNR, the SNR varying fastest.

    The ADCs default to the checkpoint's, or to four one-bit ADCs. With `error_variance`, the
    channels are estimates, and the designs maximise the mean rate over the error.
    """
    scenario = Scenario(checked_channels(channels), error_variance=error_variance)
    snrs = np.atleast_1d(np.asarray(snr_db, dtype=float))
    if not (0 <= error_variance < np.inf and 0 < effort < np.inf and snrs.size):
        raise InputError("Give an SNR, a finite error_variance >= 0 and a finite effort > 0.")
    for snr in snrs:
        require_snr(snr)
    require_workable_gain(scenario.pool, snrs.max())
    known, rng = np.repeat(scenario.pool, len(snrs), axis=0), np.random.default_rng(seed)

    agent, impairment, method = None, None, "robust" if error_variance else "gradient"
    if checkpoint is None:
        adcs = Adcs(4 if adc_count is None else adc_count, 2 if adc_levels is None else adc_levels)
        modes = scenario.modes(adcs)
        adcs.require_within_limits(modes)
    else:
        agent = _agent(checkpoint, adc_count, adc_levels, scenario, refine)
        adcs, modes = agent.layout.adcs, agent.layout.modes
        impairment, method = (
            agent.settings.impairment_record,
            "policy_refined" if refine else "policy",
        )
    links = Links.from_channels(known, np.tile(snrs, len(scenario.pool)), modes, error_variance)
    warn_if_faint(links.gains[links.snr_db == snrs.max()])

    started = time.perf_counter()
    solution: Solution
    if agent is None:
        if len(links) > MANY_LINKS:
            log.info("Searching %d links. A rayleigh checkpoint would be far faster.", len(links))
        solution = best_solution(adcs, links, rng, effort)
    else:
        solution = (
            agent.refined_design(links, rng) if refine else agent.design(agent.policy, links, rng)
        )
    cost = {"seconds": time.perf_counter() - started, "evaluations": solution.evaluations}

    textbook, designs = classical(adcs, links), []
    samples = int(np.clip(SCORING_BUDGET // len(links), *SCORING_SAMPLES))
    for index, channel in enumerate(known):
        details: dict[str, Any] = {name: total / len(known) for name, total in cost.items()}
        details["channel_index"] = index // len(snrs)
        found = solution.design(links, index, channel=channel, method=method, impairment=impairment)
        if impairment is None:
            details["upper_bound_bits"] = upper_bound(channel, found.snr_db, adcs)
            details["classical_rate_bits"] = float(textbook.believed_bits[index])
        if agent is not None and agent.neural and not refine:
            details["estimated_rate_bits"] = float(solution.believed_bits[index])
        if error_variance:
            mean = expected_rate(found, error_variance, seed)
            details |= {
                "expected_rate_bits": mean.bits,
                "expected_rate_error_bits": mean.error_bits,
            }
            details["channel_estimate"] = channel
        designs.append(score(replace(found, details=details), samples=samples, seed=seed))
    return designs


def warn_if_faint(gains: np.ndarray) -> None:
    faint = unquantised_bits(gains) < NIL_BITS
    if faint.any():
        log.warning(
            "Warning: %d of %d channel(s) are so weak at this SNR that the rate is nil (under %g "
            "bit). If the gains include path loss, set channel.normalize=true.",
            *(faint.sum(), len(faint), NIL_BITS),
        )


def _agent(
    file: str | Path, count: int | None, levels: int | None, scenario: Scenario, refine: bool
) -> Any:
    from quantmimo.rl.agent import Agent  # These import torch, which search does without.
    from quantmimo.training.checkpoints import Checkpoint

    saved = Checkpoint.load(file)
    trained = saved.settings.adc
    count, levels = (
        trained.count if count is None else count,
        trained.levels if levels is None else levels,
    )
    saved.require_fit(count, levels, scenario)
    if refine and saved.settings.impairment_record:
        raise InputError(
            f"{file} was trained with an impairment, and refinement climbs the formula for ideal "
            "ADCs in Gaussian noise, which does not hold there: set refine=false."
        )
    return saved.restore(Agent(saved.settings, saved.modes))
