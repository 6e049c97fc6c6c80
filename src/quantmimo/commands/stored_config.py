"""A config that a checkpoint or an earlier run stored, under this command line."""

import copy
from dataclasses import replace
from typing import TypeVar

from quantmimo.commands.job import Job
from quantmimo.config.checking import validated
from quantmimo.config.fields import CommandSettings
from quantmimo.config.presets import imply_an_interferer
from quantmimo.errors import InputError
from quantmimo.files import run_record
from quantmimo.files.run_record import OPERATIONAL, RunRecord, is_under, override_key
from quantmimo.records import Config

Settings = TypeVar("Settings", bound=CommandSettings)
# The keys that choosing a config group sets, where they reach beyond the group's own name.
GROUP_KEYS = {
    "size": ("mdp.state",),
    "adc.bits": ("adc.bits", "adc.levels"),
    "scenario": (
        "scenario",
        "csi",
        "baselines",
        "search",
        "inference.refine",
        "inference.scoring_samples",
    ),
    "experiment": (
        "snr_db",
        "inference",
        "baselines",
        "search",
        "brute_force",
        "scenario.draws",
        "scenario.steps",
    ),
}


def overlaid(stored: Config, job: Job) -> Config:
    """The stored config, changed only where the command line says so."""
    config = copy.deepcopy(stored)
    config |= {"overwrite": False, "imports": [], "threads": None}
    if "resume" in config:
        config["resume"] = None
    for key in (each for name in sorted(job.named) for each in GROUP_KEYS.get(name, (name,))):
        *parents, leaf = key.split(".")
        source = job.record.config
        target = config
        for parent in parents:
            source = source.get(parent) or {}
            target[parent] = target.get(parent) or {}
            target = target[parent]
        if leaf in source:
            target[leaf] = source[leaf]
    imply_an_interferer(config, job.named)
    return config


def as_first_run(job: Job, settings: Settings) -> Settings:
    """Repeating a command on an earlier format's run keeps that run's defaults, not today's."""
    if settings.overwrite:
        return settings
    try:
        earlier = RunRecord.load(job.directory)
    except InputError:
        return settings
    started = "commit" in earlier.provenance
    is_older = earlier.provenance["first_format"] < run_record.FORMAT_VERSION
    if not (started and is_older and earlier.is_same_command(job.record)):
        return settings
    operational = list(filter(_is_operational, job.record.overrides))
    record = replace(job.record, overrides=operational)
    job.binding = set()  # The command was accepted when it was first typed.
    return validated(type(settings), overlaid(earlier.config, replace(job, record=record)))


def _is_operational(override: str) -> bool:
    return is_under(override_key(override), OPERATIONAL)
