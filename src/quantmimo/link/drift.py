"""How a channel changes from one time step to the next."""

import numpy as np

from quantmimo.link.arrays import adjoint
from quantmimo.link.band import Band
from quantmimo.link.channels import nearest_complex, real_form

DRIFT_MEMORY = 0.98


def drifted(
    normal: np.ndarray, current: np.ndarray, initial: np.ndarray, drift: float, steps: int = 1
) -> np.ndarray:
    """`steps` applications of H_t = 0.98 H_(t-1) + 0.02 H_0 + drift E_t, from one `normal` E."""
    kept = DRIFT_MEMORY**steps
    spread = drift * np.sqrt((1 - kept**2) / (1 - DRIFT_MEMORY**2))
    return kept * current + (1 - kept) * initial + spread * normal


def with_delays_of(normal: np.ndarray, channels: np.ndarray, band: Band) -> np.ndarray:
    """Independent entries, given the correlation across subcarriers that `channels` have.

    Paths fade, but keep their delays. For each transmitter, with its response M [n_r, used], the
    result is E C^(1/2), where C is M^H M scaled to a mean diagonal of one. Both are real forms.
    """
    if not band.is_wide:
        return normal
    entries, responses = (
        np.moveaxis(band.response(nearest_complex(each)), (-3, -1), (-1, -3))
        for each in (normal, channels)
    )
    _, sizes, profiles = np.linalg.svd(responses, full_matrices=False)
    sizes = sizes * np.sqrt(band.used / (np.sum(sizes**2, axis=-1, keepdims=True) + 1e-300))
    shaped = (entries @ adjoint(profiles) * sizes[..., None, :]) @ profiles
    return real_form(band.columns(np.moveaxis(shaped, (-1, -3), (-3, -1))))
