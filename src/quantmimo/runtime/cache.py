"""What is kept on disk between processes: compiled kernels and rate tables.

A cache only saves time. If it is missing, damaged or read-only, the work is done again.
"""

import getpass
import hashlib
import io
import os
import pickletools
import tempfile
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

PACKAGE = Path(__file__).parents[1]
Arrays = dict[str, np.ndarray]


def cache_root() -> Path | None:
    """A writable folder outside the installation, if there is one."""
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
        return root
    return None


@cache
def source_digest(*patterns: str) -> str:
    """Changes with any of the package's files that match."""
    matches = [sorted(PACKAGE.glob(pattern)) for pattern in patterns]
    assert all(matches), "A pattern that matches nothing would let a cache go stale."
    sources = [path for paths in matches for path in paths]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]


def remove_damaged_pickles(paths: Iterable[Path]) -> None:
    """Numba compiles again what is missing from its cache, but fails on what is cut short."""
    for path in paths:
        with suppress(OSError):
            content = path.read_bytes()
            stream = io.BytesIO(content)
            try:
                for _ in range(2 if path.suffix == ".nbi" else 1):  # An index follows its version.
                    deque(pickletools.genops(stream), maxlen=0)
            except Exception:  # Damage can make any opcode, and so any error.
                path.unlink()


def cached_arrays(key: str, compute: Callable[[], Arrays]) -> Arrays:
    """What `compute` returns. `key` must name all that it depends on."""
    root = cache_root()
    if root is None:
        return compute()
    path = root / "tables" / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.npz"
    # The archive has checksums, and NumPy has no one error for a damaged one.
    with suppress(Exception), np.load(path) as stored:
        if stored["key"] == key:
            return {name: stored[name] for name in stored["names"]}
    arrays = compute()
    with suppress(OSError):
        path.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:  # Parallel jobs each have one.
            partial = Path(folder, path.name)
            np.savez(partial, allow_pickle=False, key=key, names=list(arrays), **arrays)
            partial.replace(path)
    return arrays
