"""The files that ship with the package: the config groups, and the trained policies."""

from pathlib import Path

PRETRAINED = "pretrained"


def checkpoint_file(name: str | Path) -> str | Path:
    """The text `pretrained` names ours. A file of that name is ./pretrained."""
    return shipped_file(PRETRAINED) if name == PRETRAINED else name


def shipped_file(name: str) -> Path:
    """`pretrained` designs for known links. `loop` and `loop-wide` tune a receiver by pilots."""
    return Path(__file__).parents[1] / "shipped" / f"{name}.ckpt"


def config_directory() -> Path:
    """In the installed package, or at the top of a checkout."""
    packaged = Path(__file__).parents[1] / "conf"
    return packaged if packaged.is_dir() else Path(__file__).parents[3] / "conf"
