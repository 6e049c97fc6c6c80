"""The textbook, each rival, the policy and `search` side by side, by rate and time."""

from collections import defaultdict
from dataclasses import replace
from itertools import product

import numpy as np
from common import HYBRID, Table, timed, with_interval
from independent_rate import independent_rate
from policies import SNRS, UNSEEN_SEED

from quantmimo import design_many, draw_channels
from quantmimo.api import evaluation_of
from quantmimo.designers.classical_rivals import RIVALS
from quantmimo.evaluation.loop import Evaluation
from quantmimo.rates.scored import Scored
from quantmimo.rates.scoring import rate_of

BASELINES = ["classical", *RIVALS, "best_classical"]
SAMPLES, BATCH = 2**20, 128
GAIN_DRAWS, GAIN_SAMPLES, GAIN_RIVALS = 12, 2**19, ["nulling", "aqnm_ascent", "best_classical"]
# Model, antennas, users, channels to compare on, and options.
LINKS = {
    "Rayleigh 64x8": ("rayleigh", 64, 8, 10, {"adc_count": 16}),
    "Four-path mmWave 32x3": ("mmwave", 32, 3, 6, {"adc_count": 6}),
    "Rayleigh 32x3, free input": ("rayleigh", 32, 3, 6, {"adc_count": 6, "input": "free"}),
}


def unseen(name, count=None):
    model, receive, transmit, draws, _ = LINKS[name]
    sizes = {"receive_antennas": receive, "transmit_antennas": transmit, "draws": count or draws}
    return draw_channels(model, complex=True, paths=4, seed=UNSEEN_SEED, **sizes)


def example(channels, snr_db, **options):
    scenario = evaluation_of(channels, snr_db, **options).draws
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
    evaluation = evaluation_of(unseen(name), SNRS, baselines=baselines, **options)
    searched, *rivals = evaluation.methods
    cells = {f"`{method.label}`": measured(evaluation, method) for method in rivals}
    if options["input"] == "qam":
        policy = evaluation_of(unseen(name), SNRS, checkpoint="pretrained", refine=False, **options)
        cells["The pretrained policy"] = measured(policy, policy.methods[0])
    return cells | {"`search`": measured(evaluation, searched)}


def side_by_side(_):
    columns = list(map(compare, LINKS))
    rows = [[m, *(cell for own in columns for cell in own.get(m, ["", ""]))] for m in columns[0]]
    return Table(["", *(cell for name in LINKS for cell in (name, "ms"))], rows)


def gains(_):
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
        rates = defaultdict(list)
        for each in found:
            rates[each.method].append(
                rate_of(each, GAIN_SAMPLES, each.details["channel_index"]).likeliest
            )
        best = np.array(rates["best_classical"])
        link = "Separate" if separate else "Shared", "25 dB" if jammed else "None", snr_db
        rows.append(
            [
                *link,
                *(f"{np.mean(rates[name]):.2f}" for name in GAIN_RIVALS),
                *(with_interval(rates[name] - best) for name in ("policy", "gradient")),
            ]
        )
    head = ["Paths", "Interferer", "SNR (dB)", *(f"`{name}`" for name in GAIN_RIVALS)]
    return Table([*head, "The pretrained policy's gain", "`search`'s gain"], rows)


def speed(_):
    problem = example(unseen("Rayleigh 64x8", BATCH), 3, adc_count=16, **HYBRID)
    rows = []
    for name, rival in RIVALS.items():
        seconds = min(timed(rival.propose, problem, None, ())[1] for _ in range(5))
        rows.append([name, f"{1000 * seconds / BATCH:.2f}"])
    return Table(["Rival", "ms a design"], rows)


def unequal(_):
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
    head = ["Link", "Apart (dB)", "SNR (dB)", "`search`", "Over `best_classical`", "Which"]
    return Table(head, rows)


TABLES = (
    side_by_side,
    gains,
    unequal,
    speed,
)
