"""Speed and memory of the commands, and of the reward that they spend their time on."""

import platform
import re
import tempfile
from pathlib import Path

import numpy as np
from common import command, curve, load_agent, print_table, timed
from sampled_baseline import sampled_capacity

from quantmimo import load_designs
from quantmimo.estimators.exact import ExactEstimator
from quantmimo.link.adc import Adcs
from quantmimo.link.layout import Layout
from quantmimo.link.links import Links
from quantmimo.link.modes import squared_norms
from quantmimo.link.scenario import Scenario
from quantmimo.rate.states import draw_sampling, received, state_capacity
from quantmimo.rl.environments import Environments
from quantmimo.rl.reinforce import roll_out
from quantmimo.runtime import compiled
from quantmimo.runtime.compiled import available_cores
from quantmimo.search.starts import random_starts

GAP_BITS = 1e-3
BASELINE_DESIGNS = 400
ESTIMATORS = ("cortical", "blahut_arimoto")
# Shape, complex or not, and ADCs.
CHANNELS = {
    "2x2, four one-bit ADCs": ((2, 2), False, Adcs(4)),
    "2x2, two 3-bit ADCs": ((2, 2), False, Adcs(2, 8)),
    "4x4, eight one-bit ADCs": ((4, 4), False, Adcs(8)),
    "complex 2x2, eight": ((2, 2), True, Adcs(8)),
    "complex 64x4, eight": ((64, 4), True, Adcs(8)),
}


def shortfall(directory: Path, reference: Path) -> float:
    policy = curve(load_designs(directory / "designs.jsonl"), "policy")
    return (curve(load_designs(reference / "designs.jsonl"), "gradient") - policy).mean()


def commands(work: Path) -> None:
    command("train", "experiment=smoke", f"hydra.run.dir={work}/compile")
    rows = [["`train --help`", *command("train", "--help"), ""]]
    for name in ESTIMATORS:
        cost = command("train", f"estimator={name}", f"hydra.run.dir={work / name}")
        rows.append(
            [f"`train estimator={name}`", *cost, f"{shortfall(work / name, work / name):.4f} short"]
        )
    for name in ESTIMATORS:
        overrides = (f"estimator={name}", "trainer.rounds=100", "baselines=[]")
        cost = command("train", *overrides, f"hydra.run.dir={work / name}-short")
        gap = shortfall(work / f"{name}-short", work / name)
        rows.append([f"`train {' '.join(overrides)}`", *cost, f"{gap:.4f} short"])
    rng = np.random.default_rng(0)
    for index, (label, (shape, is_complex, adcs)) in enumerate(CHANNELS.items()):
        real, imaginary = rng.standard_normal((2, *shape))
        np.save(work / "h.npy", (real + 1j * imaginary) / np.sqrt(2) if is_complex else real)
        sizes = (f"adc.count={adcs.count}", f"adc.levels={adcs.levels}")
        cost = command(
            "design", f"channel.file={work}/h.npy", *sizes, f"hydra.run.dir={work}/{index}"
        )
        (found,) = load_designs(work / f"{index}/designs.jsonl")
        details = found.details
        result = f"{found.rate_bits:.3f} (classical {details['classical_rate_bits']:.3f})"
        rows.append([f"`design`: {label}", *cost, f"{result}, search {details['seconds']:.1f} s"])
    print_table("Commands", ["Command", "Seconds", "Peak MB", "Result (bits)"], rows)


def launchers(work: Path) -> None:
    jobs = (
        "train",
        "-m",
        "estimator=blahut_arimoto",
        "trainer.rounds=100",
        "baselines=[]",
        "seed=0,1,2,3",
    )
    ways = {
        "One worker, one thread": ["threads=1"],
        "joblib, two workers": ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"],
    }
    rows = [
        [name, command(*jobs, *way, f"hydra.sweep.dir={work}/sweep{len(way)}")[0]]
        for name, way in ways.items()
    ]
    print_table("Four jobs of 100 rounds", ["Launcher", "Seconds"], rows)


def training_designs(agent) -> tuple[np.ndarray, Links]:
    """What twenty rounds of the trained policy ask the reward for."""
    settings, rng = agent.settings.algorithm, np.random.default_rng(0)
    environments = Environments(agent.mdp, Scenario(np.eye(2)[None], Adcs(4), 2), settings, [])
    states, snrs = [], []
    for _ in range(20):
        first, links = environments.begin(rng, agent.starts)
        successors = roll_out(agent.policy, agent.mdp, first, links, settings, rng).successors
        environments.end(rng, successors[:, -1, 0], np.zeros((len(links), 0)))
        states.append(np.concatenate(successors))
        snrs.append(np.repeat(links.snr_db, settings.horizon))
    snr_db = np.concatenate(snrs)
    return np.concatenate(states), Links.from_channels(
        np.tile(np.eye(2), (len(snr_db), 1, 1)), snr_db, 2
    )


def per_second(estimator, states: np.ndarray, links: Links, threads: int) -> float:
    """The best of five passes."""
    compiled.set_threads(threads)
    rng = np.random.default_rng(0)
    seconds = min(timed(estimator.estimate, states, links, rng)[1] for _ in range(5))
    return states[..., 0].size / seconds


def rewards(work: Path) -> None:
    agent, rng = load_agent(work / "blahut_arimoto"), np.random.default_rng(0)
    states, links = training_designs(agent)
    sampling = draw_sampling(rng, links, 1, 1)
    exact, parts = (
        state_capacity(agent.layout, states, sampling, GAP_BITS),
        agent.layout.split(states),
    )
    arrays = [array[:, 0, 0] for array in received(parts, sampling)] + [
        squared_norms(parts.points[:, 0])
    ]
    chosen = rng.permutation(len(links))[:BASELINE_DESIGNS]
    sampled, seconds = timed(
        lambda: [sampled_capacity(rng, *(a[i] for a in arrays), GAP_BITS) for i in chosen]
    )
    baseline = len(chosen) / seconds
    rows = [["Baseline: 10,000 samples, plain Blahut-Arimoto", f"{baseline:,.0f}", "", "1"]]
    estimators = {
        "Exact": ExactEstimator(agent.layout, gap_bits=GAP_BITS),
        "CORTICAL": load_agent(work / "cortical").estimator,
    }
    for name, estimator in estimators.items():
        one, two = (per_second(estimator, states, links, threads) for threads in (1, 2))
        rows.append(
            [name, f"{one:,.0f}", f"{two:,.0f} ({two / one:.2f}x)", f"{one / baseline:.0f}"]
        )
    print_table(
        "Rewards per second", ["Reward", "One core", "Two cores", "Times the baseline"], rows
    )
    noise = np.std(sampled - exact.bits[chosen, 0])
    print(
        f"{exact.bits.size:,} designs; largest gap {exact.gap_bits.max():.5f} bit; "
        f"baseline noise {noise:.4f} bit.\n"
    )


def growth() -> None:
    rng, rows = np.random.default_rng(0), []
    cases = [(batch, 4, 2) for batch in (16, 160, 1536, 15_360)]
    cases += (
        [(160, count, 2) for count in (2, 6, 8, 12)]
        + [(160, 4, rank) for rank in (1, 3, 4)]
        + [(160, 8, 4)]
    )
    for batch, count, rank in cases:
        layout = Layout.for_adcs(Adcs(count), rank)
        links = Links.from_channels(
            np.tile(np.eye(rank), (batch, 1, 1)), rng.uniform(-10, 40, batch), rank
        )
        speed = per_second(
            ExactEstimator(layout, gap_bits=GAP_BITS),
            random_starts(rng, layout, batch)[:, None],
            links,
            1,
        )
        rows.append([f"{batch:,}", count, rank, layout.points, f"{1e6 / speed:,.0f}"])
    print_table(
        "Growth of the exact reward, one core",
        ["Batch", "ADCs", "Rank", "Points", "µs per design"],
        rows,
    )


def processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.processor()


if __name__ == "__main__":
    print(f"{processor()}, {available_cores()} cores, Python {platform.python_version()}\n")
    with tempfile.TemporaryDirectory() as folder:
        commands(Path(folder))
        launchers(Path(folder))
        rewards(Path(folder))
    growth()
