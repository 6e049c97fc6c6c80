"""Default search and the Rayleigh policy against a search twenty times as long."""

import numpy as np
from common import print_table, sweep, timed

from quantmimo import design, design_many
from quantmimo.link.adc import Adcs
from quantmimo.training.checkpoints import RELATIVE_PATH

LONG = {"effort": 20, "seed": 1}
SIZES = (Adcs(2), Adcs(3), Adcs(4), Adcs(5), Adcs(2, 4))


def gaps(found: list[float]) -> list[str]:
    return [f"{np.mean(found):.5f}", f"{np.max(found):.5f}"]


def default_search(rng: np.random.Generator) -> None:
    """Every other channel has its weaker mode cut by a further 10 to 40 dB."""
    rows = []
    for adcs in SIZES:
        behind, seconds = [], []
        for index, snr in enumerate(rng.permutation(np.linspace(-5, 30, 8))):
            left, singular, right = np.linalg.svd(rng.standard_normal((2, 2)))
            singular[1] *= 10 ** -rng.uniform(0.5, 2) if index % 2 else 1
            problem = {"channel": left * singular @ right, "snr_db": snr}
            problem |= {"adc_count": adcs.count, "adc_levels": adcs.levels}
            found, took = timed(design, **problem)
            behind.append(max(0, design(**problem, **LONG).rate_bits - found.rate_bits))
            seconds.append(took)
        rows.append([f"{adcs.count} x {adcs.levels} levels", *gaps(behind), f"{max(seconds):.2f}"])
    head = ["ADCs", "Mean shortfall", "Worst", "Slowest (s)"]
    print_table("Default search, 8 random 2x2 channels each, -5 to 30 dB", head, rows)


def rayleigh_policy(rng: np.random.Generator) -> None:
    (run,) = (
        r for r in sweep("rayleigh") if r.record.config["estimator"]["name"] == "blahut_arimoto"
    )
    policy = {"checkpoint": run.directory / RELATIVE_PATH}
    methods = {"policy": policy | {"refine": False}, "policy_refined": policy, "gradient": {}}
    problems = [(rng.standard_normal((2, 2)), snr) for snr in np.linspace(-10, 40, 30)]
    best = [design(*problem, **LONG).rate_bits for problem in problems]
    batch, rows = rng.standard_normal((1000, 2, 2)), []
    for name, options in methods.items():
        found = [design(*problem, **options) for problem in problems]
        alone = np.mean([each.details["seconds"] for each in found])
        together = design_many(batch[: 1000 if options else 50], 15, **options)[0].details[
            "seconds"
        ]
        behind = [max(0, top - each.rate_bits) for top, each in zip(best, found, strict=True)]
        rows.append([f"`{name}`", *gaps(behind), f"{1e3 * alone:.1f}", f"{1e3 * together:.2f}"])
    head = ["Method", "Mean shortfall", "Worst", "ms, one channel", "ms per channel in a batch"]
    print_table("30 unseen Rayleigh channels, -10 to 40 dB", head, rows)
    print(f"Training took {run.record.seconds['training']:.0f} s.")


if __name__ == "__main__":
    design(np.eye(2), 10)  # Loads the compiled kernels.
    rayleigh_policy(np.random.default_rng(1))
    default_search(np.random.default_rng(0))
