"""How many cores this process may really use."""

import math
import os
from functools import cache
from pathlib import Path


def available_cores() -> int:
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, math.ceil(min(visible or 1, cpu_quota())))


@cache
def cpu_quota(mount: Path = Path("/sys/fs/cgroup"), own: Path = Path("/proc/self/cgroup")) -> float:
    """The tightest limit, in cores, of this process's control group and of those above it."""
    try:
        groups = [line.split(":", 2)[-1].lstrip("/") for line in own.read_text().splitlines()]
    except OSError:
        return math.inf
    places = {folder for group in groups for folder in (Path(group), *Path(group).parents)}
    folders = [root / place for root in (mount, mount / "cpu") for place in places]
    return min(map(_quota_of, folders), default=math.inf)


def _quota_of(folder: Path) -> float:
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # Versions 2 and 1.
        try:
            quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
        except (OSError, ValueError):
            continue
        if quota > 0 and period > 0:
            return quota / period
    return math.inf
