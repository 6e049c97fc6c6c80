"""The textbook, each rival, the policy and `design` side by side, by rate and time.

Usage: rivals.py [SECTION or LINK ...]. The sections are `gains`, `unequal` and `speed`.
With no argument, it runs every link.
"""

import sys
from collections import defaultdict
from dataclasses import replace
from itertools import product

import numpy as np
import torch
from common import print_table, timed, with_interval
from independent_rate import independent_rate
from policies import HYBRID, LINKS, SNRS, unseen

from quantmimo import design_many, draw_channels
from quantmimo.designers.rivals import RIVALS
from quantmimo.evaluation.loop import Evaluation
from quantmimo.evaluation.request import Request
from quantmimo.rate.scored import Scored
from quantmimo.rate.scoring import rate_of
from quantmimo.runtime.compiled import set_threads

BASELINES = ["classical", *RIVALS, "best_classical"]
SAMPLES, BATCH = 2**20, 128
GAIN_DRAWS, GAIN_SAMPLES, GAIN_RIVALS = 12, 2**19, ["nulling", "aqnm_ascent", "best_classical"]
COMPARED = ("large", "mmwave", "crowded", "subarrays", "coarse", "comparators", "free_input")


def example(channels, snr_db, **options):
    scenario = Request(channels, snr_db, **options).evaluation().draws
    known = next(scenario.moments(range(len(channels)))).true
    return scenario.scenario.problem(known, snr_db)


def measured(evaluation: Evaluation, method):
    """Mean rates by SNR, whether any is a lower bound, and milliseconds for a design."""
    alone = replace(evaluation, methods=[method._replace(compared=False)], samples=SAMPLES)
    found = [each for batch in alone.batches() for each in batch.designs]
    # A mean needs no room for each design's sampling error, which differs between methods.
    rates = [Scored(each.rate_bits, each.rate_error_bits, each.rate_kind) for each in found]
    means = np.reshape([rate.likeliest for rate in rates], (-1, len(SNRS))).mean(axis=0)
    mark = "≥" * any(rate.kind == "lower_bound" for rate in rates)
    milliseconds = 1000 * np.mean([each.details["seconds"] for each in found])
    return [mark + ", ".join(f"{mean:.2f}" for mean in means), f"{milliseconds:.2g}"]


def compare(name):
    options = HYBRID | LINKS[name][4]
    warm = example(unseen(name, 1), 0, **options)
    baselines = [each for each in BASELINES if each not in RIVALS or RIVALS[each].applies(warm)]
    design_many(unseen(name, 1), 0, effort=0.05, **options)  # Loads the kernels and tables.
    evaluation = Request(unseen(name), SNRS, baselines=baselines, **options).evaluation()
    searched, *rivals = evaluation.methods
    rows = [[method.label, *measured(evaluation, method)] for method in rivals]
    if options["input"] == "qam":
        shipped = {"checkpoint": "pretrained", "refine": False}
        policy = Request(unseen(name), SNRS, **shipped, **options).evaluation()
        rows.append(["policy", *measured(policy, policy.methods[0])])
    rows.append(["design", *measured(evaluation, searched)])
    print_table(name, ["Method", "Rates at -5, 3 and 10 dB", "ms a design"], rows)


def gains():
    """Over the best rival, channel by channel. Each design of a channel meets the same samples."""
    rows, mmwave = [], {"receive_antennas": 32, "draws": GAIN_DRAWS}
    for separate, jammed, snr_db in product((True, False), (False, True), (3, 10)):
        channels = draw_channels(
            "mmwave", transmit_antennas=3, separate_users=separate, seed=777, **mmwave
        )
        options = HYBRID | {"adc_count": 6, "scoring": "none"}
        if jammed:
            jammers = draw_channels("mmwave", transmit_antennas=1, seed=778, **mmwave)
            options |= {"interferers": jammers, "inr_db": 25}
        found = design_many(channels, snr_db, baselines=GAIN_RIVALS, **options)
        found += design_many(channels, snr_db, checkpoint="pretrained", refine=False, **options)
        rates, seconds = defaultdict(list), defaultdict(list)
        for each in found:
            rates[each.method].append(
                rate_of(each, GAIN_SAMPLES, each.details["channel_index"]).likeliest
            )
            seconds[each.method].append(each.details["seconds"])
        best = np.array(rates["best_classical"])
        link = "Separate" if separate else "Shared", "25 dB" if jammed else "None", snr_db
        rows.append(
            [
                *link,
                *(f"{np.mean(rates[name]):.2f}" for name in GAIN_RIVALS),
                *(with_interval(rates[name] - best) for name in ("policy", "gradient")),
                f"{min(np.subtract(rates['gradient'], rates['aqnm_ascent'])):+.3f}",
                f"{1000 * np.mean(seconds['aqnm_ascent']):.0f}",
            ]
        )
    head = ["Paths", "Interferer", "SNR (dB)", *GAIN_RIVALS, "Policy's gain", "`design`'s gain"]
    print_table("Gains", [*head, "Least over aqnm_ascent", "Its ms"], rows)


def speed():
    problem = example(unseen("large", BATCH), 3, adc_count=16, **HYBRID)
    rows = []
    for name, rival in RIVALS.items():
        seconds = min(timed(rival.propose, problem, None, ())[1] for _ in range(5))
        rows.append([name, f"{1000 * seconds / BATCH:.2f}"])
    print_table(f"64x8, in a batch of {BATCH}", ["Rival", "ms a design"], rows)


def unequal():
    """Thirty links of several kinds, by a rate that shares no code with the scorer."""
    rng = np.random.default_rng(97531)
    kinds = [{}, {"phase_bits": 2}, {"connection": "partial"}, {"adc_thresholds": "free"}]
    kinds += [{"adc_bits": 1}, {"receiver": "free"}]
    rows = []
    for index in range(30):
        users, antennas = int(rng.integers(2, 4)), int(rng.choice([12, 24, 48]))
        sizes = {"receive_antennas": antennas, "transmit_antennas": users, "draws": 1}
        model = str(rng.choice(["rayleigh", "mmwave"]))
        channel = draw_channels(model, complex=True, paths=4, seed=1000 + index, **sizes)
        apart_db, snr_db = rng.uniform(0, 40), rng.uniform(-10, 25)
        channel *= 10 ** (np.linspace(apart_db, 0, users) / 20)
        kind = kinds[index % len(kinds)]
        options = HYBRID | kind | {"adc_count": 2 * users, "baselines": ["best_classical"]}
        ours, rival = design_many(channel, snr_db, **options)
        rates = [independent_rate(each) for each in (ours, rival)]
        link = f"{model} {antennas}x{users} {kind}", f"{apart_db:.0f}", f"{snr_db:.0f}"
        rows.append(
            [*link, f"{rates[0]:.3f}", f"{rates[0] - rates[1]:+.3f}", rival.details["structure"]]
        )
    head = ["Link", "Apart (dB)", "SNR (dB)", "`design`", "Over `best_classical`", "Which"]
    print_table("Unequal users", head, rows)


if __name__ == "__main__":
    torch.set_num_threads(1)
    set_threads(1)
    sections = {"gains": gains, "unequal": unequal, "speed": speed}
    for wanted in sys.argv[1:] or COMPARED:
        sections[wanted]() if wanted in sections else compare(wanted)
