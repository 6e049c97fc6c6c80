"""Refusing a config whose arrays cannot fit, before any of them is made."""

import math
from itertools import pairwise

from quantmimo import limits
from quantmimo.config.settings import StudySettings
from quantmimo.designers.search.layout import Layout
from quantmimo.errors import InputError
from quantmimo.link.scenario import Scenario

DESIGN_BYTES = 40_000  # The Python objects and JSON of one design by every method, arrays aside.


def require_memory(settings: StudySettings, scenario: Scenario) -> None:
    for keys, size in _demands(settings, scenario).items():
        if size > limits.MAX_WORKING_BYTES:
            raise InputError(
                f"This config needs about {size / 2**30:,.0f} GiB in one place, and the limit is "
                f"{limits.MAX_WORKING_BYTES // 2**30} GiB: lower {keys}."
            )


def _demands(settings: StudySettings, scenario: Scenario) -> dict[str, float]:
    """Rough bytes, by the keys that multiply to them."""
    adcs = scenario.adcs
    if settings.mdp.state == "users":
        return _real_size_demands(settings, scenario)
    layout = Layout.for_adcs(adcs, scenario.modes, settings.mdp.spare_points, scenario.hardware)
    vector = layout.size + layout.points
    entries = math.prod(scenario.antennas)
    algorithm = settings.algorithm
    inference = settings.inference
    starts = settings.starts
    policy = settings.policy.model_dump()
    estimator = settings.estimator.model_dump()

    def weights(section: dict[str, list[int]]) -> int:
        networks = [[vector, *widths, vector] for widths in _widths(section).values()]
        return sum(a * b for layers in networks for a, b in pairwise(layers))

    steps = algorithm.trajectories * algorithm.horizon
    hidden = sum(map(sum, _widths(policy).values()))
    bases = layout.modes * sum(scenario.antennas)
    draws = settings.scenario.draws if scenario.is_random else len(scenario.pool)
    links = len(settings.snr_db) * (draws if draws > 1 or scenario.is_random else inference.runs)
    moments = settings.scenario.steps + 1 if scenario.drift else 1
    simulated = estimator.get("samples", 1) * adcs.count * 12
    simulated *= max(layout.points, scenario.antennas[0]) if settings.impairment_record else 1
    per_state = layout.points * (adcs.words + sum(estimator.get("discriminator_widths", []))) * 40
    batch = min(estimator.get("batch", 0), max(steps, starts.anchors * starts.members))
    fades = estimator.get("channel_draws", 1) if scenario.error_variance else 1
    return {
        "algorithm.trajectories, algorithm.horizon or algorithm.pairs": (
            steps * (algorithm.pairs * vector * 160 + hidden * 16 + bases * 8)
            + algorithm.trajectories * entries * 48
        ),
        "policy.receiver_widths or policy.constellation_widths": (
            weights(policy) * (1 + len(policy.get("band_edges_db", []))) * 48
        ),
        "estimator.generator_widths or estimator.discriminator_widths": weights(estimator) * 48,
        "estimator.batch, estimator.samples or estimator.channel_draws": batch
        * fades
        * (per_state + simulated),
        "estimator.samples or inference.effort": simulated * inference.effort * 2 * inference.paths,
        "starts.anchors or starts.members": starts.anchors
        * starts.members
        * vector
        * (layout.modes + 2)
        * 64,
        "inference.patience or inference.paths": (
            min(links, 512)
            * min(inference.patience, inference.max_steps)
            * vector
            * 24
            * inference.paths
        ),
        "inference.runs, scenario.draws, scenario.steps or the number of SNRs": (
            links * moments * (DESIGN_BYTES + 100 * (entries + vector))
        ),
        "validation.draws": 11 * settings.validation.draws * entries * 24,
    }


def _real_size_demands(settings: StudySettings, scenario: Scenario) -> dict[str, float]:
    algorithm, adcs = settings.algorithm, scenario.adcs.count
    receive, transmit = scenario.antennas
    policy, estimator = settings.policy.model_dump(), settings.estimator.model_dump()
    steps = algorithm.trajectories * algorithm.horizon
    hidden, judging = (sum(map(sum, _widths(each).values())) for each in (policy, estimator))
    points = transmit * len(scenario.hardware.input.alphabets[0]) ** 0.5  # type: ignore[index]
    per_use = 16 * (points * (8 + judging) + adcs + receive)
    uses = estimator.get("samples", 1)
    moments = settings.scenario.steps + 1 if scenario.drift else 1
    designs = len(settings.snr_db) * moments * settings.scenario.draws * scenario.is_random
    return {
        "algorithm.trajectories, algorithm.horizon, algorithm.pairs or policy.receiver_widths": (
            steps * adcs * (transmit * (hidden * 4 + 32 * algorithm.pairs) + 64 * receive)
            + steps * scenario.band.used * (100 * adcs**2 + 32 * receive * transmit)
            + 48 * hidden**2
        ),
        "estimator.batch, estimator.samples or estimator.discriminator_widths": (
            min(estimator.get("batch", 1), steps) * uses * per_use + 48 * judging**2
        ),
        "estimator.samples or inference.effort": uses * settings.inference.effort * per_use / 4,
        "scenario.draws, scenario.steps or the number of SNRs": designs * DESIGN_BYTES / 10,
        "validation.draws": 11 * settings.validation.draws * receive * transmit * 24,
    }


def _widths(section: dict[str, list[int]]) -> dict[str, list[int]]:
    ours = ("receiver", "constellation", "generator", "discriminator")
    return {key: section[key] for name in ours if (key := f"{name}_widths") in section}
