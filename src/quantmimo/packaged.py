"""Where the config groups are: in the installed package, or at the top of a checkout."""

from pathlib import Path


def config_directory() -> Path:
    packaged = Path(__file__).parent / "conf"
    return packaged if packaged.is_dir() else Path(__file__).parents[2] / "conf"
