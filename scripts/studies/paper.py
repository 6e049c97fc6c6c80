"""The tables of docs/method/small-links.md, from the sweeps of scripts/reproduce."""

from collections import defaultdict
from functools import cache
from pathlib import Path

import numpy as np
from common import SNRS, Table, curve, sweep

from quantmimo.report.runs import Run, Setting, gather, grouped
from quantmimo.report.summary import by_key, column
from quantmimo.report.tables import rate_grid

REWARDS = {"blahut_arimoto": "Exact", "cortical": "CORTICAL"}
LINKS = {
    "2x2, 4": "2x2, four comparators",
    "1x1-one-3-bit": "1x1, one 3-bit ADC",
    "2x2-two-2-bit": "2x2, two 2-bit ADCs",
    "2x2-six": "2x2, six comparators",
    "3x3-five": "3x3, five",
    "complex-2x2-four": "Complex 2x2, four",
    "random-2x2-five": "Random 2x2, five",
    "random-complex-3x2-four": "Random complex 3x2, four",
}


def link(run: Run) -> str:
    config = run.record.config
    if config["channel"]["file"]:
        return Path(config["channel"]["file"]).stem
    size = config["scenario"]["receive_antennas"]
    return f"{size}x{size}, {config['adc']['count']}"


def estimator(run: Run) -> str:
    return run.record.config["estimator"]["name"]


@cache
def searched(folder: Path) -> dict[str, np.ndarray]:
    """Gradient search's curve on each link."""
    runs = [run for name in ("siso", "mimo", "mimo-fewer-adcs") for run in sweep(folder, name)]
    runs += gather(folder / "searched")[0]
    return {link(run): curve(run.outcomes, "gradient") for run in runs}


def behind(folder: Path, runs: list[Run], method: str) -> str:
    """Mean / worst over SNR, of the worst seed. Where the method beats search it counts as zero."""
    gaps = [(searched(folder)[link(r)] - curve(r.outcomes, method)).clip(0) for r in runs]
    return f"{np.mean(gaps, axis=1).max():.4f} / {np.max(gaps):.3f}"


def by_link(folder: Path, *names: str) -> dict[tuple[str, str], list[Run]]:
    groups = defaultdict(list)
    for run in (run for name in names for run in sweep(folder, name)):
        groups[link(run), estimator(run)].append(run)
    return groups


def shortfalls(folder):
    groups, rows = by_link(folder, "mimo", "links"), []
    for name, label in LINKS.items():
        both = [groups[name, each] for each in REWARDS]
        compared = [run.outcomes for runs in both for run in runs]
        lead = max((curve(each, "classical") - curve(each, "policy")).max() for each in compared)
        seconds = (max(sum(run.record.seconds.values()) for run in runs) for runs in both)
        cells = [behind(folder, runs, "policy") for runs in both]
        rows.append([label, *cells, f"{max(0, lead):.3f}", "{:.0f} / {:.0f}".format(*seconds)])
    head = ["Link", "Shortfall, exact reward", "CORTICAL", "Most behind `classical`"]
    return Table([*head, "Seconds on one core, exact / CORTICAL"], rows)


def fewer_adcs(folder):
    groups = by_link(folder, "siso", "mimo-fewer-adcs")
    rows = [[*key, behind(folder, runs, "policy")] for key, runs in groups.items()]
    return Table(["Link", "Estimator", "Shortfall"], rows)


def paper_settings(folder):
    rows = [
        [LINKS.get(name, f"{name} comparators"), REWARDS[reward]]
        + [behind(folder, runs, method) for method in ("start", "policy")]
        for (name, reward), runs in sorted(by_link(folder, "paper-settings").items())
    ]
    return Table(["Link", "Reward", "`start`", "`policy`"], rows)


def ablation(folder):
    learned, rows = by_link(folder, "mimo", "links"), []
    for (name, reward), fixed in sorted(by_link(folder, "fixed-starts").items()):
        own = learned[name, reward][:1]
        parts = (fixed, "start"), (fixed, "policy"), (own, "learned_start"), (own, "policy")
        rows.append([LINKS[name], REWARDS[reward], *(behind(folder, *part) for part in parts)])
    head = ["Fixed starts", "With the walk", "Learned starts", "With the walk (default)"]
    return Table(["Link", "Reward", *head], rows)


def first_seed(folder: Path, name: str) -> list[Setting]:
    return grouped([run for run in sweep(folder, name) if run.record.config["seed"] == 0])


def mimo_rates(folder):
    (setting,) = first_seed(folder, "mimo")
    head, *rows = rate_grid(setting)
    return Table(head, rows)


def at_snrs(setting: Setting, label: str, *snrs: int) -> list[str]:
    at = by_key(setting.series[label], "snr_db")
    rows = [at[snr][0] if snr in at else None for snr in snrs]
    return [f"{r['rate_bits']:.3f} ± {r['rate_ci95_bits']:.3f}" if r else "" for r in rows]


def means(setting: Setting, label: str) -> list[str]:
    bits, seconds = (column(setting.series[label], key).mean() for key in ("rate_bits", "seconds"))
    return [f"{bits:.3f}", f"{1e3 * seconds:.2g}"]


def noisy_csi(folder):
    (setting,) = first_seed(folder, "noisy-csi")
    rows = [[m, *at_snrs(setting, m, 10, 30), *means(setting, m)] for m in setting.series]
    return Table(["Method", "10 dB", "30 dB", "Mean over SNR", "ms / design"], rows)


def drift(folder):
    slow, fast = first_seed(folder, "time-varying")
    rows = [
        [m, *at_snrs(slow, m, 20), *at_snrs(fast, m, 10, 20, 30), *means(fast, m)]
        for m in fast.series
    ]
    head = ["Method", "Drift 0.01, 20 dB", "Drift 0.05, 10 dB", "20 dB", "30 dB"]
    return Table([*head, "Mean over SNR", "ms / step"], rows)


def lead_over_robust(folder):
    rows = []
    for (_, name), runs in by_link(folder, "noisy-csi").items():
        leads = (curve(run.outcomes, "policy") - curve(run.outcomes, "robust") for run in runs)
        rows.append([name, ", ".join(f"{lead.mean():+.4f}" for lead in leads)])
    return Table(["Estimator", "The policy's mean lead, by seed"], rows)


def impairments(folder):
    """The policy's lead over ascent on a smoothed simulation, and that of an ideal design."""
    rows = []
    for run in sweep(folder, "impairments"):
        smoothed = curve(run.outcomes, "smoothed")
        lead, ideal = (curve(run.outcomes, method) - smoothed for method in ("policy", "gradient"))
        cells = (f"{bits:+.3f}" for bits in (*lead, lead.mean(), ideal.mean()))
        rows.append([run.record.config["impairment"]["name"], *cells])
    return Table(["SNR (dB)", *SNRS, "Mean", "Ideal design"], rows)


def estimate_errors(folder):
    rows = []
    for run in (run for run in sweep(folder, "mimo") if estimator(run) == "cortical"):
        own = [design for design in run.outcomes if design.method == "policy"]
        errors = np.array([d.details["estimated_rate_bits"] - d.rate_bits for d in own])
        rows.append([run.record.config["seed"], f"{np.abs(errors).mean():.4f}"])
    return Table(["Seed", "CORTICAL's mean absolute error on the policy's designs"], rows)


TABLES = (
    *(shortfalls, fewer_adcs, mimo_rates, ablation, paper_settings, estimate_errors),
    *(noisy_csi, lead_over_robust, drift, impairments),
)
