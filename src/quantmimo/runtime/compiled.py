"""Compiling kernels with Numba, caching them, and sharing a batch among threads."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import joblib
import numba

from quantmimo.runtime.cache import cache_root, remove_damaged_pickles, source_digest

Item = TypeVar("Item")
Result = TypeVar("Result")
_threads: int | None = None
_sharing = threading.local()


def set_threads(count: int | None) -> None:
    """Threads for the kernels; None uses every core. Results do not depend on it."""
    global _threads
    _threads = count


def thread_count() -> int:
    return _threads or available_cores()


@cache
def available_cores() -> int:
    """Those that this process may run on, within a container's quota."""
    return joblib.cpu_count()


@cache
def cache_directory() -> str | None:
    """Named after the kernels' source: Numba would miss an edit to a kernel's callee."""
    root = cache_root()
    digest = source_digest("runtime/compiled.py", "rates/decoder.py", "**/kernels/*.py")
    if root is None:
        return None
    remove_damaged_pickles((root / digest).rglob("*.nb[ci]"))
    return str(root / digest)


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


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel's helper, pasted into its loops so that they still vectorise."""
    return numba.njit(inline="always", error_model="numpy")(function)


@numba.extending.intrinsic
def fused(_: Any, factor: Any, other: Any, addend: Any) -> tuple[Any, Callable[..., Any]]:
    """factor other + addend, rounded once. Unlike fastmath's, it is the same on every compile."""
    return factor(factor, other, addend), lambda _, builder, __, values: builder.fma(*values)


@cache
def _pool(workers: int, process_id: int) -> ThreadPoolExecutor:
    """Keyed by process, because a forked child inherits the pool without its threads."""
    return ThreadPoolExecutor(workers)


def run_batch(batch_kernel: Callable[..., Any], size: int, work: int, *arguments: Any) -> None:
    """Call `batch_kernel(start, stop, *arguments)` on slices that cover range(size).

    `work` is a rough count of inner steps per item: small batches are not worth a hand-over.
    """
    threads = min(thread_count(), size, max(1, size * work // 4000))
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
            deque(pending, maxlen=0)  # After an error or a signal, no thread starts another slice.

    pool = _pool(thread_count() - 1, os.getpid())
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


def map_items(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`function` on each, in threads."""
    listed = list(items)
    return map_chunks(lambda one: function(listed[one.start]), len(listed), 1)
