"""Manifold optimisation of the distance to the modes (Yu, Shen, Zhang and Letaief, 2016)."""

from functools import partial

import numpy as np

from quantmimo.designers.rivals.array import Array
from quantmimo.designers.rivals.phase_ascent import climbed
from quantmimo.designers.rivals.starts import distinct_mmse
from quantmimo.link.arrays import adjoint

RIDGE = 1e-9  # Chains that coincide would make W W^H singular.


def mo_altmin(array: Array) -> np.ndarray:
    """Weights [links, chains, antennas] for the least |T - B W|, with the modes' rows T and any B.

    The paper alternates least squares for B with conjugate gradients for W. Here B is solved for
    at every step, and the steps are L-BFGS. On a wide band each subcarrier has its own T and B.
    """
    modes = array.directions_by_subcarrier
    links = zip((adjoint(modes) @ modes).mean(axis=1), distinct_mmse(array), strict=True)
    return np.stack([climbed(partial(captured, projector), start) for projector, start in links])


def captured(projector: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
    """tr((W W^H)^-1 W P W^H), which is |T|^2 - min_B |T - B W|^2 for P = T^H T; and its slope."""
    gram = weights @ adjoint(weights)
    inverse = np.linalg.inv(gram + RIDGE * np.diag(gram.diagonal()))
    pulled = inverse @ weights @ projector
    inner = pulled @ adjoint(weights)
    return float(inner.trace().real), pulled - inner @ inverse @ weights
