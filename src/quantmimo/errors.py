"""Errors whose message is the whole story: the command line prints them without a traceback."""

import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral
from pathlib import Path
from typing import Any


class QuantmimoError(Exception):
    """Base of the errors that quantmimo raises on purpose.

    Its one argument is the message.

    Example:
        >>> issubclass(quantmimo.InputError, quantmimo.QuantmimoError)
        True
    """


class InputError(QuantmimoError, ValueError):
    """A setting, file or array that the user can mend.

    Args:
        message: Its reasons, one to a line.
        fix: Overrides that would mend it. `~key` drops one that was typed.

    Example:
        >>> try:
        ...     quantmimo.design([[1.0]], 10, adc_count=0)
        ... except quantmimo.InputError as error:
        ...     print("count" in str(error))
        True
    """

    designs: Sequence[Any] = ()  # Those that `design_many` had made before it was raised.
    measurements: Any = None  # Those that `adapt` had made, to go on from.

    def __init__(self, message: object = "", fix: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.fix = tuple(fix)


class DivergedError(QuantmimoError):
    """Training produced a NaN or an infinity."""


class JobFailedError(QuantmimoError):
    """A job has failed and has already said why. The message is its directory."""


class Stopped(BaseException):
    """A signal asked the run to end. Like KeyboardInterrupt, it passes `except Exception`."""


class QuantmimoWarning(UserWarning):
    """Something that the user should know. A job also shows it in its report.

    Its one argument is the message.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=quantmimo.QuantmimoWarning):
        ...     best = quantmimo.design([[1.0]], 10, adc_count=1)
    """


def refuse(reasons: Sequence[InputError]) -> None:
    """Raises them all as one, if there are any."""
    if reasons:
        fix = [override for reason in reasons for override in reason.fix]
        raise InputError("\n".join(map(str, reasons)), fix)


def require_whole(key: str, value: object, least: int, most: int) -> None:
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not (is_whole and least <= int(value) <= most):  # type: ignore[call-overload]
        raise InputError(f"{key} must be a whole number from {least} to {most:,}, not {value!r}.")


@contextmanager
def users_code(who: str) -> Iterator[None]:
    """Turns whatever a user's class raises into an error that says who, what and where."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{who}: {error}", error.fix) from error
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        ours = str(Path(__file__).parent)
        theirs = [f for f in frames if not f.filename.startswith(ours) and "contextlib" not in f[0]]
        place = f" ({theirs[0].filename}, line {theirs[0].lineno})" if theirs else ""
        raise InputError(f"{who} raised {type(error).__name__}: {error}{place}.") from error
