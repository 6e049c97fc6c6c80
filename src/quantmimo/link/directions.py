"""A few directions that hold a band's covariance, for methods that take one matrix."""

from typing import Any

import numpy as np

from quantmimo.link.arrays import Array, adjoint, library
from quantmimo.link.band import Band
from quantmimo.link.interference import times_covariance

DIRECTIONS_PER_INTERFERER = 8  # A weaker one is not worth the antenna that its null would cost.
SPAN_STEPS = 5  # More gain under 0.01 bit.


def strongest_directions(response: np.ndarray, count: int) -> np.ndarray:
    """[links, antennas, any]: each column's strongest direction, then each one's second, ...

    They are the eigenvectors of its mean h h^H over the subcarriers of `response`
    [links, used, antennas, columns], at their own power. One subcarrier is its own direction.
    """
    links, used, antennas, _ = response.shape
    if used == 1:
        return response[:, 0]
    by_column = response.transpose(0, 3, 2, 1)
    powers, axes = np.linalg.eigh(by_column @ adjoint(by_column) / used)
    roots = (axes * np.sqrt(powers.clip(0))[..., None, :])[..., ::-1][..., : min(count, used)]
    return roots.transpose(0, 2, 3, 1).reshape(links, antennas, roots[0].size // antennas)


def standing_for_band(users: Array, interferers: Array, band: Band) -> tuple[Any, Any]:
    """A narrowband link for a policy to steer by, from complex tensors in the band's columns.

    The digital stage parts the users on each subcarrier, so only the chains' span V matters. It
    starts as the strongest directions, beside the interferers. Steps of V <- mean_k H_k (I + G^H
    G)^-1 G^H, for G = V^H H_k, then lead to where the mean of log det(I + G G^H) is stationary.
    Within that span, each user's column is as near as it can be to its own strongest direction.
    """
    if not band.is_wide:
        return users, interferers
    own, others = (band.response(each.numpy(force=True)) for each in (users, interferers))
    leaks = strongest_directions(others, DIRECTIONS_PER_INTERFERER)
    white, count = times_covariance(own, leaks[:, None], -0.5), own.shape[-1]
    covariance = (white @ adjoint(white)).mean(axis=1)
    basis = np.linalg.eigh(covariance)[1][..., -count:]
    for _ in range(SPAN_STEPS):
        heard = adjoint(white) @ basis[:, None]
        filters = np.linalg.solve(np.eye(count) + heard @ adjoint(heard), heard)
        basis = np.linalg.qr((white @ filters).mean(axis=1))[0]
    powers, axes = np.linalg.eigh(adjoint(basis) @ covariance @ basis)
    span = basis @ axes * np.sqrt(powers.clip(0))[:, None]
    left, _, right = np.linalg.svd(adjoint(span) @ strongest_directions(white, 1), False)
    found = times_covariance(span @ left @ right, leaks, 0.5), leaks
    return tuple(library(users).tensor(each.copy()).to(users) for each in found)
