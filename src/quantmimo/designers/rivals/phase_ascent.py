"""L-BFGS over the angles of one link's phase shifters."""

from collections.abc import Callable

import numpy as np

STEPS = 60
Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]  # f(W), and its derivative by conj W.


def climbed(objective: Objective, start: np.ndarray) -> np.ndarray:
    """Weights [chains, antennas] of the sizes in `start`. By an angle, f' = 2 Im(conj W df/dW*)."""
    from scipy.optimize import minimize  # It is slow to import, and a small link does without.

    def turned(angles: np.ndarray) -> np.ndarray:
        return start * np.exp(1j * angles.reshape(start.shape))

    def loss(angles: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = objective(weights := turned(angles))
        return -value, -2 * (slope * weights.conj()).imag.ravel()

    options = {"maxiter": STEPS}
    return turned(
        minimize(loss, np.zeros(start.size), jac=True, method="L-BFGS-B", options=options).x
    )
