"""The tables of docs/results.md, from the sweeps of scripts/reproduce."""

from collections import defaultdict

import numpy as np
from common import curve, print_table, sweep

from quantmimo.reporting.runs import Run, grouped
from quantmimo.reporting.summary import by_key, column
from quantmimo.reporting.tables import rate_grid


def link(run: Run) -> tuple[int, int]:
    return run.record.config["scenario"]["receive_antennas"], run.record.config["adc"]["count"]


def estimator(run: Run) -> str:
    return run.record.config["estimator"]["name"]


def shortfalls() -> None:
    names = ("siso", "mimo", "siso-fewer-adcs", "mimo-fewer-adcs")
    default = [run for name in names for run in sweep(name)]
    best = {link(run): curve(run.outcomes, "gradient") for run in default}
    for title, runs in (("default", default), ("paper's settings", sweep("paper-settings"))):
        cells = defaultdict(lambda: defaultdict(list))
        for run in runs:
            for method in ("policy", "start", "untrained"):
                gap = (best[link(run)] - curve(run.outcomes, method)).clip(0)
                cells[link(run), estimator(run)][method].append(
                    f"{gap.mean():.4f} / {gap.max():.3f}"
                )
        rows = [
            [f"{n}x{n}, {count}", name, ", ".join(c["policy"]), c["start"][0], c["untrained"][0]]
            for ((n, count), name), c in sorted(cells.items())
        ]
        head = ["Antennas, ADCs", "Estimator", "`policy`, by seed", "`start`", "`untrained`"]
        print_table(f"Behind gradient search, mean / worst SNR: {title}", head, rows)


def mimo_rates() -> None:
    (setting,) = grouped([run for run in sweep("mimo") if run.record.config["seed"] == 0])
    head, *rows = rate_grid(setting)
    print_table(setting.title, head, rows)


def at_snrs(name: str, snrs: tuple[int, ...]) -> None:
    for setting in grouped(sweep(name)):
        rows = []
        for label, series in setting.series.items():
            at = by_key(series, "snr_db")
            cells = [at[snr][0] for snr in snrs if snr in at]
            rates = [f"{row['rate_bits']:.3f} ± {row['rate_ci95_bits']:.3f}" for row in cells]
            means = column(series, "rate_bits").mean(), 1e3 * column(series, "seconds").mean()
            rows.append([label, *rates, f"{means[0]:.3f}", f"{means[1]:.1f}"])
        head = ["Method", *(f"{snr} dB" for snr in snrs), "Mean over SNR", "ms / design"]
        print_table(setting.title, head, rows)


def impairments() -> None:
    rows = []
    for run in sweep("impairments"):
        lead = curve(run.outcomes, "policy") - curve(run.outcomes, "gradient")
        error = max(design.rate_error_bits for design in run.outcomes)
        name = run.record.config["impairment"]["name"]
        rows.append([name, *(f"{x:+.3f}" for x in (*lead, lead.mean())), f"{error:.3f}"])
        head = ["SNR (dB)", *(f"{snr:g}" for snr in run.record.config["snr_db"]), "Mean", "Error"]
    if rows:
        print_table("Lead of the policy over the ideal-hardware design", head, rows)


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
    mimo_rates()
    estimate_errors()
    at_snrs("noisy-csi", (10, 30))
    at_snrs("time-varying", (10, 20, 30))
    at_snrs("rayleigh", (0, 10, 30))
    impairments()
