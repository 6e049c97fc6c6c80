"""How training went, and how far a neural estimate is from the truth."""

import numpy as np

from quantmimo.report import style
from quantmimo.report.rate_figures import labelled
from quantmimo.report.runs import Setting
from quantmimo.report.summary import column

CURVES = {
    "policy/reward": "Reward (bits)",
    "policy/kl": "KL(old || new) (nats)",
    "policy/std": "Policy spread",
    "estimator/discriminator_loss": "Discriminator loss",
    "estimator/generator_loss": "Generator loss (nats)",
    "estimate_error": "Estimate minus reference (bits)",
}
MAX_DOTS = 600
LEVEL_BITS = 0.005
LOWEST_REWARD = -0.5  # One run deep in the power penalty would flatten all the other curves.


def validation_curve(setting: Setting, name: str) -> style.Plate | None:
    figure = style.new_figure(2.7)
    direct, remaining = figure.subplots(1, 2, sharex=True)
    late_changes: list[float] = []
    errors: list[float] = []
    for index, (variant, runs) in enumerate(setting.variants.items()):
        label = f"policy ({style.shortened(variant)})"
        for run in runs:
            checks = [entry for entry in run.record.history if "validation/rate_bits" in entry]
            if not checks:
                continue
            rounds = column(checks, "round")
            rates = column(checks, "validation/rate_bits")
            direct.plot(rounds, rates, label=label, **style.nth_style(index))
            remaining.plot(rounds, rates.max() - rates, **style.nth_style(index))
            # Earlier runs have only the textbook's rate.
            has_best = "validation/best_classical_bits" in checks[-1]
            rival = "best_classical" if has_best else "classical"
            named = "" if late_changes else style.plain(rival)
            direct.axhline(
                checks[-1][f"validation/{rival}_bits"],
                color=style.GREY,
                linestyle="--",
                linewidth=0.8,
                label=named,
            )
            late_changes.append(np.ptp(rates[len(rates) * 2 // 3 - 1 :]))
            errors.append(checks[-1]["validation/error_bits"])
            label = ""
    if not late_changes:
        return None
    direct.set(xlabel="Round", ylabel="Mean scored rate (bits)", xlim=(0, None))
    direct.ticklabel_format(axis="y", useOffset=False)
    remaining.set_yscale("symlog", linthresh=0.001, linscale=0.7)
    remaining.yaxis.set_major_formatter("{x:g}")
    remaining.set(xlabel="Round", ylabel="Below its best round (bits)")
    remaining.set_ylim(-0.0001, max(0.012, remaining.get_ylim()[1]))
    verdict = (
        "level"
        if max(late_changes) < LEVEL_BITS + max(errors)
        else "still moving: raise trainer.rounds"
    )
    figure.suptitle(f"Validation moved {max(late_changes):.4f} bit in the last third ({verdict})")
    figure.legend(loc="outside lower center", ncols=3)
    caption = "The policy's true rate on a fixed set of links through training, a line per seed."
    if any(row["rate_kind"] == "lower_bound" for row in setting.leading):
        caption = caption.replace("true rate", "lower bound")
    if max(errors) > 1e-5:
        caption += f" The rates are sampled, each to within about {max(errors):.1g} bit."
    return style.Plate(name, caption, figure)


def training_curves(setting: Setting, name: str) -> style.Plate | None:
    lines: dict[str, list[tuple[int, np.ndarray, np.ndarray]]] = {key: [] for key in CURVES}
    for index, runs in enumerate(setting.variants.values()):
        for history in (run.record.history for run in runs):
            known = np.fmax(
                *(column(history, f"rate/{kind}_bits") for kind in ("exact", "decoder"))
            )
            error = column(history, "rate/estimated_bits") - known
            neural = any("estimator/generator_loss" in entry for entry in history)
            for key in CURVES:
                values = error if key == "estimate_error" and neural else column(history, key)
                if np.isfinite(values).any():
                    lines[key].append((index, column(history, "round"), values))
    drawn = {key: found for key, found in lines.items() if found}
    if not drawn:
        return None
    down = -(-len(drawn) // 3)
    figure = style.new_figure(1.7 * down + 0.4)
    for place, (key, found) in enumerate(drawn.items(), start=1):
        axes = figure.add_subplot(down, 3, place, xlabel="Round", title=CURVES[key])
        for index, rounds, values in found:
            look: style.Look = style.nth_style(index) | ({"marker": ""} if len(rounds) > 10 else {})
            axes.plot(rounds, values, linewidth=0.7, alpha=0.85, **look)
        if key == "policy/reward" and axes.get_ylim()[0] < LOWEST_REWARD < axes.get_ylim()[1]:
            axes.set_ylim(LOWEST_REWARD, max(np.nanmax(values) for *_, values in found) + 0.2)
    handles = {
        index: line
        for (index, *_), line in zip(next(iter(drawn.values())), figure.axes[0].lines, strict=True)
    }
    labels = [style.shortened(list(setting.variants)[index]) for index in handles]
    figure.legend(handles.values(), labels, loc="outside lower center", ncols=3)
    caption = "Training, a line per seed. Each point is a mean over that round's random SNRs."
    return style.Plate(name, caption, figure)


def estimate_against_truth(setting: Setting, name: str) -> style.Plate | None:
    figure = style.new_figure(2.7)
    direct, errors = figure.subplots(1, 2)
    for index, (variant, runs) in enumerate(setting.variants.items()):
        believed = [
            (design.snr_db, design.rate_bits, design.details["estimated_rate_bits"])
            for run in runs
            for design in run.outcomes
            if design.method == "policy"
            and isinstance(design.details.get("estimated_rate_bits"), float)
        ]
        if believed:
            snrs, true, estimated = np.array(believed[:: 1 + len(believed) // MAX_DOTS]).T
            look = style.nth_style(index) | {
                "linestyle": "none",
                "fillstyle": "none",
                "markeredgewidth": 0.6,
            }
            direct.plot(true, estimated, label=style.shortened(variant), **look)
            errors.plot(snrs, estimated - true, **look)
    if not direct.lines:
        return None
    direct.axline((0, 0), slope=1, color=style.GREY, linewidth=0.7)
    errors.axhline(0, color=style.GREY, linewidth=0.7)
    direct.set(xlabel=labelled("Scored rate (bits)", setting.leading), ylabel="Estimate (bits)")
    errors.set(xlabel=style.SNR_LABEL, ylabel="Estimate minus scored rate (bits)")
    figure.legend(loc="outside lower center", ncols=3)
    caption = "What the estimator believed of the policy's designs, against their rates."
    if setting.config.get("csi", {}).get("error_variance"):
        caption += " With noisy CSI it estimates a mean over channels, so single draws scatter."
    return style.Plate(name, caption, figure)
