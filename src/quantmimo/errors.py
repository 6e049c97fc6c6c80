"""Errors whose message is the whole story: the command line prints them without a traceback."""


class QuantmimoError(Exception):
    """Base of the errors that quantmimo raises on purpose."""


class InputError(QuantmimoError, ValueError):
    """A setting, file or array that the user can mend."""


class DivergedError(QuantmimoError):
    """Training produced a NaN or an infinity."""


class JobFailedError(QuantmimoError):
    """A job has failed and has already said why. The message is its directory."""


class Stopped(BaseException):
    """A signal asked the run to end. Like KeyboardInterrupt, it passes `except Exception`."""


class QuantmimoWarning(UserWarning):
    """Something that the user should know. A job also shows it in its report."""


class AmbiguityWarning(QuantmimoWarning):
    """A channel file could be read in another way too."""
