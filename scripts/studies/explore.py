"""`quantmimo explore`: its time, its winner against designing everything, and a published case."""

import csv
from itertools import product

import numpy as np
from common import Table, command

from quantmimo import PowerModel, design_many, draw_channels, score
from quantmimo.config.architectures import architectures
from quantmimo.config.settings import ArchitectureSettings
from quantmimo.link.adc import Adcs
from quantmimo.link.hardware.combiners import PhaseShifters
from quantmimo.rates.bounds import water_filling

DRAWS, BUDGETS_W = 6, (0.45, 1.3, 1.9)
LISTS = {"adc_bits": [1, 2, 4], "phase_bits": [1, 3], "chains": [2, 4]}
# The keys of the scenario, and the options of the link.
SCENARIOS = {
    "mmwave": ({"separate_users": True}, {"snr_db": 0}),
    "rayleigh": ({"complex": True}, {"snr_db": 10, "interference_count": 1, "inr_db": 25}),
}
SIZE = {"receive_antennas": 16, "transmit_antennas": 2, "draws": DRAWS}


def explored(folder, *keys):
    cost = command("explore", *keys, f"hydra.run.dir={folder}", "overwrite=true")
    return list(csv.DictReader((folder / "architectures.csv").read_text().splitlines())), cost


def speed(folder):
    link = "scenario=uplink scenario.receive_antennas=64 scenario.transmit_antennas=4"
    rows = []
    for budget in (5, 15):
        keys = *link.split(), "scenario.draws=20", f"explore.budget_w={budget}", "threads=2"
        found, (seconds, _) = explored(folder / f"{budget}-watts", *keys)
        best = found[0]
        winner = "{receiver}, {chains} chains, {adc_bits}-bit ADCs".format(**best).replace("_", " ")
        rate = "≥" * (best["rate_kind"] == "lower_bound") + f"{float(best['rate_bits']):.2f}"
        rows.append([budget, len(found), winner, rate, f"{float(seconds):.0f}"])
    return Table(["Budget (W)", "Architectures", "Winner", "Rate", "Seconds"], rows)


def designed(name):
    """The rate and the watts of a thorough design of every architecture within the budgets."""
    drawing, link = SCENARIOS[name]
    channels, found = draw_channels(name, **SIZE, **drawing), {}
    kinds = ["digital", "phase_shifters", "subarrays", "switches"]
    for each in architectures(ArchitectureSettings(budget_w=None, receivers=kinds, **LISTS), 16, 2):
        options = {"receiver": each.receiver, "adc_count": 2 * each.chains, "input": "qam"}
        options |= {"adc_bits": each.adc_bits, "phase_bits": each.phase_bits}
        combiner = each.receiver
        if each.phase_bits:
            wiring = "partial" if each.receiver == "subarrays" else "full"
            options |= {"receiver": "phase_shifters", "connection": wiring}
            combiner = PhaseShifters(each.phase_bits, wiring)
        watts = PowerModel().watts(combiner, Adcs(2 * each.chains, 2**each.adc_bits), 32, True)
        if watts <= max(BUDGETS_W):
            own = design_many(channels, adc_thresholds="uniform", scoring="none", **link, **options)
            found[each] = np.mean([score(d, samples=2**19).rate_bits for d in own]), watts
    return found


def winner_rows(folder, name):
    (drawing, link), every = SCENARIOS[name], designed(name)
    keys = [f"scenario={name}", f"snr_db={link['snr_db']}", "threads=1"]
    keys += [f"scenario.{key}={value}" for key, value in (SIZE | drawing).items()]
    keys += [f"explore.{key}={value}".replace(" ", "") for key, value in LISTS.items()]
    keys += [f"interference.inr_db={link['inr_db']}"] if "inr_db" in link else []
    for budget in BUDGETS_W:
        (first, *_), _ = explored(folder / f"{name}-{budget}", *keys, f"explore.budget_w={budget}")
        allowed = {each: bits for each, (bits, watts) in every.items() if watts <= budget}
        best, ours = max(allowed, key=allowed.get), float(first["rate_bits"])
        yield [
            name,
            budget,
            best,
            f"{allowed[best]:.2f}",
            f"{ours:.2f}",
            f"{ours - allowed[best]:+.2f}",
        ]


def winners(folder):
    head = ["Scenario", "Budget (W)", "The best of all", "Its rate", "`explore`'s", "Difference"]
    return Table(head, [row for name in SCENARIOS for row in winner_rows(folder, name)])


def water_filled(channel, snr_db, streams=4):
    """The channel behind a transmitter that water-fills its strongest modes."""
    left, gains, _ = np.linalg.svd(channel, full_matrices=False)
    shares = water_filling(gains[:streams] * 10 ** (snr_db / 20))
    return left[:, :streams] * gains[:streams] * np.sqrt(streams * shares.clip(1e-9))


def published(_):
    """Abbas, Gomez-Cuba and Zorzi's downlink: 64 antennas to 16, with 4 chains or a digital one."""
    channels = draw_channels("mmwave", receive_antennas=16, transmit_antennas=64, draws=8, paths=4)
    parts = {"lna_w": 0.039, "rf_chain_w": 0.0408, "phase_shifter_w": 0.002}
    receivers = {"digital": 32, "phase_shifters": 8}
    rows = []
    for snr_db in (-20, 0):
        stack, found = [water_filled(each, snr_db) for each in channels], {}
        for (receiver, count), bits in product(receivers.items(), range(1, 9)):
            options = {"receiver": receiver, "adc_count": count, "adc_bits": bits, "effort": 0.1}
            own = design_many(stack, snr_db, input="gaussian", adc_thresholds="uniform", **options)
            rates = [(each.details["aqnm_rate_bits"], each.rate_bits) for each in own]
            found[receiver, bits] = np.mean(rates, axis=0)
        for femtojoules, receiver in product((494, 5), receivers):
            power = PowerModel(adc_step_j=femtojoules * 1e-15, **parts)
            watts = [
                power.watts(receiver, Adcs(receivers[receiver], 2**b), 32, True)
                for b in range(1, 9)
            ]
            rates = np.array([found[receiver, bits] for bits in range(1, 9)])
            cells = [
                f"{mark}{(own / watts).max():.2f}, at {(own / watts).argmax() + 1} bits"
                for mark, own in zip(("", "≥"), rates.T, strict=True)
            ]
            signs = f"{rates[0, 0]:.2f}, ≥{rates[0, 1]:.2f}"
            rows.append([snr_db, femtojoules, receiver.replace("_", " "), *cells, signs])
    head = ["SNR (dB)", "fJ a step", "Receiver", "Most Gbit/J by the AQNM", "By the true bound"]
    return Table([*head, "Rate with signs: AQNM, true"], rows)


TABLES = (speed, winners, published)
