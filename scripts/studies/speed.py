"""Speed and memory of the commands, and of the reward that they spend their time on."""

import tempfile
from pathlib import Path

import numpy as np
from common import Table, command, curve, load_agent, timed
from sampled_baseline import sampled_capacity

from quantmimo import load_designs
from quantmimo.designers.search.layout import Layout
from quantmimo.designers.search.starts import random_starts
from quantmimo.designers.search.states import draw_sampling, received, state_capacity
from quantmimo.learning.environments import Environments
from quantmimo.learning.estimators.exact import ExactEstimator
from quantmimo.learning.reinforce import roll_out
from quantmimo.link.adc import Adcs
from quantmimo.link.links import Links
from quantmimo.link.modes import squared_norms
from quantmimo.link.scenario import Scenario
from quantmimo.runtime import compiled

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


def commands(folder):
    work = Path(tempfile.mkdtemp(dir=folder))  # A finished run would not be timed again.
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
        rows.append([f"`design`: {label}", *cost, result])
    return Table(["Command", "Seconds", "Peak MB", "Result (bits)"], rows)


def launchers(folder):
    work = Path(tempfile.mkdtemp(dir=folder))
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
    return Table(["Launcher", "Seconds"], rows)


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


def rewards(work):
    for name in ESTIMATORS:
        command("train", f"estimator={name}", "baselines=[]", f"hydra.run.dir={work / name}")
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
    rows = [["Baseline", f"{baseline:,.0f}", ""]]
    estimators = {
        "Exact": ExactEstimator(agent.layout, gap_bits=GAP_BITS),
        "CORTICAL": load_agent(work / "cortical").estimator,
    }
    for name, estimator in estimators.items():
        one, two = (per_second(estimator, states, links, threads) for threads in (1, 2))
        rows.append([name, f"{one:,.0f}", f"{two:,.0f}"])
    noise = np.std(sampled - exact.bits[chosen, 0])
    print(
        f"{exact.bits.size:,} designs; largest gap {exact.gap_bits.max():.5f} bit; "
        f"baseline noise {noise:.4f} bit.\n"
    )
    return Table(["Reward", "One core", "Two cores"], rows)


def growth(_):
    rng = np.random.default_rng(0)

    def microseconds(batch=160, count=4, rank=2):
        layout = Layout.for_adcs(Adcs(count), rank)
        identities = np.tile(np.eye(rank), (batch, 1, 1))
        links = Links.from_channels(identities, rng.uniform(-10, 40, batch), rank)
        states = random_starts(rng, layout, batch)[:, None]
        return (
            f"{1e6 / per_second(ExactEstimator(layout, gap_bits=GAP_BITS), states, links, 1):,.0f}"
        )

    varied = {
        "Batch of 16, 160, 1,536, 15,360": [microseconds(batch=n) for n in (16, 160, 1536, 15_360)],
        "2, 4, 6, 8, 12 ADCs": [microseconds(count=n) for n in (2, 4, 6, 8, 12)],
        "Rank 1, 2, 3, 4": [microseconds(rank=n) for n in (1, 2, 3, 4)],
        "Eight ADCs at rank 4 (164 points)": [microseconds(count=8, rank=4)],
    }
    return Table(["Varying", "µs per design"], [[k, ", ".join(v)] for k, v in varied.items()])


TABLES = (
    commands,
    launchers,
    rewards,
    growth,
)
