"""The `quantmimo` command. Each subcommand is a Hydra app; heavy imports wait until a job runs."""

import atexit
import difflib
import gc
import logging
import os
import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from quantmimo.commands.arguments import prepared
from quantmimo.commands.help import help_text
from quantmimo.errors import InputError, JobFailedError
from quantmimo.runtime.console import print_any_text
from quantmimo.runtime.packaged import config_directory
from quantmimo.runtime.stopping import stopping_workers

COMMANDS = {
    "train": "Train a policy, then evaluate it beside the baselines.",
    "evaluate": "Evaluate a checkpoint, on its own scenario or another.",
    "design": "Find the best receiver for your own channel.",
    "explore": "Rank receiver architectures within a power budget.",
    "score": "Compute the true rates of stored designs.",
    "report": "Gather a run or a sweep into tables, figures and one page.",
    "theorem": "Solve Theorem 1's discretised MDP by policy iteration.",
}
USAGE = "\n".join(
    [
        "Usage: quantmimo COMMAND [--multirun] [key=value ...]\n",
        *(f"  {name:<10}{purpose}" for name, purpose in COMMANDS.items()),
        "\n`quantmimo COMMAND --help` explains a command's keys.",
    ]
)


def main(arguments: Sequence[str] | None = None) -> int:
    print_any_text()
    command, *rest = (sys.argv[1:] if arguments is None else list(arguments)) or ["--help"]
    if command in ("-h", "--help"):
        print(USAGE)
        return 0
    if command == "--version":
        from importlib.metadata import version

        print(version("quantmimo"))
        return 0
    if arguments is None:  # The process is ours. Collecting less often speeds up the imports.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)  # A last collection would take half a second.
    try:
        if _complete([command, *rest]):
            return 0
        if command not in COMMANDS:
            raise InputError(
                f"There is no command '{command}'.{_suggestion(command, COMMANDS)}\n\n{USAGE}"
            )
        if {"-h", "--help"} & set(rest):
            topics = [word for word in rest if not word.startswith("-") and "=" not in word]
            print(help_text(command, *topics[:1]))
            return 0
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
    from omegaconf import DictConfig
    from omegaconf.errors import OmegaConfBaseException
    from yaml import YAMLError

    def task(config: DictConfig) -> float | None:
        from quantmimo.commands.runner import run_job

        return run_job(command, config)

    given = sys.argv
    sys.argv = [f"quantmimo {command}", *prepared(command, arguments)]
    try:
        with stopping_workers():
            hydra.main(str(config_directory()), command, version_base="1.3")(task)()
    except RecursionError as error:
        raise InputError("An override or a config file is nested too deeply.") from error
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        raise InputError(_reworded(command, error, sys.argv[1:])) from error
    except (OSError, ValueError) as error:
        # A job reports its own errors, so these are from Hydra's making its folder and its log.
        cause = error.__cause__ or error
        if not (isinstance(cause, OSError) and cause.filename):
            raise
        raise InputError(
            f"Cannot write {cause.filename} ({cause.strerror}): set hydra.run.dir, or for a sweep "
            "hydra.sweep.dir, to a folder that you can write to."
        ) from error
    finally:
        sys.argv = given


def _complete(arguments: list[str]) -> bool:
    """Print the script that installs or removes shell completion, if that is what was asked."""
    if not {"-sc", "--shell-completion"} & set(arguments):
        return False
    action, _, shell = next((each for each in arguments if "=" in each), "").partition("=")
    if action not in ("install", "uninstall"):
        return False
    if shell != "bash":
        raise InputError(f"There is shell completion for bash, but not for '{shell}'.")
    script = Path(__file__).with_name("completion.bash").read_text()
    installing = script.replace("@COMMANDS@", " ".join(COMMANDS))
    print(installing if action == "install" else "complete -r quantmimo; unset -f _quantmimo")
    return True


def _suggestion(word: str, options: Iterable[str]) -> str:
    close = difflib.get_close_matches(word, options, n=1)
    return f" Did you mean {close[0]}?" if close else ""


def _reworded(command: str, error: Exception, arguments: list[str]) -> str:
    message = str(error).split("\nConfig search path")[0].strip()
    if unknown := re.match(r"Could not override '([^']+)'", message):
        from hydra import initialize_config_dir

        from quantmimo.commands.runner import did_you_mean

        typed = [each for each in arguments if "=" in each and not each.startswith("-")]
        with initialize_config_dir(str(config_directory()), version_base="1.3"):
            hint = did_you_mean(command, unknown[1], typed, Path.cwd())
        return f"There is no key '{unknown[1]}'.{hint} See quantmimo {command} --help all."
    if type(error).__name__ == "OverrideParseException":
        override = getattr(error, "override", "")
        return f"Cannot read '{override}'. Write key=value, and lists as 'key=[1,2]'."
    if "hydra/launcher/" in message:
        message += "\nLaunchers are extras: pip install '.[joblib]' or '.[slurm]'."
    return message if error.__cause__ is None else f"{message}: {error.__cause__}"
