"""Shortfall against time per channel on unseen Rayleigh links: policies, ascent and search."""

import time
from functools import partial

import matplotlib
import numpy as np
from common import SNRS, Table, load_agent, sweep

from quantmimo import Problem, score
from quantmimo.designers.search.gradient import Climber
from quantmimo.designers.search.layout import Layout
from quantmimo.designers.search.objective import pack
from quantmimo.designers.search.solution import Solution
from quantmimo.designers.search.starts import portfolio
from quantmimo.evaluation.search import search
from quantmimo.link.adc import Adcs
from quantmimo.link.channels import power_budget
from quantmimo.link.links import Links
from quantmimo.report import style

ADCS = Adcs(4)
LAYOUT = Layout.for_adcs(ADCS, 2)
LINKS = 12 * len(SNRS)
QUICK_SECONDS, QUICK_REPEATS = 1.0, 10  # Quick methods are timed on a batch this much larger.
FLOOR_BITS = 1e-5
SHOWN = {  # In the table. The figure has every method.
    "`policy`, exact reward": ("policy (blahut_arimoto)", "seed 0"),
    "`policy`, CORTICAL": ("policy (cortical)", "seed 0"),
    "4 steps of exact ascent from the learned starts": (
        "ascent from the learned starts",
        "4 steps",
    ),
    "96 steps from the fixed starts": ("ascent from the fixed starts", "96 steps"),
    **{f"Search, effort {effort}": ("search", f"effort {effort}") for effort in (0.04, 0.1, 0.3)},
    "Search, default effort": ("search", "effort 1"),
}


def ascent(steps, starts, links, rng):
    """L-BFGS from every start, then the best one's best probabilities."""
    climber = Climber(LAYOUT, links, rng)
    vectors, bits = climber.climb(starts(links), steps)
    best = vectors[np.arange(len(links)), bits.argmax(axis=1), None]
    return climber.judge(LAYOUT.unpack(best)[0])


def fixed_starts(links):
    return np.tile(pack(portfolio(LAYOUT), None, LAYOUT.points), (len(links), 1, 1))


def searched(effort, links, rng):
    singular = links.gains / np.sqrt(power_budget(links.snr_db))[:, None]
    channels = links.receive * singular[:, None] @ links.transmit.mT
    return search(effort).propose(Problem(channels, links.snr_db, ADCS, 2), rng, ())


def methods(folder):
    """By curve and setting."""
    found = {}
    for run in sweep(folder, "rayleigh"):
        agent, config = load_agent(run.directory), run.record.config
        name, seed = config["estimator"]["name"], f"seed {config['seed']}"
        found[f"policy ({name})", seed] = partial(agent.design, agent.policy)
        found[f"learned_start ({name})", seed] = partial(agent.design, None)
        if name == "blahut_arimoto" and config["seed"] == 0:
            for steps in (4, 16):
                climb = partial(ascent, steps, agent.starts)
                found["ascent from the learned starts", f"{steps} steps"] = climb
    for steps in (6, 12, 24, 48, 96):
        found["ascent from the fixed starts", f"{steps} steps"] = partial(
            ascent, steps, fixed_starts
        )
    for effort in (0.04, 0.1, 0.3, 1.0):
        found["search", f"effort {effort:g}"] = partial(searched, effort)
    return found


def run_timed(method, links):
    started = time.process_time()
    solution = method(links, np.random.default_rng(0))
    return solution, time.process_time() - started


def measure(method, channels, links):
    """True rates, and milliseconds of one core per link."""
    run_timed(method, links[:1])  # Loads the compiled kernels.
    solution, seconds = run_timed(method, links)
    if seconds < QUICK_SECONDS:
        seconds = run_timed(method, links.repeat(QUICK_REPEATS))[1] / QUICK_REPEATS
    designs = solution
    if isinstance(solution, Solution):
        designs = solution.designs(Problem(channels, links.snr_db, ADCS, 2))
    return np.array([score(design).rate_bits for design in designs]), 1e3 * seconds / len(links)


def draw(folder, points):
    figure = style.new_figure(3.0, 5.6)
    axes = figure.subplots()
    curves = [name for name in dict.fromkeys(name for name, _ in points) if "learned_" not in name]
    for index, curve in enumerate(curves):
        times, gaps = np.array([point for (name, _), point in points.items() if name == curve]).T
        dashes = "none" if curve.startswith("policy") else "-"
        look = style.nth_style(index) | {"linestyle": dashes, "markersize": 4.5}
        axes.loglog(times, gaps.clip(FLOOR_BITS), label=curve, **look)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
    axes.set(xlabel="Time per channel on one core (ms)", ylabel="Mean shortfall (bits)")
    axes.legend(loc="upper right")
    style.Plate("frontier", "", figure).save(folder / "figures")


def speed(folder):
    channels = np.random.default_rng(1).standard_normal((LINKS, 2, 2))
    links = Links.from_channels(channels, np.resize(SNRS, LINKS), 2)
    results = {key: measure(method, channels, links) for key, method in methods(folder).items()}
    best = np.max([rates for rates, _ in results.values()], axis=0)
    rows = []
    for label, key in SHOWN.items():
        rates, ms = results[key]
        rows.append(
            [label, f"{(best - rates).mean():.4f}", f"{(best - rates).max():.3f}", f"{ms:.2g}"]
        )
    with matplotlib.rc_context(style.RC):
        draw(folder, {key: (ms, (best - rates).mean()) for key, (rates, ms) in results.items()})
    return Table(["Method", "Mean shortfall", "Worst", "ms per channel"], rows)


TABLES = (speed,)
