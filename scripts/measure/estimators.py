"""Bias, spread and time of each estimator against the exact capacity, on unseen designs."""

import numpy as np
from common import SNRS, curve, load_agent, print_table, sweep, timed

from quantmimo import compiled
from quantmimo.estimators.exact import ExactEstimator
from quantmimo.link.links import Links
from quantmimo.search.starts import random_starts

BANDS = ((-10, 0), (5, 15), (20, 40))
PER_SNR = 50


def main() -> None:
    compiled.set_threads(1)
    everything = [run for name in ("siso", "mimo", "other-estimators") for run in sweep(name)]
    runs = {
        (config["scenario"]["name"], config["estimator"]["name"], config["seed"]): run
        for run, config in ((run, run.record.config) for run in everything)
    }
    rng, snrs = np.random.default_rng(0), np.repeat(SNRS, PER_SNR)
    links = Links.from_channels(np.tile(np.eye(2), (len(snrs), 1, 1)), snrs, 2)
    other = load_agent(runs["mimo", "blahut_arimoto", 1].directory)
    design_sets = {
        "another policy's": other.design(other.policy, links, rng).states[:, None],
        "random": random_starts(rng, other.layout, len(links))[:, None],
    }
    rows = []
    for name in ("blahut_arimoto", "cortical", "mine", "smile"):
        estimator = load_agent(runs["mimo", name, 0].directory).estimator
        gaps = [
            curve(runs[size, "cortical", 0].outcomes, "gradient")
            - curve(runs[size, name, 0].outcomes, "policy")
            for size in ("siso", "mimo")
        ]
        for kind, states in design_sets.items():
            exact = (
                ExactEstimator(other.layout, gap_bits=1e-7).estimate(states, links, rng).bits[:, 0]
            )
            repeats = [timed(estimator.estimate, states, links, rng) for _ in range(20)]
            errors = np.array([estimate.bits[:, 0] - exact for estimate, _ in repeats])
            biases = [errors[:, (snrs >= low) & (snrs <= high)].mean() for low, high in BANDS]
            seconds = min(seconds for _, seconds in repeats) / len(links)
            shortfall = " / ".join(f"{gap.mean():.4f}" for gap in gaps) if kind != "random" else ""
            cells = [f"{errors.std():.3f}", f"{1e6 * seconds:.0f}", shortfall]
            rows.append([f"`{name}`", kind, *(f"{bias:+.3f}" for bias in biases), *cells])
    head = ["Estimator", "Designs", *(f"Bias, {low} to {high} dB" for low, high in BANDS)]
    print_table("Estimators", [*head, "Spread", "µs", "Policy's shortfall, SISO / 2x2"], rows)


if __name__ == "__main__":
    main()
