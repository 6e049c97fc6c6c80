"""A command's help: its groups' options, and each key beside what `conf/` says it means."""

import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from quantmimo.errors import InputError
from quantmimo.runtime.packaged import config_directory

KEY_LINE = re.compile(r"( *)(\w+):(?: +([^#]*?))?(?: *# (.*))?")
SIZED = re.compile(r"\$\{(?:oc.select:size\.\w+,(.*)|size\.state)\}")
WIDTH, COLUMN = 100, 36
LINK = {"scenario", "snr_db", "channel.file", "scenario.draws", "scenario.receive_antennas"}
LINK |= {"scenario.transmit_antennas", "interference.inr_db", "ofdm.subcarriers", "input"}
HARDWARE = ("receiver", "adc.count", "adc.bits", "impairment")
# What the first screen shows, of the commands whose keys would not fit on it.
COMMON = {
    "design": {*LINK, *HARDWARE, "adaptation", "detection", "checkpoint", "baselines", "scoring"},
    "explore": {*LINK, "power", "threads"}
    | {f"explore.{key}" for key in ("budget_w", "receivers", "chains", "adc_bits", "phase_bits")},
    "train": {*LINK, *HARDWARE, "estimator", "logger", "experiment", "trainer.rounds", "resume"},
    "score": {"designs", "samples", "scoring", "seed", "detection", "power", "explore.budget_w"},
    "evaluate": {*LINK, "checkpoint", "baselines", "scoring", "detection"},
}
EXAMPLES = {
    "design": (
        "scenario=uplink receiver=hybrid scenario.draws=2",
        "channel.file=H.mat 'snr_db=[0,10]' adc.count=4 adc.bits=2",
        "scenario=uplink impairment=miscalibration adaptation=pilots scenario.draws=1",
    ),
    "explore": (
        "scenario=uplink explore.budget_w=2",
        "channel.file=H.mat input=gaussian power=survey",
        "scenario=uplink 'explore.receivers=[subarrays]' 'explore.chains=[4,8]'",
    ),
    "train": (
        "scenario=mimo",
        "scenario=uplink receiver=hybrid",
        "--multirun scenario=siso,mimo,noisy_csi,time_varying",
    ),
    "evaluate": (
        "checkpoint=RUN_DIR/checkpoints/last.ckpt",
        "checkpoint=RUN_DIR/checkpoints/last.ckpt scenario=noisy_csi",
        "checkpoint=pretrained scenario=uplink receiver=hybrid",
    ),
    "score": (
        "designs=RUN_DIR/designs.jsonl",
        "designs=RUN_DIR/designs.jsonl detection=uncoded",
        "designs=RUN_DIR/designs.jsonl power=survey explore.budget_w=2",
    ),
    "report": (
        "runs=outputs/sweeps",
        "runs=RUN_DIR 'figure.curves=[search,best_classical]'",
        "runs=RUN_DIR power=sub_thz explore.budget_w=5",
    ),
    "theorem": ("", "snr_db=10", "m=3 'delta=[1,0.25]'"),
}


def help_text(command: str, topic: str | None = None) -> str:
    """One screen of common keys; or with a `topic`, "all" the keys or those that contain it."""
    from hydra import compose, initialize_config_dir
    from omegaconf import OmegaConf

    root = config_directory()
    with initialize_config_dir(str(root), version_base="1.3"):
        composed = compose(command, return_hydra_config=True)
    hydra = composed.hydra
    chosen = {g: c for g, c in hydra.runtime.choices.items() if not g.startswith("hydra/")}
    own = [str(key) for key in composed if key != "hydra"]
    config: Any = OmegaConf.to_container(OmegaConf.masked_copy(composed, own))
    config.pop("size", None)

    groups = {}
    for group, default in (chosen | {"hydra/launcher": "basic"}).items():
        options = {path.stem for path in (root / group).glob("*.yaml")} | {default} - {None}
        groups[group] = _entry(group, ", ".join(o + "*" * (o == default) for o in sorted(options)))

    files = [
        root / "_command.yaml",
        root / f"{command}.yaml",
        root / "train.yaml",
        *sorted(root.rglob("*.yaml")),
    ]
    meanings: dict[str, str] = {}
    for path in (path for path in files if not _is_overlay(path)):
        meanings = {key: meaning for key, _, meaning in _keys(path) if meaning} | meanings
    defaults = dict(_flat(config))
    keys = {key: _entry(f"{key}={value}", meanings.get(key, "")) for key, value in defaults.items()}
    further = {
        key: _entry(
            f"{key}={_for_small_links(value)}", f"With {group}={path.stem}. {meanings[key]}"
        )
        for group in (group for group in chosen if group != "size")
        for path in sorted((root / group).glob("*.yaml"), reverse=True)
        for key, value, meaning in _keys(path)
        if value and meaning and key not in defaults and key.startswith(f"{group}.")
    }
    parts = {
        "Groups (* is the default)": groups,
        "Keys, with their defaults": keys,
        "Keys that come with an option": further,
    }
    common = COMMON.get(command)

    def is_shown(name: str) -> bool:
        if topic is None:
            return common is None or name in common
        return topic == "all" or topic in name

    lines = []
    for heading, entries in parts.items():
        shown = [entry for name, entry in entries.items() if is_shown(name)]
        lines += ["", heading, *shown] * bool(shown)
    if not lines:
        raise InputError(f"No key has '{topic}' in it. See quantmimo {command} --help all.")
    usage = f"Usage: quantmimo {command} [--multirun] [group=option ...] [key=value ...]"
    examples = [f"  quantmimo {command} {each}" for each in EXAMPLES[command]]
    more = [
        f"`quantmimo {command} --help all` lists every key; `--help WORD`, those with a word.",
        "Hydra's options work too: hydra.run.dir=DIR, --config-dir DIR, --cfg job, --hydra-help",
    ]
    closing = ["", "Examples", *examples, "", *more] * (topic in (None, "all"))
    return "\n".join([usage, hydra.help.header, *lines, *closing])


def _is_overlay(path: Path) -> bool:
    """Its comments are about its own values, and not about the keys."""
    return path.parent.name in ("experiment", "scenario", "size")


def _entry(name: str, meaning: str) -> str:
    first = f"  {name}".ljust(COLUMN - 1) + " "
    if len(first) > COLUMN:
        return f"{first.rstrip()}\n{_entry('', meaning)}"
    wrapped = textwrap.fill(meaning, WIDTH, initial_indent=first, subsequent_indent=" " * COLUMN)
    return wrapped or first.rstrip()


def _for_small_links(value: Any) -> Any:
    """The default of a key that reads the `size` group."""
    match = SIZED.fullmatch(str(value))
    return value if match is None else match[1] or "auto"


def _flat(config: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in config.items():
        if isinstance(value, dict) and value:
            yield from _flat(value, f"{prefix}{key}.")
        else:
            value = _for_small_links(value)
            text = "null" if value is None else str(value).replace(" ", "").replace("'", "")
            yield prefix + key, text.lower() if isinstance(value, bool) else text


def _keys(path: Path) -> Iterator[tuple[str, str, str]]:
    """Each key of a config file in full, with its value and the comment on its line."""
    text = path.read_text()
    declared = re.match(r"# @package (\w+)", text)
    package = declared[1] if declared else path.parent.relative_to(config_directory()).name
    parents = [] if package in ("", "_global_") else [package]
    depth = len(parents)
    for match in filter(None, map(KEY_LINE.fullmatch, text.splitlines())):
        parents[depth + len(match[1]) // 2 :] = [match[2]]
        yield ".".join(parents), match[3] or "", match[4] or ""
