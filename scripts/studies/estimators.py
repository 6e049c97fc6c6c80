"""Bias, spread and time of each estimator against the exact capacity, on unseen designs."""

import numpy as np
from common import SNRS, Table, curve, load_agent, sweep, timed

from quantmimo.designers.search.objective import pack
from quantmimo.designers.search.starts import random_starts
from quantmimo.learning.estimators.exact import ExactEstimator
from quantmimo.link.links import Links

BANDS = ((-10, 0), (5, 15), (20, 40))
PER_SNR = 50


def accuracy(folder):
    trained = [run for name in ("mimo", "other-estimators") for run in sweep(folder, name)]
    runs = {
        (run.record.config["estimator"]["name"], run.record.config["seed"]): run for run in trained
    }
    rng, snrs = np.random.default_rng(0), np.repeat(SNRS, PER_SNR)
    links = Links.from_channels(np.tile(np.eye(2), (len(snrs), 1, 1)), snrs, 2)
    other = load_agent(runs["blahut_arimoto", 1].directory)
    exact = ExactEstimator(other.layout, gap_bits=1e-7)
    design_sets = {
        "another policy's": other.design(other.policy, links, rng).states[:, None],
        "random": random_starts(rng, other.layout, len(links))[:, None],
    }
    rows, searched = [], curve(runs["cortical", 0].outcomes, "gradient")
    for name in ("blahut_arimoto", "cortical", "mine", "smile", "mmie"):
        estimator = load_agent(runs[name, 0].directory).estimator
        for kind, states in design_sets.items():
            best = exact.estimate(states, links, rng)
            vectors = pack(states, best.probabilities, other.layout.points)
            repeats = [timed(estimator.estimate, vectors, links, rng) for _ in range(20)]
            errors = np.array([estimate.bits[:, 0] - best.bits[:, 0] for estimate, _ in repeats])
            biases = [errors[:, (snrs >= low) & (snrs <= high)].mean() for low, high in BANDS]
            seconds = min(seconds for _, seconds in repeats) / len(links)
            cells = [f"{errors.std():.3f}", f"{1e6 * seconds:.0f}"]
            gaps = searched - curve(runs[name, 0].outcomes, "policy")
            cells.append("" if kind == "random" else f"{gaps.clip(0).mean():.4f}")
            rows.append([f"`{name}`", kind, *(f"{bias:+.3f}" for bias in biases), *cells])
    head = ["Estimator", "Designs", *(f"Bias, {low} to {high} dB" for low, high in BANDS)]
    return Table([*head, "Spread", "µs", "Policy's shortfall"], rows)


TABLES = (accuracy,)
