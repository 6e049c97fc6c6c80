"""Hydra's `multirun.yaml`: how many jobs a sweep was to run."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

from quantmimo import limits
from quantmimo.runtime.packaged import config_directory

if TYPE_CHECKING:
    from hydra.core.override_parser.types import Override


def job_count(path: Path) -> int:
    """Zero if it cannot be told, or if the jobs' folders are not numbered."""
    import yaml
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.errors import HydraException

    try:
        hydra = yaml.safe_load(path.read_text())["hydra"]
        sweeper = hydra.get("sweeper", {})
        if hydra["sweep"]["subdir"] != "${hydra.job.num}":
            return 0
        if not sweeper.get("_target_", "BasicSweeper").endswith("BasicSweeper"):
            return 0
        listed = [f"{key}={value}" for key, value in (sweeper.get("params") or {}).items()]
        parsed = OverridesParser.create().parse_overrides(listed + hydra["overrides"]["task"])
        sources = hydra.get("runtime", {}).get("config_sources", [])
        folders = [config_directory(), *(Path(s["path"]) for s in sources if s["schema"] == "file")]
        choices = {each.key_or_group: _choices(each, folders) for each in parsed}
    except (HydraException, yaml.YAMLError, KeyError, TypeError, AttributeError):
        return 0
    return min(math.prod(choices.values()), limits.MAX_CHANNELS)


def _choices(override: "Override", folders: list[Path]) -> int:
    from hydra.core.override_parser.types import Glob

    if isinstance(pattern := override.value(), Glob):
        files = (
            file for folder in folders for file in folder.glob(f"{override.key_or_group}/*.yaml")
        )
        return len(pattern.filter(sorted({file.stem for file in files})))
    return len(list(override.sweep_string_iterator())) if override.is_sweep_override() else 1
