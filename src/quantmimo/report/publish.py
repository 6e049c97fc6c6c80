"""A shareable W&B report on runs that W&B already holds."""

import logging
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from quantmimo.errors import InputError, QuantmimoError
from quantmimo.report import tables
from quantmimo.report.runs import Failure, Run, Setting
from quantmimo.report.tracking import MAX_NAME, is_logged_in

log = logging.getLogger(__name__)
CURVES = (
    ["validation/rate_bits", "validation/best_classical_bits"],
    ["policy/reward"],
    ["policy/kl"],
    ["policy/std"],
    ["estimator/discriminator_loss"],
    ["estimator/generator_loss"],
    ["rate/estimated_bits", "rate/exact_bits", "rate/decoder_bits"],
)
FIGURES = ("rate", "designs", "error-rates")


def sync_command(runs: Path) -> str:
    folders = f"find {shlex.quote(str(runs))} -type d -name 'offline-run-*' -print0"
    return f"{folders} | sort -z | xargs -0 wandb sync"


def require_login(runs: Path) -> None:
    if not is_logged_in():
        raise InputError(
            "publish=true needs a W&B login.\n  1. Run: wandb login\n"
            f"  2. Upload the offline runs: {sync_command(runs)}\n"
            "  3. Repeat this command. Without publish=true it writes the local report alone."
        )


def _tracked(setting: Setting) -> list[Run]:
    return [run for run in setting.runs if run.record.wandb.get("mode") in ("online", "offline")]


def publish(
    title: str, settings: Sequence[Setting], problems: Sequence[Failure], root: Path, share: bool
) -> None:
    import wandb
    import wandb_workspaces.reports.v2 as reports

    homes = [run.record.wandb for setting in settings for run in _tracked(setting)]
    places = {(home["entity"], home["project"]) for home in homes}
    if len(places) != 1:
        raise InputError(
            f"The finished runs in {root} were logged to {len(places)} W&B projects: set runs to "
            "a directory whose runs share one."
        )
    ((entity, project),) = places
    blocks: list[Any] = []
    if problems:
        listing = "\n".join(" ".join(problem) for problem in problems)
        blocks += [
            reports.H2("Failed or unfinished jobs"),
            reports.CodeBlock(listing, language=None),
        ]
    for setting in settings:
        table = tables.as_text(tables.rate_grid(setting))
        blocks += [reports.H2(setting.title), reports.CodeBlock(table, language=None)]
        if identifiers := [run.record.wandb["id"] for run in _tracked(setting)]:
            panels = [reports.MediaBrowser(media_keys=[f"figures/{name}"]) for name in FIGURES]
            panels += [reports.LinePlot(x="trainer/global_step", y=list(keys)) for keys in CURVES]
            runset = reports.Runset(name=setting.title, filters=f"ID in {identifiers!r}")
            blocks.append(reports.PanelGrid(runsets=[runset], panels=panels))
    try:
        report = reports.Report(
            entity=entity or wandb.Api().default_entity,
            project=project,
            title=title[:MAX_NAME],
            description="Rates in bits per channel use, scored on the true channel.",
            blocks=blocks,
        ).save()
        log.info("W&B report: %s", report.url)
        if share:
            log.info(
                "Public link (anyone with it sees the project's runs): %s",
                report.enable_share_link(),
            )
    except Exception as error:  # wandb-workspaces raises plain Exception.
        raise QuantmimoError(
            f"W&B refused the report ({error}). The local report is written."
        ) from error
    if any(home["mode"] == "offline" for home in homes):
        log.info("Offline runs fill its panels once uploaded: %s", sync_command(root))
