"""The tables of docs/results.md, from the sweeps of scripts/reproduce."""

from collections import defaultdict
from functools import cache
from pathlib import Path

import numpy as np
from common import SNRS, curve, print_table, runs_directory, sweep

from quantmimo.reporting.runs import Run, Setting, gather, grouped
from quantmimo.reporting.summary import by_key, column
from quantmimo.reporting.tables import rate_grid


def link(run: Run) -> str:
    config = run.record.config
    if config["channel"]["file"]:
        return Path(config["channel"]["file"]).stem
    size = config["scenario"]["receive_antennas"]
    return f"{size}x{size}, {config['adc']['count']}"


def estimator(run: Run) -> str:
    return run.record.config["estimator"]["name"]


@cache
def searched() -> dict[str, np.ndarray]:
    """Gradient search's curve on each link."""
    runs = [run for name in ("siso", "mimo", "mimo-fewer-adcs") for run in sweep(name)]
    runs += gather(runs_directory().parent / "searched")[0]
    return {link(run): curve(run.outcomes, "gradient") for run in runs}


def behind(runs: list[Run], method: str) -> str:
    """Mean / worst over SNR, by seed. An SNR at which the method beats search counts as zero."""
    gaps = ((searched()[link(run)] - curve(run.outcomes, method)).clip(0) for run in runs)
    return ", ".join(f"{gap.mean():.4f} / {gap.max():.3f}" for gap in gaps)


def by_link(*names: str) -> dict[tuple[str, str], list[Run]]:
    groups = defaultdict(list)
    for run in (run for name in names for run in sweep(name)):
        groups[link(run), estimator(run)].append(run)
    return dict(sorted(groups.items()))


def shortfalls() -> None:
    rows = []
    for key, runs in by_link(
        "mimo", "links", "siso", "mimo-fewer-adcs", "other-estimators"
    ).items():
        compared = [run.outcomes for run in runs if "classical" in run.record.config["baselines"]]
        leads = [(curve(found, "classical") - curve(found, "policy")).max() for found in compared]
        ahead = max((curve(run.outcomes, "policy") - searched()[key[0]]).max() for run in runs)
        seconds = max(sum(run.record.seconds.values()) for run in runs)
        extras = f"{max(0, *leads):.4f}" if leads else "", f"{max(0, ahead):.3f}", f"{seconds:.0f}"
        rows.append([*key, behind(runs, "policy"), *extras])
    head = ["Link", "Estimator", "`policy`", "Most behind `classical`", "Most ahead of search", "s"]
    print_table("Behind gradient search, mean / worst SNR, by seed", head, rows)
    rows = [
        [*key, behind(runs, "policy"), behind(runs, "start")]
        for key, runs in by_link("paper-settings").items()
    ]
    print_table("The paper's settings", ["Link", "Estimator", "`policy`", "`start`"], rows)


def ablation() -> None:
    learned, rows = by_link("mimo", "links"), []
    for key, fixed in by_link("fixed-starts").items():
        parts = [(fixed, "start"), (fixed, "policy")]
        parts += [(learned[key][:1], "learned_start"), (learned[key][:1], "policy")]
        rows.append([*key, *(behind(*part) for part in parts)])
    head = ["Link", "Estimator", "Fixed starts", "and the walk", "Learned starts", "and the walk"]
    print_table("What each part adds", head, rows)


def first_seed(name: str) -> list[Setting]:
    return grouped([run for run in sweep(name) if run.record.config["seed"] == 0])


def mimo_rates() -> None:
    (setting,) = first_seed("mimo")
    head, *rows = rate_grid(setting)
    print_table(setting.title, head, rows)


def at_snrs(name: str, snrs: tuple[int, ...]) -> None:
    for setting in first_seed(name):
        rows = []
        for label, series in setting.series.items():
            at = by_key(series, "snr_db")
            cells = [at[snr][0] for snr in snrs if snr in at]
            rates = [f"{row['rate_bits']:.3f} ± {row['rate_ci95_bits']:.3f}" for row in cells]
            means = column(series, "rate_bits").mean(), 1e3 * column(series, "seconds").mean()
            rows.append([label, *rates, f"{means[0]:.3f}", f"{means[1]:.1f}"])
        head = ["Method", *(f"{snr} dB" for snr in snrs), "Mean over SNR", "ms / design"]
        print_table(setting.title, head, rows)


def lead_over_robust() -> None:
    rows = []
    for (_, name), runs in by_link("noisy-csi").items():
        leads = (curve(run.outcomes, "policy") - curve(run.outcomes, "robust") for run in runs)
        rows.append([name, ", ".join(f"{lead.mean():+.4f}" for lead in leads)])
    print_table("The policy's mean lead over robust search", ["Estimator", "By seed"], rows)


def impairments() -> None:
    rows = []
    for run in sweep("impairments"):
        name = run.record.config["impairment"]["name"]
        error = max(outcome.rate_error_bits for outcome in run.outcomes)
        for method in ("policy", "gradient"):
            lead = curve(run.outcomes, method) - curve(run.outcomes, "smoothed")
            rows.append(
                [name, method, *(f"{x:+.3f}" for x in (*lead, lead.mean())), f"{error:.3f}"]
            )
    head = ["Impairment", "Method", *map(str, SNRS), "Mean", "Error"]
    print_table("Lead over ascent on a smoothed simulation", head, rows)


def estimate_errors() -> None:
    rows = []
    for run in (run for run in sweep("mimo") if estimator(run) == "cortical"):
        own = [design for design in run.outcomes if design.method == "policy"]
        errors = np.array([d.details["estimated_rate_bits"] - d.rate_bits for d in own])
        rows.append([run.record.config["seed"], f"{np.abs(errors).mean():.4f}"])
    print_table(
        "CORTICAL's estimate of the policy's designs", ["Seed", "Mean absolute error"], rows
    )


if __name__ == "__main__":
    shortfalls()
    ablation()
    mimo_rates()
    estimate_errors()
    at_snrs("noisy-csi", (10, 30))
    lead_over_robust()
    at_snrs("time-varying", (10, 20, 30))
    impairments()
