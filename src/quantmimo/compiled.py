"""Compiling kernels with Numba, caching them, and sharing a batch among threads."""

import getpass
import hashlib
import os
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba

from quantmimo.cores import available_cores

Result = TypeVar("Result")
_threads: int | None = None
_sharing = threading.local()


def set_threads(count: int | None) -> None:
    """Threads for the kernels; None uses every core. Results do not depend on it."""
    global _threads
    _threads = count


@cache
def cache_directory() -> str | None:
    """A writable folder outside the installation, named after the kernels' source.

    Numba notices edits only in a kernel's own file, so it would reuse stale callees.
    """
    sources = [Path(__file__), *sorted(Path(__file__).parent.glob("*/kernels/*.py"))]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    candidates: list[Callable[[], Path]] = [
        lambda: Path(os.environ["NUMBA_CACHE_DIR"]) / "quantmimo",
        lambda: Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "quantmimo",
        lambda: Path(tempfile.gettempdir()) / f"quantmimo-{getpass.getuser()}",
    ]
    for candidate in candidates:
        try:
            root = candidate()
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds machine code, so a folder that someone else made is not trusted.
            if hasattr(os, "getuid") and root.stat().st_uid != os.getuid():
                continue
            tempfile.TemporaryFile(dir=root).close()
        except (OSError, KeyError, RuntimeError):
            continue
        return str(root / digest)
    return None


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use. The result releases the GIL.

    No fastmath: with it, freshly compiled and cached code round differently, and training diverges
    from its own repeat.
    """
    directory = cache_directory()
    users_setting = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = directory or users_setting
    try:
        options = {"nogil": True, "error_model": "numpy"}
        return numba.njit(cache=directory is not None, **options)(function)
    finally:
        numba.config.CACHE_DIR = users_setting


@cache
def _pool(workers: int, process_id: int) -> ThreadPoolExecutor:
    """Keyed by process, because a forked child inherits the pool without its threads."""
    return ThreadPoolExecutor(workers)


def run_batch(batch_kernel: Callable[..., Any], size: int, work: int, *arguments: Any) -> None:
    """Call `batch_kernel(start, stop, *arguments)` on slices that cover range(size).

    `work` is a rough count of inner steps per item: small batches are not worth a hand-over.
    """
    threads = min(_threads or available_cores(), size, max(1, size * work // 4000))
    if threads <= 1 or getattr(_sharing, "active", False):
        batch_kernel(0, size, *arguments)
        return
    slices = min(size, threads * max(1, min(8, size * work // 200_000)))
    pending = iter([(size * k // slices, size * (k + 1) // slices) for k in range(slices)])

    def drain() -> None:
        _sharing.active = True  # Batches within this one stay on their thread.
        try:
            for start, stop in pending:
                batch_kernel(start, stop, *arguments)
        finally:
            _sharing.active = False

    pool = _pool((_threads or available_cores()) - 1, os.getpid())
    helpers = [pool.submit(drain) for _ in range(threads - 1)]
    drain()
    for helper in helpers:
        helper.result()


def map_chunks(function: Callable[[slice], Result], size: int, largest: int) -> list[Result]:
    """`function` on even slices of range(size), in threads. Only the sizes decide the slices."""
    count = -(-size // max(1, largest))
    results: dict[int, Result] = {}

    def run(start: int, stop: int) -> None:
        for k in range(start, stop):
            results[k] = function(slice(size * k // count, size * (k + 1) // count))

    run_batch(run, count, 10**6)
    return [results[k] for k in range(count)]
