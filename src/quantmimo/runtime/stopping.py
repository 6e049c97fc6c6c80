"""Ctrl-C and SIGTERM: a job saves and stops, and a sweep passes the signal on to its workers."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType

from quantmimo.errors import Stopped

LOCK_NAME = ".lock"  # A job holds it open for as long as it runs.
GRACE_SECONDS = 120
Handler = Callable[[int, FrameType | None], None]


@contextmanager
def _handling(numbers: list[signal.Signals], handler: Handler) -> Iterator[None]:
    in_main = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, handler) for number in numbers if in_main}
    try:
        yield
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)


def _raise_stopped(number: int, _: FrameType | None) -> None:
    raise Stopped(number)


@contextmanager
def stoppable(despite_launcher: bool) -> Iterator[None]:
    """Make both signals raise Stopped. A launcher's handlers stay, unless `despite_launcher`."""
    replaceable = (signal.SIG_DFL, signal.default_int_handler, _stop_workers)
    numbers = [
        number
        for number in (signal.SIGINT, signal.SIGTERM)
        if despite_launcher or signal.getsignal(number) in replaceable
    ]
    with _handling(numbers, _raise_stopped):
        yield


@contextmanager
def stopping_workers() -> Iterator[None]:
    is_default = signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    with _handling([signal.SIGTERM] * is_default, _stop_workers):
        yield


def _stop_workers(number: int, _: FrameType | None) -> None:
    """Idle workers go last: a launcher that loses one kills the rest before they have saved."""
    import psutil

    deadline = time.monotonic() + GRACE_SECONDS
    told: set[tuple[int, str]] = set()
    while time.monotonic() < deadline:
        running = set()
        for worker in psutil.Process().children():
            with suppress(psutil.Error):
                locks = [file.path for file in worker.open_files() if file.path.endswith(LOCK_NAME)]
                jobs = {(worker.pid, lock) for lock in locks}
                if jobs - told:
                    worker.send_signal(number)
                running |= jobs
        if not running:
            break
        told |= running
        time.sleep(0.05)
    for worker in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            worker.terminate()
            if "submitit" in " ".join(worker.cmdline()):  # Its jobs ignore SIGTERM.
                worker.kill()
    raise SystemExit(128 + number)
