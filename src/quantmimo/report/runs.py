"""Finding runs, and grouping them by the link they solve and by how they solve it."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from quantmimo.config.link_settings import PowerSettings
from quantmimo.errors import InputError
from quantmimo.files import outcomes as outcome_file
from quantmimo.files import run_record
from quantmimo.files.designs import numbered_designs
from quantmimo.files.outcomes import Outcome, load_outcomes
from quantmimo.files.run_record import OPERATIONAL, RunRecord, is_under, override_key
from quantmimo.files.sweep_record import job_count
from quantmimo.link.design import Design
from quantmimo.records import Config
from quantmimo.report.summary import Row, summarise
from quantmimo.report.titles import link_title, with_hardware

RECEIVER_KEYS = ("adc", "receiver")
LINK_KEYS = (
    *RECEIVER_KEYS,
    "scenario",
    "channel",
    "csi",
    "objective",
    "interference",
    "ofdm",
    "impairment",
    "adaptation.testbed",
    "input",
    "power",
    "designs",
)
FAULTS = {"over_budget": "[over budget]", "breaks_hardware": "[breaks hardware]"}
OWN_METHODS = ("policy", "policy_refined", "learned_start", "start", "untrained")


class Run(NamedTuple):
    directory: Path
    record: RunRecord
    outcomes: list[Outcome]
    examples: list[Design]  # To draw: the first method's first design at each SNR.

    @classmethod
    def of(cls, directory: Path, record: RunRecord, designs: Iterable[Design]) -> "Run":
        outcomes: list[Outcome] = []
        examples: dict[float, Design] = {}
        for design in designs:
            outcomes.append(Outcome.of(design))
            if design.method == outcomes[0].method:
                examples.setdefault(design.snr_db, design)
        return cls(directory, record, outcomes, list(examples.values()))

    @classmethod
    def load(cls, directory: Path, record: RunRecord) -> "Run":
        """Only a few designs are in memory at a time."""
        stored = directory / "designs.jsonl"
        rates = directory / outcome_file.NAME
        designs = (design for _, design in numbered_designs(stored))
        if not rates.exists() or "snr_db" not in record.config:
            return cls.of(directory, record, designs)
        examples = first_at_each_snr(designs, record.config["snr_db"]) if stored.exists() else []
        outcomes = load_outcomes(rates)
        if examples and "receive_dimensions" not in outcomes[0].details:  # An earlier release's.
            own = Outcome.of(examples[0]).details
            size = {key: own[key] for key in ("receive_dimensions", "is_complex")}
            outcomes = [each._replace(details=each.details | size) for each in outcomes]
        return cls(directory, record, outcomes, examples)

    def priced(self, power: PowerSettings) -> "Run":
        """Under another power model, with no new design."""
        if "receive_dimensions" not in self.outcomes[0].details:
            raise InputError(f"{self.directory} kept no design, so its parts cannot be counted.")
        config, model = self.record.config | {"power": power.model_dump()}, power.build()
        outcomes = [each.priced(model) for each in self.outcomes]
        return self._replace(record=replace(self.record, config=config), outcomes=outcomes)

    @property
    def config(self) -> Config:
        config = self.record.config
        return config if "designs" in config else with_hardware(config, self.outcomes[0])

    @property
    def mean_rate(self) -> float:
        """Of the first method."""
        return fmean(o.rate_bits for o in self.outcomes if o.method == self.outcomes[0].method)


def first_at_each_snr(designs: Iterable[Design], snrs_db: Iterable[float]) -> list[Design]:
    """It reads no further than it must."""
    wanted = len(set(snrs_db))
    found: dict[float, Design] = {}
    for design in designs:
        found.setdefault(design.snr_db, design)
        if len(found) == wanted:
            break
    return list(found.values())


class Failure(NamedTuple):
    """A job that has no results to show."""

    directory: str
    status: str
    overrides: str
    error: str


@dataclass
class Setting:
    """All runs on one link. A variant is one config, over its seeds."""

    title: str
    config: Config
    variants: dict[str, list[Run]] = field(default_factory=dict)

    @property
    def runs(self) -> list[Run]:
        return [run for same in self.variants.values() for run in same]

    @property
    def plainest(self) -> list[Outcome]:
        """Those of the first variant, over its seeds and SNRs."""
        return [o for seed in by_seed(next(iter(self.variants.values()))) for o in seed]

    @property
    def examples(self) -> list[Design]:
        runs = next(iter(self.variants.values()))
        return list({d.snr_db: d for run in reversed(runs) for d in run.examples}.values())

    @property
    def leading(self) -> list[Row]:
        """The rows of the first method in the plainest variant."""
        return next(iter(self.series.values()))

    def identity_without(self, keys: tuple[str, ...]) -> str:
        """Equal for links that differ only in these keys."""
        return _identity(self.runs[0], keys)

    @cached_property
    def rows(self) -> list[Row]:
        return [
            {"setting": self.title, "variant": name, "seeds": len(seeds), **row}
            for name, seeds in ((name, by_seed(runs)) for name, runs in self.variants.items())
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
            label = method if alone else f"{method} ({variant})"
            faults = [text for flag, text in FAULTS.items() if any(row.get(flag) for row in rows)]
            shown.setdefault(" ".join([label, *faults]), rows)
        rank = {method: index for index, method in enumerate(OWN_METHODS)}
        return dict(
            sorted(shown.items(), key=lambda item: rank.get(item[1][0]["method"], len(rank)))
        )


def by_seed(runs: list[Run]) -> list[list[Outcome]]:
    """Runs at other SNRs join up. A repeated seed and SNR repeats its designs, and counts once."""
    seeds: dict[object, dict[float, list[Outcome]]] = defaultdict(dict)
    for run in runs:
        own = defaultdict(list)
        for outcome in run.outcomes:
            own[outcome.snr_db].append(outcome)
        seeds[run.record.config.get("seed")] |= own
    return [[outcome for own in snrs.values() for outcome in own] for snrs in seeds.values()]


def gather(root: Path) -> tuple[list[Run], list[Failure]]:
    if not root.is_dir():
        raise InputError(f"{root} is no folder: set runs to a run or sweep directory.")
    runs = []
    problems = []
    for directory in sorted((path.parent for path in root.rglob(run_record.NAME)), key=_natural):
        name = str(directory.relative_to(root.parent))
        overrides = ""
        try:
            record = RunRecord.load(directory)
            overrides = " ".join(record.overrides)
            if record.command in ("report", "theorem"):
                continue
            if record.config.get("scoring") == "none":
                problems.append(Failure(name, "unscored", overrides, "Run quantmimo score on it."))
            elif record.status == "finished":
                runs.append(Run.load(directory, record))
            else:
                status = "unfinished" if record.status == "running" else record.status
                problems.append(Failure(name, status, overrides, record.error or ""))
        except InputError as error:
            problems.append(Failure(name, "unreadable", overrides, str(error)))
    for sweep in sorted(root.rglob("multirun.yaml")):
        problems += _never_started(sweep, root)
    if not runs and not problems:
        raise InputError(f"{root} holds no runs (no {run_record.NAME}): check the path in runs=.")
    return runs, problems


def _natural(path: Path) -> list[str]:
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(12), part) for part in path.parts]


def _never_started(sweep: Path, root: Path) -> list[Failure]:
    jobs = (sweep.parent / str(job) for job in range(job_count(sweep)))
    missing = (job for job in jobs if not (job / run_record.NAME).exists())
    return [Failure(str(job.relative_to(root.parent)), "not started", "", "") for job in missing]


def _identity(run: Run, ignored: tuple[str, ...] = ()) -> str:
    link = {
        key: value
        for key, value in run.record.task.items()
        if is_under(key, LINK_KEYS) and not is_under(key, ignored)
    }
    contents = [
        run.record.inputs.get(key)
        for key in ("channel.file", "csi.estimate_file", "interference.file", "designs")
    ]
    return json.dumps([link, contents, run.record.other_draws], sort_keys=True)


def grouped(runs: list[Run]) -> list[Setting]:
    links: dict[str, dict[str, list[Run]]] = defaultdict(lambda: defaultdict(list))
    for run in runs:
        task = {
            key: value for key, value in run.record.task.items() if key not in ("seed", "snr_db")
        }
        links[_identity(run) + link_title(run.config, run.outcomes)][
            json.dumps(task, sort_keys=True)
        ].append(run)
    settings: list[Setting] = []
    for variants in links.values():
        first = next(iter(variants.values()))[0]
        setting = Setting(
            _unused(link_title(first.config, first.outcomes), [s.title for s in settings]),
            first.config,
        )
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
    implied = (*LINK_KEYS, *OPERATIONAL, "seed", "snr_db", "baselines")
    extras = [
        override
        for override in record.overrides
        if override not in shared
        and not is_under(override_key(override), implied)
        and override_key(override) != "estimator"
    ]
    return " ".join([record.config.get("estimator", {}).get("name", record.command), *extras])
