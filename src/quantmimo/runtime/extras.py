"""Importing Sionna, which is optional, and which reseeds torch's generators on every device."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from types import ModuleType

from quantmimo.errors import InputError

_lock = threading.RLock()  # Its config is global.


def require_sionna(purpose: str, fix: str) -> None:
    if find_spec("sionna") is None:
        raise InputError(f"{purpose} needs Sionna: pip install 'quantmimo[sionna]'.", fix=[fix])


@contextmanager
def sionna_phy(seed: int = 0) -> Iterator[ModuleType]:
    """`sionna.phy` in single precision, under this seed. The caller's settings are put back."""
    import torch

    with _lock, torch.random.fork_rng(range(torch.cuda.device_count())):
        import sionna.phy

        config = sionna.phy.config
        # Seeding replaces the generators, so the caller's own come back unused.
        callers = dict(vars(config))
        try:
            config.seed, config.precision = seed, "single"
            yield sionna.phy
        finally:
            vars(config).update(callers)
