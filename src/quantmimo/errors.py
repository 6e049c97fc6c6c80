"""Errors whose message is the whole story: the command line prints them without a traceback."""


class QuantmimoError(Exception):
    """Base of the errors that quantmimo raises on purpose."""


class InputError(QuantmimoError, ValueError):
    """A setting, file or array that the user can mend."""


class DivergedError(QuantmimoError):
    """Training produced a NaN or an infinity."""


class StoppedError(QuantmimoError):
    """Training was stopped by a signal, after saving a checkpoint."""
