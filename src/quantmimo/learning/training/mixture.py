"""A mixture of links: each round of training meets another size, hardware and channel model."""

from typing import Any

import numpy as np

from quantmimo.config.learning_settings import MixtureSettings
from quantmimo.config.scenarios import fading_model
from quantmimo.errors import InputError
from quantmimo.link.adc import Adcs
from quantmimo.link.hardware.hardware import Hardware
from quantmimo.link.interference import Interferers
from quantmimo.link.knowledge import ChannelKnowledge
from quantmimo.link.scenario import Scenario
from quantmimo.records import Record

RECEIVERS: dict[str, Record] = {
    "phase_shifters": {"receiver": "phase_shifters"},
    "subarrays": {"receiver": "phase_shifters", "connection": "partial"},
    "digital": {"receiver": "digital"},
    "free": {"receiver": "free"},
}
MOST_ATTEMPTS = 10_000


def drawn_scenario(mixture: MixtureSettings, usual: Scenario, rng: np.random.Generator) -> Scenario:
    """One entry of each list, drawn again until they fit. The rest is the `usual` scenario's."""
    lists = {key: value for key, value in mixture.model_dump().items() if isinstance(value, list)}
    kind: dict[str, Any] = {}
    for attempt in range(MOST_ATTEMPTS):
        # These are kept for a while, or the kinds that seldom fit would seldom be met.
        kept = {key: kind[key] for key in ("receivers", "users")} if attempt % 100 else {}
        kind = {key: values[rng.integers(len(values))] for key, values in lists.items()} | kept
        users, antennas, receiver = kind["users"], kind["antennas"], kind["receivers"]
        chains = antennas if receiver == "digital" else round(users * kind["chains_per_user"])
        is_wired = receiver != "subarrays" or (chains and not antennas % chains)
        has_room = max(chains, users + kind["interferers"]) <= antennas
        if 0 < chains <= mixture.most_chains and is_wired and has_room:
            return _scenario(kind, chains, usual)
    raise InputError(
        "No link of the mixture can be built: it needs an antenna for each user, interferer and "
        "chain, and at most mixture.most_chains chains."
    )


def _scenario(kind: dict[str, Any], chains: int, usual: Scenario) -> Scenario:
    users, antennas, count = kind["users"], kind["antennas"], kind["interferers"]
    adcs = Adcs(2 * chains, 2 ** kind["bits"])
    record = {"input": "qam", "order": kind["orders"], "thresholds": kind["thresholds"]}
    hardware = Hardware.from_record(record | RECEIVERS[kind["receivers"]])
    paths = kind["paths"]
    # Users who share fewer paths than they number cannot be told apart by any receiver.
    is_separate = bool(paths) and (kind["separate_users"] or paths < users)
    model = fading_model(True, paths, separate_users=is_separate, spread_db=kind["spread_db"])
    return Scenario(
        np.zeros((1, antennas, users * usual.band.used), complex),
        adcs,
        2 * min(antennas, users * usual.band.used),
        hardware.on(adcs, (2 * antennas, 2 * users), True, usual.band),
        is_complex=True,
        knowledge=ChannelKnowledge(kind["relative_errors"], is_relative=True, is_circular=True),
        impairment=usual.impairment,
        model=model,
        interferers=np.zeros((1, antennas, count * usual.band.used), complex),
        interferer_model=Interferers(model, True, kind["inr_db"]) if count else None,
        hides_interferers=usual.hides_interferers,
        objective=usual.objective,
        miscalibration=usual.miscalibration,
        band=usual.band,
    )
