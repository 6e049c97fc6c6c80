"""The files that ship with the package: the config groups, and the pretrained policy."""

from pathlib import Path

PRETRAINED = "pretrained"


def checkpoint_file(name: str | Path) -> str | Path:
    """The text `pretrained` names ours. A file of that name is ./pretrained."""
    return Path(__file__).parents[1] / "pretrained.ckpt" if name == PRETRAINED else name


def config_directory() -> Path:
    """In the installed package, or at the top of a checkout."""
    packaged = Path(__file__).parents[1] / "conf"
    return packaged if packaged.is_dir() else Path(__file__).parents[3] / "conf"
