"""Where the config groups are: in the installed package, or at the top of a checkout."""

from pathlib import Path


def config_directory() -> Path:
    packaged = Path(__file__).parents[1] / "conf"
    return packaged if packaged.is_dir() else Path(__file__).parents[3] / "conf"
