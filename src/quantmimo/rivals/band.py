"""What the rivals are given of a wide band: a few directions that hold its covariance."""

import numpy as np

from quantmimo.link.arrays import adjoint
from quantmimo.link.channels import nearest_complex, power_budget
from quantmimo.link.problem import Problem
from quantmimo.rivals.array import Array, Spectrum

DIRECTIONS_PER_CHAIN = 4
MOST_SUBCARRIERS = 256  # In a rival's spectrum. Of more, so many are taken evenly.


def band_array(problem: Problem, wired: np.ndarray, has_shifters: bool, phase_count: int) -> Array:
    """Its `channels` are each user's strongest direction over the band, then each one's second, ...

    So G G^H is the covariance of a time sample, as the wideband forms of the rivals average it.
    """
    band = problem.band
    assert band is not None
    response = band.response(nearest_complex(problem.channels))
    users = response.shape[-1]
    response = response * np.sqrt(power_budget(problem.snrs_db) / users)[:, None, None, None]
    order = np.argsort(-np.sum(np.abs(response) ** 2, axis=(1, 2)), axis=1, kind="stable")
    response = np.take_along_axis(response, order[:, None, None], axis=3)
    kept = DIRECTIONS_PER_CHAIN * -(-len(wired) // users)
    others, directions = response[..., :0], None
    if problem.interferers is not None:
        others = band.response(nearest_complex(np.sqrt(2) * problem.interferers))
        directions = strongest_directions(others, kept)
    taken = np.argsort(band.bins)[:: -(-band.used // MOST_SUBCARRIERS)]
    taken = taken[np.argsort(np.abs(band.bins[taken]), kind="stable")]
    boost = band.share**-0.5  # The used subcarriers share all the power.
    spectrum = Spectrum(response[:, taken] * boost, others[:, taken] * boost, band.share)
    channels = strongest_directions(response, kept)
    return Array(channels, wired, has_shifters, phase_count, directions, spectrum)


def strongest_directions(response: np.ndarray, count: int) -> np.ndarray:
    """[links, antennas, count x columns], from each column's mean h h^H over the subcarriers."""
    links, used, antennas, _ = response.shape
    by_column = response.transpose(0, 3, 2, 1)
    powers, axes = np.linalg.eigh(by_column @ adjoint(by_column) / used)
    roots = (axes * np.sqrt(powers.clip(0))[..., None, :])[..., ::-1][..., : min(count, used)]
    return roots.transpose(0, 2, 3, 1).reshape(links, antennas, -1)
