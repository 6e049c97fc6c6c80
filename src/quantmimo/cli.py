"""The `quantmimo` command. Each subcommand is a Hydra app; heavy imports wait until a job runs."""

import difflib
import logging
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from quantmimo.errors import InputError, JobFailedError

COMMANDS = {
    "train": "Train a policy, then evaluate it beside the baselines.",
    "evaluate": "Evaluate a checkpoint, on its own scenario or another.",
    "design": "Find the best receiver for your own channel.",
    "score": "Compute the true rates of stored designs.",
    "report": "Gather a run or a sweep into tables, figures and one page.",
    "theorem": "Solve Theorem 1's discretised MDP by policy iteration.",
}
USAGE = "\n".join(
    [
        "Usage: quantmimo COMMAND [--multirun] [key=value ...]\n",
        *(f"  {name:<10}{purpose}" for name, purpose in COMMANDS.items()),
        "\n`quantmimo COMMAND --help` lists a command's keys.",
    ]
)
PATH_KEYS = (
    "channel.file",
    "checkpoint",
    "designs",
    "runs",
    "resume",
    "hydra.run.dir",
    "hydra.sweep.dir",
)


def config_directory() -> Path:
    packaged = Path(__file__).parent / "conf"
    return packaged if packaged.is_dir() else Path(__file__).parents[2] / "conf"


def main(arguments: Sequence[str] | None = None) -> int:
    command, *rest = (sys.argv[1:] if arguments is None else list(arguments)) or ["--help"]
    if command in ("-h", "--help"):
        print(USAGE)
        return 0
    if command == "--version":
        from importlib.metadata import version

        print(version("quantmimo"))
        return 0
    try:
        if command not in COMMANDS:
            raise InputError(
                f"There is no command '{command}'.{_suggestion(command, COMMANDS)}\n\n{USAGE}"
            )
        _launch(command, rest)
    except JobFailedError as failure:
        print(f"Not every job finished. The first to fail was {failure}.", file=sys.stderr)
        return 1
    except (InputError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        return 1
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    except KeyboardInterrupt:
        print("Stopped.", file=sys.stderr)
        return 130
    return 0


def _launch(command: str, arguments: list[str]) -> None:
    # The kernels use the cores. Idle BLAS threads would spin against them, and change rounding.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    os.environ["HYDRA_FULL_ERROR"] = "1"  # So that errors reach us, to be reworded.
    logging.raiseExceptions = False  # A closed pipe or a full disk is no cause for a traceback.
    import hydra
    from hydra.errors import HydraException
    from omegaconf.errors import OmegaConfBaseException
    from yaml import YAMLError

    def task(config: Any) -> None:
        from quantmimo.commands.runner import run_job

        run_job(command, config)

    given = sys.argv
    sys.argv = [f"quantmimo {command}", *_prepared(arguments)]
    try:
        hydra.main(str(config_directory()), command, version_base="1.3")(task)()
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        raise InputError(_reworded(command, error)) from error
    finally:
        sys.argv = given


def _prepared(arguments: list[str]) -> list[str]:
    """Quote paths for Hydra, point a resumed run at its directory, and put flags first."""
    flags, overrides = [], []
    sweeping = bool({"-m", "--multirun"} & set(arguments))
    for argument in arguments:
        key, equals, value = argument.partition("=")
        if argument.startswith("-") or (not equals and not argument.startswith("~")):
            flags.append(argument)
            continue
        own_syntax = value.startswith(("'", '"')) or "${" in value or (sweeping and "," in value)
        if key in PATH_KEYS and value not in ("", "null") and not own_syntax:
            escaped = os.path.expanduser(value).replace("'", "\\'")  # noqa: PTH111
            plain = re.fullmatch(r"[\w./-]+", escaped, re.ASCII) and not escaped[0].isdigit()
            value = escaped if plain else f"'{escaped}'"
        overrides.append(key + equals + value)
        if key == "resume" and value != "null" and not sweeping:
            if not (Path(value.strip("'\"").replace("\\'", "'")) / "run.json").is_file():
                raise InputError(f"resume={value} is no run directory: it has no run.json.")
            overrides.insert(0, f"hydra.run.dir={value}")
    return flags + overrides


def _suggestion(word: str, options: Any) -> str:
    close = difflib.get_close_matches(word, options, n=1)
    return f" Did you mean {close[0]}?" if close else ""


def _reworded(command: str, error: Exception) -> str:
    message = str(error).split("\nConfig search path")[0].strip()
    if unknown := re.match(r"Could not override '([^']+)'", message):
        from hydra import compose, initialize_config_dir
        from omegaconf import OmegaConf

        from quantmimo.files.run_record import flattened

        with initialize_config_dir(str(config_directory()), version_base="1.3"):
            defaults: Any = OmegaConf.to_container(compose(command))
        hint = _suggestion(unknown[1], [*flattened(defaults), *defaults, "experiment"])
        return f"There is no key '{unknown[1]}'.{hint} See quantmimo {command} --help."
    if type(error).__name__ == "OverrideParseException":
        override = getattr(error, "override", "")
        return f"Cannot read '{override}'. Write key=value, and lists as 'key=[1,2]'."
    if "hydra/launcher/" in message:
        message += "\nLaunchers are extras: pip install '.[joblib]' or '.[slurm]'."
    return message if error.__cause__ is None else f"{message}: {error.__cause__}"
