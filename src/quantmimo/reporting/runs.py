"""Finding runs, and grouping them by the link they solve and by how they solve it."""

import json
import math
import re
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from quantmimo.errors import InputError
from quantmimo.files import run_record
from quantmimo.files.designs import load_designs
from quantmimo.files.run_record import OPERATIONAL, RunRecord, is_under, override_key
from quantmimo.link.design import Design
from quantmimo.reporting.summary import Row, summarise

LINK_KEYS = ("scenario", "adc", "channel", "csi", "impairment", "designs")
OWN_METHODS = ("policy", "policy_refined", "learned_start", "start", "untrained")


class Run(NamedTuple):
    directory: Path
    record: RunRecord
    designs: list[Design]


class Problem(NamedTuple):
    """A job that has no results to show."""

    directory: str
    status: str
    overrides: str
    error: str


@dataclass
class Setting:
    """All runs on one link. A variant is one config, over its seeds."""

    title: str
    config: dict[str, Any]
    variants: dict[str, list[Run]] = field(default_factory=dict)

    @cached_property
    def rows(self) -> list[Row]:
        return [
            {"setting": self.title, "variant": name, "seeds": len(seeds), **row}
            for name, seeds in ((name, _by_seed(runs)) for name, runs in self.variants.items())
            for row in summarise(seeds)
        ]

    @cached_property
    def series(self) -> dict[str, list[Row]]:
        """The rows to show, by label. A baseline that variants agree on appears once."""
        curves: dict[tuple[str, str], list[Row]] = defaultdict(list)
        for row in self.rows:
            curves[row["method"], row["variant"]].append(row)
        shown: dict[str, list[Row]] = {}
        for (method, variant), rows in curves.items():
            rivals = [other for (name, _), other in curves.items() if name == method]
            rates = {tuple((row["snr_db"], row["rate_bits"]) for row in other) for other in rivals}
            alone = len(self.variants) == 1 or (method not in OWN_METHODS and len(rates) == 1)
            shown.setdefault(method if alone else f"{method} ({variant})", rows)
        rank = {method: index for index, method in enumerate(OWN_METHODS)}
        return dict(
            sorted(shown.items(), key=lambda item: rank.get(item[1][0]["method"], len(rank)))
        )


def _by_seed(runs: list[Run]) -> list[list[Design]]:
    """A repeated seed repeats its designs, and is no new evidence."""
    return list({run.record.config.get("seed"): run.designs for run in runs}.values())


def gather(root: Path) -> tuple[list[Run], list[Problem]]:
    if not root.is_dir():
        raise InputError(f"{root} is no folder: set runs to a run or sweep directory.")
    runs, problems = [], []
    for directory in sorted((path.parent for path in root.rglob(run_record.NAME)), key=_natural):
        name, overrides = str(directory.relative_to(root.parent)), ""
        try:
            record = RunRecord.load(directory)
            overrides = " ".join(record.overrides)
            if record.command in ("report", "theorem"):
                continue
            if record.status == "finished":
                runs.append(Run(directory, record, load_designs(directory / "designs.jsonl")))
            else:
                status = "unfinished" if record.status == "running" else record.status
                problems.append(Problem(name, status, overrides, record.error or ""))
        except InputError as error:
            problems.append(Problem(name, "unreadable", overrides, str(error)))
    for sweep in sorted(root.rglob("multirun.yaml")):
        problems += _never_started(sweep, root)
    if not runs and not problems:
        raise InputError(f"{root} holds no runs (no {run_record.NAME}): check the path in runs=.")
    return runs, problems


def _natural(path: Path) -> list[str]:
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(12), part) for part in path.parts]


def _never_started(sweep: Path, root: Path) -> list[Problem]:
    import yaml
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.errors import HydraException

    try:
        hydra = yaml.safe_load(sweep.read_text())["hydra"]
        parsed = OverridesParser.create().parse_overrides(hydra["overrides"]["task"])
        swept = [list(each.sweep_string_iterator()) for each in parsed if each.is_sweep_override()]
    except (HydraException, yaml.YAMLError, KeyError, TypeError):
        return []
    if hydra["sweep"]["subdir"] != "${hydra.job.num}":
        return []
    jobs = (sweep.parent / str(job) for job in range(math.prod(map(len, swept))))
    missing = (job for job in jobs if not (job / run_record.NAME).exists())
    return [Problem(str(job.relative_to(root.parent)), "not started", "", "") for job in missing]


def grouped(runs: list[Run]) -> list[Setting]:
    links: dict[str, dict[str, list[Run]]] = defaultdict(lambda: defaultdict(list))
    for run in runs:
        task = {key: value for key, value in run.record.task.items() if key != "seed"}
        link = {key: value for key, value in task.items() if is_under(key, LINK_KEYS)}
        contents = [run.record.inputs.get(key) for key in ("channel.file", "designs")]
        identity = json.dumps([link, contents, _title(run)], sort_keys=True)
        links[identity][json.dumps(task, sort_keys=True)].append(run)
    settings: list[Setting] = []
    for variants in links.values():
        first = next(iter(variants.values()))[0]
        setting = Setting(_unused(_title(first), [s.title for s in settings]), first.record.config)
        shared = set.intersection(*(set(same[0].record.overrides) for same in variants.values()))
        named = [(_variant(same[0].record, shared), same) for same in variants.values()]
        # The plainest config comes first, and stands for the link where a figure shows only one.
        for name, same in sorted(named, key=lambda pair: pair[0].count("=")):
            setting.variants[_unused(name, list(setting.variants))] = same
        settings.append(setting)
    return settings


def _unused(name: str, taken: list[str]) -> str:
    options = (name if count == 1 else f"{name} #{count}" for count in range(1, len(taken) + 2))
    return next(option for option in options if option not in taken)


def _variant(record: RunRecord, shared: set[str]) -> str:
    implied = (*LINK_KEYS, *OPERATIONAL, "seed", "baselines")
    extras = [
        override
        for override in record.overrides
        if override not in shared
        and not is_under(override_key(override), implied)
        and override_key(override) != "estimator"
    ]
    return " ".join([record.config.get("estimator", {}).get("name", record.command), *extras])


def _title(run: Run) -> str:
    """The hardware is read from a design, because a checkpoint can overrule the config."""
    config, adcs, impairment = run.record.config, run.designs[0].adcs, run.designs[0].impairment
    if "designs" in config:
        return Path(config["designs"]).name
    scenario, file = config.get("scenario"), config["channel"]["file"]
    parts = [scenario["name"]] if scenario else []
    if file:
        parts.append(Path(file).name)
    elif scenario:
        size = f"{scenario['receive_antennas']}x{scenario['transmit_antennas']}"
        parts.append(f"complex {size}" if scenario["complex"] else size)
    kind = "one-bit" if adcs.levels == 2 else f"{adcs.levels}-level"
    parts.append(f"{adcs.count} {kind} ADC{'s' * (adcs.count > 1)}")
    if config["csi"]["error_variance"]:
        parts.append(f"error variance {config['csi']['error_variance']:g}")
    if scenario and scenario["drift"]:
        parts.append(f"drift {scenario['drift']:g}")
    if impairment:
        parts.append(f"{impairment.get('name')} {impairment.get('strength', '')}".strip())
    return ", ".join(parts)
